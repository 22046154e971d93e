"""Apply a platform fault to a provider's message: refuse it, or take it and then delay or lose the reply."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import replace

from starlette.types import Send

from asdp.core.db.database import Transaction
from asdp.core.monitoring.message_log import MessageVerdict
from asdp.core.sandbox import faults
from asdp.core.sandbox.faults import PlatformFault, PlatformFaultKind
from asdp.core.soap.faults import Fault
from asdp.core.web import server
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.endpoints.messaging import InboundMessage
from asdp.stor.rules.messages import Message

_WHY = "the sandbox was asked to fail; nothing was stored, so send it again"
REFUSALS = {
    PlatformFaultKind.UNAVAILABLE: Fault("Platform unavailable", _WHY, "Server", 503),
    PlatformFaultKind.ERROR: Fault("Platform error", _WHY, "Server", 500),
    PlatformFaultKind.DROP: Fault("No reply", _WHY, "Server", 500),
}
"""Why a message is not taken, for each kind that does not take it. The one for `drop` is only logged."""

_POLL_S = 0.05


class NotTaken(Exception):
    """A platform fault has refused a message, and logged it."""

    def __init__(self, fault: Fault) -> None:
        self.fault = fault


def take(tx: Transaction, inbound: InboundMessage[Message]) -> PlatformFault | None:
    """Count the message against a fault that matches it, and return that. Log the message if it is not to be taken.

    A fault for one contract matches only the messages of that contract's provider.
    """
    contract = contract_repository.find_contract(tx, inbound.message.contract_id)
    own_contract = contract.id if contract and contract.provider == inbound.provider else None
    fault = faults.take(tx, inbound.message.service, own_contract)
    if fault and (refusal := REFUSALS.get(fault.kind)):
        replace(inbound, fault=fault).log(tx, MessageVerdict.REFUSED, f"{refusal}.", code=refusal.message)
    return fault


async def hold_reply(fault: PlatformFault, send: Send, *, cut_short: Callable[[], bool]) -> bool:
    """Wait for the fault's delay, in real time, as a client's time-out does. Return True if a reply is to follow."""
    until = time.monotonic() + (fault.delay_s or 0)
    while (left_s := until - time.monotonic()) > 0 and not (cut_short() or server.has_hung_up(send)):  # noqa: ASYNC110
        await asyncio.sleep(min(left_s, _POLL_S))
    if fault.kind in (PlatformFaultKind.DROP, PlatformFaultKind.LOSE_REPLY):
        server.hang_up(send)
        return False
    return True

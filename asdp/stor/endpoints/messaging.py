"""A provider's message on its way through a use case, and the answer that it gets."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Generic, TypeVar

from asdp.core.db.database import Transaction
from asdp.core.monitoring import message_log
from asdp.core.monitoring.message_log import MessageDirection, MessageVerdict, NewLogEntry
from asdp.core.names import MAX_NAME_LENGTH
from asdp.core.outbox import repository as outbox_repository
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.rules.contract import Contract
from asdp.stor.rules.findings import Finding
from asdp.stor.rules.messages import Instruction, Message, to_wire_fields

M = TypeVar("M", bound=Message, covariant=True)


@dataclass(frozen=True, slots=True)
class Reply:
    fault: Finding | None = None
    details: str | None = None


@dataclass(slots=True)
class InboundMessage(Generic[M]):
    """It has passed the credentials and the schema."""

    message: M
    provider: str
    received: datetime
    transcript: Callable[[], str]
    """Its XML, without the password. Most readings never need it."""
    refusal_worth_logging: Callable[[], bool] = lambda: True

    def lock_contract(self, tx: Transaction) -> Contract | None:
        """The contract that it names, if that is the sender's."""
        contract = contract_repository.find_contract(tx, self.message.contract_id, lock=True)
        return contract if contract and contract.provider == self.provider else None

    def refuse(self, tx: Transaction, fault: Finding) -> Reply:
        if self.refusal_worth_logging():
            self.log(tx, MessageVerdict.REFUSED, f"{fault.code}: {fault.why}.", code=fault.code)
        return Reply(fault=fault)

    def log(
        self, tx: Transaction, verdict: MessageVerdict, why: str, *, code: str | None = None, xml: bool = True
    ) -> int:
        """Add the message to the log, and return its id there."""
        entry = NewLogEntry(
            at=self.received,
            direction=MessageDirection.IN,
            service=self.message.service,
            party=self.provider,
            subject=self.message.contract_id[:MAX_NAME_LENGTH],
            verdict=verdict,
            code=code or None,
            why=why,
        )
        return message_log.record(tx, entry, self.transcript() if xml else None)


def queue_message(
    tx: Transaction,
    contract: Contract,
    message: Message,
    summary: str,
    *,
    reference: str | None = None,
    despite_pause: bool = False,
) -> None:
    """It goes when this transaction commits. `summary` opens its entry in the message log.

    While a restored store is paused, it waits unless it is sent `despite_pause`.
    """
    outbox_repository.queue(
        tx,
        service=message.service,
        party=contract.provider,
        subject=contract.id,
        fields=to_wire_fields(message),
        summary=summary,
        reference=reference,
        urgent=isinstance(message, Instruction),
        despite_pause=despite_pause,
    )

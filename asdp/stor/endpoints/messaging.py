"""What a feature needs for SOAP: a message that has come in, the reply to it, and a way to queue one to go out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Generic, TypeVar

from asdp.core.db.database import Transaction
from asdp.core.monitoring import message_log
from asdp.core.monitoring.message_log import MessageDirection, MessageVerdict, NewLogEntry
from asdp.core.names import MAX_NAME_LENGTH
from asdp.core.outbox import repository as outbox_repository
from asdp.core.sandbox.faults import PlatformFault
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.rules.contract import Contract
from asdp.stor.rules.findings import Finding
from asdp.stor.rules.messages import Instruction, Message, to_wire_fields

M = TypeVar("M", bound=Message, covariant=True)


@dataclass(frozen=True, slots=True)
class Reply:
    """The answer to an inbound message: a fault, or else success with any details."""

    fault: Finding | None = None
    details: str | None = None


@dataclass(slots=True)
class InboundMessage(Generic[M]):
    """A provider's message that has passed the checks of its login and its schema."""

    message: M
    provider: str
    received: datetime
    transcript: Callable[[], str]
    """Returns its XML, without the password. Most readings never need it."""
    refusal_worth_logging: Callable[[], bool] = lambda: True
    password_hash: str | None = None
    """The stored hash that its password matched."""
    fault: PlatformFault | None = None
    """The platform fault that a sandbox is applying to it."""

    def lock_contract(self, tx: Transaction) -> Contract | None:
        """Lock the contract that the message names, and return it if it is the sender's."""
        contract = contract_repository.find_contract(tx, self.message.contract_id, lock=True)
        return contract if contract and contract.provider == self.provider else None

    def refuse(self, tx: Transaction, fault: Finding) -> Reply:
        """Log the message as refused, within the rate limit on such entries, and return its fault."""
        if self.fault or self.refusal_worth_logging():
            self.log(tx, MessageVerdict.REFUSED, f"{fault.code}: {fault.why}.", code=fault.code)
        return Reply(fault=fault)

    def log(
        self, tx: Transaction, verdict: MessageVerdict, why: str, *, code: str | None = None, xml: bool = True
    ) -> int:
        """Add the message to the log, and return its id there."""
        return message_log.record(tx, self.log_entry(verdict, why, code=code), self.transcript() if xml else None)

    def log_entry(self, verdict: MessageVerdict, why: str, *, code: str | None) -> NewLogEntry:
        return NewLogEntry(
            at=self.received,
            direction=MessageDirection.IN,
            service=self.message.service,
            party=self.provider,
            subject=self.message.contract_id[:MAX_NAME_LENGTH],
            verdict=verdict,
            code=code or None,
            why=why,
            fault=self.fault.kind if self.fault else None,
        )


class PasswordChanged(Exception):
    """A sender's password was changed after its login was checked, so the login must be checked again."""


def require_same_passwords(tx: Transaction, messages: Sequence[InboundMessage[Message]]) -> None:
    """Raise `PasswordChanged` unless each message's login was checked against the password that is stored now."""
    checked = {(inbound.provider, inbound.password_hash) for inbound in messages}
    if not checked.issubset(contract_repository.get_password_hashes(tx, {name for name, _ in checked}).items()):
        raise PasswordChanged


def queue_message(
    tx: Transaction,
    contract: Contract,
    message: Message,
    summary: str,
    *,
    reference: str | None = None,
    despite_pause: bool = False,
) -> None:
    """Queue a message for the contract's provider, to be sent once this transaction commits.

    `summary` opens its entry in the message log. In the pause after a restore, it waits unless `despite_pause`.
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

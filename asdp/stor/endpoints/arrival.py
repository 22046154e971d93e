"""A provider's message on its way through a use case, and the answer that it gets."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Generic, TypeVar

from asdp.core.auth.names import MAX_LENGTH
from asdp.core.db.database import Transaction
from asdp.core.monitoring import message_log
from asdp.core.monitoring.message_log import MessageDirection, MessageVerdict, NewLogEntry
from asdp.stor.contracts.repository import contracts
from asdp.stor.rules.contract import Contract
from asdp.stor.rules.findings import Finding
from asdp.stor.rules.messages import Message

M = TypeVar("M", bound=Message, covariant=True)


@dataclass(frozen=True, slots=True)
class Reply:
    fault: Finding | None = None
    details: str | None = None


@dataclass(slots=True)
class Arrival(Generic[M]):
    """It has passed the credentials and the schema."""

    message: M
    provider: str
    received: datetime
    transcript: Callable[[], str]
    """Its XML, without the password. Most readings never need it."""
    refusal_worth_logging: Callable[[], bool] = lambda: True

    def lock_contract(self, tx: Transaction) -> Contract | None:
        """The contract that it names, if that is the sender's."""
        contract = contracts.find(tx, self.message.contract_id, lock=True)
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
            subject=self.message.contract_id[:MAX_LENGTH],
            verdict=verdict,
            code=code or None,
            why=why,
        )
        return message_log.record(tx, entry, self.transcript() if xml else None)

"""A request to one of the platform's services: what is known of it so far, and how it is logged if it is refused."""

from dataclasses import dataclass
from datetime import datetime

from asdp.core.auth.login import Login
from asdp.core.auth.names import MAX_LENGTH
from asdp.core.monitoring.message_log import MessageDirection, MessageVerdict, NewLogEntry
from asdp.core.soap.envelope import Envelope, Expected, open_envelope
from asdp.core.soap.faults import INVALID_LOGIN, Fault
from asdp.core.soap.transcripts import salvage, transcript
from asdp.stor.endpoints.catalogue import Services, addressed
from asdp.stor.endpoints.services import Service
from asdp.stor.rules.messages import Message


@dataclass(slots=True)
class Call:
    """A tree takes many times the memory of its text. So one that waits keeps its body, and parses that again."""

    service: Service[Message]
    address: str
    received: datetime
    body: bytes = b""
    charset: str | None = None
    large: bool = False
    provider: str | None = None
    """Whose username it gives."""
    logged_in: bool = False
    contract_id: str | None = None
    worth_logging: bool | None = None
    expected: Expected | None = None
    _envelope: Envelope | None = None
    _text: str | None = None

    def login(self, services: Services) -> Login:
        envelope = self._opened()
        self.service, self.expected = addressed(services, self.service, envelope), envelope.expected()
        self._envelope = None if self.large else envelope
        return envelope.login()

    def put_away(self) -> None:
        self._envelope = None

    def message(self) -> Message:
        envelope, self._envelope = self._opened(), None
        message = self.service.read(envelope)
        self.contract_id = message.contract_id
        if self.large:  # Written now, and not while the store's one writer waits.
            self._text = transcript(envelope.root)
        return message

    def transcript(self) -> str:
        return self._text or transcript(self._opened().root)

    def refusal(self, fault: Fault) -> tuple[NewLogEntry, str | None]:
        try:
            envelope, self._envelope = self._opened(), None
        except Fault:
            envelope = None
        why = str(fault)
        if fault.message == INVALID_LOGIN and not fault.why:  # The sender is not told which; the log is.
            why += ": the password is wrong" if self.provider else ": no provider has that username"
        self.contract_id = envelope.text("ContractID") if envelope else None
        entry = NewLogEntry(
            at=self.received,
            direction=MessageDirection.IN,
            service=self.service.name,
            party=self.provider,
            subject=self.contract_id and self.contract_id[:MAX_LENGTH],
            verdict=MessageVerdict.REFUSED,
            code=fault.message.partition(":")[0],
            why=f"{why}.",
        )
        if envelope is None or (self.large and not self.logged_in):
            return entry, salvage(self.body)
        return entry, transcript(envelope.root, trusted=self.logged_in)

    def context(self) -> dict[str, object]:
        """For a line in the process's log."""
        contract = self.contract_id and self.contract_id[:MAX_LENGTH]
        return {"service": self.service.name, "provider": self.provider, "contract": contract, "address": self.address}

    def _opened(self) -> Envelope:
        return self._envelope or open_envelope(self.body, self.charset)

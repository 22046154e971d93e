"""A call and its reply, in either direction, as a report may show them: with no password."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from asdp.core.soap.faults import Fault
from asdp.stor.rules.messages import Message

MAX_SHOWN = 16 * 1024


@dataclass(frozen=True, kw_only=True, eq=False)
class Exchange:
    at: datetime
    service: str
    request: str
    status: int | None
    reply: str
    """Where there is no status, why not."""

    @property
    def heading(self) -> str:
        who = "You sent" if isinstance(self, Heard) else "The platform sent"
        return f"{self.at:%H:%M:%S}Z  {who} {self.service}"

    @property
    def reply_heading(self) -> str:
        who = "The platform" if isinstance(self, Heard) else "You"
        return f"{who} answered HTTP {self.status}" if self.status else "No reply"


@dataclass(frozen=True, kw_only=True, eq=False)
class Said(Exchange):
    """To the provider."""

    took: timedelta
    connected: bool = True
    words: str = ""
    """The reply's whole text. It may quote a password, so it is searched and never shown."""
    summary: str
    """Of the reply, to follow "it got"."""

    @property
    def turned_away(self) -> bool:
        return not self.connected or (self.status or 0) >= 400


@dataclass(frozen=True, kw_only=True, eq=False)
class Heard(Exchange):
    """From the provider."""

    contract_id: str | None
    message: Message | None
    """None where the login or the schema stopped it."""
    fault: Fault | None
    untidy: tuple[str, ...] = ()
    """Its elements that are blank or padded."""


def legible(text: str) -> str:
    """Short enough for a report, with nothing that a terminal would obey or XML could not hold."""
    kept = text[:MAX_SHOWN].replace("\r\n", "\n")
    kept = "".join(each if each.isprintable() or each in "\n\t" else "\ufffd" for each in kept)
    return kept if len(text) <= MAX_SHOWN else f"{kept}… [{len(text):,} characters in all]"

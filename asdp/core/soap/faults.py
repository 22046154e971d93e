"""SOAP faults."""

from dataclasses import dataclass
from typing import NamedTuple

INVALID_LOGIN = "Invalid username or password"
INVALID_MESSAGE = "XSD validation failed"


class Cause(NamedTuple):
    why: str
    line: int | None = None

    def __str__(self) -> str:
        return f"line {self.line}: {self.why}" if self.line else self.why


@dataclass(eq=False)
class Fault(Exception):
    """A message that got no 200. With the `code` Server it was not the message's fault, and may be sent again."""

    message: str
    """The faultstring: the specification's own words, where it has any."""
    why: str | None = None
    code: str = "Client"
    status: int = 500
    reference: str | None = None
    """Finds its line in the platform's log."""

    def __str__(self) -> str:
        return f"{self.message}: {self.why}" if self.why else self.message


@dataclass(eq=False, kw_only=True)
class SchemaFault(Fault):
    """The XML is well formed, and is not a message of its service."""

    causes: tuple[Cause, ...]
    """What `message` lists."""


def invalid_message(*causes: Cause, hint: str | None = None) -> SchemaFault:
    return SchemaFault(f"{INVALID_MESSAGE}: {'; '.join(map(str, causes))}", hint, causes=causes)

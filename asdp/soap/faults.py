"""SOAP faults."""

from dataclasses import dataclass

INVALID_LOGIN = "Invalid username or password"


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

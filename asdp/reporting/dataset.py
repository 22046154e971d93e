"""What a scheduled report holds."""

from collections.abc import Callable
from dataclasses import dataclass

from asdp.core.db.database import Transaction
from asdp.time.cycles import Moment
from asdp.time.span import Span


@dataclass(frozen=True)
class Need:
    """Something that must be supplied before a report can be made."""

    what: str
    met: Callable[[Transaction, Span], bool]
    lapses: Moment
    """When all that the report is about has passed, and it is owed no longer."""


@dataclass(frozen=True, eq=False)
class Dataset:
    name: str
    title: str
    written: Callable[[Transaction, Span], str]
    """Its rows, as a JSON array."""
    sources: tuple[str, ...] = ()
    """What can change it after the event."""
    even_if_empty: bool = True
    need: Need | None = None

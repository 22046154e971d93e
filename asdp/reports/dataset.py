"""What a scheduled report holds."""

from collections.abc import Callable
from dataclasses import dataclass

from asdp.core.database import Transaction
from asdp.stor.store.amendments import Source
from asdp.time.span import Span


@dataclass(frozen=True, eq=False)
class Dataset:
    name: str
    title: str
    written: Callable[[Transaction, Span], str]
    """Its rows, as a JSON array."""
    sources: tuple[Source, ...] = ()
    """What can change it after the event."""
    even_if_empty: bool = True

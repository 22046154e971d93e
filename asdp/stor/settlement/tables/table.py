"""A table that can be extracted."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from asdp.core.db.database import Transaction
from asdp.core.files.columns import Columns, Kind, Row
from asdp.stor.settlement.selection import Selection

Rows = Callable[[Transaction, Selection], Iterator[Row]]


@dataclass(frozen=True)
class Table:
    columns: Columns
    rows: Rows


def table(**columns: Kind) -> Callable[[Rows], Table]:
    return partial(Table, columns)

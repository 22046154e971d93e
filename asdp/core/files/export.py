"""Write tables as CSV or JSON. The `json` module is not used for rows, as it cannot write a Decimal as a number."""

import csv
import io
import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import date
from decimal import Decimal
from enum import Enum, auto
from functools import lru_cache
from itertools import chain, repeat
from typing import Any, TypeVar

from pydantic_core import to_json

from asdp.core.concurrency.tasks import batched
from asdp.decimals import format_decimal
from asdp.time.text import iso

T = TypeVar("T")
Cell = str | int | bool | Decimal | date | None
ExportRow = tuple[Cell | list[Any], ...]
"""A row or, if some of its cells are lists, a row for each of their items. Then every row has lists in those columns.

That is quicker where neighbouring rows are mostly the same, since what they share is formatted once. Keep a list to
about 60 items, so that a batch stays small.
"""


class ColumnType(Enum):
    TEXT = auto()
    COUNT = auto()
    FLAG = auto()
    DATE = auto()
    TIME = auto()
    GIVEN = auto()
    """A meter's reading, with however many digits it was sent with."""
    AGREED = auto()
    """An awarded or declared MW or price. Money is the product of several, so Parquet keeps fewer places."""
    FIGURE = auto()
    """A calculated decimal, with at most six places."""
    MONEY = auto()


TEXT, COUNT, FLAG, DATE, TIME, GIVEN, AGREED, FIGURE, MONEY = ColumnType

Columns = Mapping[str, ColumnType]
_Writers = Mapping[ColumnType, Callable[[Any], str]]

BATCH_SIZE = 500


def _csv_text(text: str) -> str:
    """Return text as a CSV cell, with an apostrophe before any that a spreadsheet would run as a formula."""
    line = io.StringIO()
    escaped = f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text
    csv.writer(line, lineterminator="\n").writerow([escaped, ""])
    return line.getvalue().removesuffix(",\n")


_cached = lru_cache(maxsize=4096)  # Names, dates and times repeat down a column.
_CSV: _Writers = {
    ColumnType.TEXT: _cached(_csv_text),
    ColumnType.COUNT: str,
    ColumnType.FLAG: {True: "true", False: "false"}.__getitem__,
    ColumnType.DATE: _cached(str),
    ColumnType.TIME: _cached(iso),
    ColumnType.GIVEN: format_decimal,
    ColumnType.AGREED: format_decimal,
    ColumnType.FIGURE: format_decimal,
    ColumnType.MONEY: str,
}
_JSON: _Writers = {
    **_CSV,
    ColumnType.TEXT: _cached(json.dumps),
    ColumnType.DATE: _cached('"{}"'.format),
    ColumnType.TIME: _cached(lambda moment: f'"{iso(moment)}"'),
}


def write_csv(columns: Columns, rows: Iterable[ExportRow]) -> Iterator[str]:
    """Yield a CSV file in pieces, header first."""
    yield ",".join(columns) + "\n"
    before = ["", *[","] * (len(columns) - 1)]
    for batch in batched(rows, BATCH_SIZE):
        yield "".join(_format_rows(columns, batch, _CSV, before, end="\n", null=""))


def write_json(columns: Columns, rows: Iterable[ExportRow]) -> Iterator[str]:
    """Yield a JSON array of objects in pieces, with every decimal exact."""
    before = [f"{',' if index else '{'}{json.dumps(name)}:" for index, name in enumerate(columns)]
    separator = ""
    yield "["
    for batch in batched(rows, BATCH_SIZE):
        yield separator + ",\n".join(_format_rows(columns, batch, _JSON, before, end="}", null="null"))
        separator = ",\n"
    yield "]"


def records_to_json(records: Sequence[Mapping[str, object]]) -> str:
    """Return records that have no fixed columns as a JSON array.

    A decimal is written through a float, so it must have at most 15 significant digits.
    """
    rows = [{name: float(cell) if isinstance(cell, Decimal) else cell for name, cell in row.items()} for row in records]
    return to_json(rows).decode()


def _format_rows(
    columns: Columns, batch: list[ExportRow], writers: _Writers, before: Sequence[str], *, end: str, null: str
) -> Iterator[str]:
    """Return each row as text, with its text of `before` ahead of each cell. Working by column is quicker."""
    by_column = list(zip(*batch, strict=True))
    counts = row_counts(by_column)
    pieces: list[Iterable[str]] = []
    shared: list[Iterable[str]] = []  # The pieces since the last column of lists.
    for kind, prefix, cells in zip(columns.values(), before, by_column, strict=True):
        write = writers[kind]
        texts = [null if cell is None else write(cell) for cell in (chain(*cells) if has_lists(cells) else cells)]
        shared.append([prefix] * len(batch))
        if has_lists(cells):
            pieces += _repeated(_joined(shared), counts), texts
            shared = []
        else:
            shared.append(texts)
    last = _repeated(_joined([*shared, [end] * len(batch)]), counts)
    return _joined([*pieces, last])


def has_lists(cells: Sequence[object]) -> bool:
    """Return whether a column's cells are lists."""
    return isinstance(cells[0], list)


def row_counts(by_column: Sequence[Sequence[Any]]) -> list[int] | None:
    """Return how many rows each of a batch's stands for, or None if it has no lists."""
    return next((list(map(len, cells)) for cells in by_column if has_lists(cells)), None)


def _repeated(items: Iterable[T], counts: Sequence[int] | None) -> Iterable[T]:
    return items if counts is None else chain.from_iterable(map(repeat, items, counts))


def _joined(pieces: Sequence[Iterable[str]]) -> Iterator[str]:
    return map("".join, zip(*pieces, strict=True))

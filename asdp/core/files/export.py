"""Write tables as CSV or JSON. The `json` module is not used for rows, as it cannot write a Decimal as a number."""

import csv
import io
import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import date
from decimal import Decimal
from enum import Enum, auto
from functools import lru_cache
from typing import Any

from pydantic_core import to_json

from asdp.core.concurrency.tasks import batched
from asdp.decimals import format_decimal
from asdp.time.text import iso

Cell = str | int | bool | Decimal | date | None
ExportRow = tuple[Cell, ...]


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

_BATCH_SIZE = 2000


def _escape_formula(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text


_cached = lru_cache(maxsize=4096)  # Names, dates and times repeat down a column.
_CSV: _Writers = {
    ColumnType.TEXT: _cached(_escape_formula),
    ColumnType.COUNT: str,
    ColumnType.FLAG: {True: "true", False: "false"}.__getitem__,
    ColumnType.DATE: _cached(str),
    ColumnType.TIME: _cached(iso),
    ColumnType.GIVEN: format_decimal,
    ColumnType.AGREED: format_decimal,
    ColumnType.FIGURE: _cached(format_decimal),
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
    for batch in batched(rows, _BATCH_SIZE):
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(_format_cells(columns, batch, _CSV, null=""))
        yield text.getvalue()


def write_json(columns: Columns, rows: Iterable[ExportRow]) -> Iterator[str]:
    """Yield a JSON array of objects in pieces, with every decimal exact."""
    template = "{" + ",".join(f"{json.dumps(name)}:%s" for name in columns) + "}"
    separator = ""
    yield "["
    for batch in batched(rows, _BATCH_SIZE):
        yield separator + ",\n".join(template % cells for cells in _format_cells(columns, batch, _JSON, null="null"))
        separator = ",\n"
    yield "]"


def records_to_json(records: Sequence[Mapping[str, object]]) -> str:
    """Return records that have no fixed columns as a JSON array.

    A decimal is written through a float, so it must have at most 15 significant digits.
    """
    rows = [{name: float(cell) if isinstance(cell, Decimal) else cell for name, cell in row.items()} for row in records]
    return to_json(rows).decode()


def _format_cells(columns: Columns, batch: list[ExportRow], writers: _Writers, null: str) -> Iterator[tuple[str, ...]]:
    """Return the rows with each cell as text. It works column by column, which is quicker."""
    by_column = zip(map(writers.__getitem__, columns.values()), zip(*batch, strict=True), strict=True)
    return zip(*([null if cell is None else write(cell) for cell in cells] for write, cells in by_column), strict=True)

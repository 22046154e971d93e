"""Write tables."""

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
    """A decimal that was worked out here, to at most six places."""
    MONEY = auto()


TEXT, COUNT, FLAG, DATE, TIME, GIVEN, AGREED, FIGURE, MONEY = ColumnType

Columns = Mapping[str, ColumnType]


_PIECE = 2000

_Writers = Mapping[ColumnType, Callable[[Any], str]]


def _never_a_formula(text: str) -> str:
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text


_remembered = lru_cache(maxsize=4096)  # Names, dates and times repeat down a column.
_CSV: _Writers = {
    ColumnType.TEXT: _remembered(_never_a_formula),
    ColumnType.COUNT: str,
    ColumnType.FLAG: {True: "true", False: "false"}.__getitem__,
    ColumnType.DATE: _remembered(str),
    ColumnType.TIME: _remembered(iso),
    ColumnType.GIVEN: format_decimal,
    ColumnType.AGREED: format_decimal,
    ColumnType.FIGURE: _remembered(format_decimal),
    ColumnType.MONEY: str,
}
_JSON: _Writers = {
    **_CSV,
    ColumnType.TEXT: _remembered(json.dumps),
    ColumnType.DATE: _remembered('"{}"'.format),
    ColumnType.TIME: _remembered(lambda moment: f'"{iso(moment)}"'),
}


def write_csv(columns: Columns, rows: Iterable[ExportRow]) -> Iterator[str]:
    yield ",".join(columns) + "\n"
    for piece in batched(rows, _PIECE):
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(_written(columns, piece, _CSV, null=""))
        yield text.getvalue()


def write_json(columns: Columns, rows: Iterable[ExportRow]) -> Iterator[str]:
    form, separator = "{" + ",".join(f"{json.dumps(name)}:%s" for name in columns) + "}", ""
    yield "["
    for piece in batched(rows, _PIECE):
        yield separator + ",\n".join(form % cells for cells in _written(columns, piece, _JSON, null="null"))
        separator = ",\n"
    yield "]"


def _written(columns: Columns, piece: list[ExportRow], writers: _Writers, *, null: str) -> Iterator[tuple[str, ...]]:
    by_column = zip(map(writers.__getitem__, columns.values()), zip(*piece, strict=True), strict=True)
    return zip(*([null if cell is None else write(cell) for cell in cells] for write, cells in by_column), strict=True)


def records_to_json(rows: Sequence[Mapping[str, object]]) -> str:
    """A decimal is a JSON number. None here has so many digits that a float would change it."""
    return to_json(
        [{name: float(it) if isinstance(it, Decimal) else it for name, it in row.items()} for row in rows]
    ).decode()

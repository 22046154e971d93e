"""CSV and JSON. The JSON is written here because `json` cannot write a Decimal as a number."""

import csv
import io
import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Any

from asdp.core.concurrency.batching import batched
from asdp.core.files.columns import Columns, Kind, Row
from asdp.stor.rules.messages import format_decimal
from asdp.time.text import iso

_PIECE = 2000

_Writers = Mapping[Kind, Callable[[Any], str]]


def _never_a_formula(text: str) -> str:
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text


_remembered = lru_cache(maxsize=4096)  # Names, dates and times repeat down a column.
_CSV: _Writers = {
    Kind.TEXT: _remembered(_never_a_formula),
    Kind.COUNT: str,
    Kind.FLAG: {True: "true", False: "false"}.__getitem__,
    Kind.DATE: _remembered(str),
    Kind.TIME: _remembered(iso),
    Kind.GIVEN: format_decimal,
    Kind.AGREED: format_decimal,
    Kind.FIGURE: _remembered(format_decimal),
    Kind.MONEY: str,
}
_JSON: _Writers = {
    **_CSV,
    Kind.TEXT: _remembered(json.dumps),
    Kind.DATE: _remembered('"{}"'.format),
    Kind.TIME: _remembered(lambda moment: f'"{iso(moment)}"'),
}


def as_csv(columns: Columns, rows: Iterable[Row]) -> Iterator[str]:
    yield ",".join(columns) + "\n"
    for piece in batched(rows, _PIECE):
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(_written(columns, piece, _CSV, null=""))
        yield text.getvalue()


def as_json(columns: Columns, rows: Iterable[Row]) -> Iterator[str]:
    form, separator = "{" + ",".join(f"{json.dumps(name)}:%s" for name in columns) + "}", ""
    yield "["
    for piece in batched(rows, _PIECE):
        yield separator + ",\n".join(form % cells for cells in _written(columns, piece, _JSON, null="null"))
        separator = ",\n"
    yield "]"


def _written(columns: Columns, piece: list[Row], writers: _Writers, *, null: str) -> Iterator[tuple[str, ...]]:
    by_column = zip(map(writers.__getitem__, columns.values()), zip(*piece, strict=True), strict=True)
    return zip(*([null if cell is None else write(cell) for cell in cells] for write, cells in by_column), strict=True)

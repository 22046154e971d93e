"""An extract as CSV or JSON, in pieces, so that none is ever held whole."""

import csv
import io
import json
from collections.abc import Generator, Iterable, Iterator
from datetime import date, datetime
from decimal import Decimal
from enum import StrEnum
from itertools import islice

from asdp.core.database import Database
from asdp.settlement.extracts import Cell, Extract, Row
from asdp.stor.rules.fields import plain
from asdp.time.span import Span
from asdp.time.text import iso

_PIECE = 2000


class Format(StrEnum):
    CSV = "csv"
    JSON = "json"


def written(database: Database, extract: Extract, span: Span, form: Format) -> Generator[str]:
    """All of it comes from one consistent view of the store."""
    with database.read() as tx:
        yield from (as_csv if form is Format.CSV else as_json)(extract.columns, extract.rows(tx, span))


def as_csv(columns: list[str], rows: Iterable[Row]) -> Iterator[str]:
    yield ",".join(columns) + "\n"
    for piece in _pieces(rows):
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(map(_csv_cell, row) for row in piece)
        yield text.getvalue()


def as_json(columns: list[str], rows: Iterable[Row]) -> Iterator[str]:
    """Written here because `json` cannot write a Decimal as a number."""
    keys, separator = [f"{json.dumps(column)}:" for column in columns], "\n"
    yield "["
    for piece in _pieces(rows):
        objects = (",".join(key + _json_cell(cell) for key, cell in zip(keys, row, strict=True)) for row in piece)
        yield separator + ",\n".join(f"{{{each}}}" for each in objects)
        separator = ",\n"
    yield "\n]\n"


def _pieces(rows: Iterable[Row]) -> Iterator[list[Row]]:
    remaining = iter(rows)
    return iter(lambda: list(islice(remaining, _PIECE)), [])


def _csv_cell(cell: Cell) -> str:
    if isinstance(cell, str):
        return f"'{cell}" if cell.startswith(("=", "+", "-", "@")) else cell  # Or a spreadsheet would run it.
    return "" if cell is None else _json_cell(cell).strip('"')


def _json_cell(cell: Cell) -> str:
    if isinstance(cell, Decimal):
        return plain(cell)
    if isinstance(cell, date):
        return f'"{iso(cell) if isinstance(cell, datetime) else cell}"'
    return json.dumps(cell)

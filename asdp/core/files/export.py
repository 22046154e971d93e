"""Write tables as CSV or JSON. The `json` module is not used for rows, as it cannot write a Decimal as a number."""

import csv
import io
import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import date
from decimal import Decimal
from enum import Enum, auto
from itertools import chain, groupby, repeat
from typing import Any

from pydantic_core import to_json

from asdp.core.concurrency.tasks import batched
from asdp.decimals import PLACES, format_decimal
from asdp.time.text import iso

Cell = str | int | bool | Decimal | date | None
ExportRow = tuple[Cell | list[Any] | range, ...]
"""A row or, if some of its cells are lists, a row for each of their items. Then every row has lists in those columns.

That is quicker where neighbouring rows are mostly the same, since what they share is formatted once. Keep a list to
about 60 items, so that a batch stays small.
"""


class SingleRow(tuple[Cell, ...]):
    """A row with no lists, among rows that may have them."""

    __slots__ = ()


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
    MILLIONTHS = auto()
    """A `FIGURE` that is given as a count of its last place, which is quicker for a long column."""
    MONEY = auto()


TEXT, COUNT, FLAG, DATE, TIME, GIVEN, AGREED, FIGURE, MILLIONTHS, MONEY = ColumnType

Columns = Mapping[str, ColumnType]
_Writers = Mapping[ColumnType, Callable[[Any], str]]

BATCH_SIZE = 500
_TEXTS = 100
_REPEATING = {TEXT, COUNT, FLAG, DATE, TIME, MILLIONTHS}
"""The types whose values repeat down a column, and are quicker to look up than to format."""
_MAX_REMEMBERED = 20_000


def _csv_text(text: str) -> str:
    """Return text as a CSV cell, with an apostrophe before any that a spreadsheet would run as a formula."""
    line = io.StringIO()
    escaped = f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text
    csv.writer(line, lineterminator="\n").writerow([escaped, ""])
    return line.getvalue().removesuffix(",\n")


_CSV: _Writers = {
    ColumnType.TEXT: _csv_text,
    ColumnType.COUNT: str,
    ColumnType.FLAG: {True: "true", False: "false"}.__getitem__,
    ColumnType.DATE: str,
    ColumnType.TIME: iso,
    ColumnType.GIVEN: format_decimal,
    ColumnType.AGREED: format_decimal,
    ColumnType.FIGURE: format_decimal,
    ColumnType.MILLIONTHS: lambda count: format_decimal(Decimal(count).scaleb(-PLACES)),
    ColumnType.MONEY: str,
}
_JSON: _Writers = {
    **_CSV,
    ColumnType.TEXT: json.dumps,
    ColumnType.DATE: '"{}"'.format,
    ColumnType.TIME: lambda moment: f'"{iso(moment)}"',
}


class RowsWithCsv(Iterator[ExportRow]):
    """Rows for any format, and the same again for CSV, where some are text that `csv_formatter` has already made."""

    def __init__(self, rows: Iterator[ExportRow], for_csv: Iterator[ExportRow | str]) -> None:
        self._rows = rows
        self.for_csv = for_csv

    def __next__(self) -> ExportRow:
        return next(self._rows)


def csv_formatter(columns: Columns) -> Callable[[Sequence[ExportRow]], str]:
    """Return a function that turns a batch of rows into lines of CSV."""
    writers = [_ColumnWriter(kind, _CSV, "," if index else "", null="") for index, kind in enumerate(columns.values())]
    return lambda batch: _format_rows(writers, batch, end="\n") if batch else ""


def row_extender(columns: Columns) -> Callable[[Iterator[ExportRow], tuple[Cell, ...]], RowsWithCsv]:
    """Return a function that ends every row with the same cells, of these columns. Lines of CSV stay as text."""
    format_rows = csv_formatter(columns)

    def extend(rows: Iterator[ExportRow], cells: tuple[Cell, ...]) -> RowsWithCsv:
        end = f",{format_rows([cells])}"
        for_csv = (_end_lines(item, end) if isinstance(item, str) else item + cells for item in _for_csv(rows))
        return RowsWithCsv((row + cells for row in rows), for_csv)

    return extend


def _end_lines(lines: str, end: str) -> str:
    """Return CSV with another ending to each line. A line break between quotation marks is part of a cell."""
    pieces = lines.split('"')
    pieces[::2] = [outside.replace("\n", end) for outside in pieces[::2]]
    return '"'.join(pieces)


def _for_csv(rows: Iterable[ExportRow]) -> Iterable[ExportRow | str]:
    return rows.for_csv if isinstance(rows, RowsWithCsv) else rows


def batches(rows: Iterable[Any]) -> Iterator[Sequence[Any]]:
    """Yield rows in batches that can be formatted together, and any texts of CSV in batches of their own."""
    for kind, alike in groupby(rows, type):
        yield from batched(alike, _TEXTS if kind is str else BATCH_SIZE)


def write_csv(columns: Columns, rows: Iterable[ExportRow]) -> Iterator[str]:
    """Yield a CSV file in pieces, header first."""
    yield ",".join(columns) + "\n"
    format_rows = csv_formatter(columns)
    for batch in batches(_for_csv(rows)):
        yield "".join(batch) if isinstance(batch[0], str) else format_rows(batch)


def write_json(columns: Columns, rows: Iterable[ExportRow]) -> Iterator[str]:
    """Yield a JSON array of objects in pieces, with every decimal exact."""
    writers = [
        _ColumnWriter(kind, _JSON, f"{',' if index else '{'}{json.dumps(name)}:", null="null")
        for index, (name, kind) in enumerate(columns.items())
    ]
    separator = ""
    yield "["
    for batch in batches(rows):
        yield separator + _format_rows(writers, batch, end="},\n").removesuffix(",\n")
        separator = ",\n"
    yield "]"


def records_to_json(records: Sequence[Mapping[str, object]]) -> str:
    """Return records that have no fixed columns as a JSON array.

    A decimal is written through a float, so it must have at most 15 significant digits.
    """
    rows = [{name: float(cell) if isinstance(cell, Decimal) else cell for name, cell in row.items()} for row in records]
    return to_json(rows).decode()


class _ColumnWriter(dict[Cell, str]):
    """Formats one column's cells, each after a prefix. As a dictionary, it holds those that it has formatted."""

    def __init__(self, kind: ColumnType, writers: _Writers, prefix: str, *, null: str) -> None:
        self._repeating = kind in _REPEATING
        self._write = writers[kind]
        self._prefix = prefix
        self._null = prefix + null

    def format(self, cells: Iterable[Cell]) -> Iterable[str]:
        if self._repeating:
            return map(self.__getitem__, cells)
        write, prefix, null = self._write, self._prefix, self._null
        return [null if cell is None else prefix + write(cell) for cell in cells]

    def __missing__(self, cell: Cell) -> str:
        if len(self) >= _MAX_REMEMBERED:
            self.clear()
        text = self[cell] = self._null if cell is None else self._prefix + self._write(cell)
        return text


def _format_rows(writers: Sequence[_ColumnWriter], batch: Sequence[ExportRow], *, end: str) -> str:
    """Return the rows as text. Working by column is quicker."""
    by_column: list[Sequence[Any]] = list(zip(*batch, strict=True))
    counts = row_counts(by_column)
    pieces: list[Iterable[str]] = []
    shared: list[Iterable[str]] = []  # The pieces since the last column of lists.
    for writer, cells in zip(writers, by_column, strict=True):
        if has_lists(cells):
            pieces += *_joined(shared, counts), writer.format(chain.from_iterable(cells))
            shared = []
        else:
            shared.append(writer.format(cells))
    pieces += _joined([*shared, [end] * len(batch)], counts)
    texts = [""] * (len(pieces) * (len(batch) if counts is None else sum(counts)))
    for index, piece in enumerate(pieces):
        texts[index :: len(pieces)] = piece
    return "".join(texts)


def has_lists(cells: Sequence[object]) -> bool:
    """Return whether a column's cells are lists."""
    return isinstance(cells[0], list | range)


def row_counts(by_column: Sequence[Sequence[Any]]) -> list[int] | None:
    """Return how many rows each of a batch's stands for, or None if it has no lists."""
    return next((list(map(len, cells)) for cells in by_column if has_lists(cells)), None)


def _joined(pieces: Sequence[Iterable[str]], counts: Sequence[int] | None) -> Sequence[Iterable[str]]:
    """Return pieces that have a text for each row that the batch stands for."""
    if counts is None or not pieces:
        return pieces
    return [chain.from_iterable(map(repeat, map("".join, zip(*pieces, strict=True)), counts))]

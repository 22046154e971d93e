"""Parse the columns of downloaded files, each distinct cell once, and name any bad row by file and line."""

import re
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from asdp.core.errors import Invalid
from asdp.core.files.csv_reader import CsvRow, CsvTable

Parser = Callable[[CsvTable, CsvRow, str], object]

TOO_MANY_CELLS = "it has more cells than the header; put quotes round any with a comma"
BLANKS = ("", "null", "NULL", "None", "NaN", "nan")
_ERRORS_SHOWN = 20
_TINY = re.compile(r"-?\d(\.\d{1,20})?E-\d\d|-?0\.\d{21,40}", re.ASCII | re.I)
"""A program that works in floating point can write more places than a person would type."""


class Column(NamedTuple):
    parse: Parser
    required: bool = True
    """Whether the file must have the column."""
    nullable: bool = False
    """Whether a blank cell is None. Otherwise it is an error."""
    if_absent: str = ""
    """What is assumed of a file without the column, where that can change a figure."""


class Errors:
    """Collects the faults of every file, so that they can be mended in one go."""

    def __init__(self) -> None:
        self._lines: dict[str, None] = {}

    def add(self, place: str, why: str) -> None:
        self._lines[f"{place}: {why}."] = None
        if len(self._lines) > _ERRORS_SHOWN:
            self.raise_if_any()

    def raise_if_any(self) -> None:
        if lines := list(self._lines):
            more = ["There are more."] * (len(lines) > _ERRORS_SHOWN)
            raise Invalid("\n".join(["the files were not used.", *lines[:_ERRORS_SHOWN], *more]))


def parse_cells(
    table: CsvTable, name: str, column: Column, cells: Iterable[str]
) -> tuple[dict[str, object], dict[str, str]]:
    """Return the value of each of a column's cells, and the fault of each that has none. A blank may have neither."""
    values, faults, places = {}, {}, {name: 0}
    for cell in cells:
        if not column.nullable or cell not in BLANKS:
            try:
                values[cell] = column.parse(table, CsvRow(0, (cell,), places, False), name)
            except ValueError as error:
                faults[cell] = str(error)
    return values, faults


def number(table: CsvTable, row: CsvRow, column: str) -> Decimal:
    return Decimal(text) if _TINY.fullmatch(text := row.cell(column)) else table.number(row, column)


def number_within(low: str, high: str) -> Parser:
    def parse(table: CsvTable, row: CsvRow, column: str) -> Decimal:
        if not Decimal(low) <= (value := number(table, row, column)) <= Decimal(high):
            raise ValueError(f"{column} is {value}, and must be from {low} to {high}")
        return value

    return parse


def whole_number(table: CsvTable, row: CsvRow, column: str) -> int:
    if (value := table.number(row, column)) != int(value):
        raise ValueError(f"{column} is {value}, and must be a whole number")
    return int(value)


def whole_second(table: CsvTable, row: CsvRow, column: str) -> datetime:
    if (moment := table.time(row, column)).microsecond:
        raise ValueError(f"{column} is {row.cell(column)!r}, and must be a whole second")
    return moment


def identifier(table: CsvTable, row: CsvRow, column: str) -> str:
    """Return a name, or a number without the ".0" that a data frame may add."""
    return re.sub(r"^(\d+)\.0+$", r"\1", table.text(row, column))


def choice(choices: Mapping[str, object], expected: str) -> Parser:
    """Return a parser that looks a cell up in lower case."""

    def choose(text: str) -> object:
        if text.lower() not in choices:
            raise ValueError(f"it must be {expected}")
        return choices[text.lower()]

    return lambda table, row, column: table.read(row, column, choose)

"""Read a CSV file as people really save it, and report what importing it did.

The file may have any usual encoding and delimiter, titles above its header, and blank rows.
"""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from decimal import Decimal
from difflib import get_close_matches
from functools import partial
from typing import Self, TypeVar

from asdp.core.errors import Invalid, Problem
from asdp.core.files import csv_values
from asdp.core.files.reading import decode_text

T = TypeVar("T")

_DELIMITERS = ",;\t|"
_ARCHIVES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")
_HEADER_WITHIN = 30
_FORMULA_GUARD = re.compile("^'(?=[=+@-])")  # What our own files put before text that looks like a formula.

MAX_ROWS = 5000
NAMES_SHOWN = 10
_ERRORS_SHOWN = 50


@dataclass(frozen=True, slots=True)
class CsvRow:
    line: int
    cells: dict[str, str]
    """The trimmed cells, by the column names that were asked for. A column that the file lacks is blank."""
    overflows: bool
    """True if the row has more cells than the header, so that they may be in the wrong columns."""


@dataclass(frozen=True)
class CsvTable:
    """A parsed CSV file. Its methods read one cell, and raise `ValueError` naming the column."""

    rows: list[CsvRow]
    ignored: list[str]
    """The file's other columns."""
    delimiter: str
    dated: Collection[str]
    """The columns that hold dates."""
    day_first: bool | None
    """Whether 01/02/2026 is in February, where the file's other dates show that."""

    def read(self, row: CsvRow, column: str, reader: Callable[[str], T]) -> T:
        """Return a cell as `reader` parses it. A blank cell is an error."""
        if not (text := row.cells[column]):
            raise ValueError(f"{column} is blank")
        try:
            return reader(_FORMULA_GUARD.sub("", text))
        except ValueError as error:
            raise ValueError(f"{column} is {text[:40]!r}: {error}") from None

    def assuming_day_first(self, notes: list[str]) -> Self:
        """Return a table that reads ambiguous dates with the day first. Add to `notes` if there are any."""
        if self.day_first is not None:
            return self
        if any(csv_values.is_local_date(cell) for cell in _date_cells(self.rows, self.dated)):
            notes.append("Dates were read with the day first: 01/04 is 1 April.")
        return replace(self, day_first=True)

    def text(self, row: CsvRow, column: str) -> str:
        return self.read(row, column, str)

    def number(self, row: CsvRow, column: str) -> Decimal:
        # Where a spreadsheet writes semicolons, a comma is its point.
        return self.read(row, column, partial(csv_values.parse_number, decimal_comma=self.delimiter == ";"))

    def time(self, row: CsvRow, column: str) -> datetime:
        return self.read(row, column, partial(csv_values.parse_datetime, day_first=self.day_first))

    def date(self, row: CsvRow, column: str) -> date:
        return self.read(row, column, partial(csv_values.parse_date, day_first=self.day_first))


def parse_csv(
    content: bytes,
    source: str,
    *,
    required: Collection[str],
    optional: Collection[str] = (),
    dated: Collection[str] = (),
) -> CsvTable:
    """Return the rows below the header, which is a line that has all the `required` columns.

    `source` is what errors call the file. `dated` lists the columns of dates whose names do not include "date".
    """
    if content.startswith(_ARCHIVES):
        raise Invalid(f"{source} is a workbook or an archive: save it as CSV")
    text = unicodedata.normalize("NFC", decode_text(content))  # A Mac may save é as two characters.
    delimiter = _detect_delimiter(source, text, required)
    key_of = {name: _column_key(name) for name in (*required, *optional)}
    required_keys = {key_of[name] for name in required}
    header: list[str] = []
    ignored: list[str] = []
    rows = []
    for line, record in _records(source, text, delimiter):
        values = [" ".join(cell.split()) for cell in record]
        keys = [_column_key(cell) for cell in record]
        if required_keys <= set(keys):
            header = keys
            ignored = [name for name in values if name and _column_key(name) not in key_of.values()]
            if twice := [name for name, key in key_of.items() if header.count(key) > 1]:
                raise Invalid(f"{source}, line {line}: there are two columns named {twice[0]}")
        elif header and any(values):
            by_key = dict(zip(header, values, strict=False))
            cells = {name: by_key.get(key, "") for name, key in key_of.items()}
            rows.append(CsvRow(line, cells, overflows=any(values[len(header) :])))
    dated = [name for name in key_of if "date" in name.lower() or name in dated]
    return CsvTable(rows, ignored, delimiter, dated, csv_values.detect_day_first(_date_cells(rows, dated)))


@dataclass
class ImportReport:
    """What an import did, or what a dry run would have done."""

    applied: bool = False
    added: list[str] = field(default_factory=list)
    changed: list[str] = field(default_factory=list)
    unchanged: int = 0
    notes: list[str] = field(default_factory=list)
    fingerprint: str = ""
    """A digest of the file and of all that it changes."""

    @property
    def summary(self) -> str:
        counts = f"{len(self.added):,} added, {len(self.changed):,} changed, {self.unchanged:,} unchanged"
        return f"Imported: {counts}." if self.applied else f"Dry run, so nothing was saved: {counts}."


class RowErrors:
    """Collects the errors of every row, so that a file can be mended in one go."""

    def __init__(self) -> None:
        self._errors: list[tuple[int, str]] = []

    def __len__(self) -> int:
        return len(self._errors)

    def add(self, row: CsvRow, why: str) -> None:
        self._errors.append((row.line, why))

    @contextmanager
    def collect(self, row: CsvRow) -> Iterator[None]:
        """Catch an error that the block raises, and record it against the row."""
        try:
            yield
        except (ValueError, Problem) as error:
            self.add(row, str(error))

    def raise_if_any(self) -> None:
        if self._errors:
            lines = [f"Row {line}: {why}." for line, why in sorted(self._errors)[:_ERRORS_SHOWN]]
            more = [f"And {len(self) - _ERRORS_SHOWN:,} more."] * (len(self) > _ERRORS_SHOWN)
            raise Invalid("\n".join(["nothing was imported.", *lines, *more]))


def validate_rows(rows: list[CsvRow], errors: RowErrors, *, most: int = MAX_ROWS) -> list[CsvRow]:
    """Return the rows that fit the header, and add errors for the rest. Raise `Invalid` for no rows or too many."""
    if not 0 < len(rows) <= most:
        raise Invalid(f"the file has {len(rows):,} rows below its header, and must have 1 to {most:,}")
    for row in rows:
        if row.overflows:
            errors.add(row, "it has more cells than the header; put quotes round any that holds a comma")
    return [row for row in rows if not row.overflows]


def reject_misspelt_columns(table: CsvTable, optional: Collection[str]) -> None:
    """Raise `Invalid` for an unknown column that is named almost as an optional one, which the file leaves empty."""
    unused = {name.lower(): name for name in optional if not any(row.cells[name] for row in table.rows)}
    for heading in table.ignored:
        if like := get_close_matches(heading.lower(), unused, 1, 0.85):
            raise Invalid(f"the column {heading[:64]!r} is not known: name it {unused[like[0]]!r}, or remove it")


def unread_columns_note(table: CsvTable) -> list[str]:
    """Return a note that names the columns which the import does not read, if there are any."""
    return [f"These columns were not read: {_format_names(table.ignored)}."] if table.ignored else []


def skipped_rows_note(count: int, why: str, names: Collection[str] = ()) -> list[str]:
    """Return a note on rows that the import does not use, if there are any."""
    which = f": {_format_names(names)}" if names else ""
    return [f"Left out {count:,} row{'s' * (count > 1)}, {why}{which}."] if count else []


def _records(source: str, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each record, with the number of its last line."""
    lines = io.StringIO(text, newline="").readlines()
    parse = partial(csv.reader, delimiter=delimiter, skipinitialspace=delimiter != "\t")
    reader = parse(lines)
    lines_read = 0
    try:
        for record in reader:
            if reader.line_num > lines_read + 1:  # A quote that is never closed would swallow the rows after it.
                list(parse(lines[lines_read : reader.line_num], strict=True))
            lines_read = reader.line_num
            yield lines_read, record
    except csv.Error as error:
        raise Invalid(f"{source}, line {lines_read + 1}: a cell's quotes do not match ({error})") from None


def _date_cells(rows: list[CsvRow], dated: Collection[str]) -> Iterator[str]:
    return (row.cells[name] for row in rows for name in dated)


def _detect_delimiter(source: str, text: str, required: Collection[str]) -> str:
    """Return the delimiter that splits one of the first lines into a header with the required columns."""
    lacking = list(required)
    for line in text[:100_000].splitlines()[:_HEADER_WITHIN]:
        for delimiter in _DELIMITERS:
            keys = set(map(_column_key, line.split(delimiter)))
            lacking = min(lacking, [name for name in required if _column_key(name) not in keys], key=len)
            if not lacking:
                return delimiter
    raise Invalid(f"{source} has no header row with the column{'s' * (len(lacking) > 1)} {', '.join(lacking)}")


def _column_key(heading: str) -> str:
    """Return a heading without case, spaces or punctuation, for matching."""
    return re.sub("[^a-z0-9]", "", heading.lower())


def _format_names(names: Collection[str]) -> str:
    return ", ".join(name[:64] for name in list(names)[:NAMES_SHOWN]) + (", …" if len(names) > NAMES_SHOWN else "")

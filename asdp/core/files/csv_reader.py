"""Read a CSV file as people really save it, and report what importing it did.

The file may have any usual encoding and delimiter, titles above its header, and blank rows.
"""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from decimal import Decimal
from difflib import get_close_matches
from functools import partial
from itertools import chain, compress
from typing import Any, NamedTuple, Self, TypeVar

from propcache.api import cached_property

from asdp.core.concurrency.priority import giving_way
from asdp.core.errors import Invalid, Problem
from asdp.core.files import csv_values
from asdp.core.files.reading import decode_text

T = TypeVar("T")

_DELIMITERS = ",;\t|"
_ARCHIVES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")
_HEADER_WITHIN = 30
FORMULA_GUARD = re.compile("^'(?=[=+@-])")  # What our own files put before text that looks like a formula.

MAX_ROWS = 5000
MAX_ROW_LENGTH = 250_000
NAMES_SHOWN = 10
_ERRORS_SHOWN = 50
_MAX_ERRORS = 1000
_CELLS_REMEMBERED = 50_000
_BLOCK_LENGTH = 6_000

_Block = tuple[Sequence[int], list[list[str]]]
"""The number of each record's last line, and the records."""


class NoHeader(Invalid):
    """No line near the top of a file has all the required columns."""


class CsvRow(NamedTuple):
    line: int
    cells: tuple[str, ...]
    places: Mapping[str, int]
    """The place of each column among the cells."""
    overflows: bool
    """True if the row has more cells than the header, so that they may be in the wrong columns."""

    def cell(self, column: str) -> str:
        return self.cells[self.places[column]]


@dataclass(frozen=True)
class CsvTable:
    """A parsed CSV file. Its methods read one cell, and raise `ValueError` naming the column."""

    lines: list[int]
    """The number of each row's last line."""
    columns: Mapping[str, list[str]]
    """The trimmed cells of the columns that were asked for, in that order. A column that the file lacks is blank."""
    overflowing: Collection[int]
    """The lines of the rows that have more cells than the header."""
    ignored: list[str]
    """The file's other columns."""
    found: list[str]
    """The columns that were asked for, and that its header has."""
    delimiter: str
    dated: Collection[str]
    """The columns that hold dates."""
    day_first: bool | None
    """Whether 01/02/2026 is in February, where the file's other dates show that."""
    header: Sequence[str] = ()
    """The cells of its last header, which applies to any rows that are still to be read."""

    @cached_property
    def rows(self) -> list[CsvRow]:
        places = {name: place for place, name in enumerate(self.columns)}
        numbered = zip(self.lines, zip(*self.columns.values(), strict=True), strict=True)
        return [CsvRow(line, cells, places, line in self.overflowing) for line, cells in numbered]

    def read(self, row: CsvRow, column: str, reader: Callable[[str], T]) -> T:
        """Return a cell as `reader` parses it. A blank cell is an error."""
        if not (text := row.cell(column)):
            raise ValueError(f"{column} is blank")
        try:
            return reader(FORMULA_GUARD.sub("", text))
        except ValueError as error:
            raise ValueError(f"{column} is {text[:40]!r}: {error}") from None

    def assuming_day_first(self, notes: list[str]) -> Self:
        """Return a table that reads ambiguous dates with the day first. Add to `notes` if there are any."""
        if self.day_first is not None:
            return self
        if any(csv_values.is_local_date(cell) for cell in _date_cells(self.columns, self.dated)):
            notes.append("Dates were read with the day first: 01/04 is 1 April.")
        return replace(self, day_first=True)

    def parsed_once(self, parse: Callable[["CsvTable", CsvRow], T], *columns: str) -> Mapping[Any, T]:
        """Return a mapping from a column's cell, or several columns' tuple of cells, to what `parse` makes of them.

        It parses a key when first asked for it, since a large file has few distinct days, names and numbers.
        """
        places = {column: place for place, column in enumerate(columns)}
        return _Parsed(lambda key: parse(self, CsvRow(0, key if len(columns) > 1 else (key,), places, False)))

    def text(self, row: CsvRow, column: str) -> str:
        return self.read(row, column, str)

    def number(self, row: CsvRow, column: str) -> Decimal:
        # Where a spreadsheet writes semicolons, a comma is its point.
        return self.read(row, column, partial(csv_values.parse_number, decimal_comma=self.delimiter == ";"))

    def time(self, row: CsvRow, column: str) -> datetime:
        return self.read(row, column, partial(csv_values.parse_datetime, day_first=self.day_first))

    def date(self, row: CsvRow, column: str) -> date:
        return self.read(row, column, partial(csv_values.parse_date, day_first=self.day_first))


def decode_table(content: bytes, source: str) -> str:
    """Return a file's text. Raise `Invalid` if it is a workbook or an archive."""
    if content.startswith(_ARCHIVES):
        raise Invalid(f"{source} is a workbook or an archive: save it as CSV")
    return decode_text(content)


def candidate_headers(text: str) -> Iterator[tuple[str, list[str]]]:
    """Yield each delimiter with the cells that it makes of each line near the top of a file."""
    for line in unicodedata.normalize("NFC", text[:100_000]).splitlines()[:_HEADER_WITHIN]:
        for delimiter in _DELIMITERS:
            yield delimiter, line.split(delimiter)


def parse_csv(
    content: bytes | str,
    source: str,
    *,
    required: Collection[str],
    optional: Collection[str] = (),
    dated: Collection[str] = (),
    aliases: Mapping[str, Collection[str]] | None = None,
    most: int = MAX_ROWS,
    lines_before: int = 0,
) -> CsvTable:
    """Return the rows below the header, which is a line that has all the `required` columns.

    `source` is what errors call the file. `dated` lists the columns of dates whose names do not include "date".
    `aliases` gives the other headings that a column may have.
    Raise `Invalid` as soon as there are more than `most` rows.
    `lines_before` is added to each line's number, for content that is part of a larger file.
    """
    text = content if isinstance(content, str) else decode_table(content, source)
    renamed = {column_key(other): column_key(name) for name, others in (aliases or {}).items() for other in others}
    delimiter = _detect_delimiter(source, text, required, renamed)
    body = _Body(source, required, dict.fromkeys((*required, *optional)), renamed, most)
    body.read(_read_blocks(source, text, delimiter, lines_before))
    dated = [name for name in body.columns if "date" in name.lower() or name in dated]
    day_first = csv_values.detect_day_first(_date_cells(body.columns, dated))
    found = [name for name, place in zip(body.columns, body.header.places, strict=False) if place is not None]
    header, ignored, _ = body.header
    return CsvTable(body.lines, body.columns, body.overflowing, ignored, found, delimiter, dated, day_first, header)


class _Body:
    """Collects the rows below a file's header. Files that were joined have several headers, which may differ."""

    def __init__(
        self, source: str, required: Collection[str], wanted: Collection[str], renamed: Mapping[str, str], most: int
    ) -> None:
        self.lines: list[int] = []
        self.columns: dict[str, list[str]] = {name: [] for name in wanted}
        self.overflowing: set[int] = set()
        self.header = _Header.from_cells(source, 0, [], [], wanted)
        self._source = source
        self._most = most
        self._required_keys = set(map(column_key, required))
        self._renamed = renamed
        one = min(self._required_keys)
        self._trimmed = _TrimmedCells(heading_keys={one, *(other for other, key in renamed.items() if key == one)})

    def read(self, blocks: Iterator[_Block]) -> None:
        for lines, records in giving_way(blocks):
            if self._add_plain_rows(lines, records):
                continue
            for line, record in compress(zip(lines, records, strict=True), map(any, records)):
                cells = list(map(self._trimmed.__getitem__, record))
                if self._take_header(line, cells):
                    continue
                if self.header.cells:
                    self._add_row(line, cells)
                elif line > self._most:
                    return

    def _add_plain_rows(self, lines: Sequence[int], records: list[list[str]]) -> bool:
        """Add records a column at a time. Return False if any could be blank, a header or of another width."""
        width = len(self.header.cells)
        if not width or set(map(len, records)) != {width}:
            return False
        cells = list(map(self._trimmed.__getitem__, chain.from_iterable(records)))
        filled = any(all(cells[place::width]) for place in range(width))
        if plain := filled and self._trimmed.headings.isdisjoint(cells):
            self._add(lines, cells)
        return plain

    def _take_header(self, line: int, cells: list[str]) -> bool:
        """Return True if the cells are a header, which then applies to the rows that follow."""
        if cells == self.header.cells:
            return True
        if self._trimmed.headings.isdisjoint(cells):
            return False
        if not self._required_keys.issubset(keys := _heading_keys(cells, self._renamed)):
            return False
        self.header = _Header.from_cells(self._source, line, cells, keys, self.columns)
        return True

    def _add_row(self, line: int, cells: list[str]) -> None:
        width = len(self.header.cells)
        if any(cells):
            self._add([line], cells[:width] + [""] * (width - len(cells)))
        if any(cells[width:]):
            self.overflowing.add(line)

    def _add(self, lines: Sequence[int], cells: list[str]) -> None:
        """Add rows whose cells follow one another, with as many for each as the header has."""
        self.lines += lines
        if len(self.lines) > self._most:
            raise Invalid(f"{self._source} has too many rows below its header, and must have 1 to {self._most:,}")
        for column, place in zip(self.columns.values(), self.header.places, strict=True):
            column.extend([""] * len(lines) if place is None else cells[place :: len(self.header.cells)])


class _Header(NamedTuple):
    cells: list[str]
    ignored: list[str]
    places: list[int | None]
    """The place of each wanted column, if the file has it."""

    @classmethod
    def from_cells(cls, source: str, line: int, cells: list[str], keys: list[str], wanted: Collection[str]) -> Self:
        names = {column_key(name): name for name in wanted}
        if twice := [name for key, name in names.items() if keys.count(key) > 1]:
            raise Invalid(f"{source}, line {line}: there are two columns named {twice[0]}")
        ignored = [cell for cell, key in zip(cells, keys, strict=True) if cell and key not in names]
        return cls(cells, ignored, [keys.index(key) if key in keys else None for key in map(column_key, wanted)])


class _Parsed(dict[Any, T]):
    def __init__(self, parse: Callable[[Any], T]) -> None:
        self._parse = parse

    def __missing__(self, key: object) -> T:
        return self.setdefault(key, self._parse(key))


class _TrimmedCells(dict[str, str]):
    """Trims each distinct cell once, since most of a large file's cells are repeats."""

    def __init__(self, heading_keys: Collection[str]) -> None:
        self._heading_keys = heading_keys
        self._shortest = min(map(len, heading_keys))
        self.headings: set[str] = set()
        """The cells so far that could be the heading of one required column."""

    def __missing__(self, cell: str) -> str:
        trimmed = " ".join(unicodedata.normalize("NFC", cell).split())  # A Mac may save é as two characters.
        if len(trimmed) >= self._shortest and column_key(trimmed) in self._heading_keys:
            self.headings.add(trimmed)
        if len(self) < _CELLS_REMEMBERED:
            self[cell] = trimmed
        return trimmed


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
    """Collects the errors of every row, so that a file can be mended in one go. It gives up after 1,000."""

    def __init__(self, outcome: str = "nothing was imported") -> None:
        self._outcome = outcome
        self._errors: list[tuple[int, str]] = []

    def __len__(self) -> int:
        return len(self._errors)

    def add(self, row: CsvRow, why: str) -> None:
        self.add_at(row.line, why)

    def add_at(self, line: int, why: str) -> None:
        self._errors.append((line, why))
        if len(self) > _MAX_ERRORS:
            self.raise_if_any()

    @contextmanager
    def collect(self, row: CsvRow) -> Iterator[None]:
        """Catch an error that the block raises, and record it against the row."""
        try:
            yield
        except (ValueError, Problem) as error:
            if len(self) > _MAX_ERRORS:  # The block has called `add`, which has given up.
                raise
            self.add(row, str(error))

    def raise_if_any(self) -> None:
        if self._errors:
            lines = [f"Row {line}: {why}." for line, why in sorted(self._errors)[:_ERRORS_SHOWN]]
            count = f"over {_MAX_ERRORS - _ERRORS_SHOWN}" if len(self) > _MAX_ERRORS else len(self) - _ERRORS_SHOWN
            more = [f"And {count} more."] * (len(self) > _ERRORS_SHOWN)
            raise Invalid("\n".join([f"{self._outcome}.", *lines, *more]))


def validate_rows(rows: list[CsvRow], errors: RowErrors) -> list[CsvRow]:
    """Return the rows that fit the header, and add errors for the rest. Raise `Invalid` if there are no rows."""
    if not rows:
        raise Invalid("the file has no rows below its header")
    for row in rows:
        if row.overflows:
            errors.add(row, "it has more cells than the header; put quotes round any that holds a comma")
    return [row for row in rows if not row.overflows]


def validate_cells(table: CsvTable, errors: RowErrors) -> Iterator[tuple[Any, ...]]:
    """Do as `validate_rows`, but give each row as its line and then its cells, which is quicker for a large file."""
    if table.lines and not table.overflowing:
        return zip(table.lines, *table.columns.values(), strict=True)
    return ((row.line, *row.cells) for row in validate_rows(table.rows, errors))


def reject_misspelt_columns(table: CsvTable, optional: Collection[str]) -> None:
    """Raise `Invalid` for an unknown column that is named almost as an optional one, which the file leaves empty."""
    unused = {name.lower(): name for name in optional if not any(table.columns[name])}
    for heading in table.ignored:
        if like := get_close_matches(heading.lower(), unused, 1, 0.85):
            raise Invalid(f"the column {heading[:64]!r} is not known: name it {unused[like[0]]!r}, or remove it")


def unread_columns_note(table: CsvTable) -> list[str]:
    """Return a note that names the columns which the import does not read, if there are any."""
    return [f"These columns were not read: {format_names(table.ignored)}."] if table.ignored else []


def skipped_rows_note(count: int, why: str, names: Collection[str] = ()) -> list[str]:
    """Return a note on rows that the import does not use, if there are any."""
    which = f": {format_names(names)}" if names else ""
    return [f"Left out {count:,} row{'s' * (count > 1)}, {why}{which}."] if count else []


def _read_blocks(source: str, text: str, delimiter: str, lines_read: int) -> Iterator[_Block]:
    """Yield the records, many at a time wherever each is one line that is well formed and within the limit."""
    parse = partial(csv.reader, delimiter=delimiter, skipinitialspace=delimiter != "\t")
    file = io.StringIO(text, newline="")
    start = 0
    while start < len(text):
        block_end = text.find("\n", start + _BLOCK_LENGTH) + 1 or len(text)
        if block_end - start <= MAX_ROW_LENGTH:
            reader, records = parse(io.StringIO(text[start:block_end], newline=""), strict=True), []
            with suppress(csv.Error):
                records = list(reader)
            if len(records) == reader.line_num:
                yield range(lines_read + 1, lines_read + len(records) + 1), records
                lines_read, start = lines_read + len(records), block_end
                continue
        file.seek(start)
        while start < block_end:
            reader = parse(iter(partial(file.readline, MAX_ROW_LENGTH + 1), ""))
            try:
                record = next(reader)
                if (end := file.tell()) - start > MAX_ROW_LENGTH:
                    raise Invalid(f"{source}, line {lines_read + 1}: a row has at most {MAX_ROW_LENGTH:,} characters")
                if reader.line_num > 1:  # A quote that is never closed would swallow later rows.
                    list(parse(io.StringIO(text[start:end], newline=""), strict=True))
            except csv.Error as error:
                raise Invalid(f"{source}, line {lines_read + 1}: a cell's quotes do not match ({error})") from None
            lines_read, start = lines_read + reader.line_num, end
            yield [lines_read], [record]


def _date_cells(columns: Mapping[str, list[str]], dated: Collection[str]) -> set[str]:
    return set().union(*(columns[name] for name in dated))


def _detect_delimiter(source: str, text: str, required: Collection[str], renamed: Mapping[str, str]) -> str:
    """Return the delimiter that splits one of the first lines into a header with the required columns."""
    lacking = list(required)
    for delimiter, cells in candidate_headers(text):
        keys = set(_heading_keys(cells, renamed))
        lacking = min(lacking, [name for name in required if column_key(name) not in keys], key=len)
        if not lacking:
            return delimiter
    raise NoHeader(f"{source} has no header row with the column{'s' * (len(lacking) > 1)} {', '.join(lacking)}")


def column_key(heading: str) -> str:
    """Return a heading without case, spaces or punctuation, for matching."""
    return re.sub("[^a-z0-9]", "", heading.lower())


def _heading_keys(headings: Sequence[str], renamed: Mapping[str, str]) -> list[str]:
    """Return the key of the column that each heading stands for."""
    return [renamed.get(key, key) for key in map(column_key, headings)]


def format_names(names: Collection[str]) -> str:
    return ", ".join(name[:64] for name in list(names)[:NAMES_SHOWN]) + (", …" if len(names) > NAMES_SHOWN else "")

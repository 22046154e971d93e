"""Read a CSV file as people really save it: in any usual encoding and delimiter, with titles and blank rows."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from datetime import date, datetime
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Self, TypeVar

from asdp.core.errors import Invalid
from asdp.core.files import cells

T = TypeVar("T")

MAX_BYTES = 64 * 1024 * 1024

_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 30
_GUARD = re.compile("^'(?=[=+@-])")  # What our own files put before text that looks like a formula.


@dataclass(frozen=True, slots=True)
class Row:
    line: int
    cells: dict[str, str]
    """Trimmed, by the column names that were asked for. A column that the file lacks is blank."""
    overflows: bool
    """It has more cells than the header, so they may be in the wrong columns."""


@dataclass(frozen=True)
class Table:
    rows: list[Row]
    ignored: list[str]
    """The file's other columns."""
    delimiter: str
    dated: Collection[str]
    """The columns that hold dates."""
    day_first: bool | None
    """Whether 01/02/2026 is in February, where the file's other dates show that."""

    def read(self, row: Row, column: str, reader: Callable[[str], T]) -> T:
        """Any ValueError names the column."""
        if not (text := row.cells[column]):
            raise ValueError(f"{column} is blank")
        try:
            return reader(_GUARD.sub("", text))
        except ValueError as error:
            raise ValueError(f"{column} is {text[:40]!r}: {error}") from None

    def assuming_day_first(self, notes: list[str]) -> Self:
        """Where the file leaves that open, and with a note if it matters."""
        if self.day_first is not None:
            return self
        if any(cells.is_local_date(cell) for cell in _dates(self.rows, self.dated)):
            notes.append("Dates were read with the day first: 01/04 is 1 April.")
        return replace(self, day_first=True)

    def text(self, row: Row, column: str) -> str:
        return self.read(row, column, str)

    def number(self, row: Row, column: str) -> Decimal:
        # Where a spreadsheet writes semicolons, a comma is its point.
        return self.read(row, column, partial(cells.read_number, decimal_comma=self.delimiter == ";"))

    def time(self, row: Row, column: str) -> datetime:
        return self.read(row, column, partial(cells.read_time, day_first=self.day_first))

    def date(self, row: Row, column: str) -> date:
        return self.read(row, column, partial(cells.read_date, day_first=self.day_first))


def read_file(path: Path, limit: int = MAX_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(limit + 1)
    except OSError as error:
        raise Invalid(f"cannot read {path}: {error.strerror}") from None
    if len(content) > limit:
        raise Invalid(f"{path} is over the limit of {limit // 1024**2} MB")
    return content


def parse_table(
    content: bytes,
    source: str,
    *,
    required: Collection[str],
    optional: Collection[str] = (),
    dated: Collection[str] = (),
) -> Table:
    """`source` is what errors call it. `dated` has the columns of dates whose names do not say so."""
    text = unicodedata.normalize("NFC", _text_of(content, source))  # A Mac may save é as two characters.
    delimiter = _delimiter(source, text, required)
    lines = io.StringIO(text, newline="").readlines()
    parse = partial(csv.reader, delimiter=delimiter, skipinitialspace=delimiter != "\t")
    header: list[str] = []
    reader, key_of = parse(lines), {name: _key(name) for name in (*required, *optional)}
    needed, known = {key_of[name] for name in required}, set(key_of.values())
    rows, ignored, done = [], [], 0
    try:
        for record in reader:
            if reader.line_num > done + 1:  # A quote that is never closed would swallow the rows after it.
                list(parse(lines[done : reader.line_num], strict=True))
            done = reader.line_num
            values, keys = [" ".join(cell.split()) for cell in record], [_key(cell) for cell in record]
            if needed <= set(keys):
                header, ignored = keys, [name for name in values if name and _key(name) not in known]
                if twice := [name for name, key in key_of.items() if header.count(key) > 1]:
                    raise Invalid(f"{source}, line {reader.line_num}: there are two columns named {twice[0]}")
            elif header and any(values):
                by_key = dict(zip(header, values, strict=False))
                wanted = {name: by_key.get(key, "") for name, key in key_of.items()}
                rows.append(Row(reader.line_num, wanted, overflows=any(values[len(header) :])))
    except csv.Error as error:
        raise Invalid(f"{source}, line {done + 1}: a cell's quotes do not match ({error})") from None
    dated = [name for name in key_of if "date" in name.lower() or name in dated]
    return Table(rows, ignored, delimiter, dated, cells.shows_day_first(_dates(rows, dated)))


def _dates(rows: list[Row], dated: Collection[str]) -> Iterator[str]:
    return (row.cells[name] for row in rows for name in dated)


def _text_of(content: bytes, source: str) -> str:
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise Invalid(f"{source} is a workbook or an archive: save it as CSV")
    return decoded(content)


def decoded(content: bytes) -> str:
    """UTF-8, UTF-16 or Windows-1252."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    try:
        return content.decode("utf-8-sig").rstrip("\x1a")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace").rstrip("\x1a")


def _delimiter(source: str, text: str, required: Collection[str]) -> str:
    """The one that gives a header."""
    lacking = list(required)
    for line in text[:100_000].splitlines()[:_HEADER_WITHIN]:
        for delimiter in _DELIMITERS:
            keys = set(map(_key, line.split(delimiter)))
            lacking = min(lacking, [name for name in required if _key(name) not in keys], key=len)
            if not lacking:
                return delimiter
    raise Invalid(f"{source} has no header row with the column{'s' * (len(lacking) > 1)} {', '.join(lacking)}")


def _key(heading: str) -> str:
    return re.sub("[^a-z0-9]", "", heading.lower())

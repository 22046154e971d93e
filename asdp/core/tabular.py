"""Read a CSV file as people really save it: in any usual encoding and delimiter, with titles and blank rows."""

import codecs
import csv
import io
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from pathlib import Path

from asdp.core.errors import Invalid
from asdp.time.text import parse_time

MAX_BYTES = 64 * 1024 * 1024

_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 30
_LOCAL_DATE = re.compile(r"(\d{1,2})[/.-](\d{1,2})[/.-](\d{4})", re.ASCII)
_YEAR_FIRST = re.compile(r"(\d{4})[/.-](\d{1,2})[/.-](\d{1,2})", re.ASCII)
_CLOCK = re.compile(
    r"[T ]+(\d{1,2})(:\d\d(?::\d\d(?:\.\d+)?)?) ?([AP]M)? ?(?:UTC|GMT|(Z|[+-][\d:]+))?", re.ASCII | re.I
)
_NUMBER = re.compile(r"[+-]?(\d{1,12}(\.\d{0,20})?|\.\d{1,20})", re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", re.ASCII)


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
    delimiter: str
    day_first: bool | None
    """Whether 01/02/2026 is in February, where the file's other dates show that."""

    def number(self, row: Row, column: str) -> Decimal:
        text = row.cells[column].replace("£", "").replace("−", "-").replace(" ", "")
        if self.delimiter == ";" and "," in text:  # Where a spreadsheet writes semicolons, a comma is its point.
            text = text.replace(",", "") if "." in text.rpartition(",")[2] else text.replace(".", "").replace(",", ".")
        text = text.replace(",", "") if _THOUSANDS.fullmatch(text) else text.replace(",", ".")
        if not _NUMBER.fullmatch(text):
            raise ValueError(_bad(row, column, "it is not a number"))
        return Decimal(text)

    def time(self, row: Row, column: str) -> datetime:
        """One with no zone is UTC."""
        try:
            return parse_time(self._as_iso(row.cells[column]))
        except ValueError as error:
            raise ValueError(_bad(row, column, str(error))) from None

    def _as_iso(self, text: str) -> str:
        if found := _YEAR_FIRST.match(text):
            year, month, day = map(int, found.groups())
        elif found := _LOCAL_DATE.match(text):
            day, month, year = map(int, found.groups())
            if self.day_first is None and day != month:
                raise ValueError("its day and month could be either way round; write dates as 2026-01-14")
            day, month = (day, month) if self.day_first else (month, day)
        if not found or not (clock := _CLOCK.fullmatch(text, found.end())):
            return text
        hour = int(clock[1]) % 12 + 12 * (clock[3].upper() == "PM") if clock[3] else int(clock[1])
        return f"{year:04}-{month:02}-{day:02}T{hour:02}{clock[2]}{(clock[4] or '').upper()}"


def read_table(path: Path, *, required: Collection[str], optional: Collection[str] = ()) -> Table:
    text = _text_of(path)
    delimiter = _delimiter(path, text, required)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=delimiter != "\t")
    header: list[str] = []
    rows = []
    try:
        for record in reader:
            cells, keys = [" ".join(cell.split()) for cell in record], [_key(cell) for cell in record]
            if {_key(name) for name in required} <= set(keys):
                header = keys
                if twice := [name for name in (*required, *optional) if header.count(_key(name)) > 1]:
                    raise Invalid(f"{path}, line {reader.line_num}: there are two columns named {twice[0]}")
            elif header and any(cells):
                by_key = dict(zip(header, cells, strict=False))
                wanted = {name: by_key.get(_key(name), "") for name in (*required, *optional)}
                rows.append(Row(reader.line_num, wanted, overflows=any(cells[len(header) :])))
    except csv.Error as error:
        raise Invalid(f"{path}, line {reader.line_num}: {error}") from None
    return Table(rows, delimiter, _day_first(cell for row in rows for cell in row.cells.values()))


def _text_of(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise Invalid(f"cannot read {path}: {error.strerror}") from None
    if len(content) > MAX_BYTES:
        raise Invalid(f"{path} is over the limit of {MAX_BYTES // 1024**2} MB")
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise Invalid(f"{path} is a workbook or an archive: save it as CSV")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    try:
        return content.decode("utf-8-sig").rstrip("\x1a")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace").rstrip("\x1a")


def _delimiter(path: Path, text: str, required: Collection[str]) -> str:
    """The one that gives a header."""
    lacking = list(required)
    for line in text[:100_000].splitlines()[:_HEADER_WITHIN]:
        for delimiter in _DELIMITERS:
            keys = set(map(_key, line.split(delimiter)))
            lacking = min(lacking, [name for name in required if _key(name) not in keys], key=len)
            if not lacking:
                return delimiter
    raise Invalid(f"{path} has no header row with the column{'s' * (len(lacking) > 1)} {', '.join(lacking)}")


def _key(heading: str) -> str:
    return re.sub("[^a-z0-9]", "", heading.lower())


def _day_first(cells: Iterable[str]) -> bool | None:
    dates = [(int(found[1]), int(found[2])) for cell in cells if (found := _LOCAL_DATE.match(cell))]
    first, second = any(pair[0] > 12 for pair in dates), any(pair[1] > 12 for pair in dates)
    return None if first == second else first


def _bad(row: Row, column: str, why: str) -> str:
    text = row.cells[column]
    return f"{column} is {text[:40]!r}: {why}" if text else f"{column} is blank"

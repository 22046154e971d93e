"""What EDT and EDL share: splitting text into lines and fields, parsing fields, and collecting findings.

Each field parser ignores the spaces round its field, and returns None for an empty one.
"""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from decimal import Decimal
from operator import call, itemgetter
from string import whitespace
from typing import Any

from asdp.bm.rules.data import SubmissionFinding
from asdp.bm.submissions.rules.common import Number, RuleFault
from asdp.core.files.reading import decode_text

EOF = "<EOF>"

_ANY_EOF = re.compile(EOF, re.IGNORECASE)
_SPACE = whitespace + "\xa0\0\x1a"
_PADDING = _SPACE + ',"'
"""What a spreadsheet, a fixed-length record or an old editor leaves on a line that holds nothing."""

MAX_RECORD = 4096
MAX_DIGITS = 20
MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
FieldParser = Callable[[str], Any]
_YEAR = r"(?P<year>[0-9]{4})"
_MONTH = r"(?P<month>0[1-9]|1[0-2])"
_DAY = r"(?P<day>0[1-9]|[12][0-9]|3[01])"
_CLOCK = r"(?P<hour>[01][0-9]|2[0-3]):(?P<minute>[0-5][0-9])"
_EDT_TIME = re.compile(f"{_YEAR}-{_MONTH}-{_DAY} {_CLOCK}")
_EDL_TIME = re.compile(f"{_DAY}-(?P<month>{'|'.join(MONTHS)})-{_YEAR} {_CLOCK}")
_RR_TIME = re.compile(f"{_YEAR}-{_MONTH}-{_DAY}(?: |(?P<t>T)){_CLOCK}(?(t)Z)")
_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)")
MAX_FINDINGS = 10_000
MAX_QUOTED = 300
_FULL = f" The limit of {MAX_FINDINGS:,} messages has been reached: no more are given, but for each other unit's first."


class FileFailed(ValueError):
    """A fault that rejects a whole file."""

    def __init__(self, why: str, line: int | None = None) -> None:
        super().__init__(why)
        self.why = why
        self.line = line


def decode_lines(content: bytes) -> list[str]:
    """Decode a submission and split it into lines, whatever its line endings."""
    text = decode_text(content)
    if "\r" in text:  # CR CR LF is a CRLF that an ASCII transfer has converted again.
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.rstrip(_SPACE).split("\n")


def is_record(line: str) -> bool:
    """Return whether a line is neither blank nor a comment."""
    return bool(line.strip(_PADDING)) and not line.lstrip(_SPACE + '"').startswith("*")


def numbered_records(lines: Sequence[str]) -> Iterator[tuple[int, str]]:
    """Return an EDT file's records, each with its line number. Raise `FileFailed` if the layout is wrong."""
    for fault in layout_faults(lines):
        raise fault
    numbered = enumerate(lines[: _find_eof(lines)], 1)
    return ((number, line) for number, line in numbered if line[:1].isalpha() or is_record(line))


def layout_faults(lines: Sequence[str]) -> Iterator[FileFailed]:
    """Yield each fault in an EDT file's layout: a missing EOF, data after it, or a blank line before it.

    The reasons never hold the marker itself, which an agent's software might take for the end of the REJ file.
    """
    if (end := _find_eof(lines)) is None:
        yield _missing_eof_error(lines)
    else:
        for number, line in enumerate(lines[end + 1 :], end + 2):
            if is_record(line):
                why = f"Line {number} holds data, but the file was ended by the EOF on line {end + 1}."
                yield FileFailed(why, number)
    for number, line in enumerate(lines[:end], 1):
        if not (line[:1].isalpha() or line.strip(_PADDING)) and len(lines) > 1:
            yield FileFailed(f"Line {number} is blank, which no line before the EOF may be.", number)


def repair_layout(lines: Sequence[str]) -> bytes:
    """Return a file with its layout faults removed, and each record still on its original line."""
    kept = (_ANY_EOF.sub("", line) for line in lines)
    return "\n".join([*(line if line.strip(_PADDING) else "*" for line in kept), EOF]).encode(errors="replace")


def _find_eof(lines: Sequence[str]) -> int | None:
    return next((index for index, line in enumerate(lines) if EOF in line and line.strip(_PADDING) == EOF), None)


def _missing_eof_error(lines: Sequence[str]) -> FileFailed:
    if "\0" in lines[0]:
        return FileFailed("The file is not plain text. Save it as CSV, in ASCII or UTF-8.")
    if lines == [""]:
        return FileFailed("The file is empty. Even one with no records needs a line that holds EOF, in angle brackets.")
    if _ANY_EOF.search(lines[-1]):
        return FileFailed(f"The EOF on line {len(lines)} must be in capitals, and on a line of its own.", len(lines))
    return FileFailed("The file may be incomplete: it has no line that holds only EOF, in angle brackets.")


class MalformedRecord(ValueError):
    """A record that cannot be parsed, and so cannot be checked against any other rule."""

    def __init__(self, why: str, code: str = "V_GEN_5") -> None:
        super().__init__(why)
        self.why = why
        self.code = code


def split_fields(record: str) -> list[str]:
    """Split a record at its commas, removing a spreadsheet's quotes. A record that is too long is cut first."""
    if len(record) > MAX_RECORD:
        record = record[:MAX_RECORD]
    if '"' not in record:
        return record.split(",")
    return next(csv.reader([record], skipinitialspace=True))


def parse_fields(names: Sequence[str], parsers: Sequence[FieldParser], fields: Sequence[str]) -> list[Any]:
    """Parse each field with its parser. Empty fields after the last are ignored, as a spreadsheet's padding."""
    if len(fields) != len(names) and (len(fields) < len(names) or "".join(fields[len(names) :]).strip()):
        needed = f"The fields after the unit's name must be: {', '.join(names).lower()}."
        raise MalformedRecord(f"{needed} It has {len(fields)}, not {len(names)}.")
    values: list[Any] = []
    try:
        values.extend(map(call, parsers, fields))
    except MalformedRecord as error:
        index = len(values)
        raise MalformedRecord(f"{names[index]} is {quote(fields[index])}, {error.why}.", error.code) from None
    return values


def quote(field: str) -> str:
    """Return a field in quotes for a message, shortened if it is long."""
    field = field.strip()
    return repr(field if len(field) <= 40 else field[:40] + "...")


def parse_decimal(field: str) -> Decimal | None:
    if not (field := field.strip()):
        return None
    if len(field) > MAX_DIGITS:
        raise MalformedRecord(f"which is longer than the {MAX_DIGITS} characters that a number may have")
    if not _NUMBER.fullmatch(field):
        raise MalformedRecord("which is not a number")
    return Decimal(field)


def parse_number(field: str) -> Number | None:
    """Parse a number, as an `int` if it is whole."""
    value = parse_decimal(field)
    return int(value) if value is not None and value == int(value) else value


def parse_edt_time(field: str) -> datetime | None:
    return _parse_time(field, _EDT_TIME, "YYYY-MM-DD HH:MI, such as 2026-01-14 06:00")


def parse_edl_time(field: str) -> datetime | None:
    return _parse_time(field, _EDL_TIME, "DD-MON-YYYY HH:MI, such as 14-JAN-2026 06:00")


def parse_rr_time(field: str) -> datetime | None:
    return _parse_time(field, _RR_TIME, "YYYY-MM-DD HH:MI or YYYY-MM-DDTHH:MIZ")


def _parse_time(field: str, pattern: re.Pattern[str], form: str) -> datetime | None:
    if not (field := field.strip()):
        return None
    if not (match := pattern.fullmatch(field)):
        raise MalformedRecord(f"which is not in the form {form}", "V_GEN_1")
    year, day, hour, minute = map(int, match.group("year", "day", "hour", "minute"))
    month = MONTHS.index(match["month"]) + 1 if match["month"] in MONTHS else int(match["month"])
    try:
        return datetime(year, month, day, hour, minute, tzinfo=UTC)
    except ValueError:
        raise MalformedRecord("which is not a date in the calendar", "V_GEN_2") from None


class FindingCollector:
    """Collects a submission's findings, up to a limit that keeps the REJ file's size bounded."""

    def __init__(self, lines: Sequence[str]) -> None:
        self._lines = lines
        self._findings: dict[tuple[int, str], SubmissionFinding] = {}
        self.rejected: set[str | None] = set()
        self.full = False

    def has_room_for(self, unit: str | None) -> bool:
        """Return whether another finding for this unit would be kept. Its first always is."""
        return not self.full or unit not in self.rejected

    def add(self, unit: str | None, line: int, fault: RuleFault) -> None:
        """Add a finding. A record that breaks one rule in two ways has one finding, with both reasons."""
        code, why = fault
        if not self.has_room_for(unit):
            return
        if earlier := self._findings.get((line, code)):
            if why not in earlier.why:
                self._findings[line, code] = earlier._replace(why=f"{earlier.why} {why}")
            return
        self.rejected.add(unit)
        self.full = len(self._findings) + 1 >= MAX_FINDINGS
        if self.full:
            why += _FULL
        self._findings[line, code] = SubmissionFinding(code, why, unit, line, printable(self._lines[line - 1]))

    def in_order(self) -> list[SubmissionFinding]:
        return [self._findings[key] for key in sorted(self._findings, key=itemgetter(0))]


def printable(text: str, limit: int = MAX_QUOTED) -> str:
    """Return an agent's text, shortened and with unprintable characters escaped, so that it is safe to show."""
    shown = text[:limit]
    if not shown.isprintable():
        shown = "".join(char if char.isprintable() or char == "\t" else ascii(char)[1:-1] for char in shown)
    return f"{shown}... (cut at {limit} characters)" if len(text) > limit else shown

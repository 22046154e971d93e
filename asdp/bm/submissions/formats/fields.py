"""A record's fields as values. Each reader ignores the spaces round its field, and gives None for a null."""

import csv
import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from decimal import Decimal
from operator import call
from typing import Any

from asdp.bm.submissions.rules.validation.bounds import Number

MAX_RECORD = 4096
MAX_DIGITS = 20
MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")

Reader = Callable[[str], Any]

_YEAR, _MONTH, _DAY = r"(?P<year>[0-9]{4})", r"(?P<month>0[1-9]|1[0-2])", r"(?P<day>0[1-9]|[12][0-9]|3[01])"
_CLOCK = r"(?P<hour>[01][0-9]|2[0-3]):(?P<minute>[0-5][0-9])"
_EDT_TIME = re.compile(f"{_YEAR}-{_MONTH}-{_DAY} {_CLOCK}")
_EDL_TIME = re.compile(f"{_DAY}-(?P<month>{'|'.join(MONTHS)})-{_YEAR} {_CLOCK}")
_RR_TIME = re.compile(f"{_YEAR}-{_MONTH}-{_DAY}(?: |(?P<t>T)){_CLOCK}(?(t)Z)")
_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)")


class Misformatted(ValueError):
    """The record cannot be checked any further."""

    def __init__(self, why: str, code: str = "V_GEN_5") -> None:
        super().__init__(why)
        self.why, self.code = why, code


def split(record: str) -> list[str]:
    """With the quotes that a spreadsheet adds taken off. Of a record that is too long, only the start."""
    if len(record) > MAX_RECORD:
        record = record[:MAX_RECORD]
    if '"' not in record:
        return record.split(",")
    return next(csv.reader([record], skipinitialspace=True))


def read(names: Sequence[str], readers: Sequence[Reader], fields: Sequence[str]) -> list[Any]:
    """Empty fields after the last are a spreadsheet's padding."""
    if len(fields) != len(names) and (len(fields) < len(names) or "".join(fields[len(names) :]).strip()):
        listed = ", ".join(names).lower()
        raise Misformatted(
            f"The fields after the unit's name must be: {listed}. It has {len(fields)}, not {len(names)}."
        )
    values: list[Any] = []
    try:
        values.extend(map(call, readers, fields))
    except Misformatted as error:
        place = len(values)
        raise Misformatted(f"{names[place]} is {quoted(fields[place])}, {error.why}.", error.code) from None
    return values


def quoted(field: str) -> str:
    field = field.strip()
    return repr(field if len(field) <= 40 else field[:40] + "...")


def decimal(field: str) -> Decimal | None:
    if not (field := field.strip()):
        return None
    if len(field) > MAX_DIGITS:
        raise Misformatted(f"which is longer than the {MAX_DIGITS} characters that a number may have")
    if not _NUMBER.fullmatch(field):
        raise Misformatted("which is not a number")
    return Decimal(field)


def number(field: str) -> Number | None:
    """An `int` wherever its value is whole."""
    value = decimal(field)
    return int(value) if value is not None and value == int(value) else value


def edt_time(field: str) -> datetime | None:
    return _time(field, _EDT_TIME, "YYYY-MM-DD HH:MI, such as 2026-01-14 06:00")


def edl_time(field: str) -> datetime | None:
    return _time(field, _EDL_TIME, "DD-MON-YYYY HH:MI, such as 14-JAN-2026 06:00")


def rr_time(field: str) -> datetime | None:
    return _time(field, _RR_TIME, "YYYY-MM-DD HH:MI or YYYY-MM-DDTHH:MIZ")


def _time(field: str, pattern: re.Pattern[str], form: str) -> datetime | None:
    if not (field := field.strip()):
        return None
    if not (match := pattern.fullmatch(field)):
        raise Misformatted(f"which is not in the form {form}", "V_GEN_1")
    year, day, hour, minute = map(int, match.group("year", "day", "hour", "minute"))
    month = MONTHS.index(match["month"]) + 1 if match["month"] in MONTHS else int(match["month"])
    try:
        return datetime(year, month, day, hour, minute, tzinfo=UTC)
    except ValueError:
        raise Misformatted("which is not a date in the calendar", "V_GEN_2") from None

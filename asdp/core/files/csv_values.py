"""Parse numbers, dates and times as spreadsheets write them. Each parser raises `ValueError` with the cause."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import date, datetime, time, timedelta
from decimal import Decimal

from asdp.time.text import YEARS, parse_time

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_LOCAL_DATE = re.compile(r"(\d{1,2})[/.-](\d{1,2})[/.-](\d{4}|\d\d)\b", re.ASCII)
_YEAR_FIRST = re.compile(r"(\d{4})[/.-](\d{1,2})[/.-](\d{1,2})", re.ASCII)
_MONTH_NAME = re.compile(rf"(\d{{1,2}})[ -]({'|'.join(_MONTHS)})[a-z]*[ -](\d{{4}}|\d\d)\b", re.ASCII | re.I)
_SERIAL = re.compile(r"[3-7]\d{4}([.,]\d+)?", re.ASCII)  # Days since Excel's epoch: the years 1982 to 2119.
_SERIAL_EPOCH = date(1899, 12, 30)
_CLOCK = re.compile(r"(\d{1,2})(:\d\d(?::\d\d(?:\.\d+)?)?) ?([AP]M)? ?(?:UTC|GMT|(Z|[+-][\d:]+))?", re.ASCII | re.I)
_NUMBER = re.compile(r"[+-]?(\d{1,12}(\.\d{0,20})?|\.\d{1,20})(E[+-]?0?\d)?", re.ASCII | re.I)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", re.ASCII)


def parse_number(text: str, *, decimal_comma: bool) -> Decimal:
    """Return a number, ignoring any £ and thousands separators. With `decimal_comma`, a comma is the point."""
    text = _normalise(text).replace("£", "").replace("−", "-").replace(" ", "")
    if decimal_comma and _THOUSANDS.fullmatch(text.replace(".", ",")) and "," not in text:
        raise ValueError("in a file with semicolons its point could mark thousands; write 1200 or 1,2")
    if decimal_comma and "," in text:
        text = text.replace(",", "") if "." in text.rpartition(",")[2] else text.replace(".", "").replace(",", ".")
    text = text.replace(",", "") if _THOUSANDS.fullmatch(text) else text.replace(",", ".")
    if not _NUMBER.fullmatch(text):
        raise ValueError("it is not a number")
    return Decimal(f"{Decimal(text):f}")


def parse_datetime(text: str, *, day_first: bool | None) -> datetime:
    """Return a date and time in UTC. One with no zone is taken to be UTC."""
    day, rest = _split_date(text, day_first)
    if not (clock := _CLOCK.fullmatch(rest)):
        raise ValueError("it is not a time such as 2026-01-14T06:00:00Z")
    return parse_time(f"{day}T{_hour(clock):02}{clock[2]}{(clock[4] or '').upper()}")


def parse_date(text: str, *, day_first: bool | None) -> date:
    day, rest = _split_date(text, day_first)
    if rest and parse_time_of_day(rest) != time(0):
        raise ValueError("it has a time of day, and must be a date alone")
    return day


def parse_time_of_day(text: str) -> time:
    """Return a time of day, which must be a whole minute."""
    clock = _CLOCK.fullmatch(_normalise(text))
    if not clock or clock[2][3:].strip(":.0") or _hour(clock) > 24 or int(clock[2][1:3]) > 59:
        raise ValueError("it is not a time of day such as 06:30")
    return time(_hour(clock) % 24, int(clock[2][1:3]))


def is_local_date(text: str) -> bool:
    """Return True for a date such as 01/02/2026, whose day and month could be either way round."""
    return _LOCAL_DATE.match(text) is not None


def detect_day_first(cells: Iterable[str]) -> bool | None:
    """Return whether these dates put the day before the month, or None if they do not show that."""
    dates = [(int(match[1]), int(match[2])) for cell in cells if (match := _LOCAL_DATE.match(cell))]
    day_first = any(first > 12 for first, _ in dates)
    month_first = any(second > 12 for _, second in dates)
    return None if day_first == month_first else day_first


def _normalise(text: str) -> str:
    return unicodedata.normalize("NFKC", text)


def _hour(clock: re.Match[str]) -> int:
    return int(clock[1]) % 12 + 12 * (clock[3].upper() == "PM") if clock[3] else int(clock[1])


def _split_date(text: str, day_first: bool | None) -> tuple[date, str]:
    """Return the date at the start of the text, and the text that follows it."""
    if _SERIAL.fullmatch(text := _normalise(text)):
        days, seconds = divmod(round(Decimal(text.replace(",", ".")) * 86_400), 86_400)
        return _SERIAL_EPOCH + timedelta(days), str(timedelta(seconds=seconds))
    if match := _YEAR_FIRST.match(text):
        year, month, day = map(int, match.groups())
    elif match := _MONTH_NAME.match(text):
        day, month, year = int(match[1]), _MONTHS.index(match[2].lower()) + 1, _year(match[3])
    elif match := _LOCAL_DATE.match(text):
        day, month, year = int(match[1]), int(match[2]), _year(match[3])
        if day_first is None and day != month:
            raise ValueError("its day and month could be either way round; write dates as 2026-01-14")
        day, month = (day, month) if day_first else (month, day)
    else:
        raise ValueError("it does not start with a date such as 2026-01-14")
    if year not in YEARS:
        raise ValueError(f"its year is outside {YEARS[0]} to {YEARS[-1]}")
    return date(year, month, day), text[match.end() :].lstrip("T ")


def _year(digits: str) -> int:
    return int(digits) + 2000 * (len(digits) == 2)

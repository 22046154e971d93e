"""Times as text: ISO 8601 for programs, and short forms for sentences."""

import re
from datetime import UTC, datetime, time, timedelta

from asdp.time.days import to_local
from asdp.time.span import DAY, Span

YEARS = range(1900, 3000)

_BAD_YEAR = f"its year is outside {YEARS[0]} to {YEARS[-1]}"
_ISO = re.compile(r"(-?\d+)(-\d\d-\d\d)[T ](\d\d)(:\d\d(?::\d\d)?)(?:\.(\d+))?(Z|[+-]\d\d(?::?\d\d)?)?", re.ASCII)
_IN_A_SENTENCE = re.compile(r"(?:(\d{4}-\d\d-\d\d)T)?(\d\d:\d\d:\d\d)Z(?: on (\d{4}-\d\d-\d\d))?", re.ASCII)
_SHORT_TIME = re.compile(r"(?<![\d:T])(?<!-\d\d )([01]\d|2[0-3]):([0-5]\d)Z", re.ASCII)
_SPAN = re.compile(r"(\d{4}-\d\d-\d\d) (\d\d:\d\d)Z to (?:(\d{4}-\d\d-\d\d) )?(\d\d:\d\d)Z", re.ASCII)


class _FineTime(datetime):
    """Remembers digits finer than a microsecond, so that a .NET stamp is echoed exactly as it was sent."""

    fraction = ""


def parse_time(text: str) -> datetime:
    """Return an ISO 8601 time in UTC, or raise `ValueError`. A time with no zone is taken to be UTC."""
    match = _ISO.fullmatch(text.strip())
    if not match:
        raise ValueError("it is not a time such as 2026-01-14T06:00:00Z")
    year, month_day, hour, rest, digits, zone = match.groups()
    if len(year) != 4 or int(year) not in YEARS:
        raise ValueError(_BAD_YEAR)
    if zone == "Z" and not digits and hour != "24":
        return datetime.fromisoformat(match[0])  # Nearly every time that arrives.
    fraction = (digits or "").rstrip("0")
    midnight = hour == "24" and not fraction and not rest.strip(":0")
    clean = f"{year}{month_day}T{'00' if midnight else hour}{rest}{'.' + fraction if fraction else ''}{zone or 'Z'}"
    moment = datetime.fromisoformat(clean).astimezone(UTC) + DAY * midnight
    if moment.year not in YEARS:  # It is written back in UTC, and that must be readable too.
        raise ValueError(_BAD_YEAR)
    if len(fraction) > 6:
        fine = _FineTime.combine(moment.date(), moment.timetz())
        fine.fraction = fraction
        return fine
    return moment


def iso(moment: datetime) -> str:
    """Return a time as 2026-01-14T06:00:00Z, with a fraction only where there is one."""
    fraction = getattr(moment, "fraction", "") or f"{moment.microsecond:06}".rstrip("0")
    return f"{moment.astimezone(UTC):%Y-%m-%dT%H:%M:%S}{'.' if fraction else ''}{fraction}Z"


def format_time(moment: datetime, *, seen_from: datetime) -> str:
    """Return a time as 14:30:00Z, with its date only if that differs from the date of `seen_from`."""
    return f"{moment:%H:%M:%S}Z" + ("" if moment.date() == seen_from.date() else f" on {moment:%Y-%m-%d}")


def in_local_time(sentence: str, seen_from: datetime) -> str:
    """Return the sentence with its UTC times turned to London's, and labelled BST or GMT.

    It reads what `format_time`, `format_span` and `iso` write, and the short form 14:30Z, which is taken to be within
    12 hours of `seen_from`. Text that only looks like a time is left as it is.
    """

    def local_time(match: re.Match[str]) -> str:
        day = match[1] or match[3] or f"{seen_from:%Y-%m-%d}"
        try:
            moment = to_local(parse_time(f"{day}T{match[2]}Z"))
        except ValueError:
            return match[0]
        same_day = moment.date() == to_local(seen_from).date()
        return f"{moment:%H:%M:%S %Z}" + ("" if same_day else f" on {moment:%Y-%m-%d}")

    def local_span(match: re.Match[str]) -> str:
        try:
            start = to_local(parse_time(f"{match[1]}T{match[2]}Z"))
            end = to_local(parse_time(f"{match[3] or match[1]}T{match[4]}Z"))
        except ValueError:
            return match[0]
        return f"{start:%Y-%m-%d %H:%M %Z} to {end:{'' if end.date() == start.date() else '%Y-%m-%d '}%H:%M %Z}"

    def local_minute(match: re.Match[str]) -> str:
        return f"{to_local(nearest_moment(time(int(match[1]), int(match[2])), seen_from)):%H:%M %Z}"

    return _SHORT_TIME.sub(local_minute, _IN_A_SENTENCE.sub(local_time, _SPAN.sub(local_span, sentence)))


def nearest_moment(utc_time: time, near: datetime) -> datetime:
    """Return the moment with this UTC time of day that is closest to `near`."""
    same_day = datetime.combine(near.date(), utc_time, UTC)
    return min(same_day - DAY, same_day, same_day + DAY, key=lambda moment: abs(moment - near))


def format_span(span: Span) -> str:
    """Return a span as 2026-01-14 06:00Z to 13:00Z."""
    clock = "%H:%M:%SZ" if span.start.second or span.end.second else "%H:%MZ"
    end_date = "" if span.end.date() == span.start.date() else "%Y-%m-%d "
    return f"{span.start:%Y-%m-%d {clock}} to {span.end:{end_date}{clock}}"


def format_duration(length: timedelta) -> str:
    """Return a length of time as 121 s, or as 3 h 5 min where seconds would be hard to read."""
    seconds = abs(length.total_seconds())
    if seconds < 600:
        milliseconds = -(-abs(length) // timedelta(milliseconds=1))  # Up, so that just over a limit reads as over it.
        return f"{milliseconds / 1000:g} s"
    days, minutes = divmod(round(seconds / 60), 24 * 60)
    parts = ((days, "d"), (minutes // 60, "h"), (minutes % 60, "min"))
    return " ".join(f"{count} {unit}" for count, unit in parts if count)

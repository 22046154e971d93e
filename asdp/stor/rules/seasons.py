"""Seasons: which firm windows a day has, in local time."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, time

from asdp.time.business_days import is_bank_holiday
from asdp.time.days import OperationalDay

Pattern = tuple[tuple[time, time], ...]

_SUNDAY = 6
_PUBLISHED = (date(2025, 4, 1), date(2026, 3, 31))


@dataclass(frozen=True, slots=True, kw_only=True)
class Season:
    name: str
    start_date: date
    end_date: date
    working: Pattern
    non_working: Pattern
    special_days: tuple[tuple[date, Pattern], ...] = ()

    def pattern(self, day: OperationalDay) -> Pattern:
        return dict(self.special_days).get(day.date, self.working if is_working(day) else self.non_working)

    def __contains__(self, day: OperationalDay) -> bool:
        return self.start_date <= day.date <= self.end_date

    def overlaps(self, other: "Season") -> bool:
        return self.start_date <= other.end_date and other.start_date <= self.end_date


def is_working(day: OperationalDay) -> bool:
    return day.date.weekday() != _SUNDAY and not is_bank_holiday(day.date)


def built_in_patterns(day: OperationalDay) -> tuple[Pattern, Pattern]:
    """For working and non-working days at that time of year."""
    month_day = (day.date.month, day.date.day)
    return _BUILT_IN[max((first for first in _BUILT_IN if first <= month_day), default=max(_BUILT_IN))]


def is_published(day: OperationalDay) -> bool:
    """True for the days for which the built-in calendar was published. On any other it is a guess (ruling 52)."""
    return _PUBLISHED[0] <= day.date <= _PUBLISHED[1]


def built_in_pattern(day: OperationalDay) -> Pattern:
    working, non_working = built_in_patterns(day)
    return working if is_working(day) else non_working


def pattern_from_text(pairs: Iterable[Sequence[str]]) -> Pattern:
    return tuple((time.fromisoformat(start), time.fromisoformat(end)) for start, end in pairs)


def pattern_in_words(pattern: Pattern) -> str:
    """Return, for example, "06:00–13:00, 16:00–20:30"."""
    return ", ".join(map("–".join, pattern_as_text(pattern)))


def pattern_as_text(pattern: Pattern) -> list[tuple[str, str]]:
    return [(f"{start:%H:%M}", f"{end:%H:%M}") for start, end in pattern]


def disorder(pattern: Pattern) -> str | None:
    """Why these firm windows do not fit, in order, into one operational day."""
    day = OperationalDay(date(2026, 1, 1))  # any day with no clock change
    reached = day.start
    for start, end in pattern:
        opens, closes = day.at(start), day.end if end == day.starts_at else day.at(end)
        if closes <= opens:
            return f"{start:%H:%M}–{end:%H:%M} must end after it starts, and by {day.starts_at:%H:%M} the next morning"
        if opens < reached:
            return f"{start:%H:%M}–{end:%H:%M} starts before the window listed before it has ended"
        reached = closes
    return None


def _pattern(text: str) -> Pattern:
    return pattern_from_text(each.split("-") for each in text.split())


# STOR year 19 (April 2025 to March 2026), by the month and day on which each season starts. Other years repeat it.
_BUILT_IN = {
    (4, 1): (_pattern("06:00-13:00 19:00-22:00"), _pattern("10:00-14:00 17:30-22:00")),
    (4, 28): (_pattern("06:30-14:00 16:00-22:00"), _pattern("10:30-13:30 17:30-22:00")),
    (8, 18): (_pattern("06:30-13:00 16:00-22:00"), _pattern("10:30-12:30 17:30-22:00")),
    (9, 22): (_pattern("06:00-13:00 17:00-22:00"), _pattern("10:30-13:00 17:30-22:00")),
    (10, 20): (_pattern("06:00-13:00 16:00-20:30"), _pattern("10:30-13:30 16:00-19:30")),
    (1, 19): (_pattern("06:00-13:00 16:30-20:30"), _pattern("10:30-13:00 16:30-20:00")),
}

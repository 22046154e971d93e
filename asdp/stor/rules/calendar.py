"""Seasons, and the windows and gates that they give each day (section 3.5)."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time
from enum import StrEnum
from functools import lru_cache

from asdp.stor.rules.parameters import PARAMETERS
from asdp.time.business_days import is_bank_holiday
from asdp.time.days import OperationalDay, at_local
from asdp.time.span import DAY, Span, just_after

WindowPattern = tuple[tuple[time, time], ...]
"""A day's firm windows, as local start and end times."""

_SUNDAY = 6
_PUBLISHED = (date(2025, 4, 1), date(2026, 3, 31))


@dataclass(frozen=True, slots=True, kw_only=True)
class Season:
    """A range of dates, with the firm windows of its working, non-working and special days."""

    name: str
    start_date: date
    end_date: date
    working: WindowPattern
    non_working: WindowPattern
    special_days: tuple[tuple[date, WindowPattern], ...] = ()

    def pattern(self, day: OperationalDay) -> WindowPattern:
        return dict(self.special_days).get(day.date, self.working if is_working_day(day) else self.non_working)

    def __contains__(self, day: OperationalDay) -> bool:
        return self.start_date <= day.date <= self.end_date

    def overlaps(self, other: "Season") -> bool:
        return self.start_date <= other.end_date and other.start_date <= self.end_date


def is_working_day(day: OperationalDay) -> bool:
    return day.date.weekday() != _SUNDAY and not is_bank_holiday(day.date)


def built_in_patterns(day: OperationalDay) -> tuple[WindowPattern, WindowPattern]:
    """Return the built-in patterns for working and for non-working days, at this day's time of year."""
    month_day = (day.date.month, day.date.day)
    return _BUILT_IN[max((first for first in _BUILT_IN if first <= month_day), default=max(_BUILT_IN))]


def pattern_from_text(pairs: Iterable[Sequence[str]]) -> WindowPattern:
    return tuple((time.fromisoformat(start), time.fromisoformat(end)) for start, end in pairs)


def format_pattern(pattern: WindowPattern) -> str:
    """Return, for example, "06:00–13:00, 16:00–20:30"."""
    return ", ".join(map("–".join, pattern_to_text(pattern)))


def pattern_to_text(pattern: WindowPattern) -> list[tuple[str, str]]:
    return [(f"{start:%H:%M}", f"{end:%H:%M}") for start, end in pattern]


def pattern_error(pattern: WindowPattern) -> str | None:
    """Return why these firm windows do not fit, in order, into one operational day, or None if they do."""
    day = OperationalDay(date(2026, 1, 1))  # any day with no clock change
    reached = day.start
    for start, end in pattern:
        opens, closes = _window_times(day, start, end)
        if closes <= opens:
            return f"{start:%H:%M}–{end:%H:%M} must end after it starts, and by {day.starts_at:%H:%M} the next morning"
        if opens < reached:
            return f"{start:%H:%M}–{end:%H:%M} starts before the window listed before it has ended"
        reached = closes
    return None


def _parse_pattern(text: str) -> WindowPattern:
    return pattern_from_text(window.split("-") for window in text.split())


def _window_times(day: OperationalDay, start: time, end: time) -> tuple[datetime, datetime]:
    return day.at(start), day.end if end == day.starts_at else day.at(end)


# STOR year 19 (April 2025 to March 2026), by the month and day on which each season starts. Other years repeat it.
_BUILT_IN = {
    (4, 1): (_parse_pattern("06:00-13:00 19:00-22:00"), _parse_pattern("10:00-14:00 17:30-22:00")),
    (4, 28): (_parse_pattern("06:30-14:00 16:00-22:00"), _parse_pattern("10:30-13:30 17:30-22:00")),
    (8, 18): (_parse_pattern("06:30-13:00 16:00-22:00"), _parse_pattern("10:30-12:30 17:30-22:00")),
    (9, 22): (_parse_pattern("06:00-13:00 17:00-22:00"), _parse_pattern("10:30-13:00 17:30-22:00")),
    (10, 20): (_parse_pattern("06:00-13:00 16:00-20:30"), _parse_pattern("10:30-13:30 16:00-19:30")),
    (1, 19): (_parse_pattern("06:00-13:00 16:30-20:30"), _parse_pattern("10:30-13:00 16:30-20:00")),
}


class WindowKind(StrEnum):
    FIRM = "firm"
    OPTIONAL = "optional"


class GateKind(StrEnum):
    MW = "mw"
    PRICE = "price"


@dataclass(frozen=True, slots=True, kw_only=True)
class Window:
    start: datetime
    end: datetime
    kind: WindowKind
    mw_gate: datetime
    price_gate: datetime
    assumed: bool = field(default=False, compare=False)
    """No season covers its day, so its times are borrowed from another year (ruling 52)."""

    @property
    def span(self) -> Span:
        return Span(self.start, self.end)

    @property
    def optional(self) -> bool:
        return self.kind is WindowKind.OPTIONAL


@dataclass(frozen=True, slots=True)
class Gate:
    closes: datetime
    kind: GateKind
    window: Window


@dataclass(frozen=True)
class Calendar:
    """The built-in seasons, overridden on the days that `seasons` cover."""

    seasons: tuple[Season, ...] = ()

    def windows(self, day: OperationalDay) -> tuple[Window, ...]:
        """Return a day's windows in time order, with no gap from the day's start to its end."""
        if season := self.season(day):
            return _windows(day, season.pattern(day), assumed=False)
        return _built_in_windows(day)

    def firm_windows(self, span: Span) -> list[Window]:
        """Return every firm window of the operational days that a span touches."""
        windows = (window for day in OperationalDay.touching(span) for window in self.windows(day))
        return [window for window in windows if not window.optional]

    def season(self, day: OperationalDay) -> Season | None:
        """Return the registered season that covers a day, if any."""
        return next((season for season in self.seasons if day in season), None)

    def assumed(self, day: OperationalDay) -> bool:
        """Return True if neither a registered season nor the published calendar covers the day."""
        return self.windows(day)[0].assumed

    def window_at(self, moment: datetime) -> Window:
        return next(window for window in self.windows(OperationalDay.containing(moment)) if moment < window.end)

    def matching(self, span: Span) -> Window | None:
        """Return the window with exactly this start and end, if there is one."""
        window = self.window_at(span.start)
        return window if window.span == span else None

    def next_gates(self, now: datetime) -> list[Gate]:
        """Return the next gate to close, and any that close at the same time."""
        ahead = list(self.gates(since=just_after(now), term=Span(now, now + 2 * DAY)))
        return [gate for gate in ahead if gate.closes == ahead[0].closes]

    def gates(self, *, since: datetime, term: Span) -> Iterator[Gate]:
        """Yield the gates of a term's windows that close at or after `since`, in time order."""
        first, last = OperationalDay.containing(max(since, term.start)), OperationalDay.containing(term.end)
        for day in (first - 1).through(last):
            # A day's first gates close during the day before it.
            windows = (window for window in self.windows(day) + self.windows(day + 1) if window.start in term)
            gates = (
                gate
                for window in windows
                for gate in (Gate(window.mw_gate, GateKind.MW, window), Gate(window.price_gate, GateKind.PRICE, window))
            )
            period = Span(max(since, day.start), day.end)
            yield from sorted((gate for gate in gates if gate.closes in period), key=lambda gate: gate.closes)


@lru_cache(maxsize=2048)
def _built_in_windows(day: OperationalDay) -> tuple[Window, ...]:
    working, non_working = built_in_patterns(day)
    published = _PUBLISHED[0] <= day.date <= _PUBLISHED[1]  # On any other day they are a guess (ruling 52).
    return _windows(day, working if is_working_day(day) else non_working, assumed=not published)


@lru_cache(maxsize=2048)
def _windows(day: OperationalDay, pattern: WindowPattern, *, assumed: bool) -> tuple[Window, ...]:
    def new_window(start: datetime, end: datetime, kind: WindowKind) -> Window:
        price_gate = start - PARAMETERS.gate_lead
        mw_gate = price_gate if kind is WindowKind.FIRM else at_local(day.date, PARAMETERS.optional_gate)
        return Window(start=start, end=end, kind=kind, mw_gate=mw_gate, price_gate=price_gate, assumed=assumed)

    windows = []
    reached = day.start
    for opens, closes in pattern:
        start, end = _window_times(day, opens, closes)
        windows += [new_window(reached, start, WindowKind.OPTIONAL), new_window(start, end, WindowKind.FIRM)]
        reached = end
    windows.append(new_window(reached, day.end, WindowKind.OPTIONAL))
    return tuple(window for window in windows if window.start < window.end)

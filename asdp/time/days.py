"""London time, and the two kinds of day: the operational day and the settlement day.

No other module knows about Europe/London. Every time that this one returns for arithmetic is in UTC.
"""

from calendar import monthrange
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from typing import ClassVar, Self
from zoneinfo import ZoneInfo

from asdp.time.span import DAY, Span

LONDON = ZoneInfo("Europe/London")

SETTLEMENT_PERIOD = timedelta(minutes=30)

GATE_CLOSURE = timedelta(hours=1)
"""How long before a settlement period starts its gate closes."""


@lru_cache(maxsize=4096)
def at_local(day: date, wall: time) -> datetime:
    """Return when London's clocks first show `wall` on `day`, or skip past it."""
    moment = datetime.combine(day, wall, LONDON).astimezone(UTC)
    skipped = to_local(moment).time() != wall
    return moment.replace(minute=0, second=0, microsecond=0) if skipped else moment


def to_local(moment: datetime) -> datetime:
    """Return the London time, for reading its date and wall clock. Subtracting two ignores a clock change."""
    return moment.astimezone(LONDON)


@dataclass(frozen=True, order=True)
class _LocalDay:
    """A day that starts at a fixed London time."""

    starts_at: ClassVar[time]
    date: date

    @classmethod
    def containing(cls, moment: datetime) -> Self:
        local = to_local(moment)
        return cls(local.date() if local.time() >= cls.starts_at else local.date() - DAY)

    @classmethod
    def touching(cls, span: Span) -> Iterator[Self]:
        """Yield each day that overlaps the span."""
        return cls.containing(span.start).through(cls.containing(span.end - timedelta.resolution))

    @property
    def start(self) -> datetime:
        return at_local(self.date, self.starts_at)

    @property
    def end(self) -> datetime:
        return at_local(self.date + DAY, self.starts_at)

    @property
    def span(self) -> Span:
        return Span(self.start, self.end)

    def __add__(self, days: int) -> Self:
        return type(self)(self.date + days * DAY)

    def __sub__(self, days: int) -> Self:
        return self + -days

    def __str__(self) -> str:
        return self.date.isoformat()

    def through(self, last: Self) -> Iterator[Self]:
        """Yield each day from this one to `last`, inclusive."""
        return (self + offset for offset in range((last.date - self.date).days + 1))


class OperationalDay(_LocalDay):
    """05:00 to 05:00 local time. The Saturday of a clock change has 23 or 25 hours."""

    starts_at = time(5)

    def at(self, wall: time) -> datetime:
        """Return the moment of a wall-clock time in this day. A time before 05:00 falls on the next date."""
        return at_local(self.date if wall >= self.starts_at else self.date + DAY, wall)


class SettlementDay(_LocalDay):
    """Midnight to midnight local time. The Sunday of a clock change has 46 or 50 periods."""

    starts_at = time(0)

    @property
    def periods(self) -> tuple[Span, ...]:
        return _periods(self)

    def period_number(self, moment: datetime) -> int:
        return (moment - self.start) // SETTLEMENT_PERIOD + 1

    def period_numbers(self, span: Span) -> range:
        """Return the numbers of this day's periods that overlap the span."""
        part = span.within(self.span)
        last = self.period_number(part.end - timedelta.resolution) if part.length else 0
        return range(self.period_number(part.start), last + 1)


@lru_cache(maxsize=64)
def _periods(day: SettlementDay) -> tuple[Span, ...]:
    return tuple(Span(start, start + SETTLEMENT_PERIOD) for start in day.span.every(SETTLEMENT_PERIOD))


def month_of(day: date) -> tuple[date, date]:
    """Return the first and last dates of the month that contains `day`."""
    return day.replace(day=1), day.replace(day=monthrange(day.year, day.month)[1])

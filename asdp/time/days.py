"""The two kinds of day. They are different types because they start at different times."""

from calendar import monthrange
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from typing import ClassVar, Self
from zoneinfo import ZoneInfo

from asdp.time.span import DAY, Span

LONDON = ZoneInfo("Europe/London")


@lru_cache(maxsize=4096)
def at_local(day: date, wall: time) -> datetime:
    """When London's clocks first show `wall` on `day`, or skip past it."""
    moment = datetime.combine(day, wall, LONDON).astimezone(UTC)
    skipped = to_local(moment).time() != wall
    return moment.replace(minute=0, second=0, microsecond=0) if skipped else moment


def to_local(moment: datetime) -> datetime:
    """For reading the date and the wall clock only: subtracting two of these ignores a clock change."""
    return moment.astimezone(LONDON)


SETTLEMENT_PERIOD = timedelta(minutes=30)
GATE_CLOSURE = timedelta(hours=1)
"""The Balancing Mechanism's, before a period starts."""


@dataclass(frozen=True, order=True)
class _LocalDay:
    starts_at: ClassVar[time]
    date: date

    @classmethod
    def containing(cls, moment: datetime) -> Self:
        local = to_local(moment)
        return cls(local.date() if local.time() >= cls.starts_at else local.date() - DAY)

    @classmethod
    def touching(cls, span: Span) -> Iterator[Self]:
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
        return (self + offset for offset in range((last.date - self.date).days + 1))


class OperationalDay(_LocalDay):
    """05:00 to 05:00 local time. The Saturday of a clock change has 23 or 25 hours."""

    starts_at = time(5)

    def at(self, wall: time) -> datetime:
        """A wall-clock time within this day: the small hours fall on the next date."""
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
        """Of those that it overlaps."""
        part = span.within(self.span)
        last = self.period_number(part.end - timedelta.resolution) if part.length else 0
        return range(self.period_number(part.start), last + 1)


@lru_cache(maxsize=64)
def _periods(day: SettlementDay) -> tuple[Span, ...]:
    return tuple(Span(start, start + SETTLEMENT_PERIOD) for start in day.span.every(SETTLEMENT_PERIOD))


def month_of(day: date) -> tuple[date, date]:
    """Its first and last dates."""
    return day.replace(day=1), day.replace(day=monthrange(day.year, day.month)[1])

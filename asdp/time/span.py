"""Ranges of time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

SECOND = timedelta(seconds=1)
MINUTE = timedelta(minutes=1)
HOUR = timedelta(hours=1)
DAY = timedelta(days=1)
NEVER = datetime(9999, 1, 1, tzinfo=UTC)
"""The end of what has not ended."""
LONG_AGO = datetime(1800, 1, 1, tzinfo=UTC)


@dataclass(frozen=True, slots=True, order=True)
class Span:
    """From `start` up to, and not including, `end`. Both are in UTC."""

    start: datetime
    end: datetime

    def __contains__(self, moment: datetime) -> bool:
        return self.start <= moment < self.end

    def covers(self, other: "Span") -> bool:
        return self.start <= other.start and other.end <= self.end

    @property
    def length(self) -> timedelta:
        return self.end - self.start

    def overlaps(self, other: "Span") -> bool:
        return self.start < other.end and other.start < self.end and self.start < self.end and other.start < other.end

    def within(self, other: "Span") -> "Span":
        """The part that they share, which may have no length."""
        start = max(self.start, other.start)
        return Span(start, max(start, min(self.end, other.end)))

    def minute_slice(self, whole: "Span") -> slice:
        """Where its minutes are in a list of all the minutes of `whole`."""
        return slice((self.start - whole.start) // MINUTE, (self.end - whole.start) // MINUTE)

    def every(self, step: timedelta) -> Iterator[datetime]:
        moment = self.start
        while moment < self.end:
            yield moment
            moment += step


def subtract_spans(spans: Iterable[Span], holes: Iterable[Span]) -> list[Span]:
    left = [span for span in spans if span.length]
    for hole in (each for each in holes if each.length):
        pieces = (((it.start, min(it.end, hole.start)), (max(it.start, hole.end), it.end)) for it in left)
        left = [Span(start, end) for pair in pieces for start, end in pair if start < end]
    return left


def merge_spans(spans: Iterable[Span]) -> list[Span]:
    """In order, with any that touch made into one."""
    found: list[Span] = []
    for span in sorted(spans):
        if found and span.start <= found[-1].end:
            found[-1] = Span(found[-1].start, max(found[-1].end, span.end))
        else:
            found.append(span)
    return found


def total_length(spans: Iterable[Span]) -> timedelta:
    return sum((span.length for span in spans), timedelta(0))


def just_after(limit: datetime) -> datetime:
    """The first instant that breaks a limit which is itself allowed."""
    return limit + timedelta.resolution


def floor_to(step: timedelta, moment: datetime) -> datetime:
    """The last multiple of `step` at or before `moment`. The step must divide an hour."""
    return moment - timedelta(minutes=moment.minute, seconds=moment.second, microseconds=moment.microsecond) % step


def ceil_to(step: timedelta, moment: datetime) -> datetime:
    return floor_to(step, moment + step - timedelta.resolution)

"""Spans of time, and arithmetic on them."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

SECOND = timedelta(seconds=1)
MINUTE = timedelta(minutes=1)
HOUR = timedelta(hours=1)
DAY = timedelta(days=1)
NEVER = datetime(9999, 1, 1, tzinfo=UTC)
"""The end time of something that has not ended."""
LONG_AGO = datetime(1800, 1, 1, tzinfo=UTC)


@dataclass(frozen=True, slots=True, order=True)
class Span:
    """The time from `start` up to, and not including, `end`. Both are in UTC."""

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
        """Return the part that the two spans share, which may have no length."""
        start = max(self.start, other.start)
        return Span(start, max(start, min(self.end, other.end)))

    def every(self, step: timedelta) -> Iterator[datetime]:
        """Yield the start, and each later time in the span that is a whole number of steps from it."""
        moment = self.start
        while moment < self.end:
            yield moment
            moment += step


def subtract_spans(spans: Iterable[Span], holes: Iterable[Span]) -> list[Span]:
    """Return the parts of the spans that are in none of the holes."""
    remaining = [span for span in spans if span.length]
    for hole in holes:
        if hole.length:
            pieces: list[tuple[datetime, datetime]] = []
            for span in remaining:
                pieces += (span.start, min(span.end, hole.start)), (max(span.start, hole.end), span.end)
            remaining = [Span(start, end) for start, end in pieces if start < end]
    return remaining


def merge_spans(spans: Iterable[Span]) -> list[Span]:
    """Return the spans in order, with any that touch or overlap joined."""
    merged: list[Span] = []
    for span in sorted(spans):
        if merged and span.start <= merged[-1].end:
            merged[-1] = Span(merged[-1].start, max(merged[-1].end, span.end))
        else:
            merged.append(span)
    return merged


def enclosing_span(spans: Collection[Span]) -> Span:
    """Return the shortest span that covers all of these."""
    return Span(min([span.start for span in spans]), max([span.end for span in spans]))


def total_length(spans: Iterable[Span]) -> timedelta:
    return sum((span.length for span in spans), timedelta(0))


def just_after(limit: datetime) -> datetime:
    """Return the first instant after `limit`, for a limit that is itself allowed."""
    return limit + timedelta.resolution


def floor_to(step: timedelta, moment: datetime) -> datetime:
    """Return the last multiple of `step` at or before `moment`. The step must divide an hour."""
    return moment - timedelta(0, moment.minute * 60 + moment.second, moment.microsecond) % step


def ceil_to(step: timedelta, moment: datetime) -> datetime:
    """Return the first multiple of `step` at or after `moment`. The step must divide an hour."""
    return floor_to(step, moment + step - timedelta.resolution)

"""Ranges of time."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta

SECOND = timedelta(seconds=1)
MINUTE = timedelta(minutes=1)
HOUR = timedelta(hours=1)
DAY = timedelta(days=1)


@dataclass(frozen=True, slots=True, order=True)
class Span:
    """From `start` up to, and not including, `end`. Both are in UTC."""

    start: datetime
    end: datetime

    def __contains__(self, moment: datetime) -> bool:
        return self.start <= moment < self.end

    def covers(self, other: "Span") -> bool:
        return self.start <= other.start and other.end <= self.end

    def every(self, step: timedelta) -> Iterator[datetime]:
        moment = self.start
        while moment < self.end:
            yield moment
            moment += step


def just_after(limit: datetime) -> datetime:
    """The first instant that breaks a limit which is itself allowed."""
    return limit + timedelta.resolution


def floor_to(step: timedelta, moment: datetime) -> datetime:
    """The last multiple of `step` at or before `moment`. The step must divide an hour."""
    return moment - timedelta(minutes=moment.minute, seconds=moment.second, microseconds=moment.microsecond) % step

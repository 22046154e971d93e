"""The one place that knows about Europe/London. Everything it hands out for arithmetic is in UTC."""

from datetime import UTC, date, datetime, time
from functools import lru_cache
from zoneinfo import ZoneInfo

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

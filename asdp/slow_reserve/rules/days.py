"""Service days, windows and ticks. The rules count time in whole seconds since 1970, in UTC."""

from datetime import UTC, date, datetime, time
from functools import lru_cache

from asdp.time.days import at_local, to_local
from asdp.time.span import DAY

TICK = 15
WINDOW = 1800
TICKS_IN_WINDOW = WINDOW // TICK
FOR_EVER = 2**62
"""A time later than any in the inputs."""

_DAY_ENDS = time(23)


def to_seconds(moment: datetime) -> int:
    return int(moment.replace(microsecond=0).timestamp())


def to_moment(seconds: int) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


def service_day(seconds: int) -> date:
    """Return the service day of a time. Day D runs from 23:00 on the day before to 23:00 on D, in London."""
    return _day_of_window(seconds // WINDOW)


@lru_cache(maxsize=32768)
def _day_of_window(index: int) -> date:
    local = to_local(to_moment(index * WINDOW))
    return local.date() + DAY if local.time() >= _DAY_ENDS else local.date()


@lru_cache(maxsize=1024)
def windows(day: date) -> range:
    """Return the start of each of a day's windows. Its `start` and `stop` are the day's own."""
    return range(to_seconds(at_local(day - DAY, _DAY_ENDS)), to_seconds(at_local(day, _DAY_ENDS)), WINDOW)


def window_start(seconds: int) -> int:
    return seconds - seconds % WINDOW


def next_tick(seconds: int) -> int:
    """Return the first tick at or after a time."""
    return -(-seconds // TICK) * TICK

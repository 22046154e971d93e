"""How a finding's reason writes its numbers, its times and the inputs that it lacks."""

import re
from collections.abc import Mapping
from datetime import time
from fractions import Fraction
from functools import lru_cache

from asdp.decimals import format_decimal, rounded, rounded_units
from asdp.slow_reserve.rules.days import to_moment
from asdp.slow_reserve.rules.exact import Exact
from asdp.time.text import iso, nearest_moment

_CLOCK = re.compile(r"(?<!T)(\d\d:\d\d:\d\d)Z")


def figure(number: Exact) -> str:
    """Write a number in full if it is short. Otherwise round it, but not so far that it looks like a round limit."""
    if number.denominator == 1:
        return str(number)
    if 10**6 % number.denominator == 0:
        return format_decimal(rounded(Fraction(number), 6))
    places = next((places for places in range(3, 20) if rounded_units(Fraction(number), places) % 10), 20)
    return format_decimal(rounded(Fraction(number), places))


def clock(seconds: int) -> str:
    """Return, for example, "10:30:15Z"."""
    return f"{seconds // 3600 % 24:02}:{seconds // 60 % 60:02}:{seconds % 60:02}Z"


@lru_cache(maxsize=4096)
def date_and_time(seconds: int) -> str:
    """Return, for example, "2026-06-10 10:30Z"."""
    return f"{to_moment(seconds):%Y-%m-%d %H:%M}Z"


def with_dates(reason: str, window_start: int) -> str:
    """Give each time in a window's reason its date, for a reader who sees the reason apart from the window."""
    near = to_moment(window_start)
    return _CLOCK.sub(lambda found: iso(nearest_moment(time.fromisoformat(found[1]), near)), reason)


def missing(values: Mapping[str, object]) -> str:
    """List the names whose values are unknown."""
    return ", ".join(name for name, value in values.items() if value is None)

"""A profile's exact mean in each settlement period.

It is held as an area, in sixtieths of a MW. That is nearly always a whole number, and fractions are far slower.
"""

from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from asdp.bm.rules.data import Segment
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import LONG_AGO, MINUTE, Span

Area = int | Fraction

MINUTES = SETTLEMENT_PERIOD // MINUTE
PER_MW = 2 * MINUTES


class Areas(NamedTuple):
    """Each has an entry for each period."""

    above: list[Area]
    below: list[Area]
    """Zero or less."""
    minutes: list[int]
    """That the profile covers."""

    def is_whole(self, period: int) -> bool:
        return self.minutes[period] == MINUTES


def areas(profile: Iterable[Segment], span: Span) -> Areas:
    """The span is whole periods. The profile may run past it."""
    origin, count = _minute(span.start), span.length // SETTLEMENT_PERIOD
    found = above, below, minutes = Areas([0] * count, [0] * count, [0] * count)
    for start, level_from, end, level_to, _ in profile:
        first, last, rise = _minute(start) - origin, _minute(end) - origin, level_to - level_from
        reached, stop = max(first, 0), min(last, count * MINUTES)
        while reached < stop:
            period = reached // MINUTES
            until = min(stop, (period + 1) * MINUTES)
            width = until - reached
            minutes[period] += width
            if not rise or width == last - first:
                up, down = _either_side(level_from, level_to, width, 1)
            else:
                scale = last - first
                left = level_from * scale + rise * (reached - first)
                up, down = _either_side(left, left + rise * width, width, scale)
            above[period] += up
            below[period] += down
            reached = until
    return found


def total_mw(parts: Iterable[Area]) -> Fraction:
    by_denominator = defaultdict[int, int](int)
    for each in parts:
        by_denominator[each.denominator] += each.numerator
    return sum((Fraction(top, bottom * PER_MW) for bottom, top in by_denominator.items()), Fraction(0))


def _either_side(left: int, right: int, width: int, scale: int) -> tuple[Area, Area]:
    """Of zero, under a line from `left` ÷ `scale` to `right` ÷ `scale`."""
    if left * right < 0:
        high, low = max(left, right), min(left, right)
        return Fraction(high**2 * width, (high - low) * scale), -Fraction(low**2 * width, (high - low) * scale)
    area = (left + right) * width if scale == 1 else Fraction((left + right) * width, scale)
    return (area, 0) if left + right > 0 else (0, area)


@lru_cache(maxsize=16_384)
def _minute(moment: datetime) -> int:
    return (moment - LONG_AGO) // MINUTE

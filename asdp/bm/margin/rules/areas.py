"""A profile's exact mean in each settlement period.

It is held as an area, in sixtieths of a MW, because that is nearly always a whole number and fractions are slow.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from asdp.bm.rules.data import Segment
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import LONG_AGO, MINUTE, Span

Area = int | Fraction

PERIOD_MINUTES = SETTLEMENT_PERIOD // MINUTE
AREA_PER_MW = 2 * PERIOD_MINUTES


class Areas(NamedTuple):
    """A profile's area above and below zero, as lists with an entry for each period."""

    above: list[Area]
    below: list[Area]
    """Zero or less."""
    minutes: list[int]
    """How many of the period's minutes the profile covers."""

    def list_incomplete(self) -> list[bool]:
        """Return whether the profile has a gap, for each period."""
        return [minutes != PERIOD_MINUTES for minutes in self.minutes]


def period_areas(profile: Iterable[Segment], span: Span) -> Areas:
    """Return a profile's areas in a span of whole periods. Its segments may run past the span, but not overlap."""
    origin = _minute(span.start)
    count = span.length // SETTLEMENT_PERIOD
    length = count * PERIOD_MINUTES
    above, below, minutes = Areas([0] * count, [0] * count, [0] * count)
    for start, level_from, end, level_to, _ in profile:
        first, last = _minute(start) - origin, _minute(end) - origin
        rise = level_to - level_from
        reached, stop = first if first > 0 else 0, last if last < length else length
        while reached < stop:
            period, past = divmod(reached, PERIOD_MINUTES)
            if not (rise or past) and (whole := (stop - reached) // PERIOD_MINUTES) > 1:  # As most limits are.
                up, down = _areas_under_line(level_from, level_to, PERIOD_MINUTES, 1)
                periods = slice(period, period + whole)
                above[periods], below[periods], minutes[periods] = (
                    [up] * whole,
                    [down] * whole,
                    [PERIOD_MINUTES] * whole,
                )
                reached += whole * PERIOD_MINUTES
                continue
            width = PERIOD_MINUTES - past if reached - past + PERIOD_MINUTES < stop else stop - reached
            minutes[period] += width
            if not rise or width == last - first:
                up, down = _areas_under_line(level_from, level_to, width, 1)
            else:
                scale = last - first
                left = level_from * scale + rise * (reached - first)
                up, down = _areas_under_line(left, left + rise * width, width, scale)
            above[period] += up
            below[period] += down
            reached += width
    return Areas(above, below, minutes)


def ramps_between_periods(profile: Iterable[Segment]) -> Iterator[Span]:
    """Yield the span of each sloping segment that runs from one period into another."""
    for start, level_from, end, level_to, _ in profile:
        if level_from != level_to and _minute(start) // PERIOD_MINUTES != (_minute(end) - 1) // PERIOD_MINUTES:
            yield Span(start, end)


def total_mw(parts: Sequence[Area]) -> Fraction:
    """Return the sum of some areas, in MW. Adding by denominator avoids most of the arithmetic on fractions."""
    by_denominator = defaultdict[int, int](int, {1: sum([area for area in parts if isinstance(area, int)])})
    for area in [area for area in parts if not isinstance(area, int)]:
        by_denominator[area.denominator] += area.numerator
    return sum((Fraction(top, bottom * AREA_PER_MW) for bottom, top in by_denominator.items()), Fraction(0))


def _areas_under_line(left: int, right: int, width: int, scale: int) -> tuple[Area, Area]:
    """Return the areas above and below zero, under a line from `left` ÷ `scale` to `right` ÷ `scale`."""
    if left * right < 0:
        high, low = max(left, right), min(left, right)
        return Fraction(high**2 * width, (high - low) * scale), -Fraction(low**2 * width, (high - low) * scale)
    area = (left + right) * width if scale == 1 else Fraction((left + right) * width, scale)
    return (area, 0) if left + right > 0 else (0, area)


@lru_cache(maxsize=16_384)
def _minute(moment: datetime) -> int:
    return (moment - LONG_AGO) // MINUTE

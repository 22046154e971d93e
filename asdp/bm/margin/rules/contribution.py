"""What one unit adds to the margin in each period, with the highest and lowest export that it could reach.

Those are the levels of BC1.5.4(c) and BC1.5.5(b). The lowest is the lowest at which the unit stays synchronised.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from enum import IntEnum
from operator import add, sub
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from asdp.bm.acceptances.rules import ramps
from asdp.bm.acceptances.rules.ramps import Dynamics
from asdp.bm.margin.rules.areas import AREA_PER_MW, PERIOD_MINUTES, Area, Areas
from asdp.bm.rules.data import BmUnit, Parameter, Steps
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import MINUTE, Span

_RATES: Mapping[int, Sequence[Parameter]] = {1: (Parameter.RURE, Parameter.RURI), -1: (Parameter.RDRE, Parameter.RDRI)}
_TIMES = (Parameter.NTO, Parameter.NTB, Parameter.NDZ, Parameter.MZT)


class Figure(IntEnum):
    """The rows of a `Contribution`. The last two are 1 or 0, and the others are areas."""

    MOST = 0
    LEAST = 1
    GENERATION = 2
    DEMAND = 3
    MEL = 4
    CEILING = 5
    """The most, by its MEL alone. It stands for `MOST` in a period that has ended, as `FLOOR` does for `LEAST`."""
    FLOOR = 6
    WITHOUT_PN = 7
    WITHOUT_MEL = 8


class Contribution(NamedTuple):
    """What one unit adds to each period from `start`, with a row for each `Figure`."""

    start: datetime
    exact: Sequence[Sequence[Area]]
    approximate: NDArray[np.float64]
    """The same figures, for adding up quickly."""


class UnitPeriodData(NamedTuple):
    """A unit's data over a span of whole periods."""

    span: Span
    unit: BmUnit
    pn: Areas
    committed: Areas
    """Its PN, as acceptances have changed that."""
    mel: Areas
    sel: Areas
    dynamics: Dynamics


class _FirstResult(NamedTuple):
    settled: int
    """The period after which notice times no longer held the unit back."""
    highs: Sequence[Area]
    lows: Sequence[Area]
    contribution: Contribution


class UnitOutlook:
    """Works out a unit's contribution as the time passes.

    The time matters only until the unit's notice times have run out. So each result after the first is worked out only
    until it meets the first, which is usually within two periods. For a quick unit, the time matters only after a stop.
    """

    def __init__(self, data: UnitPeriodData) -> None:
        span, unit, pn, committed, mel, sel, dynamics = data
        self.span = span
        without_mel = mel.list_incomplete()
        # With no MEL, nothing shows that it can do more than it is committed to.
        limits = zip(mel.above, committed.above, without_mel, strict=True)
        ceilings = [export if is_missing and export > limit else limit for limit, export, is_missing in limits]
        self._ceilings = _lesser(ceilings, [int(unit.cec_mw) * AREA_PER_MW] * len(ceilings))
        self._planned = _lesser(committed.above, self._ceilings)
        self._floors = _lesser(self._planned, sel.above) if unit.has_edl and not unit.interconnector else self._planned
        self._net = tuple(map(add, self._planned, committed.below))
        fixed = (pn.above, pn.below, mel.above, self._ceilings, self._floors, pn.list_incomplete(), without_mel)
        self._fixed = tuple(map(tuple, fixed))
        self._nto, self._ntb, self._ndz, self.mzt = (ramps.int_parameter(dynamics, kind) for kind in _TIMES)
        self._notice_periods = math.ceil(max(self._nto, self._ntb, self._ndz, 1) / PERIOD_MINUTES)
        self._up, self._down = _Ramp(dynamics, 1), _Ramp(dynamics, -1)
        self._first: _FirstResult | None = None
        self._is_quick = self._can_always_reach_its_limits()
        if self._is_quick:
            self._keep_first(0, self._ceilings, self._floors)
        self._near_stops: Sequence[int] = ()
        if self.mzt:  # Where an acceptance cuts a slow ramp, rounding can hide it from the areas.
            self._near_stops = _list_near_stops(pn, self.mzt) if committed is pn else range(len(self._net))

    def may_have_stopped(self, now: datetime) -> bool:
        """Return False if the unit surely is not waiting out its minimum zero time, so its stop need not be found."""
        current = (now - self.span.start) // SETTLEMENT_PERIOD
        return bool(self.mzt) and (current < 0 or current in self._near_stops)

    def steady_span(self, now: datetime) -> Span:
        """Return the whole periods, from the current one, through which the contribution will stay the same."""
        current = (now - self.span.start) // SETTLEMENT_PERIOD
        end = current + 1
        if self._is_quick and not self.may_have_stopped(now):
            end = next((period for period in self._near_stops if period > current), len(self._net))
        return Span(self.span.start + current * SETTLEMENT_PERIOD, self.span.start + end * SETTLEMENT_PERIOD)

    def contribution(self, now: datetime, stopped: datetime | None) -> Contribution:
        """Return the unit's contribution. `stopped` is when it last came to rest, if it is at rest now."""
        current = (now - self.span.start) // SETTLEMENT_PERIOD
        restart = (stopped - self.span.start) // MINUTE + self.mzt if stopped else 0
        settled = max(current + self._notice_periods, math.ceil(restart / PERIOD_MINUTES) - 1)
        if (first := self._first) is None:
            highs, lows = list(self._ceilings), list(self._floors)
            for period, high, low in self._reach(current, restart):
                highs[period], lows[period] = high, low
            return self._keep_first(settled, highs, lows)
        settled = max(settled, first.settled)
        changes = []
        for period, high, low in self._reach(current, restart):
            if high != first.highs[period] or low != first.lows[period]:
                changes.append((period, max(high, self._planned[period]), low))
            elif period >= settled:
                break
        return _with_changes(first.contribution, changes) if changes else first.contribution

    def _keep_first(self, settled: int, highs: Sequence[Area], lows: Sequence[Area]) -> Contribution:
        exact = (_greater(highs, self._planned), tuple(lows), *self._fixed)
        contribution = Contribution(self.span.start, exact, np.array(exact, np.float64))
        self._first = _FirstResult(settled, tuple(highs), exact[Figure.LEAST], contribution)
        return contribution

    def _can_always_reach_its_limits(self) -> bool:
        """Return True if the unit could give its notice and cross its whole range within one period."""
        whole_range = max(self._ceilings, default=0) - min(0, *self._net)
        up, down = PERIOD_MINUTES - max(self._nto, self._ndz), PERIOD_MINUTES - self._ntb
        return self._up.surely_covers(whole_range, up) and self._down.surely_covers(whole_range, down)

    def _reach(self, current: int, restart: int) -> Iterator[tuple[int, Area, Area]]:
        """Yield each period that has not ended, with the highest and lowest levels that the unit could reach in it.

        Time is counted from the end of the current period, and is at least half an hour. So the figures hold all
        through the current period, and do not shrink as it runs out.
        """
        ceilings, floors, planned, net = self._ceilings, self._floors, self._planned, self._net
        high: Area = 0
        low = present = high
        for period in range(max(current, 0), len(net)):
            if period == current or period == 0:
                high = low = present = net[period]
            elif period == current + 1:
                high = low = present
            lead = (period - current or 1) * PERIOD_MINUTES
            if high != ceilings[period]:
                from_zero = min(lead - max(self._nto, self._ndz), (period + 1) * PERIOD_MINUTES - restart)
                high = self._up.towards(high, ceilings[period], lead - self._nto if high else from_zero)
                high = max(high, net[period])
            if low != floors[period]:
                low = min(self._down.towards(low, floors[period], lead - self._ntb), planned[period])
            yield period, high, low


def _list_near_stops(pn: Areas, mzt: int) -> Sequence[int]:
    """Return the periods in which a unit is nearly at zero, and may have run in the `mzt` minutes before."""
    periods, ran, reach = [], -1, math.ceil(mzt / PERIOD_MINUTES)
    for period, area in enumerate(map(sub, pn.above, pn.below)):
        if area < AREA_PER_MW and period - ran <= reach:
            periods.append(period)
        if area:
            ran = period
    return tuple(periods)


def _with_changes(contribution: Contribution, changes: Iterable[tuple[int, Area, Area]]) -> Contribution:
    """Return a copy that has another most and least in some periods."""
    start, (most, least, *fixed), approximate = contribution
    most, least, approximate = list(most), list(least), approximate.copy()
    for period, high, low in changes:
        most[period], least[period] = approximate[:2, period] = high, low
    return Contribution(start, (most, least, *fixed), approximate)


def _greater(first: Sequence[Area], second: Sequence[Area]) -> tuple[Area, ...]:
    return tuple([other if other > area else area for area, other in zip(first, second, strict=True)])


def _lesser(first: Sequence[Area], second: Sequence[Area]) -> tuple[Area, ...]:
    return tuple([other if other < area else area for area, other in zip(first, second, strict=True)])


class _Ramp:
    """A unit's rates in one direction."""

    def __init__(self, dynamics: Dynamics, sign: int) -> None:
        self._dynamics = dynamics
        self._sign = sign
        rates = [rate for steps in map(dynamics.get, _RATES[sign]) if isinstance(steps, Steps) for rate in steps.values]
        self._slowest = float(min(rates, default="inf")) * AREA_PER_MW

    def surely_covers(self, gap: Area, minutes: int) -> bool:
        """Return True if even its slowest rate would cover the gap in those minutes."""
        return minutes > 0 and gap <= self._slowest * minutes

    def towards(self, level: Area, limit: Area, minutes: int) -> Area:
        """Return where it gets to in those minutes, or in one period if that is less. It never passes the limit."""
        gap = self._sign * (limit - level)
        minutes = min(minutes, PERIOD_MINUTES)
        if gap <= 0 or self.surely_covers(gap, minutes):
            return limit
        if minutes <= 0:
            return level
        target = round(limit / AREA_PER_MW)
        reached = ramps.level_after(self._dynamics, round(level / AREA_PER_MW), target, minutes)
        return limit if reached == target else reached * AREA_PER_MW

"""Indicated generation, demand, imbalance and margin (BC1 appendix 2, Q6.1.8), and NRAPM (BC1.5.5), for each period.

NRAPM is the Negative Reserve Active Power Margin: how far generation could be turned down. A profile's exact mean in a
period is held as an area, in sixtieths of a MW, because that is nearly always a whole number and fractions are slow.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from asdp.bm.acceptances.rules import ramps
from asdp.bm.acceptances.rules.ramps import Dynamics
from asdp.bm.rules import gates
from asdp.bm.rules.data import BmUnit, Level, Parameter, Segment, Steps
from asdp.bm.rules.profile import round_mw
from asdp.time.days import SETTLEMENT_PERIOD, SettlementDay
from asdp.time.span import LONG_AGO, MINUTE, Span

Area = int | Fraction

PERIOD_MINUTES = SETTLEMENT_PERIOD // MINUTE
AREA_PER_MW = 2 * PERIOD_MINUTES
NATIONAL = "N"
"""The name of the whole system, in place of a boundary's name, as in Elexon's datasets."""
LEVELS = (Level.PN, Level.MEL, Level.SEL)
_RATES: Mapping[int, Sequence[Parameter]] = {1: (Parameter.RURE, Parameter.RURI), -1: (Parameter.RDRE, Parameter.RDRI)}


class Areas(NamedTuple):
    """A profile's area above and below zero, as lists with an entry for each period."""

    above: list[Area]
    below: list[Area]
    """Zero or less."""
    minutes: list[int]
    """How many of the period's minutes the profile covers."""

    def is_whole(self, period: int) -> bool:
        return self.minutes[period] == PERIOD_MINUTES


def period_areas(profile: Iterable[Segment], span: Span) -> Areas:
    """Return a profile's areas in a span of whole periods. The profile may run past the span."""
    origin = _minute(span.start)
    count = span.length // SETTLEMENT_PERIOD
    above, below, minutes = Areas([0] * count, [0] * count, [0] * count)
    for start, level_from, end, level_to, _ in profile:
        first, last = _minute(start) - origin, _minute(end) - origin
        rise = level_to - level_from
        reached, stop = max(first, 0), min(last, count * PERIOD_MINUTES)
        while reached < stop:
            period = reached // PERIOD_MINUTES
            until = min(stop, (period + 1) * PERIOD_MINUTES)
            width = until - reached
            minutes[period] += width
            if not rise or width == last - first:
                up, down = _areas_under_line(level_from, level_to, width, 1)
            else:
                scale = last - first
                left = level_from * scale + rise * (reached - first)
                up, down = _areas_under_line(left, left + rise * width, width, scale)
            above[period] += up
            below[period] += down
            reached = until
    return Areas(above, below, minutes)


def total_mw(parts: Iterable[Area]) -> Fraction:
    """Return the sum of some areas, in MW. Adding by denominator avoids most of the arithmetic on fractions."""
    by_denominator = defaultdict[int, int](int)
    for area in parts:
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


class OutputRange(NamedTuple):
    """The highest and lowest export that a unit could reach in each period of a span (BC1.5.4(c), BC1.5.5(b))."""

    most: list[Area]
    least: list[Area]
    """The lowest at which it stays synchronised."""


class UnitPeriodData(NamedTuple):
    """A unit's data over a span."""

    unit: BmUnit
    committed: Areas
    """Its PN, as acceptances have changed that."""
    mel: Areas
    sel: Areas
    dynamics: Dynamics
    stopped: datetime | None = None
    """When it last came to rest, if it is at rest now."""


def output_range(data: UnitPeriodData, span: Span, now: datetime) -> OutputRange:
    """Return the highest and lowest levels that the unit could be at by the end of each period.

    Time is counted from the end of the current period, and is at least half an hour. So the figures hold all through
    the current period, and do not shrink as it runs out. A period that has ended is limited by MEL and SEL alone.
    """
    unit, committed, mel, sel, dynamics, stopped = data
    capacity = int(unit.cec_mw) * AREA_PER_MW
    current = (gates.period_containing(now).start - span.start) // SETTLEMENT_PERIOD
    nto, ntb, ndz, mzt = (ramps.int_parameter(dynamics, Parameter[name]) for name in ("NTO", "NTB", "NDZ", "MZT"))
    restart = (stopped - span.start) // MINUTE + mzt if stopped else 0
    up, down = _Ramp(dynamics, 1), _Ramp(dynamics, -1)
    levels = OutputRange([], [])
    high: Area = 0
    low = present = high
    for period, (export, imported) in enumerate(zip(committed.above, committed.below, strict=True)):
        # With no MEL, nothing shows that it can do more than it is committed to.
        ceiling = min(mel.above[period] if mel.is_whole(period) else max(mel.above[period], export), capacity)
        planned = min(export, ceiling)
        floor = min(planned, sel.above[period]) if unit.has_edl and not unit.interconnector else planned
        if period < current:
            high, low = ceiling, floor
        else:
            if period in (0, current):
                high = low = present = planned + imported
            elif period == current + 1:
                high = low = present
            lead = max(period - current, 1) * PERIOD_MINUTES
            rising = lead - nto if high else min(lead - max(nto, ndz), (period + 1) * PERIOD_MINUTES - restart)
            high = max(up.towards(high, ceiling, rising), planned + imported)
            low = min(down.towards(low, floor, lead - ntb), planned)
        levels.most.append(max(high, planned))
        levels.least.append(low)
    return levels


class _Ramp:
    """A unit's rates in one direction."""

    def __init__(self, dynamics: Dynamics, sign: int) -> None:
        self._dynamics = dynamics
        self._sign = sign
        rates = [rate for steps in map(dynamics.get, _RATES[sign]) if isinstance(steps, Steps) for rate in steps.values]
        self._slowest = float(min(rates, default="inf")) * AREA_PER_MW

    def towards(self, level: Area, limit: Area, minutes: int) -> Area:
        """Return where it gets to in those minutes, or in one period if that is less. It never passes the limit."""
        gap = self._sign * (limit - level)
        minutes = min(minutes, PERIOD_MINUTES)
        if gap <= 0 or (minutes > 0 and gap <= self._slowest * minutes):
            return limit
        if minutes <= 0:
            return level
        target = round(limit / AREA_PER_MW)
        reached = ramps.level_after(self._dynamics, round(level / AREA_PER_MW), target, minutes)
        return limit if reached == target else reached * AREA_PER_MW


class ConstraintDirection(StrEnum):
    EXPORT = "export"
    IMPORT = "import"


@dataclass(frozen=True, slots=True, kw_only=True)
class Boundary:
    """A constraint boundary: a group of BM units, with a limit on the flow between it and the rest of the system."""

    name: str
    units: Sequence[str]
    limit_mw: int
    direction: ConstraintDirection = ConstraintDirection.EXPORT
    """The flow that is constrained: out of the group, or into it."""


class Forecast(NamedTuple):
    national_demand: int | None = None
    transmission_demand: int | None = None
    """For a boundary, the demand within it."""

    def given(self) -> dict[str, int]:
        """Return the figures that are not None, by name."""
        return {name: mw for name, mw in self._asdict().items() if mw is not None}


@dataclass(frozen=True, slots=True, kw_only=True)
class Indicators:
    """Mean MW in one settlement period, each rounded once. A figure that needs a forecast is None without one."""

    boundary: str
    start: datetime
    national_demand: int | None
    transmission_demand: int | None
    generation: int
    demand: int
    """The sum of negative PNs, so zero or less."""
    mel: int
    imbalance: int | None
    margin: int | None
    """The Indicated Margin of BC1 appendix 2, from the MELs as declared."""
    usable_margin: int | None
    """The margin from what the units could reach in time. This is what must meet the requirement."""
    nrapm: int | None
    units_without_pn: int
    """How many units have no PN for some of the period. The gap counts as zero."""
    units_without_mel: int

    @property
    def span(self) -> Span:
        return Span(self.start, self.start + SETTLEMENT_PERIOD)

    @property
    def day(self) -> SettlementDay:
        return SettlementDay.containing(self.start)

    @property
    def period(self) -> int:
        return self.day.period_number(self.start)


class UnitContribution(NamedTuple):
    """What one unit adds to each period."""

    pn: Areas
    mel: Areas
    reach: OutputRange


def calculate_indicators(
    boundary: Boundary | None, units: Sequence[UnitContribution], forecasts: Mapping[datetime, Forecast], span: Span
) -> Iterator[Indicators]:
    """Yield the indicators for each period of the span: within a boundary, or national if `boundary` is None."""
    limit = boundary.limit_mw if boundary else 0
    sign = -1 if boundary and boundary.direction is ConstraintDirection.EXPORT else 1
    for period, start in enumerate(span.every(SETTLEMENT_PERIOD)):
        forecast = forecasts.get(start, Forecast())
        generation = total_mw(unit.pn.above[period] for unit in units)
        mel = total_mw(unit.mel.above[period] for unit in units)
        usable = total_mw(unit.reach.most[period] for unit in units)
        floor = total_mw(unit.reach.least[period] for unit in units)
        load = None if forecast.transmission_demand is None else Fraction(forecast.transmission_demand)
        yield Indicators(
            boundary=boundary.name if boundary else NATIONAL,
            start=start,
            **forecast._asdict(),
            generation=round_mw(generation),
            demand=round_mw(total_mw(unit.pn.below[period] for unit in units)),
            mel=round_mw(mel),
            imbalance=None if load is None else round_mw(generation - load),
            margin=None if load is None else round_mw(limit + sign * (mel - load)),
            usable_margin=None if load is None else round_mw(limit + sign * (usable - load)),
            nrapm=None if load is None else round_mw(limit + load - floor),
            units_without_pn=sum(not unit.pn.is_whole(period) for unit in units),
            units_without_mel=sum(not unit.mel.is_whole(period) for unit in units),
        )

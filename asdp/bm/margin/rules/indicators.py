"""Indicated generation, demand, imbalance and margin (BC1 appendix 2, Q6.1.8), and NRAPM (BC1.5.5), for each period.

NRAPM is the Negative Reserve Active Power Margin: how far generation could be turned down.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from asdp.bm.margin.rules.areas import AREA_PER_MW, total_mw
from asdp.bm.margin.rules.contribution import Contribution, Figure
from asdp.bm.rules.profile import round_mw
from asdp.time.days import SETTLEMENT_PERIOD, SettlementDay
from asdp.time.span import Span

NATIONAL = "N"
"""The name of the whole system, in place of a boundary's name, as in Elexon's datasets."""
_SAFE_MW = 0.001
"""More than the error in a floating-point total of 10,000 units' MW."""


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


def calculate_indicators(
    boundary: Boundary | None,
    units: Sequence[Contribution],
    forecasts: Mapping[datetime, Forecast],
    span: Span,
    now: datetime,
) -> Iterator[Indicators]:
    """Yield the indicators for each period of the span: within a boundary, or national if `boundary` is None."""
    limit = boundary.limit_mw if boundary else 0
    sign = -1 if boundary and boundary.direction is ConstraintDirection.EXPORT else 1
    starts = list(span.every(SETTLEMENT_PERIOD))
    by_span = defaultdict[tuple[datetime, int], list[Contribution]](list)
    for unit in units:
        by_span[unit.start, unit.approximate.size].append(unit)
    groups = [((span.start - start) // SETTLEMENT_PERIOD, group) for (start, _), group in by_span.items()]
    totals = np.zeros((len(Figure), len(starts)))
    for offset, group in groups:
        whole = np.zeros_like(group[0].approximate)
        for unit in group:
            whole += unit.approximate
        totals += whole[:, offset : offset + len(starts)]

    approximate: list[list[float]] = totals.tolist()

    def total(figure: Figure, period: int) -> Fraction | int:
        """Return a total in MW that rounds as the exact one does, whatever whole MW are added to it."""
        mw = approximate[figure][period] / AREA_PER_MW
        if abs(mw % 1 - 0.5) > _SAFE_MW:
            return round(mw)
        return total_mw([unit.exact[figure][offset + period] for offset, group in groups for unit in group])

    for period, start in enumerate(starts):
        forecast = forecasts.get(start, Forecast())
        generation, mel = total(Figure.GENERATION, period), total(Figure.MEL, period)
        load = forecast.transmission_demand
        most, least = (
            (Figure.CEILING, Figure.FLOOR) if start + SETTLEMENT_PERIOD <= now else (Figure.MOST, Figure.LEAST)
        )
        yield Indicators(
            boundary=boundary.name if boundary else NATIONAL,
            start=start,
            **forecast._asdict(),
            generation=round_mw(generation),
            demand=round_mw(total(Figure.DEMAND, period)),
            mel=round_mw(mel),
            imbalance=None if load is None else round_mw(generation - load),
            margin=None if load is None else round_mw(limit + sign * (mel - load)),
            usable_margin=None if load is None else round_mw(limit + sign * (total(most, period) - load)),
            nrapm=None if load is None else round_mw(limit + load - total(least, period)),
            units_without_pn=int(approximate[Figure.WITHOUT_PN][period]),
            units_without_mel=int(approximate[Figure.WITHOUT_MEL][period]),
        )

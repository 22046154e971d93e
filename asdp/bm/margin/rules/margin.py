"""Indicated generation, demand, imbalance and margin (BC1 appendix 2, Q6.1.8), and NRAPM (BC1.5.5)."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from fractions import Fraction
from typing import NamedTuple

from asdp.bm.margin.rules.means import Areas, total_mw
from asdp.bm.margin.rules.reach import Reach
from asdp.bm.rules.data import Level
from asdp.bm.rules.profile import nearest
from asdp.time.days import SETTLEMENT_PERIOD, SettlementDay
from asdp.time.span import Span

NATIONAL = "N"
"""Stands in place of a boundary's name, as it does in Elexon's datasets."""
LEVELS = (Level.PN, Level.MEL, Level.SEL)


class Direction(StrEnum):
    EXPORT = "export"
    IMPORT = "import"


@dataclass(frozen=True, slots=True, kw_only=True)
class Boundary:
    name: str
    units: Sequence[str]
    limit_mw: int
    direction: Direction = Direction.EXPORT
    """The flow that is constrained: out of the group, or into it."""


class Forecast(NamedTuple):
    national_demand: int | None = None
    transmission_demand: int | None = None
    """For a boundary, the demand within it."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Indication:
    """Mean MW in one settlement period, each rounded once. What needs a forecast is None without one."""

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
    """From what the units could reach in time. It is the one that is judged."""
    nrapm: int | None
    units_without_pn: int
    """For any part of the period, which then counts as zero."""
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


class Share(NamedTuple):
    """What one unit adds to each period."""

    pn: Areas
    mel: Areas
    reach: Reach


def indications(
    boundary: Boundary | None, shares: Sequence[Share], forecasts: Mapping[datetime, Forecast], span: Span
) -> Iterator[Indication]:
    """With no boundary, the national ones."""
    limit = boundary.limit_mw if boundary else 0
    sign = -1 if boundary and boundary.direction is Direction.EXPORT else 1
    for period, start in enumerate(span.every(SETTLEMENT_PERIOD)):
        forecast = forecasts.get(start, Forecast())
        generation = total_mw(each.pn.above[period] for each in shares)
        mel = total_mw(each.mel.above[period] for each in shares)
        usable = total_mw(each.reach.most[period] for each in shares)
        floor = total_mw(each.reach.least[period] for each in shares)
        load = None if forecast.transmission_demand is None else Fraction(forecast.transmission_demand)
        yield Indication(
            boundary=boundary.name if boundary else NATIONAL,
            start=start,
            **forecast._asdict(),
            generation=nearest(generation),
            demand=nearest(total_mw(each.pn.below[period] for each in shares)),
            mel=nearest(mel),
            imbalance=None if load is None else nearest(generation - load),
            margin=None if load is None else nearest(limit + sign * (mel - load)),
            usable_margin=None if load is None else nearest(limit + sign * (usable - load)),
            nrapm=None if load is None else nearest(limit + load - floor),
            units_without_pn=sum(not each.pn.is_whole(period) for each in shares),
            units_without_mel=sum(not each.mel.is_whole(period) for each in shares),
        )

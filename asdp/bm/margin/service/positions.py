"""Other markets' reserve beside the BM's outlook, and how much energy is still short once all have been instructed."""

from collections.abc import Collection, Sequence
from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from functools import partial
from typing import NamedTuple

from asdp.bm.acceptances import repository as acceptance_repository
from asdp.bm.acceptances.rules.unit_snapshot import Profile
from asdp.bm.margin.rules.areas import AREA_PER_MW, PERIOD_MINUTES, Area, period_areas, total_mw
from asdp.bm.margin.rules.indicators import Indicators
from asdp.bm.margin.service import outlook
from asdp.bm.register.versions import MAX_UNITS, UnitCache
from asdp.bm.rules import gates, profile
from asdp.bm.rules.data import Level
from asdp.core.db.database import Transaction
from asdp.merit_order.sources import Sources
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import MINUTE, SECOND, Span, floor_to


class _UnitPosition(NamedTuple):
    """One unit's share of an `EnergyPosition`, as areas."""

    accepted: Area
    beyond_mel: Area


_UnitPositions = dict[datetime, _UnitPosition]
"""By the start of the period. It is empty for a unit that adds nothing."""
_unit_positions = UnitCache[_UnitPositions](limit=MAX_UNITS)


class EnergyPosition(NamedTuple):
    """The mean MW over what is left of one settlement period in the BM window."""

    span: Span
    imbalance: int
    accepted: int
    """Offers less bids."""
    stor_dispatched: int
    beyond_mel: int
    """What units are committed to above their maximum export limits (MELs), as after a trip."""

    @property
    def short(self) -> int:
        return max(self.beyond_mel - self.imbalance - self.accepted - self.stor_dispatched, 0)


def get_declared_reserve(tx: Transaction, sources: Sources, span: Span) -> dict[datetime, int]:
    """Return the mean MW of reserve that is declared in each period, by the period's start."""
    reserve = [(window, Fraction(mw)) for source in sources for window, mw in source.list_declared_reserve(tx, span)]

    def mean(period: Span) -> int:
        mw_minutes = sum((mw * (window.within(period).length // MINUTE) for window, mw in reserve), Fraction(0))
        return profile.round_mw(mw_minutes / PERIOD_MINUTES)

    return {start: mean(gates.period_containing(start)) for start in span.every(SETTLEMENT_PERIOD)}


def list_positions(tx: Transaction, sources: Sources, national: Sequence[Indicators]) -> list[EnergyPosition]:
    """Return the position in each of these periods that is in the BM window and has a forecast."""
    ahead = Span(floor_to(MINUTE, tx.now), gates.window_end(tx.now))
    running = [reserve for source in sources for reserve in source.list_running_reserve(tx, ahead)]
    wanted = {period.start for period in national if period.span.overlaps(ahead)}
    if not wanted:
        return []
    load = partial(_load_unit_positions, tx, ahead, wanted)
    units = _unit_positions.get(tx, load, key=ahead, suits=lambda kept: not kept or wanted <= kept.keys()).values()
    positions = []
    for period in national:
        if period.imbalance is not None and (part := period.span.within(ahead)).length:
            own = [unit[period.start] for unit in units if unit]
            position = EnergyPosition(
                span=part,
                imbalance=period.imbalance,
                accepted=_mean_mw([unit.accepted for unit in own], part),
                stor_dispatched=_mean_running(running, part),
                beyond_mel=_mean_mw([unit.beyond_mel for unit in own], part),
            )
            positions.append(position)
    return positions


def _load_unit_positions(
    tx: Transaction, ahead: Span, starts: Collection[datetime], names: Sequence[str]
) -> dict[str, _UnitPositions]:
    window = gates.window(tx.now)
    parts = [(period, period.within(ahead)) for period in map(gates.period_containing, starts)]
    accepted = acceptance_repository.list_counting_profiles(tx, ahead, only=names)
    fpns, mels = (outlook.load_uncut_levels(tx, kind, window, only=names) for kind in (Level.PN, Level.MEL))
    by_unit: dict[str, _UnitPositions] = {}
    for name in names:
        profiles, fpn, mel = accepted.get(name, []), fpns.get(name, []), mels.get(name, [])
        by_unit[name] = {}
        if profiles or _may_exceed(fpn, mel):
            committed = profile.prevailing([*profiles, fpn], ahead)
            for period, part in parts:
                change = _area_accepted(profiles, fpn, period, part) if profiles else 0
                by_unit[name][period.start] = _UnitPosition(change, _area_beyond_mel(committed, mel, part))
    return by_unit


def _mean_mw(areas: Sequence[Area], part: Span) -> int:
    return profile.round_mw(total_mw(areas) * PERIOD_MINUTES / (part.length // MINUTE))


def _mean_running(running: Sequence[tuple[Decimal, datetime]], part: Span) -> int:
    mw_seconds = sum(mw * max((min(end, part.end) - part.start) // SECOND, 0) for mw, end in running)
    return profile.round_mw(Fraction(mw_seconds) / (part.length // SECOND))


def _area_accepted(profiles: Sequence[Profile], fpn: Profile, period: Span, part: Span) -> Area:
    """Return the area by which acceptances move a unit from its FPN, over part of a period."""
    instructed = profile.prevailing(profiles, part)
    replaced = [line for segment in instructed for line in profile.clip(fpn, Span(segment.start, segment.end))]
    after, before = (period_areas(segments, period) for segments in (instructed, replaced))
    return after.above[0] + after.below[0] - before.above[0] - before.below[0]


def _may_exceed(lines: Profile, limits: Profile) -> bool:
    """Return True if the highest level of some lines is above the lowest of some limits."""
    if not (lines and limits):
        return False
    highest = max([max(line.level_from, line.level_to) for line in lines])
    return highest > min([min(limit.level_from, limit.level_to) for limit in limits])


def _area_beyond_mel(committed: Profile, mels: Profile, part: Span) -> Area:
    """Return the area that is committed above the MEL, taken minute by minute."""
    area: Area = 0
    for mel in profile.clip(mels, part) if _may_exceed(committed, mels) else ():
        for line in profile.clip(committed, Span(mel.start, mel.end)):
            if _may_exceed([line], [mel]):
                minutes = (line.end - line.start) // MINUTE
                first, last = (
                    Fraction(profile.mean_of_minute(line, minute) - profile.mean_of_minute(mel, minute))
                    for minute in (line.start, line.end - MINUTE)
                )
                area += _sum_above_zero(first, last, minutes) * AREA_PER_MW / PERIOD_MINUTES
    return area


def _sum_above_zero(first: Fraction, last: Fraction, count: int) -> Fraction:
    """Return the sum of the positive terms among `count` that change evenly from `first` to `last`."""
    low, high = sorted((first, last))
    if high <= 0:
        return Fraction(0)
    if low < 0:
        step = (high - low) / (count - 1)
        count = high // step + 1
        low = high - step * (count - 1)
    return (low + high) * count / 2

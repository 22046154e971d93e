"""Other markets' reserve beside the BM's outlook, and how much energy is still short once all have been instructed."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from asdp.bm.acceptances import repository as acceptance_repository
from asdp.bm.margin.rules.indicators import PERIOD_MINUTES, Indicators, period_areas, total_mw
from asdp.bm.margin.service import outlook
from asdp.bm.rules import gates, profile
from asdp.bm.rules.data import Level, Segment
from asdp.core.db.database import Transaction
from asdp.merit_order.sources import Sources
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import MINUTE, SECOND, Span, floor_to

_Profiles = Mapping[str, Sequence[Segment]]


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
    accepted = acceptance_repository.list_counting_profiles(tx, ahead)
    fpns, mels = (outlook.load_uncut_levels(tx, kind, gates.window(tx.now)) for kind in (Level.PN, Level.MEL))
    committed = {unit: profile.prevailing([*accepted.get(unit, ()), fpns.get(unit, ())], ahead) for unit in mels}
    return [
        EnergyPosition(
            span=part,
            imbalance=period.imbalance,
            accepted=_mean_accepted(accepted, fpns, period.span, part),
            stor_dispatched=_mean_running(running, part),
            beyond_mel=_mean_beyond_mel(committed, mels, part),
        )
        for period in national
        if period.imbalance is not None and (part := period.span.within(ahead)).length
    ]


def _mean_running(running: Sequence[tuple[Decimal, datetime]], part: Span) -> int:
    mw_seconds = sum(mw * max((min(end, part.end) - part.start) // SECOND, 0) for mw, end in running)
    return profile.round_mw(Fraction(mw_seconds) / (part.length // SECOND))


def _mean_accepted(accepted: Mapping[str, list[list[Segment]]], fpns: _Profiles, period: Span, part: Span) -> int:
    """Return the mean MW by which acceptances move their units from their FPNs, over part of a period."""
    instructed: list[Segment] = []
    replaced: list[Segment] = []
    for unit, profiles in accepted.items():
        for segment in profile.prevailing(profiles, part):
            instructed.append(segment)
            replaced += profile.clip(fpns.get(unit, ()), Span(segment.start, segment.end))
    after, before = (period_areas(segments, period) for segments in (instructed, replaced))
    change = total_mw(after.above + after.below) - total_mw(before.above + before.below)
    return profile.round_mw(change * PERIOD_MINUTES / (part.length // MINUTE))


def _mean_beyond_mel(committed: _Profiles, mels: _Profiles, part: Span) -> int:
    """Return the mean MW committed above the MELs, taken minute by minute wherever a limit might bind."""
    mw_minutes = Fraction(0)
    for unit, segments in committed.items():
        for mel in profile.clip(mels[unit], part):
            for line in profile.clip(segments, Span(mel.start, mel.end)):
                if max(line.level_from, line.level_to) > min(mel.level_from, mel.level_to):
                    for minute in Span(line.start, line.end).every(MINUTE):
                        excess = profile.mean_of_minute(line, minute) - profile.mean_of_minute(mel, minute)
                        mw_minutes += max(excess, Fraction(0))
    return profile.round_mw(mw_minutes / (part.length // MINUTE))

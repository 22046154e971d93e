"""STOR beside the BM's outlook, and how much energy is still short once both have been instructed."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from asdp.bm.acceptances import repository as acceptance_repository
from asdp.bm.margin.rules import indicators
from asdp.bm.margin.rules.indicators import Indicators
from asdp.bm.margin.service import outlook
from asdp.bm.rules import gates, profile
from asdp.bm.rules.data import Level, Segment
from asdp.core.db.database import Transaction
from asdp.stor.availability import repository as availability_repository
from asdp.stor.calendar import repository as calendar_repository
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.dispatch import repository as dispatch_repository
from asdp.stor.dispatch.service import CeaseForecast
from asdp.stor.rules import state_machine
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import DAY, MINUTE, SECOND, Span, floor_to


class EnergyPosition(NamedTuple):
    """What is left of one settlement period in the window, in MW."""

    span: Span
    imbalance: int
    accepted: int
    """Offers less bids."""
    stor_dispatched: int
    beyond_mel: int
    """What units are committed to above their MELs, as after a trip."""

    @property
    def short(self) -> int:
        return max(self.beyond_mel - self.imbalance - self.accepted - self.stor_dispatched, 0)


def stor_declared(tx: Transaction, span: Span) -> dict[datetime, int]:
    """The mean in each period, of what has both MW and a price and has not been withdrawn."""
    by_window = defaultdict[datetime, Decimal](Decimal)
    for (_, start), offer in availability_repository.offers_in(tx, Span(span.start - DAY, span.end)).items():
        if offer.mw and offer.complete and not offer.withdrawn:
            by_window[start] += offer.mw
    calendar = calendar_repository.get_calendar(tx)
    windows = [(Span(start, calendar.window_at(start).end), Fraction(mw)) for start, mw in by_window.items()]

    def mean(period: Span) -> int:
        mw_minutes = sum((mw * (window.within(period).length // MINUTE) for window, mw in windows), Fraction(0))
        return profile.round_mw(mw_minutes / (SETTLEMENT_PERIOD // MINUTE))

    return {start: mean(gates.period_containing(start)) for start in span.every(SETTLEMENT_PERIOD)}


def positions(tx: Transaction, national: Sequence[Indicators]) -> list[EnergyPosition]:
    """For those periods that are in the window and have a forecast.

    A STOR unit counts in full from its dispatch to its cease, so that nobody orders its MW again while it starts.
    That includes the cease that a window which it cannot run in will bring.
    """
    left = Span(floor_to(MINUTE, tx.now), gates.window_end(tx.now))
    stor = _stor_running(tx, left)
    taken = defaultdict[str, list[list[Segment]]](list)
    for each in reversed(acceptance_repository.list_overlapping(tx, left)):
        if each.counts:
            taken[each.unit].append(each.pairs)
    fpns, mels = (outlook.load_uncut_levels(tx, kind, gates.window(tx.now)) for kind in (Level.PN, Level.MEL))
    committed = {unit: profile.prevailing([*taken.get(unit, ()), fpns.get(unit, ())], left) for unit in mels}

    def stor_in(part: Span) -> int:
        seconds = ((mw, max((min(end, part.end) - part.start) // SECOND, 0)) for mw, end in stor)
        return profile.round_mw(Fraction(sum(mw * each for mw, each in seconds)) / (part.length // SECOND))

    def accepted(period: Span, part: Span) -> int:
        told = {unit: profile.prevailing(own, part) for unit, own in taken.items()}
        given = [piece for own in told.values() for piece in own]
        replaced = [
            piece
            for unit, own in told.items()
            for it in own
            for piece in profile.clip(fpns.get(unit, ()), Span(it.start, it.end))
        ]
        after, before = (indicators.period_areas(pieces, period) for pieces in (given, replaced))
        change = indicators.total_mw(after.above + after.below) - indicators.total_mw(before.above + before.below)
        return profile.round_mw(change * (SETTLEMENT_PERIOD // MINUTE) / (part.length // MINUTE))

    return [
        EnergyPosition(part, each.imbalance, accepted(each.span, part), stor_in(part), _beyond(committed, mels, part))
        for each in national
        if each.imbalance is not None and (part := each.span.within(left)).length
    ]


def _stor_running(tx: Transaction, span: Span) -> list[tuple[Decimal, datetime]]:
    """Return the MW of each dispatched STOR unit, and when it will be ceased automatically or else the span ends."""
    latest = (state_machine.apply_time(each, tx.now) for each in dispatch_repository.get_latest_many(tx, None).values())
    running = [each for each in latest if each.active and not each.ceased]
    ends = {each.contract_id: each.cease_due or span.end for each in running}
    crossing = {each.contract_id: each for each in running if each.window_end < span.end and not each.cease_due}
    later = CeaseForecast(tx)
    for contract in contract_repository.list_contracts(tx, crossing.keys()) if crossing else ():
        if cease := later.coming_cease(crossing[contract.id], contract.term, span.end):
            ends[contract.id] = cease.at
    return [(each.mw, ends[each.contract_id]) for each in running]


def _beyond(committed: Mapping[str, Sequence[Segment]], mels: Mapping[str, Sequence[Segment]], part: Span) -> int:
    """The mean, taken minute by minute wherever a limit might bind."""
    mw_minutes = Fraction(0)
    for unit, own in committed.items():
        for mel in profile.clip(mels[unit], part):
            for line in profile.clip(own, Span(mel.start, mel.end)):
                if max(line.level_from, line.level_to) > min(mel.level_from, mel.level_to):
                    minutes = Span(line.start, line.end).every(MINUTE)
                    excess = (profile.mean_of_minute(line, it) - profile.mean_of_minute(mel, it) for it in minutes)
                    mw_minutes += sum(each for each in excess if each > 0)
    return profile.round_mw(mw_minutes / (part.length // MINUTE))

"""The Balancing Mechanism's part of the desk: acceptances in progress, offers and the margin outlook."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from decimal import Decimal
from functools import cached_property, lru_cache
from typing import NamedTuple

from asdp.bm.acceptances.rules.acceptance import Acceptance
from asdp.bm.acceptances.rules.unit_snapshot import Profile, UnitSnapshot, latest_level_at, latest_segment_at
from asdp.bm.events.rules import InterruptionKind
from asdp.bm.events.service import demand_control, interruptions
from asdp.bm.margin import positions
from asdp.bm.margin.rules.adequacy import Assessment
from asdp.bm.margin.rules.indicators import NATIONAL
from asdp.bm.margin.service import outlook, planning, system_warnings
from asdp.bm.rules import gates, profile
from asdp.bm.rules.data import Level
from asdp.bm.submissions import service as submission_service
from asdp.console.live_updates import Fragment, TimedCache, fragment
from asdp.console.pages.bm import acceptance_views
from asdp.console.pages.bm.acceptance_views import AcceptanceView, counting_profiles
from asdp.core.db.database import Transaction
from asdp.core.db.queries import Page
from asdp.core.monitoring import audit
from asdp.merit_order import proposing
from asdp.merit_order import service as merit_order_service
from asdp.merit_order.rules import bm_offers
from asdp.merit_order.rules.batch import Batch
from asdp.merit_order.rules.merit_order import MeritOrderEntry, in_one_order
from asdp.merit_order.rules.proposal import Proposal
from asdp.stor.rules.readiness import StorUnit
from asdp.time.span import HOUR, MINUTE, NEVER, Span, floor_to


class AcceptanceShare(NamedTuple):
    mw: int
    """Its part of the unit's distance from its FPN."""
    superseded_by: Acceptance | None = None
    """The later acceptance that keeps the unit from this one's level."""


def acceptance_shares(of_one_unit: Sequence[AcceptanceView], fpn: Profile, now: datetime) -> dict[int, AcceptanceShare]:
    """Return the share of each acceptance that counts, by its number.

    Those that run together are judged at one moment, when the latest of them has brought the unit to its level.
    One that begins later has the MW by which it will change what they instruct.
    """
    counting = sorted((it for it in of_one_unit if it.acceptance.counts), key=lambda it: it.acceptance.number)
    found: dict[int, AcceptanceShare] = {}
    while left := [it for it in counting if it.acceptance.number not in found]:
        first = min(left, key=lambda it: it.acceptance.span.start)
        moment = _at_its_level(first, now)
        for it in left[left.index(first) :]:
            if it.acceptance.span.start < moment:
                moment = _at_its_level(it, now)
        begun = [it.acceptance for it in counting if it.acceptance.span.start <= moment]
        earlier = [each for each in begun if each.number in found and each.number < first.acceptance.number]
        base = profile.round_mw(latest_level_at([*counting_profiles(earlier), fpn], moment))
        found = _shares_at(moment, [each for each in begun if each not in earlier], base) | found
    return found


def _at_its_level(it: AcceptanceView, now: datetime) -> datetime:
    """Return the minute in which it reaches its level, or the present one if that is later."""
    furthest, span = it.furthest, it.acceptance.span
    reached = next(each.time for each in it.acceptance.points if each.level == furthest)
    return min(max(reached, floor_to(MINUTE, now)), span.end)


def _shares_at(moment: datetime, oldest_first: Sequence[Acceptance], base: int) -> dict[int, AcceptanceShare]:
    """An acceptance keeps its level only if that lies between `base` and the level of the next one that does."""
    found: dict[int, AcceptanceShare] = {}
    above: Acceptance | None = None
    for each in reversed(oldest_first):
        if moment not in each.span and moment != each.span.end:
            found[each.number] = AcceptanceShare(0, above)
            continue
        mw = profile.round_mw(latest_level_at([each.pairs], moment, just_before=moment == each.span.end)) - base
        if above is None:
            found[each.number], above = AcceptanceShare(mw), each
        elif min(whole := found[above.number].mw, 0) <= mw <= max(whole, 0):
            found[above.number], found[each.number], above = AcceptanceShare(whole - mw), AcceptanceShare(mw), each
        else:
            found[each.number] = AcceptanceShare(0, above)
    return found


_AHEAD = 4 * HOUR
"""What lies further off is left to the alarms and the Margin tab."""
_DEMAND_CONTROLS_READ = Page(20)
_INTERRUPTIONS = {
    InterruptionKind.SUSPENSION: ("BM suspended", "BM suspension planned"),
    InterruptionKind.OUTAGE: ("Gateway outage", "Gateway outage planned"),
}


class DeskNotice(NamedTuple):
    label: str
    address: str
    """Of the page that says more."""
    start: datetime | None = None
    """Only if it is still to come."""


class BmDesk:
    def __init__(self, tx: Transaction, kept: TimedCache, *, operator: bool) -> None:
        self._tx, self._kept, self._operator = tx, kept, operator
        self.in_progress = acceptance_views.list_in_progress(tx)
        instructed = (each.acceptance for each in self.in_progress)
        self._version = (floor_to(MINUTE, tx.now), *((it.unit, it.number, it.counts) for it in instructed))
        self.rungs = kept.get(("rungs", self._version), self._rungs)

    def outlook(self) -> list[Assessment]:
        """Nationally, for those of the next few periods that have a forecast."""
        tx, period = self._tx, gates.period_containing(self._tx.now)
        if not (count := planning.count_forecasts_from(tx, period.start)):
            return []
        span = Span(period.start, period.end + _AHEAD)
        key = ("outlook", span, count, audit.latest_id(tx), self._version)  # A new requirement must show at once.
        found = self._kept.get(key, lambda: outlook.assess(tx, span, boundary=NATIONAL))
        return [each for each in found[NATIONAL] if each.indicated.margin is not None]

    def position(self, outlook: Sequence[Assessment], stor_mw: Decimal) -> positions.EnergyPosition | None:
        """This period's. `stor_mw` makes a dispatch show at once."""
        first = outlook[0].indicated if outlook else None
        if not first or self._tx.now not in first.span:
            return None
        key = ("position", first.imbalance, first.margin, stor_mw, self._version)
        return self._kept.get(key, lambda: positions.positions(self._tx, [first])[0])

    def in_force(self) -> Iterator[DeskNotice]:
        """Yield what whoever takes over the desk must know of, whether it has begun or is planned."""
        tx = self._tx
        for kind, (begun, planned) in _INTERRUPTIONS.items():
            found = interruptions.list_interruptions_during(tx, kind, Span(tx.now, NEVER))
            yield from (DeskNotice(begun, "bm/events") for it in found if it.start <= tx.now)
            yield from [DeskNotice(planned, "bm/events", it.start) for it in found if it.start > tx.now][:1]
        controlled = sum(
            it.mw for it in demand_control.list_demand_controls(tx, _DEMAND_CONTROLS_READ) if it.until is None
        )
        if controlled:
            yield DeskNotice(f"Demand control, {controlled:,} MW", "bm/events")
        warnings = (it for it in system_warnings.list_warnings_ending_after(tx, tx.now) if it.is_open(tx.now))
        earliest = {it.kind.label: it.start for it in sorted(warnings, key=lambda it: it.start, reverse=True)}
        for label, start in sorted(earliest.items()):
            yield DeskNotice(f"Warning: {label}", "bm/margin", start if start > tx.now else None)

    @cached_property
    def held_to(self) -> dict[str, int]:
        """The MEL of each acceptance that one holds back, by its address."""
        ahead = Span(floor_to(MINUTE, self._tx.now), gates.window_end(self._tx.now))
        names = {it.acceptance.unit for it in self.in_progress}
        mels = submission_service.prevailing_levels(self._tx, Level.MEL, ahead, only=names) if names else {}
        found = ((it.address, it.held_to(mels.get(it.acceptance.unit, ()))) for it in self.in_progress)
        return {address: mel for address, mel in found if mel is not None}

    def instruction_rows(self) -> list[Fragment]:
        now, by_unit = self._tx.now, defaultdict[str, list[acceptance_views.AcceptanceView]](list)
        for it in self.in_progress:
            by_unit[it.acceptance.unit].append(it)
        ahead = Span(floor_to(MINUTE, now), gates.window_end(now) + MINUTE)
        fpns = submission_service.prevailing_levels(self._tx, Level.PN, ahead, only=by_unit.keys()) if by_unit else {}
        rows = {}
        for name, own in by_unit.items():
            fpn = fpns.get(name, ())
            level, shared = _level(own, fpn, now), acceptance_shares(own, fpn, now)
            for it in own:
                shown = (it, shared.get(it.acceptance.number), level, self.held_to.get(it.address), self._operator)
                rows[it.address] = fragment(it.address, "bm_desk.instruction", *shown)
        return [rows[it.address] for it in self.in_progress]

    def offer_rows(self) -> list[tuple[Decimal, Fragment]]:
        return [(each.price, _offer_row(each, self._operator)) for each in self.rungs]

    def replacement(self, batch: Batch, listed: Iterable[StorUnit]) -> Proposal | None:
        key = ("replacement", batch.id, batch.shortfall_mw, len(batch.members), self._version)
        return self._kept.get(key, lambda: merit_order_service.replacement(self._tx, batch, listed, self._situations))

    @cached_property
    def _situations(self) -> list[UnitSnapshot]:
        return proposing.bm_situations(self._tx, merit_order_service.ANY_NEED)

    def _rungs(self) -> list[MeritOrderEntry]:
        return in_one_order((), bm_offers.sources(self._situations, merit_order_service.ANY_NEED))


def _level(of_one_unit: Iterable[acceptance_views.AcceptanceView], fpn: Profile, now: datetime) -> int | None:
    """Return the MW at which the unit should be now. BM units send no readings."""
    line = latest_segment_at([*acceptance_views.counting_profiles(it.acceptance for it in of_one_unit), fpn], now)
    return profile.round_mw(profile.exact_level(line, now)) if line else None


@lru_cache(maxsize=20_000)
def _offer_row(rung: MeritOrderEntry, operator: bool) -> Fragment:
    return fragment(f"offer {rung.name} {rung.place}", "bm_desk.offer", rung, operator)

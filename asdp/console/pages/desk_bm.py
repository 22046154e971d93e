"""The Balancing Mechanism's part of the desk: acceptances in progress, offers and the margin outlook."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from decimal import Decimal
from functools import cached_property, lru_cache
from typing import NamedTuple

from asdp.bm.acceptances.rules.acceptance import Acceptance
from asdp.bm.acceptances.rules.unit_snapshot import Profile, latest_level_at, latest_segment_at
from asdp.bm.events.rules import InterruptionKind
from asdp.bm.events.service import demand_control, interruptions
from asdp.bm.margin.rules.adequacy import Assessment
from asdp.bm.margin.rules.indicators import NATIONAL
from asdp.bm.margin.service import outlook, planning, positions, system_warnings
from asdp.bm.offers.service import BmOfferSource
from asdp.bm.rules import gates, profile
from asdp.bm.rules.data import Level
from asdp.bm.submissions import service as submission_service
from asdp.console.live_updates import Fragment, TimedCache, fragment
from asdp.console.pages.bm.acceptance_views import ShownAcceptance, counting_profiles, list_in_progress
from asdp.core.db.database import Transaction
from asdp.core.db.queries import Page
from asdp.core.monitoring import audit
from asdp.merit_order.rules.batch import Batch
from asdp.merit_order.rules.offers import MeritOrderEntry
from asdp.merit_order.rules.survey import Proposal
from asdp.merit_order.service import list_merit_order, propose_replacement
from asdp.merit_order.sources import Sources
from asdp.time.span import HOUR, MINUTE, NEVER, Span, floor_to

_AHEAD = 4 * HOUR
"""How far the outlook sees. The alarms and the Margin tab cover what is later."""
_DEMAND_CONTROLS_READ = Page(20)
_INTERRUPTIONS = {
    InterruptionKind.SUSPENSION: ("BM suspended", "BM suspension planned"),
    InterruptionKind.OUTAGE: ("Gateway outage", "Gateway outage planned"),
}


class AcceptanceShare(NamedTuple):
    mw: int
    """The acceptance's part of the unit's distance from its FPN."""
    superseded_by: Acceptance | None = None
    """The later acceptance that keeps the unit from this one's level."""


def acceptance_shares(views: Sequence[ShownAcceptance], fpn: Profile, now: datetime) -> dict[int, AcceptanceShare]:
    """Share one unit's instructed MW among its acceptances that count, by number, so that the desk's rows add up.

    Those that run together are measured at one moment, when the latest of them has brought the unit to its level.
    One that begins later has the MW by which it will change what they instruct.
    """
    counting = sorted((view for view in views if view.acceptance.counts), key=lambda view: view.acceptance.number)
    shares: dict[int, AcceptanceShare] = {}
    while remaining := [view for view in counting if view.acceptance.number not in shares]:
        first = min(remaining, key=lambda view: view.acceptance.span.start)
        moment = _time_at_level(first, now)
        for view in remaining[remaining.index(first) :]:
            if view.acceptance.span.start < moment:
                moment = _time_at_level(view, now)
        begun = [view.acceptance for view in counting if view.acceptance.span.start <= moment]
        earlier = [other for other in begun if other.number in shares and other.number < first.acceptance.number]
        base = profile.round_mw(latest_level_at([*counting_profiles(earlier), fpn], moment))
        shares = _shares_at(moment, [other for other in begun if other not in earlier], base) | shares
    return shares


def _time_at_level(view: ShownAcceptance, now: datetime) -> datetime:
    """Return the minute in which an acceptance reaches its level, or the present one if that is later."""
    level = view.target_level
    reached = next(point.time for point in view.acceptance.points if point.level == level)
    return min(max(reached, floor_to(MINUTE, now)), view.acceptance.span.end)


def _shares_at(moment: datetime, oldest_first: Sequence[Acceptance], base: int) -> dict[int, AcceptanceShare]:
    """Share out the MW above `base` at one moment.

    An acceptance keeps its level only if that lies between `base` and the level of the next acceptance that keeps one.
    """
    shares: dict[int, AcceptanceShare] = {}
    later: Acceptance | None = None
    for acceptance in reversed(oldest_first):
        ending = moment == acceptance.span.end
        shares[acceptance.number] = AcceptanceShare(0, later)
        if moment not in acceptance.span and not ending:
            continue
        mw = profile.round_mw(latest_level_at([acceptance.pairs], moment, just_before=ending)) - base
        if later is not None:
            later_mw = shares[later.number].mw
            if not min(later_mw, 0) <= mw <= max(later_mw, 0):
                continue
            shares[later.number] = AcceptanceShare(later_mw - mw)
        shares[acceptance.number] = AcceptanceShare(mw)
        later = acceptance
    return shares


class DeskNotice(NamedTuple):
    label: str
    address: str
    """The page that says more."""
    start: datetime | None = None
    """When it begins, if that is still to come."""


class BmDesk:
    """Reads the BM for one build of the desk. Slow results are cached until the minute or the acceptances change."""

    def __init__(self, tx: Transaction, sources: Sources, cache: TimedCache, *, operator: bool) -> None:
        self._sources = sources
        self._tx = tx
        self._cache = cache
        self._operator = operator
        self.in_progress = list_in_progress(tx)
        acceptances = tuple((view.address, view.acceptance.counts) for view in self.in_progress)
        self._version = (floor_to(MINUTE, tx.now), acceptances)
        self.offers = cache.get(("offers", self._version), lambda: list_merit_order(tx, [BmOfferSource()]))

    def outlook(self) -> list[Assessment]:
        """Return the national margin in each of the next few periods that has a forecast."""
        tx = self._tx
        period = gates.period_containing(tx.now)
        forecast_count = planning.count_forecasts_from(tx, period.start)
        if not forecast_count:
            return []
        span = Span(period.start, period.end + _AHEAD)
        # The audit trail is in the key so that a new requirement shows at once.
        key = ("outlook", span, forecast_count, audit.latest_id(tx), self._version)
        assessments = self._cache.get(key, lambda: outlook.assess(tx, span, boundary=NATIONAL))[NATIONAL]
        return [assessment for assessment in assessments if assessment.indicated.margin is not None]

    def position(self, outlook: Sequence[Assessment], stor_mw: Decimal) -> positions.EnergyPosition | None:
        """Return this period's energy position. `stor_mw` is in the cache's key, so that a dispatch shows at once."""
        first = outlook[0].indicated if outlook else None
        if not first or self._tx.now not in first.span:
            return None
        key = ("position", first.imbalance, first.margin, stor_mw, self._version)
        return self._cache.get(key, lambda: positions.list_positions(self._tx, self._sources, [first])[0])

    def notices(self) -> Iterator[DeskNotice]:
        """Yield the events and warnings, begun or planned, that whoever takes over the desk must know of."""
        tx = self._tx
        for kind, (begun, planned) in _INTERRUPTIONS.items():
            starts = [event.start for event in interruptions.list_interruptions_during(tx, kind, Span(tx.now, NEVER))]
            yield from (DeskNotice(begun, "bm/events") for start in starts if start <= tx.now)
            yield from [DeskNotice(planned, "bm/events", start) for start in starts if start > tx.now][:1]
        controls = demand_control.list_demand_controls(tx, _DEMAND_CONTROLS_READ)
        if controlled_mw := sum(control.mw for control in controls if control.until is None):
            yield DeskNotice(f"Demand control, {controlled_mw:,} MW", "bm/events")
        earliest: dict[str, datetime] = {}
        for warning in system_warnings.list_warnings_ending_after(tx, tx.now):
            if warning.is_open(tx.now):
                earliest[warning.kind.label] = min(warning.start, earliest.get(warning.kind.label, NEVER))
        for label, start in sorted(earliest.items()):
            yield DeskNotice(f"Warning: {label}", "bm/margin", start if start > tx.now else None)

    @cached_property
    def limiting_mels(self) -> dict[str, int]:
        """The MEL that keeps an acceptance from its level, for each that has one, by the acceptance's address."""
        ahead = Span(floor_to(MINUTE, self._tx.now), gates.window_end(self._tx.now))
        names = {view.acceptance.unit for view in self.in_progress}
        mels = submission_service.prevailing_levels(self._tx, Level.MEL, ahead, only=names) if names else {}
        limits = {view.address: view.limiting_mel(mels.get(view.acceptance.unit, ())) for view in self.in_progress}
        return {address: mel for address, mel in limits.items() if mel is not None}

    def instruction_rows(self) -> list[Fragment]:
        """Return a row for each acceptance in progress."""
        now = self._tx.now
        by_unit = defaultdict[str, list[ShownAcceptance]](list)
        for view in self.in_progress:
            by_unit[view.acceptance.unit].append(view)
        ahead = Span(floor_to(MINUTE, now), gates.window_end(now) + MINUTE)
        fpns = submission_service.prevailing_levels(self._tx, Level.PN, ahead, only=by_unit.keys()) if by_unit else {}
        rows = {}
        for name, views in by_unit.items():
            fpn = fpns.get(name, ())
            level = _instructed_level(views, fpn, now)
            shares = acceptance_shares(views, fpn, now)
            for view in views:
                share = shares.get(view.acceptance.number)
                mel = self.limiting_mels.get(view.address)
                row = fragment(view.address, "desk_bm.instruction", view, share, level, mel, self._operator)
                rows[view.address] = row
        return [rows[view.address] for view in self.in_progress]

    def offer_rows(self) -> list[tuple[Decimal, Fragment]]:
        """Return each offer's price and row, cheapest first."""
        return [(entry.price, _render_offer(entry, self._operator)) for entry in self.offers]

    def replacement(self, batch: Batch) -> Proposal:
        """Return the STOR units and BM offers that would make up a batch's shortfall."""
        key = ("replacement", batch.id, batch.shortfall_mw, len(batch.members), self._version)
        return self._cache.get(key, lambda: propose_replacement(self._tx, self._sources, batch)[1])


def _instructed_level(views: Iterable[ShownAcceptance], fpn: Profile, now: datetime) -> int | None:
    """Return the MW at which a unit with these acceptances should be now. BM units send no readings."""
    segment = latest_segment_at([*counting_profiles(view.acceptance for view in views), fpn], now)
    return profile.round_mw(profile.exact_level(segment, now)) if segment else None


@lru_cache(maxsize=20_000)
def _render_offer(entry: MeritOrderEntry, operator: bool) -> Fragment:
    return fragment(f"offer {entry.name} {entry.place}", "desk_bm.offer", entry, operator)

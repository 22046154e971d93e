"""The Balancing Mechanism's part of the desk: acceptances in progress, offers and the margin outlook."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from functools import lru_cache, partial
from typing import NamedTuple

from propcache.api import cached_property

from asdp.bm.acceptances.rules.acceptance import Acceptance
from asdp.bm.acceptances.rules.unit_snapshot import Profile, latest_level_at, latest_segment_at
from asdp.bm.events.rules import InterruptionKind
from asdp.bm.events.service import demand_control, interruptions
from asdp.bm.margin.rules.adequacy import Assessment
from asdp.bm.margin.rules.indicators import NATIONAL
from asdp.bm.margin.service import outlook, planning, positions, system_warnings
from asdp.bm.margin.service.held_reserve import load_held_reserve
from asdp.bm.offers.service import BM_OFFERS
from asdp.bm.register import service as register_service
from asdp.bm.register.versions import MAX_UNITS, UnitCache
from asdp.bm.rules import gates, profile
from asdp.bm.rules.data import Level, Segment
from asdp.bm.submissions import service as submission_service
from asdp.console.live_updates import Fragment, Fragments, element_id, fragment
from asdp.console.pages.bm.acceptance_views import ShownAcceptance, counting_profiles, list_in_progress
from asdp.console.pages.desk_rows import DeskRow
from asdp.console.rendering import macro
from asdp.core.auth.permissions import Actor, Role
from asdp.core.db.database import Transaction
from asdp.core.db.derived import holds_until, keep
from asdp.core.db.queries import Page
from asdp.market import Markets
from asdp.merit_order.rules.offers import MeritOrderEntry
from asdp.merit_order.service import list_merit_order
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


@dataclass(frozen=True)
class _AcceptanceContent:
    view: ShownAcceptance
    share: AcceptanceShare | None
    mel: int | None
    """The MEL that keeps the acceptance from its level."""
    line: Segment | None
    """The line that its unit should be following in this minute. BM units send no readings."""
    rendered: dict[tuple[object, bool], Fragment] = field(default_factory=dict)
    """By the unit's level, and whether the viewer is an operator."""

    @cached_property
    def notes(self) -> str:
        return macro("desk_bm.standing")(self.view, self.mel).striptags()

    @property
    def ramping(self) -> bool:
        return self.line is not None and self.line.level_from != self.line.level_to

    def level_at(self, moment: datetime) -> int | None:
        return profile.round_mw(profile.exact_level(self.line, moment)) if self.line else None

    def render(self, live: Fragments, row: DeskRow, actor: Actor) -> Fragment:
        key = row.output, actor.has_any((Role.OPERATOR,))
        if key not in self.rendered:
            view = self.view
            self.rendered[key] = fragment(
                view.address, "desk_bm.instruction", view, row.tags, self.share, self.mel, *key
            )
        return self.rendered[key]


class Acceptances(NamedTuple):
    views: list[ShownAcceptance]
    rows: list[DeskRow]
    ramping: dict[int, _AcceptanceContent]
    """Those whose units are changing level in this minute, by their places in `rows`."""
    held_back: bool
    """True if a MEL keeps any of them from its level."""


_ListedAcceptance = tuple[_AcceptanceContent, DeskRow]
_unit_acceptances = UnitCache[list[_ListedAcceptance]](limit=MAX_UNITS, size=len)


def read_acceptances(tx: Transaction) -> Acceptances:
    """Return the acceptances in progress, oldest first."""
    views = list_in_progress(tx)
    holds_until(tx, (view.answer_by for view in views))
    by_unit = defaultdict[str, list[ShownAcceptance]](list)
    for view in views:
        by_unit[view.acceptance.unit].append(view)

    def has_same_statuses(kept: list[_ListedAcceptance]) -> bool:
        return [content.view.status for content, _ in kept] == [view.status for view in by_unit[kept[0][1].unit]]

    load, minute = partial(_load_acceptances, tx, by_unit), floor_to(MINUTE, tx.now)
    kept = _unit_acceptances.get(tx, load, by_unit.keys(), key=minute, suits=has_same_statuses)
    by_address = {content.view.address: (content, row) for of_unit in kept.values() for content, row in of_unit}
    listed = [by_address[view.address] for view in views]
    return Acceptances(
        views=views,
        rows=[row for _, row in listed],
        ramping={place: content for place, (content, _) in enumerate(listed) if content.ramping},
        held_back=any(content.mel is not None for content, _ in listed),
    )


def list_acceptance_rows(tx: Transaction) -> list[DeskRow]:
    """Return a row for each acceptance in progress, with its unit's level at this instant."""
    acceptances = keep(tx, read_acceptances)
    rows = acceptances.rows.copy()
    for place, content in acceptances.ramping.items():
        rows[place] = rows[place]._replace(output=content.level_at(tx.now))
    return rows


def _load_acceptances(
    tx: Transaction, by_unit: Mapping[str, Sequence[ShownAcceptance]], names: Sequence[str]
) -> dict[str, list[_ListedAcceptance]]:
    now = tx.now
    start, end = floor_to(MINUTE, now), gates.window_end(now)
    fpns = submission_service.prevailing_levels(tx, Level.PN, Span(start, end + MINUTE), only=names)
    mels = submission_service.prevailing_levels(tx, Level.MEL, Span(start, end), only=names)
    units, loaded = register_service.list_units(tx, names), {}
    for name in names:
        views, fpn, mel = by_unit[name], fpns.get(name, ()), mels.get(name, ())
        line = latest_segment_at([*counting_profiles(view.acceptance for view in views), fpn], now)
        shares = acceptance_shares(views, fpn, now)
        contents = (
            _AcceptanceContent(view, shares.get(view.acceptance.number), view.limiting_mel(mel), line) for view in views
        )
        loaded[name] = [(content, _acceptance_row(content, units[name].agent, now)) for content in contents]
    return loaded


def _acceptance_row(content: _AcceptanceContent, agent: str, now: datetime) -> DeskRow:
    view = content.view
    troubled = content.mel is not None or view.status not in ("waiting", "confirmed")
    return DeskRow(
        id=element_id(view.address),
        tags=("dispatched", "bm", "attention") if troubled else ("dispatched", "bm"),
        content=content,
        unit=view.acceptance.unit,
        provider=agent,
        state="BM acceptance",
        mw=content.share.mw if content.share else None,
        output=content.level_at(now),
    )


class _OfferContent(NamedTuple):
    entry: MeritOrderEntry

    @property
    def notes(self) -> str:
        return ""

    def render(self, live: Fragments, row: DeskRow, actor: Actor) -> Fragment:
        return _render_offer(self.entry, row.tags, actor.has_any((Role.OPERATOR,)))


def list_offer_rows(tx: Transaction) -> list[DeskRow]:
    """Return a row for each offer, cheapest first."""
    return [_offer_row(entry) for entry in list_merit_order(tx, [BM_OFFERS])]


@lru_cache(maxsize=20_000)
def _offer_row(entry: MeritOrderEntry) -> DeskRow:
    row_id, content = element_id(_offer_key(entry)), _OfferContent(entry)
    return DeskRow(row_id, ("available", "bm"), content, entry.name, entry.party, "BM offer", entry.mw, entry.price)


@lru_cache(maxsize=5_000)
def _render_offer(entry: MeritOrderEntry, tags: tuple[str, ...], operator: bool) -> Fragment:
    return fragment(_offer_key(entry), "desk_bm.offer", entry, tags, operator)


def _offer_key(entry: MeritOrderEntry) -> str:
    return f"offer {entry.name} {entry.place}"


def render_outlook(tx: Transaction, markets: Markets, _stor_mw: Decimal) -> Fragment:
    """Return the margin and this period's energy position."""
    holds_until(tx)
    periods = keep(tx, _assess_periods)
    first = [period.indicated for period in periods[:1] if tx.now in period.indicated.span]
    position = positions.list_positions(tx, markets.offer_sources, first)[0] if first else None
    return fragment("outlook", "desk_bm.outlook", periods, position, keep(tx, read_acceptances).held_back)


def render_reserve(tx: Transaction, markets: Markets) -> Fragment:
    """Return the Slow Reserve that is held in this period."""
    holds_until(tx)
    period = gates.period_containing(tx.now)
    held = load_held_reserve(tx, markets, period).get(period.start)
    return fragment("reserve", "slow_reserve.desk_line", held, period.end)


def _assess_periods(tx: Transaction) -> list[Assessment]:
    """Return the national margin in each of the next few periods that has a forecast."""
    holds_until(tx)
    period = gates.period_containing(tx.now)
    if not planning.count_forecasts_from(tx, period.start):
        return []
    assessments = outlook.assess(tx, Span(period.start, period.end + _AHEAD), boundary=NATIONAL)[NATIONAL]
    return [assessment for assessment in assessments if assessment.indicated.margin is not None]


def render_summary(tx: Transaction) -> Fragment:
    """Return the notices, the MW on offer and the number of acceptances in progress."""
    offered_mw = sum(row.mw or 0 for row in keep(tx, list_offer_rows))
    notices = [*_list_event_notices(tx), *_list_warning_notices(tx)]
    return fragment("offers", "desk_bm.summary", offered_mw, len(keep(tx, read_acceptances).views), notices)


def _list_event_notices(tx: Transaction) -> Iterator[DeskNotice]:
    """Yield the events, begun or planned, that whoever takes over the desk must know of."""
    for kind, (begun, planned) in _INTERRUPTIONS.items():
        events = interruptions.list_interruptions_during(tx, kind, Span(tx.now, NEVER))
        holds_until(tx, (moment for event in events for moment in (event.start, event.until)))
        yield from (DeskNotice(begun, "bm/events") for event in events if event.start <= tx.now)
        yield from [DeskNotice(planned, "bm/events", event.start) for event in events if event.start > tx.now][:1]
    controls = demand_control.list_demand_controls(tx, _DEMAND_CONTROLS_READ)
    if controlled_mw := sum(control.mw for control in controls if control.until is None):
        yield DeskNotice(f"Demand control, {controlled_mw:,} MW", "bm/events")


def _list_warning_notices(tx: Transaction) -> Iterator[DeskNotice]:
    warnings = system_warnings.list_warnings_ending_after(tx, tx.now)
    holds_until(tx, (moment for warning in warnings for moment in (warning.start, warning.end)))
    earliest: dict[str, datetime] = {}
    for warning in warnings:
        if warning.is_open(tx.now):
            earliest[warning.kind.label] = min(warning.start, earliest.get(warning.kind.label, NEVER))
    for label, start in sorted(earliest.items()):
        yield DeskNotice(f"Warning: {label}", "bm/margin", start if start > tx.now else None)

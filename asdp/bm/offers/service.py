"""`BmOfferSource`, through which BM units' offers join the merit order."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any, cast

from sqlalchemy import Select

from asdp.bm.acceptances import repository as acceptance_repository
from asdp.bm.acceptances.rules.acceptance import Acceptance, counting_by_unit
from asdp.bm.acceptances.service import snapshots
from asdp.bm.acceptances.service.instructions import CheckedProfile, issue_batch
from asdp.bm.offers import rules
from asdp.bm.offers.batch_member import BmMember, instruction_name
from asdp.bm.offers.rules import MARKET, BmCandidate
from asdp.bm.offers.schemas import BmMemberView, BmQuoteBody
from asdp.bm.register import repository as register_repository
from asdp.bm.register.versions import MAX_UNITS, UnitCache
from asdp.bm.rules import gates
from asdp.bm.rules.data import Level
from asdp.bm.submissions.repository import unit_data
from asdp.core.db.database import Transaction
from asdp.merit_order import repository as batch_repository
from asdp.merit_order.rules.offers import MAX_HOLD_MINUTES, Candidate, Need, Offer, Quote, QuoteChange, Reason, UnitNote
from asdp.merit_order.sources import OfferSource
from asdp.time.span import MINUTE, Span, floor_to

LONGEST_HOLD = MAX_HOLD_MINUTES * MINUTE
"""The most that a need can ask of an offer. An acceptance also ends within this time of its issue."""

_wanted = UnitCache[dict[int, BmMember]](limit=MAX_UNITS)


class BmOfferSource(OfferSource):
    market = MARKET
    quote_body = BmQuoteBody
    member_view = BmMemberView
    caches_quotes = True

    def serves(self, need: Need) -> bool:
        return bool(need.hold_minutes)

    def explain_absence(self, tx: Transaction, need: Need) -> Iterable[UnitNote]:
        if need.dispatching:
            reason = Reason("bm_not_weighed", "BM offers were not asked for")
        else:
            reason = Reason("bm_not_ceased", "a BM unit is brought back with Instruct, not by need")
        return [UnitNote(MARKET, name, *reason) for name in register_repository.list_units(tx)]

    def list_offers(
        self, tx: Transaction, need: Need, *, excluding: Collection[str] = (), by_hand: bool = False
    ) -> Iterator[Offer | UnitNote]:
        # One reply may weigh the units for several needs.
        for name, snapshot in tx.cached("BM snapshots", lambda: snapshots.load_snapshots(tx)).items():
            if name not in excluding:
                offer = rules.make_offer(snapshot, need)
                yield UnitNote(MARKET, name, *offer) if isinstance(offer, Reason) else offer

    def lock(self, tx: Transaction, names: Collection[str]) -> None:
        snapshots.lock_units(tx, names)

    def requote(self, tx: Transaction, need: Need, quotes: Sequence[Quote]) -> list[Candidate | QuoteChange]:
        units = snapshots.load_snapshots(tx, {quote.name for quote in quotes})
        return [rules.requote(quote, units[quote.name], need) for quote in quotes]

    def instruct(
        self, tx: Transaction, need: Need, candidates: Sequence[Candidate], batch_id: int, *, actor: str, note: str
    ) -> list[str]:
        chosen = cast(Sequence[BmCandidate], candidates)
        profiles = {unit.name: CheckedProfile(unit.points, batch_mw=int(unit.mw)) for unit in chosen}
        return [instruction_name(issued) for issued in issue_batch(tx, profiles, batch_id, actor=actor, note=note)]

    def follow(self, tx: Transaction, needs: Mapping[int, Need]) -> Iterable[tuple[int, BmMember]]:
        acceptances = acceptance_repository.list_for_batches(tx, list(needs))
        members = _load_members(tx, acceptances, _span_around(acceptances)) if acceptances else ()
        return [(member.acceptance.batch_id, member) for member in members if member.acceptance.batch_id]

    def select_active_batches(self, since: datetime) -> Select[Any]:
        return acceptance_repository.select_batch_ids(since - 2 * LONGEST_HOLD)


BM_OFFERS = BmOfferSource()


def list_wanted_members(tx: Transaction) -> list[BmMember]:
    """Return the acceptances whose MW are still wanted. Each unit's are kept until it changes or the minute ends."""
    now = tx.now
    ahead = Span(now, gates.window_end(now))
    lately = Span(now - LONGEST_HOLD, ahead.end)  # A batch may want an acceptance's MW after it has ended.
    recent = acceptance_repository.list_recent(tx)
    counting = [each for each in recent if each.counts and each.span.overlaps(lately if each.batch_id else ahead)]
    if not counting:
        return []
    span, by_unit = _span_around(counting), counting_by_unit(counting)

    def load(names: Sequence[str]) -> dict[str, dict[int, BmMember]]:
        wanted: dict[str, dict[int, BmMember]] = {name: {} for name in names}
        for member in _load_members(tx, [acceptance for name in names for acceptance in by_unit[name]], span):
            if member.mw and now < member.wanted_until:
                wanted[member.acceptance.unit][member.acceptance.number] = member
        return wanted

    kept = _wanted.get(tx, load, by_unit, key=(floor_to(MINUTE, now), span))
    return [member for each in counting if (member := kept[each.unit].get(each.number))]


def _span_around(acceptances: Sequence[Acceptance]) -> Span:
    start = min(acceptance.time for acceptance in acceptances) - MINUTE
    return Span(start, max(acceptance.span.end for acceptance in acceptances) + LONGEST_HOLD)


def _load_members(tx: Transaction, acceptances: Sequence[Acceptance], span: Span) -> list[BmMember]:
    """Return each acceptance with what decides, within a span, how much of it is still instructed."""
    names = {acceptance.unit for acceptance in acceptances}
    fpns, mels = (unit_data.prevailing_levels(tx, kind, span, only=names) for kind in (Level.PN, Level.MEL))
    nearby = acceptance_repository.list_overlapping(tx, span, only=names)
    by_unit = defaultdict[str, list[Acceptance]](list)
    for acceptance in reversed(nearby):
        by_unit[acceptance.unit].append(acceptance)
    minutes = batch_repository.get_hold_minutes(tx, {item.batch_id for item in acceptances if item.batch_id})
    replacing = batch_repository.list_replacements(tx, {item.batch_id for item in nearby if item.batch_id})
    return [
        BmMember(
            acceptance=acceptance,
            now=tx.now,
            minutes=minutes.get(acceptance.batch_id or 0, 0),
            others=by_unit[acceptance.unit],
            replacing=replacing,
            fpn=fpns.get(acceptance.unit, ()),
            mel=mels.get(acceptance.unit, ()),
        )
        for acceptance in acceptances
    ]

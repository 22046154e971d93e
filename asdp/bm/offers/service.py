"""`BmOfferSource`, through which BM units' offers join the merit order."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any, cast

from sqlalchemy import Select

from asdp.bm.acceptances import repository as acceptance_repository
from asdp.bm.acceptances.rules.acceptance import Acceptance
from asdp.bm.acceptances.service import snapshots
from asdp.bm.acceptances.service.instructions import CheckedProfile, issue_batch
from asdp.bm.offers import rules
from asdp.bm.offers.batch_member import BmMember, instruction_name
from asdp.bm.offers.rules import MARKET, BmCandidate
from asdp.bm.offers.schemas import BmMemberView, BmQuoteBody
from asdp.bm.register import repository as register_repository
from asdp.bm.rules.data import Level
from asdp.bm.submissions.repository import unit_data
from asdp.core.db.database import Transaction
from asdp.merit_order import repository as batch_repository
from asdp.merit_order.rules.offers import MAX_HOLD_MINUTES, Candidate, Need, Offer, Quote, QuoteChange, Reason, UnitNote
from asdp.merit_order.sources import OfferSource
from asdp.time.span import MINUTE, Span

LONGEST_HOLD = MAX_HOLD_MINUTES * MINUTE
"""The most that a need can ask of an offer. An acceptance also ends within this time of its issue."""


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
        members = load_members(tx, acceptance_repository.list_for_batches(tx, list(needs)))
        return [(member.acceptance.batch_id, member) for member in members if member.acceptance.batch_id]

    def select_active_batches(self, since: datetime) -> Select[Any]:
        return acceptance_repository.select_batch_ids(since - 2 * LONGEST_HOLD)


def load_members(tx: Transaction, acceptances: Sequence[Acceptance]) -> list[BmMember]:
    """Return each acceptance with what decides how much of it is still instructed."""
    if not acceptances:
        return []
    names = {acceptance.unit for acceptance in acceptances}
    start = min(acceptance.time for acceptance in acceptances) - MINUTE
    span = Span(start, max(acceptance.span.end for acceptance in acceptances) + LONGEST_HOLD)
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

"""A proposal on its way through the dialog. The form carries all of it, so the server keeps nothing between steps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Self

from asdp.console.rows import recent_failure
from asdp.console.visits import Form
from asdp.core.database import Transaction
from asdp.core.errors import Invalid
from asdp.core.values import Body, Id, Name, Text
from asdp.intake.needs import NeedBody, QuoteBody
from asdp.needs import batches, meeting
from asdp.needs.rules import proposal
from asdp.needs.rules.cheapest import MAX_NEED_MW
from asdp.needs.rules.need import Need
from asdp.needs.rules.proposal import Candidate, Proposal, Quote
from asdp.stor import units
from asdp.stor.rules.readiness import Unit

_ALTERNATIVES = 6


class Carried(Body):
    key: Text = ""
    """Its idempotency key, which it has from when it is first shown."""
    note: Text = ""
    batch_id: Id | None = None
    by_hand: bool = False
    """The units were picked on the desk, and are their own need whatever they come to."""
    shown: list[Name]


@dataclass(frozen=True)
class Draft:
    need: Need
    carried: Carried
    quotes: Sequence[Quote]
    """The ticked units, as the operator saw them."""

    @classmethod
    def posted(cls, form: Form) -> Self:
        carried = Carried.model_validate(
            form.filled("key", "note", "batch_id", "by_hand") | {"shown": form.every("shown")}
        )
        if carried.by_hand and not carried.shown:
            raise Invalid("select some units first")
        given = form.filled("action", "mw", "within_min") | ({"mw": str(MAX_NEED_MW)} if carried.by_hand else {})
        fields = (zip(("mw", "price", "contract_id"), each.split(" ", 2), strict=False) for each in form.every("quote"))
        quotes = [QuoteBody.model_validate(dict(each)).quote for each in fields]
        return cls(NeedBody.model_validate(given).need, carried, quotes)

    @property
    def seen(self) -> bool:
        return bool(self.carried.key)

    @property
    def mw(self) -> Decimal:
        return sum((quote.mw for quote in self.quotes), Decimal(0))


@dataclass(frozen=True, kw_only=True)
class Review:
    """A draft as things stand now."""

    proposal: Proposal
    offered: list[Candidate]
    changes: list[str]
    failures: dict[str, str | None]
    possible_mw: Decimal


def review(tx: Transaction, draft: Draft) -> Review:
    listed = {unit.contract.id: unit for unit in units.in_merit_order(tx)}
    need, late, tried, changes = draft.need, False, set[str](), list[str | None]()
    if draft.carried.batch_id is not None:
        batch = batches.get(tx, draft.carried.batch_id)
        changes.append(batch.change_since(need) if draft.seen else None)
        suggested = meeting.replacement(tx, batch, listed.values()) or Proposal(batch.still_needed(tx.now), [])
        need, late, tried = suggested.need, suggested.late, batch.contract_ids
    able = [each for each in proposal.candidates(listed.values(), need) if need.mw and each.contract_id not in tried]
    ticked, about_units = _ticked(draft, need, able, listed)
    changed = list(filter(None, changes + about_units))
    chosen = Proposal(need, [each for each in able if each.contract_id in ticked], late)
    offered = _offered(draft, able, ticked, more=not draft.carried.by_hand and (bool(changed) or not draft.seen))
    return Review(
        proposal=replace(chosen, need=replace(need, mw=chosen.mw)) if draft.carried.by_hand else chosen,
        offered=offered,
        changes=changed,
        failures={each.contract_id: recent_failure(listed[each.contract_id]) for each in offered},
        possible_mw=Proposal(need, able).mw,
    )


def _ticked(
    draft: Draft, need: Need, able: Sequence[Candidate], listed: Mapping[str, Unit]
) -> tuple[set[str], list[str | None]]:
    """The units that are wanted, and what stands in the way of each."""
    if draft.seen:
        quotes = [quote for quote in draft.quotes if quote.contract_id in listed]
        return {it.contract_id for it in quotes}, [
            proposal.change_since(it, listed[it.contract_id], need) for it in quotes
        ]
    if draft.carried.by_hand:
        picked = listed.keys() & draft.carried.shown
        return picked, [proposal.why_not(listed[contract_id], need) for contract_id in sorted(picked)]
    return {each.contract_id for each in proposal.propose(able, need).chosen}, []


def _offered(draft: Draft, able: Sequence[Candidate], ticked: set[str], *, more: bool) -> list[Candidate]:
    """The ticked come first, and from then on no row moves. `more` adds the next in merit order."""
    places = {contract_id: place for place, contract_id in enumerate(draft.carried.shown if draft.seen else ())}
    alternatives = [each.contract_id for each in able if more and each.contract_id not in ticked][:_ALTERNATIVES]
    shown = {*places, *ticked, *alternatives}
    return sorted(
        (each for each in able if each.contract_id in shown),
        key=lambda each: (places.get(each.contract_id, len(places)), each.contract_id not in ticked),
    )

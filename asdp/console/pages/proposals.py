"""Dispatch and cease by need: the proposal that an operator adjusts and sends."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Annotated

from fastapi import APIRouter
from fastapi.responses import Response
from pydantic import Field

from asdp.console.curve import curve_of
from asdp.console.rendering import figure
from asdp.console.replies import dialog, done
from asdp.console.rows import recent_failure
from asdp.console.visits import Form, Operator, Posted
from asdp.core.database import Transaction
from asdp.core.errors import Invalid
from asdp.core.idempotency import once
from asdp.core.passwords import digest
from asdp.core.values import MAX_ID, Body, Name, Text
from asdp.intake.needs import NeedBody, QuoteBody
from asdp.stor import needs, units
from asdp.stor.rules import proposal
from asdp.stor.rules.cheapest import MAX_NEED_MW
from asdp.stor.rules.proposal import Need, Proposal, Quote, Verb
from asdp.stor.store import batches
from asdp.time.text import in_local_time

router = APIRouter()

_ALTERNATIVES = 6


class _Carried(Body):
    """What a proposal's form carries besides the need and the quotes."""

    key: Text = ""
    note: Text = ""
    batch_id: Annotated[int, Field(ge=0, le=MAX_ID)] | None = None
    by_hand: bool = False
    shown: list[Name]


@dataclass(frozen=True)
class _Draft:
    need: Need
    carried: _Carried
    quotes: Sequence[Quote] | None
    """None until something has been proposed."""


@router.post("/proposal")
def propose(visit: Operator, form: Posted) -> Response:
    """For a need, for a batch's shortfall, for units picked by hand, or for a proposal that has been adjusted."""
    return visit.store.query(_dialog, _draft(form))


@router.post("/batches")
def send(visit: Operator, form: Posted) -> Response:
    draft, name = _draft(form), visit.actor.name
    quotes, carried = draft.quotes or [], draft.carried
    mw = sum((quote.mw for quote in quotes), Decimal(0))
    need = replace(draft.need, mw=mw) if carried.by_hand else draft.need
    try:
        with visit.store.write() as tx:
            once(
                tx,
                lambda: str(needs.send(tx, need, quotes, actor=name, batch_id=carried.batch_id, note=carried.note)),
                actor=name,
                key=carried.key or None,
                request=f"batch {digest(str(quotes))[:16]}",
            )
    except needs.Changed:
        return visit.store.query(_dialog, draft, refused=True)
    to = quotes[0].contract_id if len(quotes) == 1 else f"{len(quotes):,} units"
    return done(f"{'START' if draft.need.verb is Verb.DISPATCH else 'STOP'} sent to {to}: {figure(mw)} MW.")


def _draft(form: Form) -> _Draft:
    carried = _Carried.model_validate(
        form.filled("key", "note", "batch_id", "by_hand") | {"shown": form.every("shown")}
    )
    given = form.filled("action", "mw", "within_min")
    if carried.by_hand and not carried.shown:
        raise Invalid("select some units first")
    # Units picked by hand are their own need, whatever they come to.
    need = NeedBody.model_validate(given | {"mw": MAX_NEED_MW} if carried.by_hand else given).need
    fields = (
        dict(zip(("mw", "price", "contract_id"), each.split(" ", 2), strict=False)) for each in form.every("quote")
    )
    return _Draft(need, carried, [QuoteBody.model_validate(each).quote for each in fields] if carried.key else None)


def _dialog(tx: Transaction, draft: _Draft, *, refused: bool = False) -> Response:
    listed, need, carried = {unit.contract.id: unit for unit in units.in_merit_order(tx)}, draft.need, draft.carried
    changes: list[str | None] = []
    tried: set[str] = set()
    late = False
    if carried.batch_id is not None:
        batch = batches.get(tx, carried.batch_id)
        changes.append(batch.change_since(need) if draft.quotes is not None else None)
        suggested = needs.replacement(batch, listed.values(), tx.now)
        need, tried = suggested.need if suggested else batch.still_needed(tx.now), batch.contract_ids
        late = bool(suggested and suggested.late)
    able = [each for each in proposal.candidates(listed.values(), need) if each.contract_id not in tried]
    shown = set(carried.shown) & listed.keys()
    if draft.quotes is not None:
        ticked = {quote.contract_id for quote in draft.quotes}
        changes += [
            proposal.change_since(it, listed[it.contract_id], need) for it in draft.quotes if it.contract_id in listed
        ]
    elif carried.by_hand:
        ticked = shown
        changes += [proposal.why_not(listed[contract_id], need) for contract_id in sorted(shown)]
    else:
        ticked = {each.contract_id for each in proposal.propose(able, need).chosen}
    chosen = Proposal(need, [each for each in able if each.contract_id in ticked and need.mw], late)
    if carried.by_hand:
        chosen = replace(chosen, need=replace(need, mw=chosen.mw))
    elif draft.quotes is None or any(changes):
        shown |= ticked | set([each.contract_id for each in able if each.contract_id not in ticked][:_ALTERNATIVES])
    # The chosen come first, and then no row moves while the operator adjusts them.
    places = {contract_id: place for place, contract_id in enumerate(carried.shown if draft.quotes is not None else ())}
    offered = sorted(
        (each for each in able if each.contract_id in shown and need.mw),
        key=lambda each: (places.get(each.contract_id, len(places)), each.contract_id not in ticked),
    )
    return dialog(
        "proposal",
        proposal=chosen,
        offered=offered,
        failures={each.contract_id: recent_failure(listed[each.contract_id]) for each in offered},
        ticked=ticked,
        curve=curve_of(chosen),
        changes=[in_local_time(each, tx.now) for each in changes if each],
        refused=refused,
        carried=carried,
        possible_mw=sum(each.mw for each in able),
    )

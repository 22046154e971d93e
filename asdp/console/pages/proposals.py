"""Dispatch and cease by need: the proposal that an operator adjusts and sends."""

from dataclasses import replace

from fastapi import APIRouter
from fastapi.responses import Response

from asdp.console import note_groups
from asdp.console.curve import coverage, curve_of
from asdp.console.drafts import Draft, Key
from asdp.console.rendering import figure, sentence
from asdp.console.replies import dialog, done
from asdp.console.reviews import review
from asdp.console.visits import Operator, Posted
from asdp.core.auth.passwords import digest
from asdp.core.db.database import Transaction
from asdp.core.web.idempotency import once
from asdp.merit_order import service as merit_order_service
from asdp.merit_order.rules.need import NeedAction

router = APIRouter()


@router.post("/proposal")
def propose(visit: Operator, form: Posted) -> Response:
    """For a need, for a batch's shortfall, for units picked by hand, or for a proposal that has been adjusted."""
    return visit.store.query(_dialog, Draft.posted(form))


@router.post("/batches")
def send(visit: Operator, form: Posted) -> Response:
    draft, name = Draft.posted(form), visit.actor.name
    quotes, offers, carried = draft.quotes, draft.bm_quotes, draft.carried
    need = replace(draft.need, mw=draft.mw) if carried.by_hand else draft.need

    def command() -> str:
        if draft.unpriced:
            raise merit_order_service.ProposalChanged(["the MW of an offer were changed after it was priced"])
        return str(
            merit_order_service.send(
                tx, need, quotes, offers, actor=name, batch_id=carried.batch_id, cover=carried.cover, note=carried.note
            )
        )

    try:
        with visit.store.write() as tx:
            request = f"batch {digest(str([*quotes, *offers]))[:16]}"
            once(tx, command, actor=name, key=carried.key or None, request=request)
    except merit_order_service.ProposalChanged:
        return visit.store.query(_dialog, draft, refused=True)
    sent = (
        _sent("START" if need.verb is NeedAction.DISPATCH else "STOP", [each.contract_id for each in quotes]),
        _sent("acceptances" if offers[1:] else "acceptance", [each.unit for each in offers]),
    )
    return done(sentence(f"{', and '.join(filter(None, sent))}: {figure(draft.mw)} MW"))


def _sent(what: str, names: list[str]) -> str:
    return f"{what} sent to {f'{len(names):,} units' if names[1:] else names[0]}" if names else ""


def _dialog(tx: Transaction, draft: Draft, *, refused: bool = False) -> Response:
    found = review(tx, draft)
    ticked = {*map(Key.of, found.proposal.chosen), *map(Key.of, found.proposal.offers)}
    return dialog(
        "proposal",
        proposal=found.proposal,
        offered=found.offered,
        ticked={each.contract_id for each in found.proposal.chosen},
        ticked_bm={each.unit for each in found.proposal.offers},
        sources=found.sources,
        unpriced=bool(draft.unpriced),
        failures=found.failures,
        possible_mw=found.possible_mw,
        curve=curve_of(found.proposal),
        coverage=coverage(found.proposal, tx.now),
        changes=[note_groups.in_local_words(each, tx.now) for each in found.changes],
        warnings=note_groups.grouped([it for it in found.warnings if Key.of_note(it) in ticked], tx.now),
        flags=note_groups.headings_by_unit(found.warnings),
        left_out=note_groups.grouped(found.left_out, tx.now),
        refused=refused,
        carried=draft.carried,
    )

"""Dispatch and cease by need: the proposal that an operator adjusts and sends."""

from dataclasses import replace

from fastapi import APIRouter
from fastapi.responses import Response

from asdp.console.curve import curve_of
from asdp.console.drafts import Draft, review
from asdp.console.rendering import figure
from asdp.console.replies import dialog, done
from asdp.console.visits import Operator, Posted
from asdp.core.database import Transaction
from asdp.core.idempotency import once
from asdp.core.passwords import digest
from asdp.needs import meeting
from asdp.needs.rules.need import Verb
from asdp.time.text import in_local_time

router = APIRouter()


@router.post("/proposal")
def propose(visit: Operator, form: Posted) -> Response:
    """For a need, for a batch's shortfall, for units picked by hand, or for a proposal that has been adjusted."""
    return visit.store.query(_dialog, Draft.posted(form))


@router.post("/batches")
def send(visit: Operator, form: Posted) -> Response:
    draft, name = Draft.posted(form), visit.actor.name
    quotes, carried = draft.quotes, draft.carried
    need = replace(draft.need, mw=draft.mw) if carried.by_hand else draft.need
    try:
        with visit.store.write() as tx:
            once(
                tx,
                lambda: str(meeting.send(tx, need, quotes, actor=name, batch_id=carried.batch_id, note=carried.note)),
                actor=name,
                key=carried.key or None,
                request=f"batch {digest(str(quotes))[:16]}",
            )
    except meeting.Changed:
        return visit.store.query(_dialog, draft, refused=True)
    to = quotes[0].contract_id if len(quotes) == 1 else f"{len(quotes):,} units"
    return done(f"{'START' if need.verb is Verb.DISPATCH else 'STOP'} sent to {to}: {figure(draft.mw)} MW.")


def _dialog(tx: Transaction, draft: Draft, *, refused: bool = False) -> Response:
    found = review(tx, draft)
    return dialog(
        "proposal",
        proposal=found.proposal,
        offered=found.offered,
        ticked={each.contract_id for each in found.proposal.chosen},
        failures=found.failures,
        possible_mw=found.possible_mw,
        curve=curve_of(found.proposal),
        changes=[in_local_time(each, tx.now) for each in found.changes],
        refused=refused,
        carried=draft.carried,
    )

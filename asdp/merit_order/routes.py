"""Routes that dispatch and cease by need."""

from collections.abc import Sequence

from fastapi import APIRouter

from asdp.core.db.database import Transaction
from asdp.core.errors import Refused
from asdp.core.schemas import Id
from asdp.core.web.dependencies import Db, IdempotencyKey, Operator
from asdp.core.web.idempotency import record_once
from asdp.decimals import format_decimal
from asdp.merit_order import service
from asdp.merit_order.rules.batch import Batch
from asdp.merit_order.rules.offers import UnitNote
from asdp.merit_order.rules.survey import abbreviate_names, group_by_reason
from asdp.merit_order.schemas import BatchBody, BatchView, MeritOrderEntryView, ProposalBody, ProposalView
from asdp.merit_order.sources import OfferSources, Sources

router = APIRouter(tags=["By need"])


@router.get("/merit-order")
def show_merit_order(database: Db, sources: OfferSources) -> list[MeritOrderEntryView]:
    """List what can be dispatched now, cheapest first: each STOR unit, and each price of each BM unit's offer."""
    return [MeritOrderEntryView.model_validate(entry) for entry in database.query(service.list_merit_order, sources)]


@router.post("/proposals")
def propose(body: ProposalBody, database: Db, sources: OfferSources) -> ProposalView:
    """Propose the cheapest units that meet a need, or for a cease the dearest. Nothing is sent."""
    explained = database.query(service.propose, sources, body.need)
    if explained.proposal.shortfall_mw and not body.partial:
        short = f"only {format_decimal(explained.proposal.mw)} MW of {format_decimal(body.mw)} can be had"
        causes = map(_describe_left_out, group_by_reason(explained.left_out).values())
        raise Refused(". ".join([short, *causes]), reasons=["not_enough_mw"])
    return ProposalView.from_proposal(explained)


@router.post("/batches", status_code=202)
def send_batch(
    body: BatchBody, database: Db, sources: OfferSources, actor: Operator, key: IdempotencyKey = None
) -> BatchView:
    """Instruct all of these units, or none if any unit's MW, price or state has changed. Role: operator."""

    def send() -> int:
        note = body.note.strip()
        return service.send_batch(tx, sources, body.need, body.quotes, actor=actor, batch_id=body.batch_id, note=note)

    with database.write() as tx:
        batch_id = record_once(tx, send, "batch", body, actor=actor, key=key)
    return show_batch(batch_id, database, sources)


@router.get("/batches")
def list_batches(database: Db, sources: OfferSources) -> list[BatchView]:
    """List the batches that have a card on the desk, in the desk's order."""
    with database.read() as tx:
        return [_view(tx, sources, batch) for batch in service.list_cards(tx, sources)]


@router.get("/batches/{batch_id}")
def show_batch(batch_id: Id, database: Db, sources: OfferSources) -> BatchView:
    """Show which of a batch's units have answered, and propose a replacement for any shortfall."""
    with database.read() as tx:
        return _view(tx, sources, service.get_batch(tx, sources, batch_id))


@router.post("/batches/{batch_id}/dismiss")
def dismiss_batch(batch_id: Id, database: Db, sources: OfferSources, actor: Operator) -> BatchView:
    """Give up a batch's shortfall, and take its card off the desk until it loses more MW. Role: operator."""
    database.commit(service.dismiss_batch, sources, batch_id, actor=actor)
    return show_batch(batch_id, database, sources)


def _describe_left_out(group: Sequence[UnitNote]) -> str:
    """Return a sentence on units that were left out for one kind of reason."""
    first, *others = group
    likewise = f" (likewise {abbreviate_names([note.name for note in others])})" if others else ""
    return f"{first.name} was left out: {first.why}{likewise}"


def _view(tx: Transaction, sources: Sources, batch: Batch) -> BatchView:
    if not batch.shortfall_mw:
        return BatchView.from_batch(batch, None)
    survey, proposal = service.propose_replacement(tx, sources, batch)
    return BatchView.from_batch(batch, service.explain(tx, sources, survey, proposal, batch))

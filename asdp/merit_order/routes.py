"""Routes that dispatch and cease by need."""

from collections.abc import Sequence
from typing import Any

from fastapi import APIRouter

from asdp.core.db.database import Transaction
from asdp.core.errors import Refused
from asdp.core.schemas import Id, View
from asdp.core.web.dependencies import Db, IdempotencyKey, Operator
from asdp.core.web.idempotency import record_once
from asdp.decimals import format_decimal
from asdp.merit_order import service
from asdp.merit_order.rules.batch import Batch
from asdp.merit_order.rules.offers import MeritOrderEntry, UnitNote
from asdp.merit_order.rules.survey import abbreviate_names, group_by_reason
from asdp.merit_order.schemas import ProposalBody, Schemas
from asdp.merit_order.sources import Sources

CONTROL_ROOM = ("/merit-order", "/proposals", "/batches*")


def create_router(sources: Sources) -> APIRouter:
    """Return the routes, whose bodies have a field for each of these markets."""
    router = APIRouter(tags=["By need"])
    schemas = Schemas(sources)
    batch_body: Any = schemas.batch_body

    @router.get("/merit-order", response_model=schemas.entries)
    def show_merit_order(database: Db) -> list[MeritOrderEntry]:
        """List what can be dispatched now, cheapest first: each STOR unit, and each price of each BM unit's offer."""
        return service.read_offers(
            database, sources, service.ANY_NEED, lambda tx: service.list_merit_order(tx, sources)
        )

    @router.post("/proposals", response_model=schemas.proposal)
    def propose(body: ProposalBody, database: Db) -> View:
        """Propose the cheapest units that meet a need, or for a cease the dearest. Nothing is sent."""
        need = body.need
        explained = service.read_offers(database, sources, need, lambda tx: service.propose(tx, sources, need))
        return schemas.show_proposal(explained if body.partial else _require_enough(explained))

    @router.post("/batches", status_code=202, response_model=schemas.batch)
    def send_batch(body: batch_body, database: Db, actor: Operator, key: IdempotencyKey = None) -> View:
        """Instruct all of these units, or none if any unit's MW, price or state has changed. Role: operator."""
        quotes, note = schemas.read_quotes(body), body.note.strip()

        def send() -> int:
            return service.send_batch(tx, sources, body.need, quotes, actor=actor, batch_id=body.batch_id, note=note)

        with service.writing_batch(database, sources, body.need, quotes) as tx:
            batch_id = record_once(tx, send, "batch", body, actor=actor, key=key, keep_refusal=body.need.dispatching)
        return show_batch(batch_id, database)

    @router.get("/batches", response_model=schemas.batches)
    def list_batches(database: Db) -> list[View]:
        """List the batches that have a card on the desk, in the desk's order."""
        with database.read() as tx:
            batches = service.list_cards(tx, sources)
            return [schemas.show_batch(batch, _replacement(tx, sources, batch)) for batch in batches]

    @router.get("/batches/{batch_id}", response_model=schemas.batch)
    def show_batch(batch_id: Id, database: Db) -> View:
        """Show which of a batch's units have answered, and propose a replacement for any shortfall."""
        with database.read() as tx:
            batch = service.get_batch(tx, sources, batch_id)
            return schemas.show_batch(batch, _replacement(tx, sources, batch))

    @router.post("/batches/{batch_id}/dismiss", response_model=schemas.batch)
    def dismiss_batch(batch_id: Id, database: Db, actor: Operator) -> View:
        """Give up a batch's shortfall, and take its card off the desk until it loses more MW. Role: operator."""
        database.commit(service.dismiss_batch, sources, batch_id, actor=actor)
        return show_batch(batch_id, database)

    return router


def _require_enough(explained: service.ExplainedProposal) -> service.ExplainedProposal:
    proposal = explained.proposal
    if proposal.shortfall_mw:
        short = f"only {format_decimal(proposal.mw)} MW of {format_decimal(proposal.need.mw)} can be had"
        causes = map(_describe_left_out, group_by_reason(explained.left_out).values())
        raise Refused(". ".join([short, *causes]), reasons=["not_enough_mw"])
    return explained


def _describe_left_out(group: Sequence[UnitNote]) -> str:
    """Return a sentence on units that were left out for one kind of reason."""
    first, *others = group
    likewise = f" (likewise {abbreviate_names([note.name for note in others])})" if others else ""
    return f"{first.name} was left out: {first.why}{likewise}"


def _replacement(tx: Transaction, sources: Sources, batch: Batch) -> service.ExplainedProposal | None:
    if not batch.shortfall_mw:
        return None
    return service.explain(tx, sources, *service.propose_replacement(tx, sources, batch), batch)

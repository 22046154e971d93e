"""Dispatch and cease by need."""

from collections.abc import Sequence
from datetime import datetime
from typing import Literal, Self

from fastapi import APIRouter
from pydantic import Field

from asdp.core.db.database import Transaction
from asdp.core.errors import Refused
from asdp.core.schemas import Id, Number, Text, View
from asdp.core.web.dependencies import Db, IdempotencyKey, Operator
from asdp.core.web.idempotency import record_once
from asdp.decimals import format_decimal
from asdp.merit_order import cards, proposing, repository, service
from asdp.merit_order.proposing import Explained
from asdp.merit_order.rules.batch import Batch, BatchState
from asdp.merit_order.rules.members import MemberStatus
from asdp.merit_order.rules.survey import UnitNote, abbreviate_names, group_by_reason
from asdp.merit_order.schemas import BmQuoteBody, NeedBody, QuoteBody
from asdp.stor.dispatch import service as dispatch_service
from asdp.stor.rules.readiness import StorUnit

router = APIRouter(tags=["By need"])


class ProposalBody(NeedBody):
    partial: bool = Field(default=False, description="Where there is too little, propose it all and do not refuse")


class BatchBody(NeedBody):
    units: list[QuoteBody] = Field(description="As the proposal gave them")
    bm_units: list[BmQuoteBody] = Field(default=[])
    note: Text = Field(default="", description="The reason, which an emergency cease needs")
    batch_id: Id | None = Field(default=None, description="To make up this batch's shortfall, which `mw` must equal")


class NoteView(View):
    market: Literal["STOR", "BM"]
    name: str
    reason: str = Field(description="A code for programs")
    why: str


class ProposalView(View):
    contract_ids: list[str]
    mw: Number
    cost_gbp_per_hour: Number
    shortfall_mw: Number
    late: bool = Field(description="A replacement that cannot keep to the batch's `within_min`")
    units: list[QuoteBody]
    bm_units: list[BmQuoteBody]
    warnings: list[NoteView] = Field(description="About the units that are proposed, such as one to be ceased soon")
    left_out: list[NoteView] = Field(description="Every other unit, and why")

    @classmethod
    def of(cls, explained: Explained) -> Self:
        proposal = explained.proposal
        return cls(
            contract_ids=[each.contract_id for each in proposal.chosen],
            mw=proposal.mw,
            cost_gbp_per_hour=proposal.cost_gbp_per_hour,
            shortfall_mw=proposal.shortfall_mw,
            late=proposal.late,
            units=[QuoteBody.model_validate(each, from_attributes=True) for each in proposal.chosen],
            bm_units=[BmQuoteBody.model_validate(each, from_attributes=True) for each in proposal.offers],
            warnings=[NoteView.model_validate(each) for each in explained.warnings],
            left_out=[NoteView.model_validate(each) for each in explained.left_out],
        )


class MemberView(View):
    contract_id: str
    dui: str
    mw: Number
    standing: MemberStatus
    dispatched_again: bool = Field(description="The unit has since been dispatched outside this batch")


class BmMemberView(View):
    unit: str
    number: int
    mw: int
    standing: MemberStatus
    lost_mw: int = Field(description="What a MEL, or the window's end, has cut from it")


class RungView(View):
    market: Literal["STOR", "BM"]
    name: str
    party: str
    mw: Number
    price: Number
    least_mw: Number = Field(description="That must be taken from the unit, if any is")
    minutes: Number


class BatchView(View):
    id: int
    action: str = Field(description="`dispatch`, `cease` or `emergency_cease`, as it was first sent")
    actor: str
    sent_at: datetime
    state: BatchState
    need_mw: Number
    confirmed_mw: Number = Field(description="Confirmed and still instructed, or for a cease, ceased")
    undelivered_mw: Number = Field(description="Of the confirmed MW, those that under-delivering units do not meter")
    unknown_mw: Number = Field(description="Of the confirmed MW, those of units whose heartbeats are lost")
    waiting_mw: Number
    shortfall_mw: Number = Field(description="Never instructed, or lost with no operator's order, and still wanted")
    units: list[MemberView]
    bm_units: list[BmMemberView]
    replacement: ProposalView | None = Field(description="For the shortfall, from units that have not been tried")


@router.get("/merit-order")
def show_merit_order(database: Db) -> list[RungView]:
    """What can be had now, cheapest first: each STOR unit, and each price of each BM unit's offer."""
    return [RungView.model_validate(each) for each in database.query(service.merit_order)]


@router.post("/proposals")
def propose(body: ProposalBody, database: Db) -> ProposalView:
    """The cheapest way to meet the need, or for a cease the dearest first. It sends nothing."""
    found = database.query(proposing.propose, body.need)
    if found.proposal.shortfall_mw and not body.partial:
        short = f"only {format_decimal(found.proposal.mw)} MW of {format_decimal(body.mw)} can be had"
        raise Refused(
            ". ".join([short, *map(_left_out, group_by_reason(found.left_out).values())]), reasons=["not_enough_mw"]
        )
    return ProposalView.of(found)


def _left_out(group: Sequence[UnitNote]) -> str:
    """Return a sentence on units that were left out for one kind of reason."""
    first, others = group[0], [each.name for each in group[1:]]
    return f"{first.name} was left out: {first.why}" + (f" (likewise {abbreviate_names(others)})" if others else "")


@router.post("/batches", status_code=202)
def send_batch(body: BatchBody, database: Db, actor: Operator, key: IdempotencyKey = None) -> BatchView:
    """Instruct all of these units. If the MW, price or state of one has changed, none is. Role: operator."""
    quotes, offers = [each.quote for each in body.units], [each.quote for each in body.bm_units]

    def send() -> int:
        return service.send(tx, body.need, quotes, offers, actor=actor, batch_id=body.batch_id, note=body.note.strip())

    with database.write() as tx:
        batch_id = record_once(tx, send, "batch", body, actor=actor, key=key)
    return database.query(_view, batch_id)


@router.get("/batches")
def list_batches(database: Db) -> list[BatchView]:
    """The batches that have a card on the desk, in its order."""
    return database.query(lambda tx: _views(tx, cards.shown(tx)))


@router.get("/batches/{batch_id}")
def show_batch(batch_id: Id, database: Db) -> BatchView:
    """Who has answered, and a replacement for any shortfall."""
    return database.query(_view, batch_id)


@router.post("/batches/{batch_id}/dismiss")
def dismiss_batch(batch_id: Id, database: Db, actor: Operator) -> BatchView:
    """Give up its shortfall, and take its card off the desk until it loses more MW. Role: operator."""
    database.commit(cards.dismiss, batch_id, actor=actor)
    return database.query(_view, batch_id)


def _view(tx: Transaction, batch_id: int) -> BatchView:
    return _views(tx, [repository.get(tx, batch_id)])[0]


def _views(tx: Transaction, found: Sequence[Batch]) -> list[BatchView]:
    listed = dispatch_service.list_units_in_merit_order(tx) if any(each.shortfall_mw for each in found) else []
    return [_view_with(each, _replacement(tx, each, listed) if each.shortfall_mw else None) for each in found]


def _view_with(batch: Batch, replacement: ProposalView | None) -> BatchView:
    return BatchView(
        id=batch.id,
        action=batch.need.action,
        actor=batch.actor,
        sent_at=batch.sent_at,
        state=batch.state,
        need_mw=batch.need.mw,
        confirmed_mw=batch.confirmed_mw,
        undelivered_mw=batch.undelivered_mw,
        unknown_mw=batch.unknown_mw,
        waiting_mw=batch.waiting_mw,
        shortfall_mw=batch.shortfall_mw,
        units=[
            MemberView(
                contract_id=each.dispatch.contract_id,
                dui=each.dispatch.dui,
                mw=each.dispatch.mw,
                standing=each.standing,
                dispatched_again=each.dispatched_again is not None,
            )
            for each in batch.members
        ],
        bm_units=[
            BmMemberView(
                unit=it.acceptance.unit, number=it.acceptance.number, mw=it.mw, standing=it.standing, lost_mw=it.lost_mw
            )
            for it in batch.bm_members
        ],
        replacement=replacement,
    )


def _replacement(tx: Transaction, batch: Batch, listed: Sequence[StorUnit]) -> ProposalView:
    found = proposing.replacement(tx, batch, listed, proposing.bm_situations(tx, batch.need))
    return ProposalView.of(proposing.explain(tx, *found, batch))

"""API routes to preview, issue, answer and vary bid-offer acceptances."""

from typing import Annotated

from fastapi import APIRouter, Body, Response

from asdp.bm.acceptances import repository
from asdp.bm.acceptances.rules.acceptance import AcceptanceState
from asdp.bm.acceptances.schemas import (
    AcceptanceListItemView,
    AcceptanceNumber,
    AcceptancePreviewView,
    InstructionBody,
    IssuedFrom,
    IssuedTo,
    PricedAcceptanceView,
    PricedListItemView,
    PricedView,
    RejectionBody,
    VariationBody,
    to_points,
)
from asdp.bm.acceptances.service import instructions, snapshots
from asdp.bm.claims import service as claim_service
from asdp.bm.readers import STAFF_READER, Reader
from asdp.bm.register.schemas import UnitName
from asdp.bm.schemas import OptionalNote
from asdp.core.db.database import Transaction
from asdp.core.web.dependencies import Db, IdempotencyKey, Operator, PageQuery, returns_view
from asdp.core.web.editing import Commit, ConditionalWrite, ETagRead
from asdp.core.web.idempotency import record_once

router = APIRouter(prefix="/bm", tags=["BM: acceptances"])

OptionalRejection = Annotated[RejectionBody, Body(default_factory=RejectionBody)]


@router.post("/units/{name}/acceptances/preview")
def preview_acceptance(name: UnitName, body: InstructionBody, database: Db) -> AcceptancePreviewView:
    """Build or check a profile, and price it. Nothing is sent to the unit."""
    snapshot = database.query(snapshots.load_snapshots, [name])[name]
    points = body.profile(snapshot)
    errors, conflicts = instructions.validate(snapshot, points, body.flags)
    priced = PricedView.price_fields(() if errors else instructions.preview_volumes(snapshot, points, body.flags))
    return AcceptancePreviewView.model_validate({"points": points, "bars": errors, "conflicts": conflicts} | priced)


@router.post("/units/{name}/acceptances", status_code=201)
@returns_view
def issue_acceptance(
    name: UnitName, body: InstructionBody, database: Db, actor: Operator, key: IdempotencyKey = None
) -> PricedAcceptanceView:
    """Issue an instruction to a BM unit. Role: operator."""

    def issue() -> int:
        snapshot = snapshots.lock_and_load(tx, [name])[name]
        acceptance = instructions.issue(
            tx, snapshot, body.profile(snapshot), body.flags, actor=actor, override=body.override, note=body.note
        )
        return acceptance.number

    with database.write() as tx:
        number = record_once(tx, issue, f"acceptance {name}", body, actor=actor, key=key, keep_refusal=True)
    return database.query(_load_view, name, number)


@router.get("/acceptances", response_model=list[AcceptanceListItemView | PricedListItemView])
async def list_acceptances(
    page: PageQuery,
    unit: UnitName | None = None,
    start: IssuedFrom = None,
    end: IssuedTo = None,
    priced: bool = False,
    reader: Reader = STAFF_READER,
) -> Response:
    """List instructions, whatever their state, newest first. `priced` adds their volumes and cost."""

    def read(tx: Transaction) -> list[AcceptanceListItemView]:
        by_id = repository.list_acceptances(tx, page, unit=unit, start=start, end=end)
        if not priced:
            return [AcceptanceListItemView.from_acceptance(acceptance, id=key) for key, acceptance in by_id.items()]
        return [
            PricedListItemView.from_acceptance(by_id[key], id=key, **PricedView.price_fields(volumes))
            for key, volumes in claim_service.list_adjusted_volumes(tx, by_id).items()
        ]

    return await reader.json(read)


@router.get("/units/{name}/acceptances/{number}")
def show_acceptance(name: UnitName, number: AcceptanceNumber, etag: ETagRead) -> PricedAcceptanceView:
    """Show an instruction with its volumes and cost. The `ETag` is the version of its points."""
    with etag.reading(instructions.editable_profile(name, number)) as tx:
        return _load_view(tx, name, number)


@router.post("/units/{name}/acceptances/{number}/confirm")
@returns_view
def confirm_acceptance(
    name: UnitName, number: AcceptanceNumber, body: OptionalNote, database: Db, commit: Commit, actor: Operator
) -> PricedAcceptanceView:
    """Record a confirmation that the unit gave by telephone. Role: operator."""
    with commit.write() as tx:
        instructions.record_answer(tx, name, number, AcceptanceState.CONFIRMED, actor=actor, note=body.note)
    return database.query(_load_view, name, number)


@router.post("/units/{name}/acceptances/{number}/reject")
@returns_view
def reject_acceptance(
    name: UnitName, number: AcceptanceNumber, body: OptionalRejection, database: Db, commit: Commit, actor: Operator
) -> PricedAcceptanceView:
    """Record the unit's rejection. Role: operator."""
    with commit.write() as tx:
        instructions.record_answer(tx, name, number, body.state, actor=actor, note=body.note)
    return database.query(_load_view, name, number)


@router.post("/units/{name}/acceptances/{number}/withdraw")
@returns_view
def withdraw_acceptance(
    name: UnitName, number: AcceptanceNumber, body: OptionalNote, database: Db, commit: Commit, actor: Operator
) -> PricedAcceptanceView:
    """Withdraw an instruction that has not been confirmed. Role: operator."""
    with commit.write() as tx:
        instructions.record_answer(tx, name, number, AcceptanceState.WITHDRAWN, actor=actor, note=body.note)
    return database.query(_load_view, name, number)


@router.post("/units/{name}/acceptances/{number}/vary")
@returns_view
def vary_acceptance(
    name: UnitName,
    number: AcceptanceNumber,
    body: VariationBody,
    database: Db,
    commit: Commit,
    edit: ConditionalWrite,
    actor: Operator,
) -> PricedAcceptanceView:
    """Record an agreed variation of an emergency acceptance. Role: operator."""
    with edit.writing(instructions.editable_profile(name, number), commit) as tx:
        instructions.vary(tx, name, number, to_points(body.points), actor=actor, note=body.note)
    return database.query(_load_view, name, number)


def _load_view(tx: Transaction, name: str, number: int) -> PricedAcceptanceView:
    acceptance = repository.get_acceptance(tx, name, number)
    volumes = claim_service.adjusted_volumes(tx, acceptance)
    return PricedAcceptanceView.from_acceptance(acceptance, **PricedView.price_fields(volumes))

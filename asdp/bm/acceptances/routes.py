"""Bid-offer acceptances."""

from typing import Annotated

from fastapi import APIRouter, Body

from asdp.bm.acceptances import repository
from asdp.bm.acceptances.rules.acceptance import AcceptanceState
from asdp.bm.acceptances.schemas import (
    AcceptanceListItemView,
    AcceptanceNumber,
    AcceptancePreviewView,
    AcceptanceView,
    InstructionBody,
    PricedView,
    RejectionBody,
    VariationBody,
    to_points,
)
from asdp.bm.acceptances.service import instructions, snapshots
from asdp.bm.claims import service as claim_service
from asdp.bm.register.schemas import UnitName
from asdp.bm.schemas import NoteBody
from asdp.core.db.database import Transaction
from asdp.core.web.dependencies import Commit, ConditionalWrite, Db, ETagRead, IdempotencyKey, Operator, PageQuery
from asdp.core.web.idempotency import record_once

router = APIRouter(prefix="/bm", tags=["BM: acceptances"])

MayNote = Annotated[NoteBody, Body(default_factory=NoteBody)]
MayReject = Annotated[RejectionBody, Body(default_factory=RejectionBody)]


@router.post("/units/{name}/acceptances/preview")
def preview_acceptance(name: UnitName, body: InstructionBody, database: Db) -> AcceptancePreviewView:
    """Build or check a profile, and price it. It sends nothing."""
    situation = database.query(snapshots.load_snapshots, [name])[name]
    points = body.profile(situation)
    barred, conflicts = instructions.validate(situation, points, body.flags)
    priced = PricedView.fields_of(() if barred else instructions.preview_volumes(situation, points, body.flags))
    return AcceptancePreviewView.model_validate({"points": points, "bars": barred, "conflicts": conflicts} | priced)


@router.post("/units/{name}/acceptances", status_code=201)
def issue_acceptance(
    name: UnitName, body: InstructionBody, database: Db, actor: Operator, key: IdempotencyKey = None
) -> AcceptanceView:
    """Role: operator."""

    def issue() -> int:
        situation = snapshots.lock_and_load(tx, [name])[name]
        points, flags = body.profile(situation), body.flags
        return instructions.issue(
            tx, situation, points, flags, actor=actor, override=body.override, note=body.note
        ).number

    with database.write() as tx:
        number = record_once(tx, issue, f"acceptance {name}", body, actor=actor, key=key)
    return database.query(_view, name, number)


@router.get("/acceptances")
def list_acceptances(database: Db, page: PageQuery, unit: UnitName | None = None) -> list[AcceptanceListItemView]:
    """Newest first, whatever became of them."""
    return [
        AcceptanceListItemView.from_acceptance(each, id=key)
        for key, each in database.query(repository.list_acceptances, page, unit=unit).items()
    ]


@router.get("/units/{name}/acceptances/{number}")
def show_acceptance(name: UnitName, number: AcceptanceNumber, tagged: ETagRead) -> AcceptanceView:
    """The `ETag` is the version of its points."""
    with tagged.reading(instructions.editable_profile(name, number)) as tx:
        return _view(tx, name, number)


@router.post("/units/{name}/acceptances/{number}/confirm")
def confirm_acceptance(
    name: UnitName, number: AcceptanceNumber, body: MayNote, database: Db, commit: Commit, actor: Operator
) -> AcceptanceView:
    """Record the unit's yes, as given by telephone. Role: operator."""
    commit(
        lambda tx: instructions.record_answer(tx, name, number, AcceptanceState.CONFIRMED, actor=actor, note=body.note)
    )
    return database.query(_view, name, number)


@router.post("/units/{name}/acceptances/{number}/reject")
def reject_acceptance(
    name: UnitName, number: AcceptanceNumber, body: MayReject, database: Db, commit: Commit, actor: Operator
) -> AcceptanceView:
    """Record the unit's no. Role: operator."""
    commit(lambda tx: instructions.record_answer(tx, name, number, body.state, actor=actor, note=body.note))
    return database.query(_view, name, number)


@router.post("/units/{name}/acceptances/{number}/withdraw")
def withdraw_acceptance(
    name: UnitName, number: AcceptanceNumber, body: MayNote, database: Db, commit: Commit, actor: Operator
) -> AcceptanceView:
    """Until it is confirmed. Role: operator."""
    commit(
        lambda tx: instructions.record_answer(tx, name, number, AcceptanceState.WITHDRAWN, actor=actor, note=body.note)
    )
    return database.query(_view, name, number)


@router.post("/units/{name}/acceptances/{number}/vary")
def vary_acceptance(
    name: UnitName,
    number: AcceptanceNumber,
    body: VariationBody,
    database: Db,
    commit: Commit,
    edit: ConditionalWrite,
    actor: Operator,
) -> AcceptanceView:
    """An agreed variation of an emergency acceptance. Role: operator."""
    profile, points = instructions.editable_profile(name, number), to_points(body.points)
    with edit.writing(profile, commit) as tx:
        instructions.vary(tx, name, number, points, actor=actor, note=body.note)
    return database.query(_view, name, number)


def _view(tx: Transaction, name: str, number: int) -> AcceptanceView:
    found = repository.get_acceptance(tx, name, number)
    return AcceptanceView.from_acceptance(found, **PricedView.fields_of(claim_service.adjusted_volumes(tx, found)))

"""Bid-offer acceptances."""

from typing import Annotated

from fastapi import APIRouter, Body

from asdp.bm.acceptances import answering, instructing, repository, situations
from asdp.bm.acceptances.acceptance_views import AcceptanceView, ListedView, Numbered, PreviewView, Priced
from asdp.bm.acceptances.rules.acceptance import State
from asdp.bm.acceptances.schemas import InstructionBody, NoteBody, RejectionBody, VariationBody, points_of
from asdp.bm.claims import manifest_errors
from asdp.bm.register import editable
from asdp.bm.register.schemas import UnitName
from asdp.core.db.database import Transaction
from asdp.core.web.dependencies import Commit, ConditionalWrite, Db, ETagRead, IdempotencyKey, Operator, PageQuery
from asdp.core.web.repeats import recorded_once

router = APIRouter(prefix="/bm", tags=["BM: acceptances"])

MayNote = Annotated[NoteBody, Body(default_factory=NoteBody)]
MayReject = Annotated[RejectionBody, Body(default_factory=RejectionBody)]


@router.post("/units/{name}/acceptances/preview")
def preview_acceptance(name: UnitName, body: InstructionBody, database: Db) -> PreviewView:
    """Build or check a profile, and price it. It sends nothing."""
    situation = database.query(situations.of, [name])[name]
    points = body.profile(situation)
    barred, conflicts = instructing.obstacles(situation, points, body.flags)
    priced = Priced.fields_of(() if barred else instructing.would_take(situation, points, body.flags))
    return PreviewView.model_validate({"points": points, "bars": barred, "conflicts": conflicts} | priced)


@router.post("/units/{name}/acceptances", status_code=201)
def issue_acceptance(
    name: UnitName, body: InstructionBody, database: Db, actor: Operator, key: IdempotencyKey = None
) -> AcceptanceView:
    """Role: operator."""

    def issue() -> int:
        situation = situations.locked(tx, [name])[name]
        points, flags = body.profile(situation), body.flags
        return instructing.issue(
            tx, situation, points, flags, actor=actor, override=body.override, note=body.note
        ).number

    with database.write() as tx:
        number = recorded_once(tx, issue, f"acceptance {name}", body, actor=actor, key=key)
    return database.query(_view, name, number)


@router.get("/acceptances")
def list_acceptances(database: Db, page: PageQuery, unit: UnitName | None = None) -> list[ListedView]:
    """Newest first, whatever became of them."""
    return [ListedView.of(each, id=key) for key, each in database.query(repository.history, page, unit=unit).items()]


@router.get("/units/{name}/acceptances/{number}")
def show_acceptance(name: UnitName, number: Numbered, tagged: ETagRead) -> AcceptanceView:
    """The `ETag` is the version of its points."""
    with tagged.reading(editable.acceptance_profile(name, number)) as tx:
        return _view(tx, name, number)


@router.post("/units/{name}/acceptances/{number}/confirm")
def confirm_acceptance(
    name: UnitName, number: Numbered, body: MayNote, database: Db, commit: Commit, actor: Operator
) -> AcceptanceView:
    """Record the unit's yes, as given by telephone. Role: operator."""
    commit(lambda tx: answering.answer(tx, name, number, State.CONFIRMED, actor=actor, note=body.note))
    return database.query(_view, name, number)


@router.post("/units/{name}/acceptances/{number}/reject")
def reject_acceptance(
    name: UnitName, number: Numbered, body: MayReject, database: Db, commit: Commit, actor: Operator
) -> AcceptanceView:
    """Record the unit's no. Role: operator."""
    commit(lambda tx: answering.answer(tx, name, number, body.state, actor=actor, note=body.note))
    return database.query(_view, name, number)


@router.post("/units/{name}/acceptances/{number}/withdraw")
def withdraw_acceptance(
    name: UnitName, number: Numbered, body: MayNote, database: Db, commit: Commit, actor: Operator
) -> AcceptanceView:
    """Until it is confirmed. Role: operator."""
    commit(lambda tx: answering.answer(tx, name, number, State.WITHDRAWN, actor=actor, note=body.note))
    return database.query(_view, name, number)


@router.post("/units/{name}/acceptances/{number}/vary")
def vary_acceptance(
    name: UnitName,
    number: Numbered,
    body: VariationBody,
    database: Db,
    commit: Commit,
    edit: ConditionalWrite,
    actor: Operator,
) -> AcceptanceView:
    """An agreed variation of an emergency acceptance. Role: operator."""
    profile, points = editable.acceptance_profile(name, number), points_of(body.points)
    with edit.writing(profile, commit) as tx:
        answering.vary(tx, name, number, points, actor=actor, note=body.note)
    return database.query(_view, name, number)


def _view(tx: Transaction, name: str, number: int) -> AcceptanceView:
    found = repository.get(tx, name, number)
    return AcceptanceView.of(found, **Priced.fields_of(manifest_errors.adjusted_volumes(tx, found)))

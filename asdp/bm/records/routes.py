"""API routes for BC1's records, and for revisions given by telephone."""

from typing import Annotated

from fastapi import APIRouter, Body

from asdp.bm.records import repository, service, telephone
from asdp.bm.records.rules import RecordKind
from asdp.bm.records.schemas import Bc1RecordView, DayQuery, RecordBody, SwitchingView, TelephonedBody, requested_span
from asdp.bm.register.schemas import UnitName
from asdp.bm.schemas import NoteBody
from asdp.bm.submissions.routes import load_detail_view
from asdp.bm.submissions.schemas import SubmissionDetailView
from asdp.core.errors import NotFound
from asdp.core.schemas import Day, Id, Text
from asdp.core.web.dependencies import Db, Operator, PageQuery
from asdp.core.web.editing import Commit
from asdp.time.days import OperationalDay

router = APIRouter(prefix="/bm", tags=["BM: records"])


@router.post("/records", status_code=201)
def enter_record(body: Annotated[RecordBody, Body()], database: Db, actor: Operator) -> Bc1RecordView:
    """Enter a record. One that misses its deadline is kept, and marked as late. Role: operator."""
    with database.write() as tx:
        record = service.enter(tx, body.entry(), actor=actor, replaces=body.replaces)
        return Bc1RecordView.from_records(tx, [record])[0]


@router.get("/records")
def list_records(
    database: Db, day: DayQuery = None, kind: RecordKind | None = None, unit: UnitName | None = None
) -> list[Bc1RecordView]:
    """List the records in force, in order of start."""
    kinds = [kind] if kind else list(RecordKind)
    only = [unit] if unit else None
    with database.read() as tx:
        return Bc1RecordView.from_records(tx, repository.list_in_force(tx, requested_span(tx, day), kinds, only=only))


@router.get("/records/history")
def list_every_record(database: Db, page: PageQuery, unit: UnitName | None = None) -> list[Bc1RecordView]:
    """List every record, including those that have ended or been withdrawn, newest first."""
    with database.read() as tx:
        return Bc1RecordView.from_records(tx, repository.list_records(tx, page, unit=unit))


@router.post("/records/{record_id}/withdraw")
def withdraw_record(record_id: Id, commit: Commit, actor: Operator, body: NoteBody | None = None) -> Bc1RecordView:
    """Withdraw a record. Role: operator."""
    with commit.write() as tx:
        record = service.withdraw(tx, record_id, actor=actor, note=body.note if body else "")
        return Bc1RecordView.from_records(tx, [record])[0]


@router.get("/synchronising-times")
def list_synchronising_times(database: Db, party: Text, day: Day) -> list[SwitchingView]:
    """List when a network operator's units synchronise and desynchronise in an operational day (BC1.6.2)."""
    if (times := database.query(service.synchronising_times, OperationalDay(day)).get(party)) is None:
        raise NotFound(f"there is no such network operator on {day}")
    return [SwitchingView(time=at, unit=unit, event="synchronise" if on else "desynchronise") for at, unit, on in times]


@router.post("/units/{name}/telephoned", status_code=201)
def enter_telephoned_revision(
    name: UnitName, body: TelephonedBody, database: Db, actor: Operator
) -> SubmissionDetailView:
    """Record a limit or a dynamic parameter that was given by telephone. Role: operator.

    If it breaks EDL's rules, the reply is 409, with their codes as its `reasons`.
    """
    record = body.record(name, database.clock.now())
    return database.query(load_detail_view, telephone.revise(database, record, caller=body.caller, actor=actor))

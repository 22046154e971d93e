"""BC1's records, and revisions by telephone."""

from typing import Annotated

from fastapi import APIRouter, Body

from asdp.bm.records import repository, service, telephone
from asdp.bm.records.rules import RecordKind
from asdp.bm.records.schemas import Bc1RecordView, DayQuery, RecordBody, SwitchingView, TelephonedBody, requested_span
from asdp.bm.register.schemas import UnitName
from asdp.bm.schemas import NoteBody
from asdp.bm.submissions.routes import show_submission
from asdp.bm.submissions.schemas import SubmissionDetailView
from asdp.core.errors import NotFound
from asdp.core.schemas import Day, Id
from asdp.core.web.dependencies import Commit, Db, Operator, PageQuery
from asdp.time.days import OperationalDay

router = APIRouter(prefix="/bm", tags=["BM: records"])


@router.post("/records", status_code=201)
def enter_record(body: Annotated[RecordBody, Body()], database: Db, actor: Operator) -> Bc1RecordView:
    """One that misses its deadline is kept, and marked as late. Role: operator."""
    with database.write() as tx:
        return Bc1RecordView.from_records(tx, [service.enter(tx, body.entry(), actor=actor, replaces=body.replaces)])[0]


@router.get("/records")
def list_records(
    database: Db, day: DayQuery = None, kind: RecordKind | None = None, unit: UnitName | None = None
) -> list[Bc1RecordView]:
    """Those in force, in order of start."""
    with database.read() as tx:
        kinds, only = [kind] if kind else list(RecordKind), [unit] if unit else None
        return Bc1RecordView.from_records(tx, repository.list_in_force(tx, requested_span(tx, day), kinds, only=only))


@router.get("/records/history")
def list_every_record(database: Db, page: PageQuery, unit: UnitName | None = None) -> list[Bc1RecordView]:
    """Newest first, with those that have ended or been withdrawn."""
    with database.read() as tx:
        return Bc1RecordView.from_records(tx, repository.list_records(tx, page, unit=unit))


@router.post("/records/{record_id}/withdraw")
def withdraw_record(record_id: Id, commit: Commit, actor: Operator, body: NoteBody | None = None) -> Bc1RecordView:
    """Role: operator."""
    with commit.write() as tx:
        return Bc1RecordView.from_records(
            tx, [service.withdraw(tx, record_id, actor=actor, note=body.note if body else "")]
        )[0]


@router.get("/synchronising-times")
def list_synchronising_times(database: Db, party: str, day: Day) -> list[SwitchingView]:
    """Those that the PNs indicate for one network operator's units, in one operational day (BC1.6.2)."""
    if (found := database.query(service.synchronising_times, OperationalDay(day)).get(party)) is None:
        raise NotFound(f"there is no such network operator on {day}")
    return [SwitchingView(time=at, unit=unit, event="synchronise" if on else "desynchronise") for at, unit, on in found]


@router.post("/units/{name}/telephoned", status_code=201)
def enter_telephoned_revision(
    name: UnitName, body: TelephonedBody, database: Db, actor: Operator
) -> SubmissionDetailView:
    """A limit or a dynamic parameter. If it breaks EDL's rules, their codes are a 409's `reasons`. Role: operator."""
    record = body.record(name, database.clock.now())
    return show_submission(telephone.revise(database, record, caller=body.caller, actor=actor), database)

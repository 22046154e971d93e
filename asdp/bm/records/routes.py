"""BC1's records, and revisions by telephone."""

from collections.abc import Sequence
from datetime import datetime
from typing import Annotated, Any, Literal, Self

from fastapi import APIRouter, Body, Query
from pydantic import Field

from asdp.bm.acceptances.schemas import NoteBody
from asdp.bm.records import repository, service, telephone
from asdp.bm.records.rules import Kind, Record
from asdp.bm.records.schemas import RecordBody
from asdp.bm.records.telephoned import TelephonedBody
from asdp.bm.register.schemas import UnitName
from asdp.bm.submissions.routes.submissions import VerdictView, show_submission
from asdp.core.db.database import Transaction
from asdp.core.errors import NotFound
from asdp.core.web.dependencies import Commit, Db, Operator, PageQuery
from asdp.core.web.values import Day, Id, View
from asdp.time.days import OperationalDay
from asdp.time.span import NEVER, Span

router = APIRouter(prefix="/bm", tags=["BM: records"])

OnDay = Annotated[Day | None, Query(description="An operational day. Left out: from now on")]


class RecordView(View):
    id: int
    kind: Kind
    unit: str | None
    party: str | None
    start: datetime
    end: datetime | None = Field(default=None, description="None for one that stands until the next")
    details: dict[str, Any]
    received: datetime
    actor: str
    due: datetime | None
    late: bool
    replaces: int | None
    withdrawn: datetime | None
    warnings: list[str] = Field(default=[], description="How the unit's PN, as it now stands, breaks it")

    @classmethod
    def each(cls, tx: Transaction, found: Sequence[Record]) -> list[Self]:
        return [
            cls.model_validate(it).model_copy(update={"end": None if it.until == NEVER else it.until, "warnings": own})
            for it, own in service.with_warnings(tx, found)
        ]


class SwitchingView(View):
    time: datetime
    unit: str
    event: Literal["synchronise", "desynchronise"]


def span_asked(tx: Transaction, day: Day | None) -> Span:
    return OperationalDay(day).span if day else Span(tx.now, NEVER)


@router.post("/records", status_code=201)
def enter_record(body: Annotated[RecordBody, Body()], database: Db, actor: Operator) -> RecordView:
    """One that misses its deadline is kept, and marked as late. Role: operator."""
    with database.write() as tx:
        return RecordView.each(tx, [service.enter(tx, body.entry(), actor=actor, replaces=body.replaces)])[0]


@router.get("/records")
def list_records(
    database: Db, day: OnDay = None, kind: Kind | None = None, unit: UnitName | None = None
) -> list[RecordView]:
    """Those in force, in order of start."""
    with database.read() as tx:
        kinds, only = [kind] if kind else list(Kind), [unit] if unit else None
        return RecordView.each(tx, repository.in_force(tx, span_asked(tx, day), kinds, only=only))


@router.get("/records/history")
def list_every_record(database: Db, page: PageQuery, unit: UnitName | None = None) -> list[RecordView]:
    """Newest first, with those that have ended or been withdrawn."""
    with database.read() as tx:
        return RecordView.each(tx, repository.history(tx, page, unit=unit))


@router.post("/records/{record_id}/withdraw")
def withdraw_record(record_id: Id, commit: Commit, actor: Operator, body: NoteBody | None = None) -> RecordView:
    """Role: operator."""
    with commit.write() as tx:
        return RecordView.each(tx, [service.withdraw(tx, record_id, actor=actor, note=body.note if body else "")])[0]


@router.get("/synchronising-times")
def list_synchronising_times(database: Db, party: str, day: Day) -> list[SwitchingView]:
    """Those that the PNs indicate for one network operator's units, in one operational day (BC1.6.2)."""
    if (found := database.query(service.synchronising_times, OperationalDay(day)).get(party)) is None:
        raise NotFound(f"there is no such network operator on {day}")
    return [SwitchingView(time=at, unit=unit, event="synchronise" if on else "desynchronise") for at, unit, on in found]


@router.post("/units/{name}/telephoned", status_code=201)
def enter_telephoned_revision(name: UnitName, body: TelephonedBody, database: Db, actor: Operator) -> VerdictView:
    """A limit or a dynamic parameter. If it breaks EDL's rules, their codes are a 409's `reasons`. Role: operator."""
    record = body.record(name, database.clock.now())
    return show_submission(telephone.revise(database, record, caller=body.caller, actor=actor), database)

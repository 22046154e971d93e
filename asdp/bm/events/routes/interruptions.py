"""Outages of the gateway, and suspensions of the Balancing Mechanism."""

from typing import Annotated

from fastapi import APIRouter, Body

from asdp.bm.events import interrupting
from asdp.bm.events.event_views import InterruptionView, OutageView
from asdp.bm.events.repository import interruptions
from asdp.bm.events.repository.interruptions import Kind
from asdp.bm.events.schemas import EndBody, InterruptionBody
from asdp.core.web.dependencies import Commit, ConditionalWrite, Db, ETagRead, Operator, PageQuery
from asdp.core.web.values import Id

router = APIRouter(prefix="/bm", tags=["BM: outages and suspensions"])

MayEnd = Annotated[EndBody, Body(default_factory=EndBody)]


@router.get("/outages")
def list_outages(database: Db, page: PageQuery) -> list[OutageView]:
    with database.read() as tx:
        return [OutageView.of(each, tx.now) for each in interruptions.history(tx, Kind.OUTAGE, page)]


@router.post("/outages", status_code=201)
def record_outage(body: InterruptionBody, commit: Commit, actor: Operator) -> OutageView:
    """A notice of one to come, or a record of one that has begun. Role: operator."""
    return commit(
        lambda tx: OutageView.of(
            interrupting.begin(tx, Kind.OUTAGE, body.start, body.until, actor=actor, note=body.note), tx.now
        )
    )


@router.get("/outages/{number}")
def show_outage(number: Id, tagged: ETagRead) -> OutageView:
    """The `ETag` is the version of its end."""
    with tagged.reading(interrupting.editable_end(Kind.OUTAGE, number)) as tx:
        return OutageView.of(interruptions.get(tx, Kind.OUTAGE, number), tx.now)


@router.post("/outages/{number}/end")
def end_outage(number: Id, body: MayEnd, commit: Commit, edit: ConditionalWrite, actor: Operator) -> OutageView:
    """Role: operator."""
    with edit.writing(interrupting.editable_end(Kind.OUTAGE, number), commit) as tx:
        return OutageView.of(interrupting.end(tx, Kind.OUTAGE, number, body.at, actor=actor), tx.now)


@router.post("/outages/{number}/call-off")
def call_off_outage(number: Id, commit: Commit, actor: Operator) -> OutageView:
    """Before it starts. Role: operator."""
    return commit(lambda tx: OutageView.of(interrupting.call_off(tx, Kind.OUTAGE, number, actor=actor), tx.now))


@router.get("/suspensions")
def list_suspensions(database: Db, page: PageQuery) -> list[InterruptionView]:
    with database.read() as tx:
        return [InterruptionView.of(each, tx.now) for each in interruptions.history(tx, Kind.SUSPENSION, page)]


@router.post("/suspensions", status_code=201)
def record_suspension(body: InterruptionBody, commit: Commit, actor: Operator) -> InterruptionView:
    """Instructions that relate to its periods cease to count. Role: operator."""
    return commit(
        lambda tx: InterruptionView.of(
            interrupting.begin(tx, Kind.SUSPENSION, body.start, body.until, actor=actor, note=body.note), tx.now
        )
    )


@router.get("/suspensions/{number}")
def show_suspension(number: Id, tagged: ETagRead) -> InterruptionView:
    """The `ETag` is the version of its end."""
    with tagged.reading(interrupting.editable_end(Kind.SUSPENSION, number)) as tx:
        return InterruptionView.of(interruptions.get(tx, Kind.SUSPENSION, number), tx.now)


@router.post("/suspensions/{number}/end")
def end_suspension(
    number: Id, body: MayEnd, commit: Commit, edit: ConditionalWrite, actor: Operator
) -> InterruptionView:
    """Role: operator."""
    with edit.writing(interrupting.editable_end(Kind.SUSPENSION, number), commit) as tx:
        return InterruptionView.of(interrupting.end(tx, Kind.SUSPENSION, number, body.at, actor=actor), tx.now)


@router.post("/suspensions/{number}/call-off")
def call_off_suspension(number: Id, commit: Commit, actor: Operator) -> InterruptionView:
    """Before it starts. Role: operator."""
    return commit(
        lambda tx: InterruptionView.of(interrupting.call_off(tx, Kind.SUSPENSION, number, actor=actor), tx.now)
    )

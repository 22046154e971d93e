"""Demand control."""

from fastapi import APIRouter

from asdp.bm.events import demand_control
from asdp.bm.events.event_views import DemandControlView
from asdp.bm.events.repository import demand_controls
from asdp.bm.events.routes.interruptions import MayEnd
from asdp.bm.events.schemas import DisconnectedBody, StageBody
from asdp.bm.register import editable
from asdp.core.web.dependencies import Commit, ConditionalWrite, Db, ETagRead, IdempotencyKey, Operator, PageQuery
from asdp.core.web.repeats import recorded_once
from asdp.core.web.values import Id

router = APIRouter(prefix="/bm/demand-control", tags=["BM: demand control"])


@router.get("")
def list_demand_control(database: Db, page: PageQuery) -> list[DemandControlView]:
    with database.read() as tx:
        return [DemandControlView.of(each, tx.now) for each in demand_controls.history(tx, page)]


@router.post("", status_code=201)
def record_demand_control(
    body: StageBody, database: Db, actor: Operator, key: IdempotencyKey = None
) -> DemandControlView:
    """Its first stage. Role: operator."""

    def record() -> int:
        return demand_control.instruct(tx, body.stage(tx), actor=actor).id

    with database.write() as tx:
        number = recorded_once(tx, record, "demand control", body, actor=actor, key=key)
        return DemandControlView.of(demand_controls.get(tx, number), tx.now)


@router.post("/{number}/stages", status_code=201)
def add_stage(
    number: Id, body: StageBody, database: Db, actor: Operator, key: IdempotencyKey = None
) -> DemandControlView:
    """Role: operator."""

    def record() -> int:
        return demand_control.add_stage(tx, number, body.stage(tx), actor=actor).id

    with database.write() as tx:
        recorded_once(tx, record, f"stage of demand control {number}", body, actor=actor, key=key)
        return DemandControlView.of(demand_controls.get(tx, number), tx.now)


@router.post("/{number}/end")
def end_demand_control(number: Id, body: MayEnd, database: Db, actor: Operator) -> DemandControlView:
    """Role: operator."""
    with database.write() as tx:
        return DemandControlView.of(demand_control.end(tx, number, body.at, actor=actor), tx.now)


@router.get("/{number}/disconnected")
def show_disconnected_units(number: Id, tagged: ETagRead) -> DemandControlView:
    with tagged.reading(editable.disconnections(number)) as tx:
        return DemandControlView.of(demand_controls.get(tx, number), tx.now)


@router.put("/{number}/disconnected")
def name_disconnected_units(
    number: Id, body: DisconnectedBody, edit: ConditionalWrite, commit: Commit, actor: Operator
) -> DemandControlView:
    """All those that are directly connected to the transmission system, once it has ended. Role: operator."""
    with edit.writing(editable.disconnections(number), commit) as tx:
        return DemandControlView.of(demand_control.name_disconnected(tx, number, body.named, actor=actor), tx.now)

"""Demand control."""

from fastapi import APIRouter

from asdp.bm.events import demand_control
from asdp.bm.events.event_views import DemandControlView
from asdp.bm.events.repository import demand_controls
from asdp.bm.events.routes.interruptions import MayEnd
from asdp.bm.events.schemas import DisconnectedBody, StageBody
from asdp.bm.register import editable
from asdp.core.web.confirming import Commit
from asdp.core.web.context import Key, Operator, Paged, Store
from asdp.core.web.repeats import recorded_once
from asdp.core.web.values import Id
from asdp.core.web.versions import Conditional, Tagged

router = APIRouter(prefix="/bm/demand-control", tags=["BM: demand control"])


@router.get("")
def list_demand_control(store: Store, page: Paged) -> list[DemandControlView]:
    with store.read() as tx:
        return [DemandControlView.of(each, tx.now) for each in demand_controls.history(tx, page)]


@router.post("", status_code=201)
def record_demand_control(body: StageBody, store: Store, actor: Operator, key: Key = None) -> DemandControlView:
    """Its first stage. Role: operator."""

    def record() -> int:
        return demand_control.instruct(tx, body.stage(tx), actor=actor).id

    with store.write() as tx:
        number = recorded_once(tx, record, "demand control", body, actor=actor, key=key)
        return DemandControlView.of(demand_controls.get(tx, number), tx.now)


@router.post("/{number}/stages", status_code=201)
def add_stage(number: Id, body: StageBody, store: Store, actor: Operator, key: Key = None) -> DemandControlView:
    """Role: operator."""

    def record() -> int:
        return demand_control.add_stage(tx, number, body.stage(tx), actor=actor).id

    with store.write() as tx:
        recorded_once(tx, record, f"stage of demand control {number}", body, actor=actor, key=key)
        return DemandControlView.of(demand_controls.get(tx, number), tx.now)


@router.post("/{number}/end")
def end_demand_control(number: Id, body: MayEnd, store: Store, actor: Operator) -> DemandControlView:
    """Role: operator."""
    with store.write() as tx:
        return DemandControlView.of(demand_control.end(tx, number, body.at, actor=actor), tx.now)


@router.get("/{number}/disconnected")
def show_disconnected_units(number: Id, tagged: Tagged) -> DemandControlView:
    with tagged.reading(editable.disconnections(number)) as tx:
        return DemandControlView.of(demand_controls.get(tx, number), tx.now)


@router.put("/{number}/disconnected")
def name_disconnected_units(
    number: Id, body: DisconnectedBody, edit: Conditional, commit: Commit, actor: Operator
) -> DemandControlView:
    """All those that are directly connected to the transmission system, once it has ended. Role: operator."""
    with edit.writing(editable.disconnections(number), commit) as tx:
        return DemandControlView.of(demand_control.name_disconnected(tx, number, body.named, actor=actor), tx.now)

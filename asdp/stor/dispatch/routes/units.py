"""See units, and instruct them."""

from datetime import datetime
from typing import Literal

from fastapi import APIRouter
from pydantic import Field

from asdp.core.web.dependencies import Db, IdempotencyKey, Operator, Support
from asdp.core.web.idempotency import once
from asdp.core.web.values import Body, Name, Number, Text, Time, View
from asdp.stor.dispatch import commands, units
from asdp.stor.rules.dispatch import CeaseKind
from asdp.stor.rules.readiness import StorUnit, dispatch_blocker

router = APIRouter(prefix="/units", tags=["Units"])


class UnitView(View):
    contract_id: str
    provider: str
    telephone: str
    state: str = Field(description="idle, starting, running, stopping or recovering")
    dispatchable: bool
    reasons: list[str] = Field(description="Every reason why it cannot be dispatched")
    why: list[str] = Field(description="The same reasons, in words")
    mw: Number | None = Field(description="Declared for the current window")
    price: Number | None = Field(description="£/MWh, declared for the current window")
    dui: str | None
    dispatched_mw: Number | None
    confirm_by: datetime | None = Field(description="While an instruction awaits its confirmation")
    delivery_problem: str | None = Field(description="Why the pending instruction has had no HTTP 200")
    cease_from: datetime | None = Field(description="When its MNZT ends, while it has a DUI")
    dispatch_from: datetime | None = Field(description="When its recovery ends, while it is recovering")
    meter_mw: Number | None
    uninstructed_mw: Number = Field(description="What it still meters after a STOP or a failed START")
    heard_at: datetime | None = Field(description="When its last valid reading arrived")

    @classmethod
    def of(cls, unit: StorUnit) -> "UnitView":
        obstacles, active = list(dispatch_blocker.findings(unit)), unit.active_dispatch
        pending = active.instruction if active and active.instruction.pending else None
        return cls(
            contract_id=unit.contract.id,
            provider=unit.contract.provider,
            telephone=unit.contract.telephone,
            state=unit.state,
            dispatchable=not obstacles,
            reasons=[each.code for each in obstacles],
            why=[each.why for each in obstacles],
            mw=unit.offer.mw,
            price=unit.offer.price,
            dui=active.dui if active else None,
            dispatched_mw=active.mw if active else None,
            confirm_by=pending.confirm_by if pending and unit.now <= pending.confirm_by else None,
            delivery_problem=pending.delivery_problem if pending else None,
            cease_from=active.mnzt_end if active else None,
            dispatch_from=unit.dispatch_from,
            meter_mw=unit.heartbeat.mw,
            uninstructed_mw=unit.uninstructed_mw,
            heard_at=unit.heartbeat.heard_at,
        )


class Instructed(View):
    dui: str


class Note(Body):
    note: Text = ""


class Cease(Note):
    kind: Literal["normal", "emergency", "manual"] = "normal"


class Call(Note):
    outcome: Literal["accepted", "rejected"]
    ceased_at: Time | None = Field(default=None, description="The time of an earlier STOP that a restore has lost")


_NO_NOTE, _NORMAL = Note(), Cease()


@router.get("")
def list_units(database: Db) -> list[UnitView]:
    """In merit order: cheapest first, and those with no price last."""
    return [UnitView.of(unit) for unit in database.query(units.in_merit_order)]


@router.get("/{contract_id}")
def show_unit(contract_id: Name, database: Db) -> UnitView:
    return UnitView.of(database.query(units.one, contract_id))


@router.post("/{contract_id}/dispatch", status_code=202)
def dispatch(contract_id: Name, database: Db, actor: Operator, key: IdempotencyKey = None) -> Instructed:
    """Send a START for the current window's MW. It is answered once the instruction is stored. Role: operator."""
    with database.write() as tx:
        request = f"dispatch {contract_id}"
        dui = once(tx, lambda: commands.dispatch(tx, contract_id, actor=actor), actor=actor, key=key, request=request)
    return Instructed(dui=dui)


@router.post("/{contract_id}/cease", status_code=202)
def cease(
    contract_id: Name, database: Db, actor: Operator, body: Cease = _NORMAL, key: IdempotencyKey = None
) -> Instructed:
    """Send a STOP. A normal cease waits for MNZT; an emergency or manual one does not. Role: operator."""
    with database.write() as tx:
        dui = once(
            tx,
            lambda: commands.cease(tx, contract_id, CeaseKind(body.kind), actor=actor, note=body.note),
            actor=actor,
            key=key,
            request=f"{body.kind} cease {contract_id}",
        )
    return Instructed(dui=dui)


@router.post("/{contract_id}/call")
def record_call(contract_id: Name, database: Db, actor: Operator, body: Call) -> UnitView:
    """Answer the pending instruction with what the unit said on the telephone. Role: operator."""
    accepted = body.outcome == "accepted"
    database.commit(
        commands.record_call, contract_id, accepted=accepted, actor=actor, note=body.note, ceased_at=body.ceased_at
    )
    return show_unit(contract_id, database)


@router.post("/{contract_id}/hold")
def hold(contract_id: Name, database: Db, actor: Operator, body: Note = _NO_NOTE) -> UnitView:
    """Take the unit out of the merit order. A dispatch that is running goes on. Role: operator."""
    database.commit(commands.hold, contract_id, actor=actor, note=body.note)
    return show_unit(contract_id, database)


@router.post("/{contract_id}/release")
def release(contract_id: Name, database: Db, actor: Operator, body: Note = _NO_NOTE) -> UnitView:
    """Put a held unit back. Role: operator."""
    database.commit(commands.release, contract_id, actor=actor, note=body.note)
    return show_unit(contract_id, database)


@router.post("/{contract_id}/clear-error")
def clear_error(contract_id: Name, database: Db, actor: Support, body: Note = _NO_NOTE) -> UnitView:
    """Unlock a unit that answered ERROR. Role: support."""
    database.commit(commands.clear_error, contract_id, actor=actor, note=body.note)
    return show_unit(contract_id, database)

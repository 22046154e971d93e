"""The API for units: their present state, the control room's commands, and their history."""

from dataclasses import asdict, replace
from datetime import datetime
from functools import partial
from typing import Literal

from fastapi import APIRouter
from pydantic import Field

from asdp.core.auth.permissions import STAFF, Role
from asdp.core.db.database import Database
from asdp.core.schemas import Body, Day, Name, Number, Text, Time, View
from asdp.core.web.dependencies import (
    Caller,
    Db,
    IdempotencyKey,
    Operator,
    PageQuery,
    Support,
    require_role,
    returns_view,
)
from asdp.core.web.idempotency import run_once
from asdp.stor.availability import repository as availability_repository
from asdp.stor.contracts.service import get_history, visible_from
from asdp.stor.dispatch import repository, service
from asdp.stor.metering import repository as metering_repository
from asdp.stor.rules.dispatch import CeaseKind, DispatchState, InstructionOutcome
from asdp.stor.rules.messages import Action
from asdp.stor.rules.readiness import StorUnit, dispatch_blocker
from asdp.time.days import OperationalDay

router = APIRouter(prefix="/units")
provider_router = APIRouter(prefix="/units", dependencies=[require_role(*STAFF, Role.PROVIDER)])
"""The routes that a provider may call for the contracts that it holds now."""


class UnitView(View):
    contract_id: str
    provider: str
    telephone: str
    state: str = Field(description="idle, starting, running, stopping or recovering")
    dispatchable: bool
    reasons: list[str] = Field(description="The code of every reason why the unit cannot be dispatched")
    why: list[str] = Field(description="The same reasons, in words")
    mw: Number | None = Field(description="The MW declared for the current window")
    price: Number | None = Field(description="The price declared for the current window, in £/MWh")
    dui: str | None
    dispatched_mw: Number | None
    confirm_by: datetime | None = Field(description="The deadline for confirming a pending instruction")
    delivery_problem: str | None = Field(description="Why the pending instruction has had no HTTP 200")
    cease_from: datetime | None = Field(description="When its minimum non-zero time ends, if it is dispatched")
    dispatch_from: datetime | None = Field(description="When its recovery ends, if it is recovering")
    meter_mw: Number | None
    uninstructed_mw: Number = Field(description="The MW that it still meters after a STOP or a failed START")
    heard_at: datetime | None = Field(description="When its last valid reading arrived")

    @classmethod
    def from_unit(cls, unit: StorUnit, party: str | None = None) -> "UnitView":
        if party and unit.hold:
            unit = replace(unit, hold="")  # An operator's note is for the control room.
        blockers = list(dispatch_blocker.findings(unit))
        active = unit.active_dispatch
        pending = active.instruction if active and active.instruction.pending else None
        return cls(
            contract_id=unit.contract.id,
            provider=unit.contract.provider,
            telephone=unit.contract.telephone,
            state=unit.state,
            dispatchable=not blockers,
            reasons=[blocker.code for blocker in blockers],
            why=[blocker.why for blocker in blockers],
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


class DuiView(View):
    dui: str


class UnitNoteBody(Body):
    note: Text = ""


class CeaseBody(UnitNoteBody):
    kind: Literal["normal", "emergency", "manual"] = "normal"


class TelephoneCallBody(UnitNoteBody):
    outcome: Literal["accepted", "rejected"]
    ceased_at: Time | None = Field(default=None, description="The time of an earlier STOP that a restore has lost")


class StorInstructionView(View):
    action: Action
    cease: CeaseKind | None
    issued: datetime
    stamp: datetime
    delivered: bool
    delivery_problem: str | None
    outcome: InstructionOutcome | None
    outcome_at: datetime | None
    error_code: str | None
    by_telephone: bool


class DispatchView(View):
    id: int
    dui: str
    state: DispatchState
    mw: Number
    price: Number
    started: datetime
    ceased: datetime | None
    instructions: list[StorInstructionView]


class GateView(View):
    window_start: datetime
    window_end: datetime
    gate: str
    closed_at: datetime
    mw: Number | None
    price: Number | None


class FileView(View):
    version: int
    received: datetime
    late: bool
    mw: list[Number]
    headroom: list[Number] | None


_NO_NOTE = UnitNoteBody()
_NORMAL = CeaseBody()


@provider_router.get("", tags=["Units"])
def list_units(database: Db, actor: Caller) -> list[UnitView]:
    """List the units in merit order: cheapest first, and those with no price last. A provider gets its own."""
    units = database.query(service.list_units_in_merit_order, actor.party)
    return [UnitView.from_unit(unit, actor.party) for unit in units]


@provider_router.get("/{contract_id}", tags=["Units"])
def show_unit(contract_id: Name, database: Db, actor: Caller) -> UnitView:
    with database.read() as tx:
        visible_from(tx, contract_id, actor.party)
        return UnitView.from_unit(service.get_unit(tx, contract_id), actor.party)


def _unit_view(contract_id: str, database: Database) -> UnitView:
    return UnitView.from_unit(database.query(service.get_unit, contract_id))


@router.post("/{contract_id}/dispatch", status_code=202, tags=["Units"])
@returns_view
def dispatch(contract_id: Name, database: Db, actor: Operator, key: IdempotencyKey = None) -> DuiView:
    """Send a START for the current window's MW. The reply comes once the START is stored. Role: operator."""
    with database.write() as tx:
        command = partial(service.dispatch, tx, contract_id, actor=actor)
        dui = run_once(tx, command, actor=actor, key=key, request=f"dispatch {contract_id}", keep_refusal=True)
    return DuiView(dui=dui)


@router.post("/{contract_id}/cease", status_code=202, tags=["Units"])
@returns_view
def cease(
    contract_id: Name, database: Db, actor: Operator, body: CeaseBody = _NORMAL, key: IdempotencyKey = None
) -> DuiView:
    """Send a STOP. Role: operator.

    A normal cease is refused until the minimum non-zero time has passed. An emergency or manual cease is not.
    """
    with database.write() as tx:
        command = partial(service.cease, tx, contract_id, CeaseKind(body.kind), actor=actor, note=body.note)
        return DuiView(
            dui=run_once(
                tx, command, actor=actor, key=key, request=f"{body.kind} cease {contract_id}", keep_refusal=False
            )
        )


@router.post("/{contract_id}/call", tags=["Units"])
def record_call(contract_id: Name, database: Db, actor: Operator, body: TelephoneCallBody) -> UnitView:
    """Answer the pending instruction with what the unit said on the telephone. Role: operator."""
    accepted = body.outcome == "accepted"
    database.commit(
        service.record_call, contract_id, accepted=accepted, actor=actor, note=body.note, ceased_at=body.ceased_at
    )
    return _unit_view(contract_id, database)


@router.post("/{contract_id}/hold", tags=["Units"])
def hold(contract_id: Name, database: Db, actor: Operator, body: UnitNoteBody = _NO_NOTE) -> UnitView:
    """Take the unit out of the merit order. A dispatch that is running goes on. Role: operator."""
    database.commit(service.hold, contract_id, actor=actor, note=body.note)
    return _unit_view(contract_id, database)


@router.post("/{contract_id}/release", tags=["Units"])
def release(contract_id: Name, database: Db, actor: Operator, body: UnitNoteBody = _NO_NOTE) -> UnitView:
    """Put a held unit back in the merit order. Role: operator."""
    database.commit(service.release, contract_id, actor=actor, note=body.note)
    return _unit_view(contract_id, database)


@router.post("/{contract_id}/clear-error", tags=["Units"])
def clear_error(contract_id: Name, database: Db, actor: Support, body: UnitNoteBody = _NO_NOTE) -> UnitView:
    """Unlock a unit that answered ERROR. Role: support."""
    database.commit(service.clear_error, contract_id, actor=actor, note=body.note)
    return _unit_view(contract_id, database)


@provider_router.get("/{contract_id}/dispatches", tags=["A unit's history"])
def list_dispatches(contract_id: Name, database: Db, actor: Caller, page: PageQuery) -> list[DispatchView]:
    """List the unit's dispatches, newest first, each with all of its instructions."""
    with database.read() as tx:
        since = visible_from(tx, contract_id, actor.party)
        return [
            DispatchView.model_validate(asdict(record) | {"id": entry_id, "instructions": instructions})
            for entry_id, record, instructions in repository.list_history(tx, contract_id, page)
            if record.started >= since and actor.party in (None, record.provider)
        ]


@provider_router.get("/{contract_id}/gates", tags=["A unit's history"])
def list_gates(contract_id: Name, day: Day, database: Db, actor: Caller) -> list[GateView]:
    """List the MW and price that were in force at each closed gate of an operational day's windows."""
    with database.read() as tx:
        since = visible_from(tx, contract_id, actor.party)
        records = availability_repository.gate_records(tx, [contract_id], OperationalDay(day).span)
    return [GateView.model_validate(record) for record in records if record.closed_at >= since]


@provider_router.get("/{contract_id}/settlement-files", tags=["A unit's history"])
def list_settlement_files(contract_id: Name, day: Day, database: Db, actor: Caller) -> list[FileView]:
    """List every accepted version of an operational day's metering file, with a value for each minute from 05:00."""
    with database.read() as tx:
        visible_from(tx, contract_id, actor.party)
        if actor.party not in (None, get_history(tx, contract_id).file_owner(OperationalDay(day))):
            return []
        files = metering_repository.list_files(tx, OperationalDay(day), [contract_id], every_version=True)
        return [FileView.model_validate(file) for file in files]

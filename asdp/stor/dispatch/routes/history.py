"""What a unit has done: its dispatches, its gates and its settlement metering."""

from datetime import datetime

from fastapi import APIRouter

from asdp.core.web.dependencies import Db, PageQuery
from asdp.core.web.values import Day, Name, Number, View
from asdp.stor.availability import repository as availability_repository
from asdp.stor.contracts.repository import contracts
from asdp.stor.dispatch.repository import dispatches
from asdp.stor.metering.repository import files
from asdp.stor.rules.dispatch import CeaseKind, DispatchState, InstructionOutcome
from asdp.stor.rules.messages import Action
from asdp.time.days import OperationalDay

router = APIRouter(prefix="/units/{contract_id}", tags=["A unit's history"])


class InstructionView(View):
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
    instructions: list[InstructionView]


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


@router.get("/dispatches")
def list_dispatches(contract_id: Name, database: Db, page: PageQuery) -> list[DispatchView]:
    """Newest first, each with every instruction that it had."""
    with database.read() as tx:
        contracts.get(tx, contract_id)
        return [
            DispatchView(
                id=entry_id,
                dui=each.dui,
                state=each.state,
                mw=each.mw,
                price=each.price,
                started=each.started,
                ceased=each.ceased,
                instructions=[InstructionView.model_validate(order) for order in orders],
            )
            for entry_id, each, orders in dispatches.history(tx, contract_id, page)
        ]


@router.get("/gates")
def list_gates(contract_id: Name, day: Day, database: Db) -> list[GateView]:
    """What stood at each closed gate of an operational day's windows."""
    with database.read() as tx:
        contracts.get(tx, contract_id)
        records = availability_repository.gate_records(tx, contract_id, OperationalDay(day).span)
    return [GateView.model_validate(record) for record in records]


@router.get("/settlement-files")
def list_settlement_files(contract_id: Name, day: Day, database: Db) -> list[FileView]:
    """Every accepted version of an operational day's file, with one value for each minute from 05:00."""
    with database.read() as tx:
        contracts.get(tx, contract_id)
        found = files.of_days(tx, OperationalDay(day), OperationalDay(day), only=[contract_id], every_version=True)
        return [FileView.model_validate(file) for file in found]

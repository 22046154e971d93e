"""The API for awards."""

from datetime import date, datetime

from fastapi import APIRouter
from pydantic import Field

from asdp.core.db.database import Transaction
from asdp.core.errors import NotFound
from asdp.core.schemas import Day, Name, Number, View
from asdp.core.web.dependencies import Settlement
from asdp.core.web.editing import ConditionalWrite, ETagRead
from asdp.stor.awards import repository, service
from asdp.stor.awards.schemas import AwardBody
from asdp.stor.calendar import repository as calendar_repository
from asdp.stor.contracts import repository as contract_repository
from asdp.time.days import OperationalDay

router = APIRouter(prefix="/contracts/{contract_id}/awards/{day}", tags=["Settlement"])


class AwardView(View):
    contract_id: str
    day: date
    mw: Number
    availability_price: Number
    version: int
    received: datetime | None
    assumed: bool = Field(description="No season covers this day, so its windows are borrowed from another year")
    warnings: list[str]
    """One for each firm window that is not declared as awarded, while its gate is open."""


@router.get("")
def show_award(contract_id: Name, day: Day, etag: ETagRead) -> AwardView:
    """Show a contract's award for an operational day."""
    with etag.reading(service.editable_award(contract_id, OperationalDay(day))) as tx:
        return _view(tx, contract_id, OperationalDay(day))


@router.put("")
def put_award(contract_id: Name, day: Day, body: AwardBody, edit: ConditionalWrite, actor: Settlement) -> AwardView:
    """Set the award for an operational day's firm windows. A change makes a new version. Role: settlement.

    A live platform refuses it with 409 `assumed_windows` until a season covers the day.
    """
    with edit.writing(service.editable_award(contract_id, OperationalDay(day))) as tx:
        service.put_award(tx, body.to_award(contract_id, OperationalDay(day)), actor=actor)
        return _view(tx, contract_id, OperationalDay(day))


def _view(tx: Transaction, contract_id: str, day: OperationalDay) -> AwardView:
    contract_repository.get_contract(tx, contract_id)
    if not (award := repository.find_award(tx, contract_id, day)):
        raise NotFound(f"{contract_id} has no award for {day}")
    assumed = calendar_repository.get_calendar(tx).assumed(day)
    warnings = service.list_warnings(tx, contract_id, day.span)
    return AwardView.model_validate(award._asdict() | {"day": day.date, "assumed": assumed, "warnings": warnings})

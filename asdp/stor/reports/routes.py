"""Routes for what is entered only for STOR's reports: MSID pairs and price adjustments."""

from dataclasses import asdict
from datetime import date
from typing import Annotated

from fastapi import APIRouter, Body
from pydantic import FailFast

from asdp.core.db.database import Transaction
from asdp.core.errors import Invalid
from asdp.core.schemas import Day, Name
from asdp.core.web.dependencies import Settlement
from asdp.core.web.editing import ConditionalWrite, ETagRead
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.reports import repository, service
from asdp.stor.reports.repository import PriceAdjustment
from asdp.stor.reports.schemas import MAX_PAIRS, AdjustmentBody, PairBody
from asdp.time.days import SettlementDay

router = APIRouter(tags=["Reports to Elexon"])

PairList = Annotated[list[PairBody], FailFast(), Body(max_length=MAX_PAIRS)]
AdjustmentList = Annotated[list[AdjustmentBody], Body(max_length=50)]


@router.get("/contracts/{contract_id}/msid-pairs")
def list_pairs(contract_id: Name, etag: ETagRead) -> list[PairBody]:
    """List a contract's pairs of Metering System Identifiers (MSIDs), past ones too."""
    with etag.reading(service.editable_pairs(contract_id)) as tx:
        contract_repository.get_contract(tx, contract_id)
        return [PairBody(**asdict(pair)) for pair in repository.get_msid_pairs(tx, contract_id)]


@router.put("/contracts/{contract_id}/msid-pairs")
def put_pairs(contract_id: Name, body: PairList, edit: ConditionalWrite, actor: Settlement) -> list[PairBody]:
    """Replace all of a contract's MSID pairs, past ones too. A pair that is left out is removed. Role: settlement."""
    with edit.writing(service.editable_pairs(contract_id)) as tx:
        service.put_pairs(tx, contract_id, [item.pair() for item in body], actor=actor)
    return body


@router.get("/price-adjustments/{day}")
def list_adjustments(day: Day, etag: ETagRead) -> list[AdjustmentBody]:
    """List a settlement date's buy and sell price adjustments that are not zero."""
    with etag.reading(service.editable_adjustments(day)) as tx:
        return _adjustments(tx, day)


@router.put("/price-adjustments/{day}")
def put_adjustments(day: Day, body: AdjustmentList, edit: ConditionalWrite, actor: Settlement) -> list[AdjustmentBody]:
    """Set a date's buy and sell price adjustments, in £/MWh. A period that is left out has 0. Role: settlement."""
    by_period = {item.settlement_period: PriceAdjustment(item.buy, item.sell) for item in body}
    if len(by_period) < len(body):
        raise Invalid("a settlement period is given more than once")
    with edit.writing(service.editable_adjustments(day)) as tx:
        service.put_adjustments(tx, SettlementDay(day), by_period, actor=actor)
        return _adjustments(tx, day)


def _adjustments(tx: Transaction, day: date) -> list[AdjustmentBody]:
    entered = repository.get_price_adjustments(tx, day).items()
    return [AdjustmentBody(settlement_period=number, **prices._asdict()) for number, prices in entered if any(prices)]

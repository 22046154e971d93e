"""The feed of reports to Elexon, and what has to be entered for them."""

import json
import sys
from collections.abc import Iterator
from dataclasses import asdict
from datetime import date
from typing import Annotated

from fastapi import APIRouter, Body, Query
from fastapi.responses import StreamingResponse
from pydantic import Field

from asdp.bm.reports.timetable import DATASETS, RECIPIENTS
from asdp.core import schemas as core_schemas
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Invalid
from asdp.core.schemas import Day, Id, Name
from asdp.core.web.dependencies import ConditionalWrite, Db, ETagRead, Settlement
from asdp.reporting.repository import publications
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.reports import service as report_service
from asdp.stor.settlement.repository import manual_inputs
from asdp.stor.settlement.schemas import MAX_PAIRS, AdjustmentBody, PairBody
from asdp.time.days import SettlementDay
from asdp.time.text import iso

router = APIRouter(tags=["Reports to Elexon"])

_PAGE = 100


class Wanted(core_schemas.Body):
    dataset: str | None = Field(default=None, description=", ".join(DATASETS))
    recipient: str | None = Field(default=None, description=", ".join(RECIPIENTS))
    after: Id = Field(default=0, description="The last `id` that you have dealt with")
    limit: Id | None = Field(default=None, description="By default, all that there are")


@router.get("/publications", response_class=StreamingResponse)
def feed(wanted: Annotated[Wanted, Query()], database: Db) -> StreamingResponse:
    """Oldest first: `[{id, dataset, recipient, stage, subject, version, due, published, rows}]`."""
    for what, given, known in (("dataset", wanted.dataset, DATASETS), ("recipient", wanted.recipient, RECIPIENTS)):
        if given is not None and given not in known:
            raise Invalid(f"there is no {what} {given[:40]!r}; there are {', '.join(known)}")
    return StreamingResponse(_pieces(database, wanted), media_type="application/json")


def _pieces(store: Database, wanted: Wanted) -> Iterator[str]:
    """No transaction stays open between two."""
    cursor, left, separator = wanted.after, sys.maxsize if wanted.limit is None else wanted.limit, ""
    filters = {"dataset": wanted.dataset, "recipient": wanted.recipient}
    yield "["
    while page := store.query(publications.list_after, cursor, limit=min(left, _PAGE), **filters):
        yield separator + ",\n".join(map(_written, page))
        cursor, left, separator = page[-1].id, left - len(page), ",\n"
    yield "]"


def _written(publication: publications.Publication) -> str:
    head = asdict(publication)
    rows = head.pop("rows")
    return f'{json.dumps(head, default=iso, separators=(",", ":"))[:-1]},"rows":{rows}}}'


@router.get("/contracts/{contract_id}/msid-pairs")
def list_pairs(contract_id: Name, tagged: ETagRead) -> list[PairBody]:
    with tagged.reading(report_service.editable_pairs(contract_id)) as tx:
        contract_repository.get_contract(tx, contract_id)
        return [
            PairBody(**asdict(each)) for each in manual_inputs.list_msid_pairs(tx, [contract_id]).get(contract_id, [])
        ]


@router.put("/contracts/{contract_id}/msid-pairs")
def put_pairs(
    contract_id: Name,
    body: Annotated[list[PairBody], Body(max_length=MAX_PAIRS)],
    edit: ConditionalWrite,
    actor: Settlement,
) -> list[PairBody]:
    """All of the contract's, past ones too: one that is left out is taken back. Role: settlement."""
    with edit.writing(report_service.editable_pairs(contract_id)) as tx:
        report_service.put_pairs(tx, contract_id, [each.pair() for each in body], actor=actor)
    return body


@router.get("/price-adjustments/{day}")
def list_adjustments(day: Day, tagged: ETagRead) -> list[AdjustmentBody]:
    """Those that are not zero."""
    with tagged.reading(report_service.editable_adjustments(day)) as tx:
        return _adjustments(tx, day)


@router.put("/price-adjustments/{day}")
def put_adjustments(
    day: Day, body: list[AdjustmentBody], edit: ConditionalWrite, actor: Settlement
) -> list[AdjustmentBody]:
    """A settlement date's buy and sell price adjustments, in £/MWh. Any other period's are 0. Role: settlement."""
    by_period = {each.settlement_period: each.adjustment() for each in body}
    if len(by_period) < len(body):
        raise Invalid("a settlement period is given more than once")
    with edit.writing(report_service.editable_adjustments(day)) as tx:
        report_service.put_adjustments(tx, SettlementDay(day), by_period, actor=actor)
        return _adjustments(tx, day)


def _adjustments(tx: Transaction, day: date) -> list[AdjustmentBody]:
    found = manual_inputs.get_price_adjustments(tx, day).items()
    return [AdjustmentBody(settlement_period=number, buy=it.buy, sell=it.sell) for number, it in found if any(it)]

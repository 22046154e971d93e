"""The API for statements of Slow Reserve pay, for staff and for a trading agent."""

from datetime import date, datetime
from typing import Annotated

from fastapi import APIRouter, Query, Response
from pydantic import Field

from asdp.bm.gateway.routes.dependencies import AGENT_READER
from asdp.bm.readers import STAFF_READER, Reader
from asdp.bm.statements.schemas import BmStatementQuery, OwnStatementQuery
from asdp.core.auth.permissions import Role
from asdp.core.concurrency.priority import giving_way
from asdp.core.db.database import Transaction
from asdp.core.files.extracts import ExtractScope
from asdp.core.schemas import Number, View
from asdp.core.web.dependencies import require_role
from asdp.slow_reserve.statements.service import build_statement

router = APIRouter(tags=["Settlement"], dependencies=[require_role(Role.SETTLEMENT)])
agent_router = APIRouter(tags=["Your settlement"])


class ReserveTotalsView(View):
    windows: int = Field(description="Each unit's contracted half hours that have ended, counting each product")
    lost_windows: int
    not_judged_windows: int
    paid_gbp: Number = Field(description="The pay of the windows that passed every check")
    not_judged_gbp: Number = Field(description="The pay of those with no default, in which some check lacks an input")
    gbp: Number = Field(description="The sum of those two")
    lost_gbp: Number = Field(description="The pay that defaults lost. It is not in `gbp`")


class _PartView(View):
    totals: ReserveTotalsView
    defaults: list[str] = Field(description="The codes for which any window was lost")
    difference_gbp: Number = Field(description="The change in money on the dates that an earlier run had settled")


class ReserveDayView(_PartView):
    date: date
    earlier_run: int | None = Field(description="The run that last settled this date before")


class ReserveUnitView(_PartView):
    agent: str
    unit: str
    days: list[ReserveDayView] | None = Field(description="Null unless `daily` is given")


class ReserveStatementView(View):
    agent: str | None
    first: date = Field(serialization_alias="from")
    last: date = Field(serialization_alias="to")
    run: int | None = Field(description="The run that froze these figures. Null if they are as known now")
    as_of: datetime
    provisional: bool = Field(description="Whether, at `as_of`, a window or the one after it could still change")
    totals: ReserveTotalsView
    earlier_runs: list[int] = Field(description="The runs compared with: for each date, the last to settle it")
    difference_gbp: Number = Field(description="The change in money since those runs")
    units: list[ReserveUnitView]


@router.get("/slow-reserve/statement", response_model=ReserveStatementView)
async def show_reserve_statement(
    query: Annotated[BmStatementQuery, Query()], reader: Reader = STAFF_READER
) -> Response:
    """Return the Slow Reserve pay that each BM unit earned and lost, in the windows that start on a range of dates.

    Role: settlement. An agent has its own at `/bm/v1/slow-reserve/statement`.
    """
    return await reader.json(lambda tx: _to_view(tx, query, query.agent))


@agent_router.get("/slow-reserve/statement", response_model=ReserveStatementView)
async def show_own_reserve_statement(
    query: Annotated[OwnStatementQuery, Query()], reader: Reader = AGENT_READER
) -> Response:
    """Return the Slow Reserve pay that your units earned and lost, in the windows that start on a range of dates."""
    return await reader.json(lambda tx: _to_view(tx, query, reader.agent))


def _to_view(tx: Transaction, query: OwnStatementQuery, agent: str | None) -> ReserveStatementView:
    scope = ExtractScope(query.first, query.last, run=query.run, final=query.final, agent=agent, unit=query.unit)
    statement = build_statement(tx, scope)
    units = [
        ReserveUnitView.from_object(section, days=section.lines if query.daily else None)
        for section in giving_way(statement.sections)
    ]
    return ReserveStatementView.from_object(statement, agent=agent, first=query.first, last=query.last, units=units)

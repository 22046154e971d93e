"""Settlement: a provider's statement, and the half hours behind each line."""

from datetime import date
from typing import Annotated
from urllib.parse import urlencode

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, model_validator

from asdp.console.dependencies import RequestContext, SettlementOrProvider
from asdp.console.pages.unit import settled_chart
from asdp.console.responses import chart_response, page
from asdp.core.db.database import Transaction
from asdp.core.db.queries import Page
from asdp.core.errors import NotFound
from asdp.core.files.extract_routes import download
from asdp.core.files.extracts import ExtractFormat
from asdp.core.schemas import Day, Id, Month, Name
from asdp.stor.contracts import service as contract_service
from asdp.stor.settlement.rules.contract_day import ContractDay
from asdp.stor.settlement.rules.periods import Totals
from asdp.stor.settlement.service import contract_days
from asdp.stor.settlement.service.selection import Selection
from asdp.stor.settlement.service.settlement_runs import STOR_RUNS
from asdp.stor.settlement.service.statements import build_statement
from asdp.time.days import SettlementDay, month_of

router = APIRouter(prefix="/settlement")


class MonthFilter(BaseModel):
    """The month and run that a settlement page was asked for."""

    month: Month | None = None
    run: Id | None = None

    @model_validator(mode="before")
    @classmethod
    def _without_blanks(cls, fields: dict[str, object]) -> dict[str, object]:
        return {name: value for name, value in fields.items() if value != ""}

    def dates(self, tx: Transaction) -> tuple[date, date]:
        """Return the first and last dates of the month, which is this one unless another was asked for."""
        return month_of(self.month or SettlementDay.containing(tx.now).date)


class SettlementFilter(MonthFilter):
    provider: Name | None = None


SettlementQuery = Annotated[SettlementFilter, Query()]


@router.get("")
def statement_page(ctx: SettlementOrProvider, query: SettlementQuery) -> Response:
    def values(tx: Transaction) -> dict[str, object]:
        names = [] if ctx.actor.party else list(contract_service.callback_usernames(tx))
        provider = ctx.actor.visible_provider(query.provider) or next(iter(names), None)
        first, last = query.dates(tx)
        runs = STOR_RUNS.list_runs(tx, Page(), first_by=last, last_from=first)
        # The form keeps its run when the month is changed, and that run may have nothing of the new month.
        run = next((run for run in runs if run.id == query.run), None)
        if run:
            first, last = max(first, run.first_date), min(last, run.last_date)
        selection = Selection(first, last, provider=provider, run=run.id if run else None)
        return {
            "providers": names,
            "runs": runs,
            "run": run,
            "no_such_run": query.run if not run else None,
            "selection": selection,
            "query": _query_string(selection),
            "statement": build_statement(tx, selection) if provider else None,
            "now": tx.now,
        }

    return page(ctx, "settlement/statement.html", values=values)


@router.get("/days/{contract_id}/{day}")
def day_page(contract_id: Name, day: Day, ctx: SettlementOrProvider, query: SettlementQuery) -> Response:
    selection = _day_selection(contract_id, day, ctx, query)

    def values(tx: Transaction) -> dict[str, object]:
        contract_day = _get_contract_day(tx, selection)
        return {
            "contract_day": contract_day,
            "performances": contract_day.performances,
            "inputs": contract_day.sources.inputs,
            "run": contract_days.get_selected_run(tx, selection),
            "runs": STOR_RUNS.list_runs(tx, Page(1), first_by=day, last_from=day),
            "now": tx.now,
            "totals": Totals().add(contract_day.groups),
            "changes": [change for _, _, change in contract_days.list_changes(tx, selection) if change.gbp],
            "selection": selection,
            "query": _query_string(selection),
        }

    return page(ctx, "settlement/day.html", values=values)


@router.get("/days/{contract_id}/{day}/plot")
def day_chart(contract_id: Name, day: Day, ctx: SettlementOrProvider, query: SettlementQuery) -> Response:
    with ctx.database.read() as tx:
        selection = _day_selection(contract_id, day, ctx, query)
        return chart_response(settled_chart(tx, _get_contract_day(tx, selection)))


@router.get("/extracts/{name}/{first}/{last}")
def download_extract(name: str, first: Day, last: Day, ctx: SettlementOrProvider, query: SettlementQuery) -> Response:
    selection = Selection(first, last, provider=ctx.actor.visible_provider(query.provider), run=query.run)
    return download(ctx.database, ctx.markets.extracts, name, selection, ExtractFormat.CSV, caller=ctx.actor)


def _query_string(selection: Selection) -> str:
    return urlencode({name: value for name in ("provider", "run") if (value := getattr(selection, name))})


def _day_selection(contract_id: str, day: date, ctx: RequestContext, query: SettlementFilter) -> Selection:
    return Selection(day, day, contract_id, ctx.actor.visible_provider(query.provider), query.run)


def _get_contract_day(tx: Transaction, selection: Selection) -> ContractDay:
    for contract_day in list(contract_days.list_contract_days(tx, selection)):
        if contract_day.periods:
            return contract_day
    raise NotFound(f"{selection.contract} has nothing to settle on {selection.first}")

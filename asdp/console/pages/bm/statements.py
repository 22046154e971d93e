"""A trading agent's statement, and the periods behind each of its lines. An agent sees only its own."""

from datetime import date
from typing import Annotated
from urllib.parse import urlencode

from fastapi import APIRouter, Query, Response

from asdp.bm.register import service as register_service
from asdp.bm.register.schemas import AgentName, UnitName
from asdp.bm.statements.days import Selection
from asdp.bm.statements.rules.rows import Totals
from asdp.bm.statements.runs import get_days
from asdp.bm.statements.service import build_statement, list_other_markets
from asdp.bm.statements.stored_days import BM_RUNS
from asdp.console.dependencies import RequestContext, SettlementOrAgent
from asdp.console.pages.settlement import MonthFilter
from asdp.console.responses import page
from asdp.core.db.database import Transaction
from asdp.core.db.queries import Page
from asdp.core.files.extract_routes import download
from asdp.core.files.extracts import ExtractFormat, ExtractScope
from asdp.core.schemas import Day
from asdp.time.days import SettlementDay

router = APIRouter(prefix="/settlement/bm")

_MOST_UNITS_BY_DAY = 20
"""A statement with more units than this gives each unit's days on a page of its own."""


class StatementFilter(MonthFilter):
    agent: AgentName | None = None
    """An agent's own name is used in place of this."""
    unit: UnitName | None = None

    def scope(self, ctx: RequestContext, first: date, last: date) -> ExtractScope:
        return ExtractScope(first, last, run=self.run, agent=ctx.actor.agent or self.agent, unit=self.unit)


StatementQuery = Annotated[StatementFilter, Query()]


@router.get("")
def statement_page(ctx: SettlementOrAgent, query: StatementQuery) -> Response:
    def values(tx: Transaction) -> dict[str, object]:
        first, last = query.dates(tx)
        runs = BM_RUNS.list_runs(tx, Page(), first_by=last, last_from=first)
        # The form keeps its run when the month is changed, and that run may have nothing of the new month.
        if run := next((run for run in runs if run.id == query.run), None):
            first, last = max(first, run.first_date), min(last, run.last_date)
        scope = query.model_copy(update={"run": run and run.id}).scope(ctx, first, last)
        statement = build_statement(tx, get_days(ctx.markets.run_sources), scope)
        return {
            "agents": [] if ctx.actor.agent else list(register_service.list_agents(tx)),
            "runs": runs,
            "run": run,
            "no_such_run": query.run if not run else None,
            "scope": scope,
            "query": _query_string(scope),
            "statement": statement,
            "others": list_other_markets(tx, ctx.markets.run_sources, scope, statement),
            "changed": any(line.difference_gbp for section in statement.sections for line in section.lines),
            "by_day": len(statement.sections) <= _MOST_UNITS_BY_DAY,
            "now": tx.now,
        }

    return page(ctx, "settlement/bm_statement.html", values=values)


@router.get("/days/{unit}/{day}")
def day_page(unit: UnitName, day: Day, ctx: SettlementOrAgent, query: StatementQuery) -> Response:
    """Show what each acceptance earned in each period of a unit's day, and what was not delivered."""
    scope = query.model_copy(update={"unit": unit}).scope(ctx, day, day)

    def values(tx: Transaction) -> dict[str, object]:
        selection = Selection(tx, get_days(ctx.markets.run_sources), scope)
        days = list(selection.list_days())
        rows = [own for stored in days for own in stored.list_agents_rows()]
        cashflows = sorted((row for own in rows for row in own.cashflows), key=lambda row: row.settlement_period)
        deliveries = sorted((row for own in rows for row in own.deliveries), key=lambda row: row.settlement_period)
        return {
            "scope": scope,
            "query": _query_string(scope),
            "run": selection.run,
            "runs": BM_RUNS.list_runs(tx, Page(1), first_by=day, last_from=day),
            "provisional": selection.provisional,
            "now": tx.now,
            "periods": SettlementDay(day).periods,
            "cashflows": cashflows,
            "deliveries": deliveries,
            "totals": Totals.of_rows(cashflows, deliveries),
            "earlier_run": selection.earlier_runs.get(day),
            "changes": [change for stored in days for change in selection.list_changes(stored)],
        }

    return page(ctx, "settlement/bm_day.html", values=values)


@router.get("/extracts/{name}/{first}/{last}")
def download_extract(name: str, first: Day, last: Day, ctx: SettlementOrAgent, query: StatementQuery) -> Response:
    scope = query.scope(ctx, first, last)
    return download(ctx.database, ctx.markets.extracts, name, scope, ExtractFormat.CSV, caller=ctx.actor)


def _query_string(scope: ExtractScope) -> str:
    return urlencode({name: value for name in ("agent", "run") if (value := getattr(scope, name))})

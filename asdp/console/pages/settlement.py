"""Settlement: a provider's statement, the half hours behind each line, and the runs."""

from collections.abc import Iterable, Iterator
from datetime import date
from decimal import Decimal
from heapq import nlargest
from itertools import groupby, islice, pairwise
from typing import Annotated, NamedTuple
from urllib.parse import urlencode

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, model_validator

from asdp.console.dependencies import RequestContext, Settlement, SettlementOrProvider
from asdp.console.forms import PostedForm
from asdp.console.pages.unit import settled_chart
from asdp.console.responses import chart_response, dialog, done, page
from asdp.core.db.database import Transaction
from asdp.core.db.queries import Page
from asdp.core.errors import NotFound
from asdp.core.files.extract_routes import download
from asdp.core.files.extracts import ExtractFormat
from asdp.core.schemas import Body, Day, Id, Month, Name, Text
from asdp.runs.service import create_run
from asdp.stor.contracts import service as contract_service
from asdp.stor.rules.contract import ContractVersion
from asdp.stor.settlement.rules.changes import PeriodChange
from asdp.stor.settlement.rules.contract_day import ContractDay
from asdp.stor.settlement.rules.periods import Totals
from asdp.stor.settlement.service import contract_days
from asdp.stor.settlement.service.selection import Selection
from asdp.stor.settlement.service.settlement_runs import STOR_RUNS, StorRun
from asdp.stor.settlement.service.statements import build_statement
from asdp.time.days import SettlementDay, month_of

router = APIRouter(prefix="/settlement")

_RUNS_SHOWN = 100
_CHANGES_SHOWN = 500


class SettlementFilter(BaseModel):
    """The provider, month and run that a settlement page was asked for."""

    provider: Name | None = None
    month: Month | None = None
    run: Id | None = None

    @model_validator(mode="before")
    @classmethod
    def _without_blanks(cls, fields: dict[str, object]) -> dict[str, object]:
        return {name: value for name, value in fields.items() if value != ""}

    def dates(self, tx: Transaction) -> tuple[date, date]:
        """Return the first and last dates of the month, which is this one unless another was asked for."""
        return month_of(self.month or SettlementDay.containing(tx.now).date)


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


class _ChangedDay(NamedTuple):
    contract_id: str
    day: date
    earlier_run: int
    periods: int
    gbp: Decimal
    causes: list[str]


class _RunForm(Body):
    first_date: Day
    last_date: Day
    note: Text = ""


@router.get("/runs")
def runs_page(ctx: Settlement, before: Id | None = None) -> Response:
    def values(tx: Transaction) -> dict[str, object]:
        return {"runs": STOR_RUNS.list_runs(tx, Page(_RUNS_SHOWN, before)), "size": _RUNS_SHOWN}

    return page(ctx, "settlement/runs.html", values=values)


@router.get("/runs/{run_id}")
def run_page(run_id: Id, ctx: Settlement) -> Response:
    """Show a run's totals, and the days that it changed most."""

    def values(tx: Transaction) -> dict[str, object]:
        run = STOR_RUNS.get_run(tx, run_id)
        changes = contract_days.list_changes(tx, Selection(run.first_date, run.last_date, run=run.id))
        days = _group_by_day(islice(changes, run.summary.changed_periods))
        largest = nlargest(_CHANGES_SHOWN + 1, days, lambda day: abs(day.gbp))
        more = len(largest) > _CHANGES_SHOWN
        return {"run": run, "transfers": _transfers(tx, run), "changes": largest[:_CHANGES_SHOWN], "more": more}

    return page(ctx, "settlement/run.html", values=values)


@router.get("/run")
def run_dialog(ctx: Settlement) -> Response:
    yesterday = (SettlementDay.containing(ctx.database.clock.now()) - 1).date
    return dialog("run", first=month_of(yesterday)[0], last=yesterday)


@router.post("/run")
def make_run(ctx: Settlement, form: PostedForm) -> Response:
    body = form.parse(_RunForm)
    run = create_run(
        ctx.database, ctx.markets.run_sources, body.first_date, body.last_date, note=body.note, actor=ctx.actor.name
    )
    return done(f"Run {run.id} is made.", reload=True)


def _transfers(tx: Transaction, run: StorRun) -> list[tuple[str, ContractVersion, ContractVersion]]:
    """Return each change of provider from the run's first date until it was made, with the versions either side."""
    start = SettlementDay(run.first_date).start
    return [
        (contract_id, before, after)
        for contract_id, history in contract_service.get_histories(tx).items()
        for before, after in pairwise(history.versions)
        if before.provider != after.provider and start <= after.since <= run.made_at
    ]


def _group_by_day(rows: Iterable[tuple[ContractDay, int, PeriodChange]]) -> Iterator[_ChangedDay]:
    for key, same_day in groupby(rows, lambda row: (row[0].contract_id, row[0].settlement_date, row[1])):
        changes = [change for _, _, change in same_day]
        causes = dict.fromkeys(cause for change in changes for cause in change.causes)
        yield _ChangedDay(*key, len(changes), sum((change.gbp for change in changes), Decimal(0)), list(causes))

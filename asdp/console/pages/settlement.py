"""Settlement: a provider's statement, the half hours behind each line, and the runs."""

from collections.abc import Iterable, Iterator
from datetime import date
from decimal import Decimal
from heapq import nlargest
from itertools import groupby, islice, pairwise
from typing import Annotated, NamedTuple
from urllib.parse import urlencode

from fastapi import APIRouter, Query
from fastapi.responses import JSONResponse, Response
from pydantic import BaseModel, model_validator

from asdp.console.dependencies import RequestContext, Settlement, SettlementOrProvider
from asdp.console.forms import PostedForm
from asdp.console.pages.unit import settled_chart
from asdp.console.responses import dialog, done, page
from asdp.core.db.database import Transaction
from asdp.core.db.queries import Page
from asdp.core.errors import NotFound
from asdp.core.schemas import Body, Day, Id, Month, Name, Text
from asdp.stor.contracts import service as contract_service
from asdp.stor.rules.contract import ContractVersion
from asdp.stor.settlement.extracts import ExtractFormat, download
from asdp.stor.settlement.rules.contract_day import ContractDay, PeriodChange
from asdp.stor.settlement.rules.periods import Totals
from asdp.stor.settlement.service import contract_days, settlement_runs
from asdp.stor.settlement.service.selection import Selection
from asdp.stor.settlement.service.statements import build_statement
from asdp.time.days import SettlementDay, month_of

router = APIRouter(prefix="/settlement")


class SettlementFilter(BaseModel):
    provider: Name | None = None
    month: Month | None = None
    run: Id | None = None

    @model_validator(mode="before")
    @classmethod
    def _without_blanks(cls, given: dict[str, object]) -> dict[str, object]:
        return {name: value for name, value in given.items() if value != ""}

    def dates(self, tx: Transaction) -> tuple[date, date]:
        return month_of(self.month or SettlementDay.containing(tx.now).date)


SettlementQuery = Annotated[SettlementFilter, Query()]


@router.get("")
def statement_page(visit: SettlementOrProvider, choice: SettlementQuery) -> Response:
    def values(tx: Transaction) -> dict[str, object]:
        names = [] if visit.actor.party else list(contract_service.callback_usernames(tx))
        provider, (first, last) = (
            visit.actor.visible_provider(choice.provider) or next(iter(names), None),
            choice.dates(tx),
        )
        on_offer = settlement_runs.list_runs(tx, Page(), first_by=last, last_from=first)
        # The form keeps its run when the month is changed, and that run may have nothing of the new month.
        run = next((each for each in on_offer if each.id == choice.run), None)
        if run:
            first, last = max(first, run.first_date), min(last, run.last_date)
        selection = Selection(first, last, provider=provider, run=run.id if run else None)
        return {
            "providers": names,
            "runs": on_offer,
            "run": run,
            "no_such_run": choice.run if not run else None,
            "selection": selection,
            "query": query_of(selection),
            "statement": build_statement(tx, selection) if provider else None,
            "now": tx.now,
        }

    return page(visit, "settlement/statement.html", fixed=values)


@router.get("/days/{contract_id}/{day}")
def day_page(contract_id: Name, day: Day, visit: SettlementOrProvider, choice: SettlementQuery) -> Response:
    selection = _one_day(contract_id, day, visit, choice)

    def values(tx: Transaction) -> dict[str, object]:
        account = _account(tx, selection)
        return {
            "account": account,
            "run": contract_days.get_selected_run(tx, selection),
            "runs": settlement_runs.list_runs(tx, Page(1), first_by=day, last_from=day),
            "now": tx.now,
            "totals": Totals().add(account.periods),
            "changes": [it for _, _, it in contract_days.list_changes(tx, selection) if it.gbp],
            "selection": selection,
            "query": query_of(selection),
        }

    return page(visit, "settlement/day.html", fixed=values)


@router.get("/days/{contract_id}/{day}/plot")
def day_plot(contract_id: Name, day: Day, visit: SettlementOrProvider, choice: SettlementQuery) -> Response:
    with visit.store.read() as tx:
        selection = _one_day(contract_id, day, visit, choice)
        return JSONResponse(settled_chart(tx, _account(tx, selection)))


@router.get("/extracts/{name}/{first}/{last}")
def extract(name: str, first: Day, last: Day, visit: SettlementOrProvider, choice: SettlementQuery) -> Response:
    selection = Selection(first, last, provider=visit.actor.visible_provider(choice.provider), run=choice.run)
    return download(visit.store, name, selection, ExtractFormat.CSV, caller=visit.actor)


def query_of(selection: Selection) -> str:
    return urlencode({name: value for name in ("provider", "run") if (value := getattr(selection, name))})


def _one_day(contract_id: str, day: date, visit: RequestContext, choice: SettlementFilter) -> Selection:
    return Selection(day, day, contract_id, visit.actor.visible_provider(choice.provider), choice.run)


def _account(tx: Transaction, selection: Selection) -> ContractDay:
    for account in list(contract_days.list_contract_days(tx, selection)):
        if account.periods:
            return account
    raise NotFound(f"{selection.contract} has nothing to settle on {selection.first}")


_RUNS = 100
_CHANGES = 500


class _ChangedDay(NamedTuple):
    contract_id: str
    day: date
    earlier_run: int
    periods: int
    gbp: Decimal
    causes: list[str]


class _Range(Body):
    first_date: Day
    last_date: Day
    note: Text = ""


@router.get("/runs")
def runs_page(visit: Settlement, before: Id | None = None) -> Response:
    return page(
        visit,
        "settlement/runs.html",
        fixed=lambda tx: {"runs": settlement_runs.list_runs(tx, Page(_RUNS, before)), "size": _RUNS},
    )


@router.get("/runs/{run_id}")
def run_page(run_id: Id, visit: Settlement) -> Response:
    def values(tx: Transaction) -> dict[str, object]:
        run = settlement_runs.get_run(tx, run_id)
        found = contract_days.list_changes(tx, Selection(run.first_date, run.last_date, run=run.id))
        largest = nlargest(_CHANGES + 1, _by_day(islice(found, run.summary.changed_periods)), lambda it: abs(it.gbp))
        shown = {"changes": largest[:_CHANGES], "more": len(largest) > _CHANGES}
        return {"run": run, "transfers": _transfers(tx, run)} | shown

    return page(visit, "settlement/run.html", fixed=values)


@router.get("/run")
def run_dialog(visit: Settlement) -> Response:
    yesterday = (SettlementDay.containing(visit.store.clock.now()) - 1).date
    return dialog("run", first=month_of(yesterday)[0], last=yesterday)


@router.post("/run")
def make_run(visit: Settlement, form: PostedForm) -> Response:
    asked = _Range.model_validate(form.filled(*_Range.model_fields))
    run = settlement_runs.create_run(
        visit.store, asked.first_date, asked.last_date, note=asked.note, actor=visit.actor.name
    )
    return done(f"Run {run.id} is made.", reload=True)


def _transfers(
    tx: Transaction, run: settlement_runs.SettlementRun
) -> list[tuple[str, ContractVersion, ContractVersion]]:
    """Return each change of provider from the run's first date until it was made, with the tenures either side."""
    start = SettlementDay(run.first_date).start
    return [
        (contract_id, before, after)
        for contract_id, own in contract_service.get_histories(tx).items()
        for before, after in pairwise(own.versions)
        if before.provider != after.provider and start <= after.since <= run.made_at
    ]


def _by_day(found: Iterable[tuple[ContractDay, int, PeriodChange]]) -> Iterator[_ChangedDay]:
    for key, same_day in groupby(found, lambda it: (it[0].contract_id, it[0].settlement_date, it[1])):
        changes = [change for _, _, change in same_day]
        causes = dict.fromkeys(cause for each in changes for cause in each.causes)
        yield _ChangedDay(*key, len(changes), sum((each.gbp for each in changes), Decimal(0)), list(causes))

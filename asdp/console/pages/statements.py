"""A provider's statement for a month, and the half hours behind each of its lines."""

from datetime import date
from typing import Annotated
from urllib.parse import urlencode

from fastapi import APIRouter, Query
from fastapi.responses import JSONResponse, Response
from pydantic import BaseModel, model_validator

from asdp.console.plot import settled_plot
from asdp.console.replies import page
from asdp.console.visits import SettlementOrProvider, Visit
from asdp.core.db.database import Transaction
from asdp.core.db.paging import Page
from asdp.core.errors import NotFound
from asdp.core.web.values import Day, Id, Month, Name
from asdp.stor.contracts.repository import providers
from asdp.stor.settlement.extracts import ExtractFormat, download
from asdp.stor.settlement.rules.contract_day import ContractDay
from asdp.stor.settlement.rules.periods import Totals
from asdp.stor.settlement.service import contract_days, settlement_runs
from asdp.stor.settlement.service.selection import Selection
from asdp.stor.settlement.service.statements import build_statement
from asdp.time.days import SettlementDay, month_of

router = APIRouter(prefix="/settlement")


class Choice(BaseModel):
    provider: Name | None = None
    month: Month | None = None
    run: Id | None = None

    @model_validator(mode="before")
    @classmethod
    def _without_blanks(cls, given: dict[str, object]) -> dict[str, object]:
        return {name: value for name, value in given.items() if value != ""}

    def dates(self, tx: Transaction) -> tuple[date, date]:
        return month_of(self.month or SettlementDay.containing(tx.now).date)


Chosen = Annotated[Choice, Query()]


@router.get("")
def statement_page(visit: SettlementOrProvider, choice: Chosen) -> Response:
    def values(tx: Transaction) -> dict[str, object]:
        names = [] if visit.actor.party else list(providers.callback_usernames(tx))
        provider, (first, last) = visit.actor.confined(choice.provider) or next(iter(names), None), choice.dates(tx)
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
def day_page(contract_id: Name, day: Day, visit: SettlementOrProvider, choice: Chosen) -> Response:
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
def day_plot(contract_id: Name, day: Day, visit: SettlementOrProvider, choice: Chosen) -> Response:
    with visit.store.read() as tx:
        selection = _one_day(contract_id, day, visit, choice)
        return JSONResponse(settled_plot(tx, _account(tx, selection)))


@router.get("/extracts/{name}/{first}/{last}")
def extract(name: str, first: Day, last: Day, visit: SettlementOrProvider, choice: Chosen) -> Response:
    selection = Selection(first, last, provider=visit.actor.confined(choice.provider), run=choice.run)
    return download(visit.store, name, selection, ExtractFormat.CSV, caller=visit.actor)


def query_of(selection: Selection) -> str:
    return urlencode({name: value for name in ("provider", "run") if (value := getattr(selection, name))})


def _one_day(contract_id: str, day: date, visit: Visit, choice: Choice) -> Selection:
    return Selection(day, day, contract_id, visit.actor.confined(choice.provider), choice.run)


def _account(tx: Transaction, selection: Selection) -> ContractDay:
    for account in list(contract_days.list_contract_days(tx, selection)):
        if account.periods:
            return account
    raise NotFound(f"{selection.contract} has nothing to settle on {selection.first}")

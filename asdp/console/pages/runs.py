"""Settlement runs, and what each changed."""

from collections.abc import Iterable, Iterator
from datetime import date
from decimal import Decimal
from heapq import nlargest
from itertools import groupby, islice, pairwise
from typing import NamedTuple

from fastapi import APIRouter
from fastapi.responses import Response

from asdp.console.replies import dialog, done, page
from asdp.console.visits import Posted, Settlement
from asdp.core.db.database import Transaction
from asdp.core.db.paging import Page
from asdp.core.web.values import Body, Day, Id, Text
from asdp.stor.contracts.repository import tenures
from asdp.stor.rules.contract import ContractVersion
from asdp.stor.settlement.rules.contract_day import ContractDay, PeriodChange
from asdp.stor.settlement.service import contract_days, settlement_runs
from asdp.stor.settlement.service.selection import Selection
from asdp.time.days import SettlementDay, month_of

router = APIRouter(prefix="/settlement")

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
def make_run(visit: Settlement, form: Posted) -> Response:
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
        for contract_id, own in tenures.of(tx).items()
        for before, after in pairwise(own.versions)
        if before.provider != after.provider and start <= after.since <= run.made_at
    ]


def _by_day(found: Iterable[tuple[ContractDay, int, PeriodChange]]) -> Iterator[_ChangedDay]:
    for key, same_day in groupby(found, lambda it: (it[0].contract_id, it[0].settlement_date, it[1])):
        changes = [change for _, _, change in same_day]
        causes = dict.fromkeys(cause for each in changes for cause in each.causes)
        yield _ChangedDay(*key, len(changes), sum((each.gbp for each in changes), Decimal(0)), list(causes))

"""The settlement runs: each market's money in them, and what each run changed."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from decimal import Decimal
from heapq import nlargest
from itertools import groupby, islice, pairwise
from typing import NamedTuple

from fastapi import APIRouter, Response

from asdp.bm.statements import days as bm_days
from asdp.bm.statements.runs import get_days
from asdp.bm.statements.stored_days import BM_RUNS, BmRun
from asdp.console.dependencies import RequestContext, Settlement
from asdp.console.forms import PostedForm
from asdp.console.responses import dialog, done, page
from asdp.core.db.database import Transaction
from asdp.core.db.queries import Page
from asdp.core.files.extracts import ExtractScope
from asdp.core.schemas import Body, Day, Id, Text
from asdp.runs.service import MarketInRun, WholeRun, create_run, get_run, list_markets, list_runs
from asdp.slow_reserve.statements import selection as reserve
from asdp.stor.contracts import service as contract_service
from asdp.stor.rules.contract import ContractVersion
from asdp.stor.settlement.service import contract_days
from asdp.stor.settlement.service.selection import Selection
from asdp.stor.settlement.service.settlement_runs import STOR_RUNS, StorRun
from asdp.time.days import SettlementDay, month_of

router = APIRouter(prefix="/settlement")

_RUNS_SHOWN = 100
_CHANGES_SHOWN = 500


class _ChangedDay(NamedTuple):
    name: str | None
    """A contract or a BM unit, or None for the system price."""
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
        runs = list_runs(tx, Page(_RUNS_SHOWN, before))
        return {"runs": runs, "markets": {run.id: _list_markets(ctx, run) for run in runs}, "size": _RUNS_SHOWN}

    return page(ctx, "settlement/runs.html", values=values)


@router.get("/runs/{run_id}")
def run_page(run_id: Id, ctx: Settlement) -> Response:
    """Show a run's totals, and the days that it changed most."""

    def values(tx: Transaction) -> dict[str, object]:
        run = get_run(tx, run_id)
        markets = _list_markets(ctx, run)
        stor, bm = STOR_RUNS.get_run(tx, run_id), BM_RUNS.within(run)
        changed = {"stor": _list_stor_changes(tx, stor), "bm": _list_bm_changes(tx, ctx, bm) if bm else ()}
        changed["slow_reserve"] = _list_reserve_changes(tx, run)
        largest = {name: nlargest(_CHANGES_SHOWN + 1, days, lambda day: abs(day.gbp)) for name, days in changed.items()}
        return {
            "run": run,
            "markets": markets,
            "transfers": _transfers(tx, stor),
            "changes": largest,
            "most": _CHANGES_SHOWN,
        }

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


def _list_markets(ctx: RequestContext, run: WholeRun) -> list[MarketInRun]:
    """Return the markets that have anything in a run, or else the first."""
    markets = list_markets(ctx.markets.run_sources, run)
    return [each for each in markets if each.totals.periods or each.run.summary.changed_periods] or markets[:1]


def _list_stor_changes(tx: Transaction, run: StorRun) -> Iterator[_ChangedDay]:
    rows = contract_days.list_changes(tx, Selection(run.first_date, run.last_date, run=run.id))
    changed = islice(rows, run.summary.changed_periods)
    for key, same_day in groupby(changed, lambda row: (row[0].contract_id, row[0].settlement_date, row[1])):
        yield _add_up(*key, [(change.gbp, change.causes) for _, _, change in same_day])


def _list_bm_changes(tx: Transaction, ctx: RequestContext, run: BmRun) -> Iterator[_ChangedDay]:
    scope = ExtractScope(run.first_date, run.last_date, run=run.id)
    selection = bm_days.Selection(tx, get_days(ctx.markets.run_sources), scope)
    for day in selection.list_days():
        for unit, own in groupby(selection.list_changes(day), lambda change: change.unit):
            changes = [(change.difference_gbp, change.causes) for change in own]
            yield _add_up(unit, day.date, selection.earlier_runs[day.date], changes)


def _list_reserve_changes(tx: Transaction, run: WholeRun) -> Iterator[_ChangedDay]:
    if (own := reserve.RESERVE_RUNS.within(run)) and own.summary.changed_periods:
        selection = reserve.Selection(tx, ExtractScope(run.first_date, run.last_date, run=run.id))
        for day, earlier_run in selection.earlier_runs.items():
            changes = selection.list_changes(day, selection.list_rows(day))
            for unit, alike in groupby(changes, lambda change: change.row.unit):
                yield _add_up(unit, day, earlier_run, [(change.difference_gbp, change.causes) for change in alike])


def _add_up(
    name: str | None, day: date, earlier_run: int, changes: Sequence[tuple[Decimal, Iterable[str]]]
) -> _ChangedDay:
    causes = dict.fromkeys(cause for _, own in changes for cause in own)
    return _ChangedDay(name, day, earlier_run, len(changes), sum((gbp for gbp, _ in changes), Decimal(0)), list(causes))

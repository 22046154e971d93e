"""A month's Slow Reserve pay, and each day's windows with their verdicts and reasons. An agent sees only its own."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date, datetime
from typing import NamedTuple
from urllib.parse import urlencode

from fastapi import APIRouter, Response

from asdp.bm.register import service as register_service
from asdp.console.dependencies import SettlementOrAgent
from asdp.console.pages.bm.statements import StatementQuery
from asdp.console.responses import page
from asdp.core.db.database import Transaction
from asdp.core.db.queries import Page
from asdp.core.files.extracts import ExtractScope
from asdp.core.schemas import Day
from asdp.slow_reserve.rules.results import Code
from asdp.slow_reserve.service import list_awards
from asdp.slow_reserve.statements.rows import Totals, WindowRow
from asdp.slow_reserve.statements.selection import RESERVE_RUNS, Selection
from asdp.slow_reserve.statements.service import Statement, StatementLine, add_up, build_statement
from asdp.time.days import SETTLEMENT_PERIOD, SettlementDay

router = APIRouter(prefix="/settlement/slow-reserve")

_MOST_LINES = 500


class _Spell(NamedTuple):
    """Neighbouring windows of one unit and product that have the same MW, verdict and reasons."""

    rows: list[WindowRow]

    @property
    def end(self) -> datetime:
        return self.rows[-1].window_start + SETTLEMENT_PERIOD

    @property
    def totals(self) -> Totals:
        return Totals.of_rows(self.rows)


@router.get("")
def statement_page(ctx: SettlementOrAgent, query: StatementQuery) -> Response:
    def values(tx: Transaction) -> dict[str, object]:
        first, last = query.dates(tx)
        runs = RESERVE_RUNS.list_runs(tx, Page(), first_by=last, last_from=first)
        if run := next((run for run in runs if run.id == query.run), None):
            first, last = max(first, run.first_date), min(last, run.last_date)
        scope = query.model_copy(update={"run": run and run.id}).scope(ctx, first, last)
        statement = build_statement(tx, scope)
        return {
            "agents": [] if ctx.actor.agent else list(register_service.list_agents(tx)),
            "runs": runs,
            "run": run,
            "no_such_run": query.run if not run else None,
            "scope": scope,
            "query": _query_string(scope),
            "statement": statement,
            "dates": _add_up_dates(statement),
            "meanings": {code.value: code.meaning for code in Code},
            "now": tx.now,
            "today": SettlementDay.containing(tx.now).date,
        }

    return page(ctx, "settlement/slow_reserve.html", values=values)


@router.get("/days/{day}")
def day_page(day: Day, ctx: SettlementOrAgent, query: StatementQuery) -> Response:
    """Show the windows that start on a settlement date, with their verdicts, reasons and pay."""
    scope = query.scope(ctx, day, day)

    def values(tx: Transaction) -> dict[str, object]:
        selection = Selection(tx, scope)
        rows = selection.list_rows(day)
        return {
            "scope": scope,
            "query": _query_string(scope),
            "run": selection.run,
            "runs": RESERVE_RUNS.list_runs(tx, Page(1), first_by=day, last_from=day),
            "provisional": selection.provisional_until() is not None,
            "now": tx.now,
            "totals": Totals.of_rows(rows),
            "ended": _list_spells(rows),
            "to_come": _list_spells(selection.list_rows_to_come(day)),
            "earlier_run": selection.earlier_runs.get(day),
            "changes": selection.list_changes(day, rows),
            "most": _MOST_LINES,
            "neighbours": [
                other.date
                for other in (SettlementDay(day) - 1, SettlementDay(day) + 1)
                if list_awards(tx, other.span, agent=ctx.actor.agent)
            ],
        }

    return page(ctx, "settlement/slow_reserve_day.html", values=values)


def _add_up_dates(statement: Statement) -> Iterator[StatementLine]:
    """Yield a line for each date, over all the statement's units."""
    by_date = defaultdict[date, list[StatementLine]](list)
    for section in statement.sections:
        for line in section.lines:
            by_date[line.date].append(line)
    return (StatementLine(day, *add_up(lines), lines[0].earlier_run) for day, lines in sorted(by_date.items()))


def _list_spells(rows: Sequence[WindowRow]) -> list[_Spell]:
    """Return the rows as spells, with those that have a default first."""

    def shared(row: WindowRow) -> object:
        return row.agent, row.unit, row.product, row.day, row.contracted_mw, row.verdict, row.why

    spells: list[_Spell] = []
    for row in rows:
        if spells and spells[-1].end == row.window_start and shared(spells[-1].rows[0]) == shared(row):
            spells[-1].rows.append(row)
        else:
            spells.append(_Spell([row]))
    return sorted(spells, key=lambda spell: not spell.rows[0].defaults)


def _query_string(scope: ExtractScope) -> str:
    return urlencode({name: value for name in ("agent", "unit", "run") if (value := getattr(scope, name))})

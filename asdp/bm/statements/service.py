"""A trading agent's statement: a line for each unit's day that had an accepted volume."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from decimal import Decimal
from typing import NamedTuple

from asdp.bm.settlement.rules.results import Assumed
from asdp.bm.statements.days import Days, Selection
from asdp.bm.statements.rules.rows import Totals
from asdp.core.db.database import Transaction
from asdp.core.files.extracts import ExtractScope
from asdp.decimals import ZERO_GBP
from asdp.runs.service import Sources
from asdp.runs.sources import RunTotals


class StatementLine(NamedTuple):
    date: date
    totals: Totals
    assumed: Sequence[str]
    """The codes of what was assumed."""
    difference_gbp: Decimal
    """The change in its money since `earlier_run`."""
    earlier_run: int | None
    """The run that last settled its date before, if any."""


class StatementSection(NamedTuple):
    """One unit's lines, for the acceptances that were issued to one agent."""

    agent: str
    unit: str
    lines: list[StatementLine]
    totals: Totals
    assumed: Sequence[str]
    difference_gbp: Decimal


class OtherMarket(NamedTuple):
    name: str
    title: str
    totals: RunTotals


@dataclass(frozen=True, kw_only=True)
class Statement:
    run: int | None
    as_of: datetime
    provisional: bool
    sections: list[StatementSection]
    totals: Totals
    difference_gbp: Decimal
    earlier_runs: list[int]
    assumptions: dict[str, str]
    """A sentence for each code in the lines' `assumed`."""


def build_statement(tx: Transaction, days: Days, scope: ExtractScope) -> Statement:
    """Return the scope's run's statement, or else the statement as it is known now."""
    selection = Selection(tx, days, scope)
    run, earlier = selection.run, selection.earlier_runs
    lines = defaultdict[tuple[str, str], list[StatementLine]](list)
    for day in selection.list_days():
        before = selection.get_earlier(day.date)
        now = {(line.agent, line.unit): line for line in day.lines}
        was = {(line.agent, line.unit): line.totals.gbp for line in before.lines} if before else {}
        for key in now.keys() | was.keys():
            totals, assumed = now[key][2:] if key in now else (Totals(), [])
            difference = totals.gbp - was.get(key, ZERO_GBP) if before else ZERO_GBP
            lines[key].append(StatementLine(day.date, totals, assumed, difference, earlier.get(day.date)))
        tx.checkpoint()
    sections = [StatementSection(agent, unit, own, *_add_up(own)) for (agent, unit), own in sorted(lines.items())]
    totals, assumed, difference = _add_up(sections)
    sentences = {kind.name.lower(): f"{kind}." for kind in Assumed}
    sentences["system_price"] = "An input to the system price was missing, and non-delivery is charged on that price."
    return Statement(
        run=run.id if run else None,
        as_of=selection.as_of,
        provisional=selection.provisional,
        sections=sections,
        totals=totals,
        difference_gbp=difference,
        earlier_runs=sorted(set(earlier.values())),
        assumptions={code: sentences.get(code, code) for code in assumed},
    )


def list_other_markets(tx: Transaction, sources: Sources, scope: ExtractScope, of: Statement) -> list[OtherMarket]:
    """Return what other markets pay a statement's units for the same dates, from the same run."""
    found = ((source.runs, source.total_for_bm_units(tx, replace(scope, run=of.run))) for source in sources)
    return [OtherMarket(runs.name, runs.title, totals) for runs, totals in found if totals]


def _add_up(parts: Sequence[StatementLine] | Sequence[StatementSection]) -> tuple[Totals, list[str], Decimal]:
    return (
        Totals.of([part.totals for part in parts]),
        sorted({code for part in parts for code in part.assumed}),
        sum((part.difference_gbp for part in parts), ZERO_GBP),
    )

"""A statement of Slow Reserve pay: a line for each unit's settlement date that had an award."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

from asdp.core.db.database import Transaction
from asdp.core.files.extracts import ExtractScope
from asdp.decimals import ZERO_GBP
from asdp.slow_reserve.statements.rows import Totals
from asdp.slow_reserve.statements.selection import Selection


class StatementLine(NamedTuple):
    date: date
    totals: Totals
    defaults: Sequence[str]
    """The codes for which any window was lost."""
    difference_gbp: Decimal
    """The change in its money since `earlier_run`."""
    earlier_run: int | None


class StatementSection(NamedTuple):
    """One unit's lines, for the windows in which it was one agent's."""

    agent: str
    unit: str
    lines: list[StatementLine]
    totals: Totals
    defaults: Sequence[str]
    difference_gbp: Decimal


@dataclass(frozen=True, kw_only=True)
class Statement:
    run: int | None
    as_of: datetime
    provisional: bool
    sections: list[StatementSection]
    totals: Totals
    difference_gbp: Decimal
    earlier_runs: list[int]


def build_statement(tx: Transaction, scope: ExtractScope) -> Statement:
    """Return the scope's run's statement, or else the statement as it is known now."""
    selection = Selection(tx, scope)
    lines = defaultdict[tuple[str, str], list[StatementLine]](list)
    for day in selection.dates:
        rows = selection.list_rows(day)
        by_unit = {key: list(own) for key, own in groupby(rows, attrgetter("agent", "unit"))}
        differences = defaultdict[tuple[str, str], Decimal](lambda: ZERO_GBP)
        for change in selection.list_changes(day, rows):
            differences[change.row.agent, change.row.unit] += change.difference_gbp
        for key in by_unit.keys() | differences.keys():
            own = by_unit.get(key, [])
            codes = sorted({code for row in own if row.defaults for code in row.defaults.split(";")})
            earlier = selection.earlier_runs.get(day)
            lines[key].append(StatementLine(day, Totals.of_rows(own), codes, differences[key], earlier))
    sections = [StatementSection(agent, unit, own, *add_up(own)) for (agent, unit), own in sorted(lines.items())]
    totals, _, difference = add_up(sections)
    return Statement(
        run=selection.run.id if selection.run else None,
        as_of=selection.as_of,
        provisional=selection.provisional_until() is not None,
        sections=sections,
        totals=totals,
        difference_gbp=difference,
        earlier_runs=sorted(set(selection.earlier_runs.values())),
    )


def add_up(parts: Sequence[StatementLine] | Sequence[StatementSection]) -> tuple[Totals, list[str], Decimal]:
    return (
        Totals.of(part.totals for part in parts),
        sorted({code for part in parts for code in part.defaults}),
        sum((part.difference_gbp for part in parts), ZERO_GBP),
    )

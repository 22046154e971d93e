"""A provider's statement: a line for each contract's day that had an award or a dispatch."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from asdp.core.db.database import Transaction
from asdp.stor.settlement.rules.availability import UnpaidReason
from asdp.stor.settlement.rules.changes import money_change
from asdp.stor.settlement.rules.periods import Totals
from asdp.stor.settlement.service import contract_days
from asdp.stor.settlement.service.kept_days import Detail
from asdp.stor.settlement.service.selection import Selection


class StatementLine(NamedTuple):
    """One contract's totals for one day."""

    date: date
    totals: Totals
    unpaid_because: list[UnpaidReason]
    difference_gbp: Decimal
    """The change in its money since `earlier_run`."""
    earlier_run: int | None
    """The run that last settled its date before, if any."""
    disputed: bool
    assumed: bool


@dataclass
class StatementSection:
    """One contract's lines."""

    lines: list[StatementLine]
    totals: Totals

    @property
    def unpaid_because(self) -> list[UnpaidReason]:
        return list(dict.fromkeys(reason for line in self.lines for reason in line.unpaid_because))

    @property
    def disputed(self) -> bool:
        return any(line.disputed for line in self.lines)

    @property
    def assumed(self) -> bool:
        return any(line.assumed for line in self.lines)

    @property
    def difference_gbp(self) -> Decimal:
        return sum((line.difference_gbp for line in self.lines), Decimal(0))


@dataclass
class Statement:
    sections: dict[str, StatementSection]
    totals: Totals

    @property
    def lines(self) -> list[StatementLine]:
        return [line for section in self.sections.values() for line in section.lines]

    @property
    def difference_gbp(self) -> Decimal:
        return sum((section.difference_gbp for section in self.sections.values()), Decimal(0))

    @property
    def earlier_runs(self) -> list[int]:
        return sorted({line.earlier_run for line in self.lines if line.earlier_run})

    @property
    def changed(self) -> list[StatementLine]:
        """The lines whose money differs from that of the run before."""
        return [line for line in self.lines if line.difference_gbp]

    @property
    def added(self) -> list[StatementLine]:
        """The lines that no earlier run has settled."""
        return [line for line in self.lines if line.earlier_run is None]


def build_statement(tx: Transaction, selection: Selection) -> Statement:
    """Return the selected run's statement, or else the statement as it is known now."""
    run = contract_days.get_selected_run(tx, selection)
    earlier = contract_days.earlier_runs(tx, run, selection.days(tx))
    may_differ = {} if run and not run.summary.changed_periods else earlier
    days = contract_days.list_contract_days(tx, selection, Detail.PAYMENTS)
    lines = defaultdict(list)
    for compared in contract_days.compare(tx, days, may_differ):
        tx.checkpoint()
        day, difference = compared.contract_day, Decimal(0)
        if compared.earlier_run and not compared.stored_alike:
            difference = money_change(compared.before(selection.provider), day)
        summary = day.summary
        if summary.totals.periods or difference or day.performances:
            line = StatementLine(
                date=day.settlement_date,
                totals=summary.totals,
                unpaid_because=list(summary.unpaid_because),
                difference_gbp=difference,
                earlier_run=earlier.get(day.settlement_date),
                disputed=summary.disputed,
                assumed=summary.assumed,
            )
            lines[day.contract_id].append(line)
    sections = {
        key: StatementSection(lines[key], Totals.of([line.totals for line in lines[key]])) for key in sorted(lines)
    }
    return Statement(sections, Totals.of([section.totals for section in sections.values()]))

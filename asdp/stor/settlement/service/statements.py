"""A provider's statement: a line for each contract's day that had an award or a dispatch."""

from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from asdp.core.db.database import Transaction
from asdp.stor.settlement.rules.availability import UnpaidReason
from asdp.stor.settlement.rules.periods import Totals
from asdp.stor.settlement.service import contract_days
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

    lines: list[StatementLine] = field(default_factory=list)
    totals: Totals = field(default_factory=Totals)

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
    sections: dict[str, StatementSection] = field(default_factory=dict)
    totals: Totals = field(default_factory=Totals)

    @property
    def lines(self) -> list[StatementLine]:
        return [line for section in self.sections.values() for line in section.lines]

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
    statement = Statement()
    for contract_day, earlier_run, changes in contract_days.compare_with_earlier_run(tx, selection):
        periods = [period for period in contract_day.periods if period.availability or period.shares]
        difference = sum((change.gbp for change in changes), Decimal(0))
        if periods or contract_day.performances or difference:
            awarded = [period.availability for period in periods if period.availability]
            line = StatementLine(
                date=contract_day.settlement_date,
                totals=Totals().add(periods),
                unpaid_because=list(dict.fromkeys(reason for payment in awarded for reason in payment.unpaid_because)),
                difference_gbp=difference,
                earlier_run=earlier_run,
                disputed=any(period.disputed for period in periods),
                assumed=any(payment.assumed for payment in awarded),
            )
            section = statement.sections.setdefault(contract_day.contract_id, StatementSection())
            section.lines.append(line)
            section.totals.add(periods)
            statement.totals.add(periods)
    statement.sections = dict(sorted(statement.sections.items()))
    return statement

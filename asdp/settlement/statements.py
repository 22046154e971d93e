"""A provider's statement: a line for each contract's day that had an award or a dispatch."""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from asdp.core.database import Transaction
from asdp.settlement import ledger
from asdp.settlement.rules.availability import Unpaid
from asdp.settlement.rules.totals import Totals
from asdp.settlement.selection import Selection


class Line(NamedTuple):
    date: date
    totals: Totals
    unpaid_because: list[Unpaid]
    difference_gbp: Decimal
    """In a run, since the one before."""
    disputed: bool
    assumed: bool


@dataclass
class Section:
    """One contract's."""

    lines: list[Line] = field(default_factory=list)
    totals: Totals = field(default_factory=Totals)

    @property
    def unpaid_because(self) -> list[Unpaid]:
        return list(dict.fromkeys(each for line in self.lines for each in line.unpaid_because))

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
    sections: dict[str, Section] = field(default_factory=dict)
    totals: Totals = field(default_factory=Totals)


def statement(tx: Transaction, selection: Selection) -> Statement:
    found, differences, run = Statement(), defaultdict[tuple[str, date], Decimal](Decimal), ledger.run_of(tx, selection)
    for account, _, change in ledger.changed(tx, selection) if run and run.summary.changed_periods else ():
        differences[account.contract_id, account.settlement_date] += change.gbp
    for account in ledger.accounts(tx, selection):
        periods = [each for each in account.periods if each.availability or each.shares]
        difference = differences[account.contract_id, account.settlement_date]
        if periods or account.performances or difference:
            awarded = [each.availability for each in periods if each.availability]
            line = Line(
                date=account.settlement_date,
                totals=Totals().add(periods),
                unpaid_because=list(dict.fromkeys(reason for each in awarded for reason in each.unpaid_because)),
                difference_gbp=difference,
                disputed=any(each.disputed for each in periods),
                assumed=any(each.assumed for each in awarded),
            )
            section = found.sections.setdefault(account.contract_id, Section())
            section.lines.append(line)
            section.totals.add(periods)
            found.totals.add(periods)
    found.sections = dict(sorted(found.sections.items()))
    return found

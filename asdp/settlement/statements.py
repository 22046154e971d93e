"""A provider's statement: a line for each contract's day that had an award or a dispatch."""

from dataclasses import dataclass, field
from datetime import date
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
    dispatches: int


@dataclass
class Section:
    """One contract's."""

    lines: list[Line] = field(default_factory=list)
    totals: Totals = field(default_factory=Totals)


@dataclass
class Statement:
    sections: dict[str, Section] = field(default_factory=dict)
    totals: Totals = field(default_factory=Totals)


def statement(tx: Transaction, selection: Selection) -> Statement:
    found = Statement()
    for account in ledger.accounts(tx, selection):
        periods = [each for each in account.periods if each.availability or each.shares]
        if periods or account.performances:
            reasons = (it for each in periods if each.availability for it in each.availability.unpaid_because)
            line = Line(
                account.settlement_date, Totals().add(periods), list(dict.fromkeys(reasons)), len(account.performances)
            )
            section = found.sections.setdefault(account.contract_id, Section())
            section.lines.append(line)
            section.totals.add(periods)
            found.totals.add(periods)
    found.sections = dict(sorted(found.sections.items()))
    return found

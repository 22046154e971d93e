"""Metered energy in each settlement period, from the settlement files."""

from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

from asdp.core.database import Transaction
from asdp.stor.store import contracts, files
from asdp.time.days import OperationalDay, SettlementDay
from asdp.time.span import MINUTE, Span


@dataclass(frozen=True, slots=True)
class MeteredPeriod:
    settlement_period: int
    start: datetime
    mwh: Decimal | None
    """None until files cover the whole period."""


def metered_periods(tx: Transaction, contract_id: str, day: SettlementDay) -> list[MeteredPeriod]:
    term, last = contracts.get(tx, contract_id).term, OperationalDay(day.date)
    means = {
        stamp: mw
        for file in files.of_days(tx, last - 1, last, contract_id=contract_id)
        for stamp, mw in zip(file.day.span.every(MINUTE), file.mw, strict=True)
    }
    if term.end - MINUTE in means:  # No file can hold the stamp that closes the term.
        means.setdefault(term.end, means[term.end - MINUTE])
    return [MeteredPeriod(number, each.start, _energy(each, means)) for number, each in enumerate(day.periods, 1)]


def _energy(period: Span, means: dict[datetime, Decimal]) -> Decimal | None:
    """A reading is the mean of the minute before its stamp."""
    stamps = [minute + MINUTE for minute in period.every(MINUTE)]
    return sum((means[stamp] for stamp in stamps), Decimal(0)) / 60 if all(s in means for s in stamps) else None

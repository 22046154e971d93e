"""Which metering files have come, and which are still owed."""

from collections.abc import Iterator
from datetime import date, datetime
from enum import StrEnum
from typing import NamedTuple

from asdp.core.database import Transaction
from asdp.core.errors import Refused
from asdp.settlement import ledger
from asdp.settlement.selection import Selection
from asdp.stor.rules.settlement_file import deadline
from asdp.stor.store import files
from asdp.time.days import OperationalDay


class Standing(StrEnum):
    MISSING = "missing"
    LATE = "late"
    AWAITED = "awaited"
    ON_TIME = "on_time"


class Filing(NamedTuple):
    contract_id: str
    provider: str
    operational_day: date
    status: Standing
    due: datetime
    first_received: datetime | None
    last_received: datetime | None
    versions: int


def filings(tx: Transaction, selection: Selection) -> Iterator[Filing]:
    """For the operational days that start on the selected dates, and have ended."""
    last = min(OperationalDay(selection.last), OperationalDay.containing(tx.now) - 1)
    return _of_days(tx, selection, OperationalDay(selection.first), last)


def require_final(tx: Transaction, selection: Selection) -> None:
    """Refuse a selection that has provisional rows, before any row of it is given."""
    if run := ledger.run_of(tx, selection):
        accounts = ledger.accounts(tx, selection) if run.summary.totals.provisional_periods else ()
        found = next((it for it in accounts if any(each.provisional for each in it.periods)), None)
        why = (
            found and f"run {run.id} has provisional rows, the first for {found.contract_id} on {found.settlement_date}"
        )
    elif tx.now < selection.span.end:
        why = f"{selection.last} is not over"
    else:
        days = (OperationalDay(selection.first) - 1, OperationalDay(selection.last))
        owed = [each for each in _of_days(tx, selection, *days) if not each.versions]
        first = owed and f"the first from {owed[0].contract_id} for {owed[0].operational_day}"
        why = f"{len(owed):,} metering file{'s are' if owed[1:] else ' is'} still owed, {first}" if owed else None
    if why:
        raise Refused(f"the figures are not final: {why}", reasons=["provisional"])


def _of_days(tx: Transaction, selection: Selection, first: OperationalDay, last: OperationalDay) -> Iterator[Filing]:
    held = selection.contracts(tx)
    for day in first.through(last):
        received, due = files.receipts(tx, day), deadline(day)
        for contract_id, tenures in held.items():
            own, provider = received[contract_id], tenures.at(day.start).provider
            if not selection.has(contract_id, provider):
                continue
            if own:
                status = Standing.LATE if own[0].late else Standing.ON_TIME
                yield Filing(contract_id, provider, day.date, status, due, own[0].received, own[-1].received, len(own))
            elif tenures.owes_file(day):
                status = Standing.MISSING if tx.now >= due else Standing.AWAITED
                yield Filing(contract_id, provider, day.date, status, due, None, None, 0)

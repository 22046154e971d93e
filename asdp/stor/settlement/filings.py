"""Which metering files have come, and which are still owed."""

from collections.abc import Iterator, Mapping
from datetime import date, datetime
from enum import StrEnum
from typing import NamedTuple

from asdp.core.db.database import Transaction
from asdp.core.errors import Refused
from asdp.stor.calendar import repository as calendar_repository
from asdp.stor.contracts.repository import tenures
from asdp.stor.metering.repository import files
from asdp.stor.rules.contract import ContractHistory
from asdp.stor.rules.dispatch import Dispatch
from asdp.stor.rules.settlement_file import file_deadline
from asdp.stor.settlement import instructed, ledger, measuring
from asdp.stor.settlement.repository import disputes
from asdp.stor.settlement.repository.disputes import Dispute
from asdp.stor.settlement.selection import Selection
from asdp.time.days import OperationalDay
from asdp.time.span import MINUTE, Span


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
    dispute: Dispute | None = None
    """About its latest version."""

    @property
    def disputed(self) -> bool:
        return self.dispute is not None and self.dispute.accepted_at is None


def filings(tx: Transaction, selection: Selection) -> Iterator[Filing]:
    """For the operational days that start on the selected dates, and have ended."""
    last = min(OperationalDay(selection.last), OperationalDay.containing(tx.now) - 1)
    held = selection.contracts(tx)
    for day in OperationalDay(selection.first).through(last):
        yield from (each for each in _of_day(tx, held, day) if selection.has(each.contract_id, each.provider))


def require_final(tx: Transaction, selection: Selection) -> None:
    """Refuse a selection that has provisional rows, before any row of it is given."""
    if run := ledger.run_of(tx, selection):
        for account in ledger.accounts(tx, selection) if run.summary.totals.provisional_periods else ():
            if any(each.provisional for each in account.periods):
                first = f"the first for {account.contract_id} on {account.settlement_date}"
                why = f"run {run.id} has provisional rows, {first}: make another when the metering files are in"
                raise Refused(why, reasons=["provisional_run"])
    elif tx.now < selection.span.end:
        raise Refused(f"the figures are not final: {selection.last} is not over", reasons=["provisional"])
    elif owed := _owed(tx, selection):
        first = f"the first from {owed[0].contract_id} for {owed[0].operational_day}"
        count = f"{len(owed):,} metering file{'s are' if owed[1:] else ' is'}"
        raise Refused(f"the figures are not final: {count} still owed, {first}", reasons=["provisional"])
    elif undecided := _undecided(tx, selection):
        why = f"dispatch {undecided.dui} of {undecided.contract_id} could yet lose its window's availability"
        raise Refused(f"the figures are not final: {why}, and is not yet final itself", reasons=["provisional"])


def _undecided(tx: Transaction, selection: Selection) -> Dispatch | None:
    """Return a dispatch that outlasts the selection's files, is not final, and began in one of its awarded windows."""
    end, calendar = selection.span.end, calendar_repository.calendar(tx)
    for each in instructed.during(tx, Span(end, OperationalDay.containing(end).end), selection.contract):
        it = each.dispatch
        bears = each.tendered and calendar.window_at(it.started).span.overlaps(selection.span)
        wanted = bears and selection.has(it.contract_id, it.provider)
        if wanted and measuring.measure(tx, each, tenures.one(tx, it.contract_id)).provisional:
            return it
    return None


def _owed(tx: Transaction, selection: Selection) -> list[Filing]:
    """With a later holder's file for the day of a transfer, which has the earlier holder's hours too."""
    held = selection.contracts(tx)
    return [
        each
        for day in OperationalDay.touching(selection.span)
        for each in _of_day(tx, held, day)
        if not each.versions
        and selection.provider in (None, each.provider, held[each.contract_id].at(day.start - MINUTE).provider)
    ]


def _of_day(tx: Transaction, held: Mapping[str, ContractHistory], day: OperationalDay) -> Iterator[Filing]:
    received, due, disputed = files.receipts(tx, day), file_deadline(day), disputes.of_day(tx, day.date)
    for contract_id, own_tenures in held.items():
        whose = (contract_id, own_tenures.file_owner(day), day.date)
        if own := received[contract_id]:
            status = Standing.LATE if own[0].late else Standing.ON_TIME
            dispute = disputed.get((contract_id, own[-1].version))
            yield Filing(*whose, status, due, own[0].received, own[-1].received, len(own), dispute)
        elif own_tenures.owes_file(day):
            yield Filing(*whose, Standing.MISSING if tx.now >= due else Standing.AWAITED, due, None, None, 0)

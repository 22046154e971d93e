"""Make a settlement run, which freezes the figures for a range of dates."""

from dataclasses import replace
from datetime import date

from asdp.core.concurrency.tasks import batched
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Busy, Refused
from asdp.core.monitoring import audit
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.dispatch import repository as dispatch_repository
from asdp.stor.settlement.repository import runs
from asdp.stor.settlement.repository.runs import RunSummary
from asdp.stor.settlement.repository.runs import SettlementRun as SettlementRun
from asdp.stor.settlement.repository.runs import get_run as get_run
from asdp.stor.settlement.repository.runs import list_runs as list_runs
from asdp.stor.settlement.rules.amounts import ZERO_GBP
from asdp.stor.settlement.rules.contract_day import MODEL_VERSION, ContractDay, period_changes
from asdp.stor.settlement.rules.periods import Totals
from asdp.stor.settlement.service import contract_days, metering_files, payment_settings
from asdp.stor.settlement.service.selection import Selection
from asdp.time.days import OperationalDay
from asdp.time.span import DAY


def create_run(
    database: Database, first: date, last: date, *, note: str, final: bool = False, actor: str
) -> SettlementRun:
    """Settle a range of dates, and return the finished run.

    It reads one snapshot of the database, and writes in short transactions, so that messages are received meanwhile.
    """
    selection = Selection(first, last)
    database.query(_check_can_settle, selection, final=final)
    with database.try_lock("settlement run") as locked:
        if not locked:
            raise Busy("another run is being made: try again when it is done")
        run_id = database.commit(_begin, selection, note=note, actor=actor)
        try:
            summary = database.query(_freeze, database, selection, run_id)
        except BaseException:
            database.commit(runs.delete_run, run_id)
            raise
        with database.write() as tx:
            runs.finish_run(tx, run_id, summary)
            audit.record(tx, actor=actor, action="run.make", subject=f"run {run_id}", first=first, last=last)
            return runs.get_run(tx, run_id)


def _check_can_settle(tx: Transaction, selection: Selection, *, final: bool) -> None:
    span = selection.span
    if tx.now < span.end:
        raise Refused(f"{selection.last} is not over, and a run takes whole days", reasons=["not_over"])
    in_term = any(term.overlaps(span) for term in contract_repository.list_terms(tx))
    if not in_term and not dispatch_repository.list_during(tx, span):
        raise Refused(f"no contract was in term from {selection.first} to {selection.last}", reasons=["no_contract"])
    if final:
        metering_files.require_final(tx, selection)


def _begin(tx: Transaction, selection: Selection, *, note: str, actor: str) -> int:
    for crashed in runs.list_unfinished(tx, made_before=tx.now - DAY):
        runs.delete_run(tx, crashed)
    return runs.begin_run(tx, selection.first, selection.last, note=note, actor=actor)


def _freeze(snapshot: Transaction, database: Database, selection: Selection, run_id: int) -> RunSummary:
    """Calculate and store every contract's days, and return their summary."""
    settings = payment_settings.get_settings(snapshot, selection.last)
    summary = RunSummary(model=MODEL_VERSION, policy=settings, totals=Totals(), compared_with={})
    histories = selection.contracts(snapshot)
    added = ZERO_GBP
    for day in selection.days(snapshot):
        if earlier := runs.latest_run_covering(snapshot, day.date):
            summary.compared_with[day.date] = earlier
        for batch in batched(contract_days.calculate(snapshot, day, histories), contract_days.BATCH_SIZE):
            packed = {contract_day.contract_id: runs.pack(contract_day) for contract_day in batch}
            database.commit(runs.add_contract_days, run_id, day.date, packed)
            before = runs.get_packed_days(snapshot, earlier, day.date, packed) if earlier else packed
            for contract_day in batch:
                summary.totals.add(contract_day.periods)
                if not earlier:
                    added += sum(period.gbp for period in contract_day.periods)
                if any(period.disputed for period in contract_day.periods):
                    database.commit(_review_files, contract_day)
                if (old := before.get(contract_day.contract_id)) != packed[contract_day.contract_id]:
                    _count_changes(summary, runs.unpack(old) if old else None, contract_day)
    return replace(summary, added_gbp=added)


def _review_files(tx: Transaction, contract_day: ContractDay) -> None:
    """Raise the alarm for any disputed file that has had none, such as one received by an earlier release."""
    for day in contract_day.file_versions:
        metering_files.review_dispute(tx, contract_day.contract_id, OperationalDay(day))


def _count_changes(summary: RunSummary, before: ContractDay | None, after: ContractDay) -> None:
    for change in period_changes(before, after):
        summary.changed_periods += 1
        summary.difference_gbp += change.gbp

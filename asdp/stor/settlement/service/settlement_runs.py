"""Make a settlement run, which freezes the figures for a range of dates."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date

from asdp.core.concurrency.tasks import batched
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Busy, Refused
from asdp.core.monitoring import audit
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.dispatch import repository as dispatch_repository
from asdp.stor.settlement.repository import runs, stored_days
from asdp.stor.settlement.repository.runs import PackedDay, RunSummary
from asdp.stor.settlement.repository.runs import SettlementRun as SettlementRun
from asdp.stor.settlement.repository.runs import get_run as get_run
from asdp.stor.settlement.repository.runs import list_runs as list_runs
from asdp.stor.settlement.rules.amounts import ZERO_GBP
from asdp.stor.settlement.rules.changes import period_changes
from asdp.stor.settlement.rules.contract_day import MODEL_VERSION, ContractDay
from asdp.stor.settlement.rules.periods import Totals
from asdp.stor.settlement.service import contract_days, day_inputs, metering_files, payment_settings
from asdp.stor.settlement.service.contract_days import ComparedDay
from asdp.stor.settlement.service.selection import Selection
from asdp.time.days import OperationalDay

_LOCK = "settlement run"
_DAYS_PER_WRITE = 200


def create_run(
    database: Database, first: date, last: date, *, note: str, final: bool = False, actor: str
) -> SettlementRun:
    """Settle a range of dates, and return the finished run.

    It reads one snapshot of the database, and writes in short transactions, so that messages are received meanwhile.
    """
    selection = Selection(first, last)
    database.query(_check_can_settle, selection, final=final)
    with database.try_lock(_LOCK) as locked:
        if not locked:
            raise Busy("another run is being made: try again when it is done")
        run_id = database.commit(_begin, selection, note=note, actor=actor)
        try:
            summary = database.query(_freeze, database, selection, run_id)
            with database.write() as tx:
                if not runs.finish_run(tx, run_id, summary):
                    raise Busy("the run lost its lock in the store, and was abandoned: try again")
                audit.record(tx, actor=actor, action="run.make", subject=f"run {run_id}", first=first, last=last)
                return runs.get_run(tx, run_id)
        except BaseException:
            database.commit(runs.abandon_unfinished, only=run_id)
            for _ in _delete_abandoned_days(database):
                pass
            database.commit(runs.delete_if_abandoned, run_id)
            raise


def as_seen_by(tx: Transaction, run: SettlementRun, provider: str | None) -> SettlementRun:
    """Return a run with only one provider's figures, and without its maker's name and note. None means all of it."""
    if provider is None:
        return run
    selection = Selection(run.first_date, run.last_date, provider=provider, run=run.id)
    again, added = Totals(), Totals()
    for day in contract_days.list_contract_days(tx, selection):
        tx.checkpoint()
        (again if day.settlement_date in run.summary.compared_with else added).add(day.groups)
    changes = [change.gbp for _, _, change in contract_days.list_changes(tx, selection)]
    summary = replace(
        run.summary,
        totals=Totals.of([again, added]),
        changed_periods=len(changes),
        difference_gbp=sum(changes, ZERO_GBP),
        added_gbp=added.gbp,
    )
    return replace(run, made_by="", note="", summary=summary)


def delete_killed_runs(database: Database) -> Iterator[None]:
    """Delete the days of any run that will never be finished, and yield after each batch."""
    if database.query(runs.any_unfinished):
        with database.try_lock(_LOCK) as locked:
            if locked:  # So no run is being made.
                database.commit(runs.abandon_unfinished)
    yield from _delete_abandoned_days(database)


def _delete_abandoned_days(database: Database) -> Iterator[None]:
    while run_id := database.query(runs.first_abandoned):
        database.commit(runs.delete_some_days, run_id, _DAYS_PER_WRITE)
        yield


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
    runs.abandon_unfinished(tx)
    return runs.begin_run(tx, selection.first, selection.last, note=note, actor=actor)


def _freeze(snapshot: Transaction, database: Database, selection: Selection, run_id: int) -> RunSummary:
    """Calculate and store every contract's days, and return their summary."""
    days = list(selection.days(snapshot))
    summary = RunSummary(
        model=MODEL_VERSION,
        policy=payment_settings.get_settings(snapshot, selection.last),
        totals=Totals(),
        compared_with=contract_days.earlier_runs(snapshot, None, days),
    )
    again: list[Totals] = []
    added: list[Totals] = []

    def settle(compared: ComparedDay) -> PackedDay:
        day = compared.contract_day
        packed = day.packed if isinstance(day, stored_days.StoredDay) else stored_days.pack(day)
        (again if compared.earlier_run else added).extend([day.summary.totals, day.summary.other_totals])
        if day.summary.disputed:
            database.commit(_review_files, day)
        if compared.earlier_run and compared.packed != packed:
            for change in period_changes(compared.before(), day):
                summary.changed_periods += 1
                summary.difference_gbp += change.gbp
        return PackedDay(day.contract_id, day.settlement_date, packed)

    for histories in day_inputs.contract_batches(selection.contracts(snapshot), days):
        calculated = contract_days.calculate(snapshot, days, histories)
        settled = map(settle, contract_days.compare(snapshot, calculated, summary.compared_with))
        for batch in batched(settled, _DAYS_PER_WRITE):
            database.commit(runs.add_contract_days, run_id, batch)
            again[:], added[:] = [Totals.of(again)], [Totals.of(added)]
    return replace(summary, totals=Totals.of(again + added), added_gbp=Totals.of(added).gbp)


def _review_files(tx: Transaction, contract_day: ContractDay) -> None:
    """Raise the alarm for any disputed file that has had none, such as one received by an earlier release."""
    for day in contract_day.sources.file_versions:
        metering_files.review_dispute(tx, contract_day.contract_id, OperationalDay(day))

"""STOR's part in a settlement run."""

from collections.abc import Mapping
from dataclasses import asdict, replace

from asdp.core.concurrency.tasks import batched
from asdp.core.db.database import Database, Transaction
from asdp.core.files.extracts import ExtractScope
from asdp.decimals import ZERO_GBP
from asdp.runs.sources import RunSource, RunTotals
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.dispatch import repository as dispatch_repository
from asdp.stor.settlement.repository import runs, stored_days
from asdp.stor.settlement.repository.runs import STOR_RUNS as STOR_RUNS
from asdp.stor.settlement.repository.runs import PackedDay, RunSummary
from asdp.stor.settlement.repository.runs import StorRun as StorRun
from asdp.stor.settlement.rules.changes import period_changes
from asdp.stor.settlement.rules.contract_day import MODEL_VERSION, ContractDay
from asdp.stor.settlement.rules.periods import Totals
from asdp.stor.settlement.schemas import StorRunFields
from asdp.stor.settlement.service import contract_days, day_inputs, metering_files, payment_settings
from asdp.stor.settlement.service.contract_days import ComparedDay
from asdp.stor.settlement.service.selection import Selection
from asdp.time.days import OperationalDay

_DAYS_PER_WRITE = 200


class StorRunSource(RunSource[RunSummary]):
    runs = STOR_RUNS
    nothing_to_settle = "no contract was in term"
    changes_extract = "changes"
    view = StorRunFields

    def has_anything(self, tx: Transaction, scope: ExtractScope) -> bool:
        in_term = any(term.overlaps(scope.span) for term in contract_repository.list_terms(tx))
        return in_term or bool(dispatch_repository.list_during(tx, scope.span))

    def require_final(self, tx: Transaction, scope: ExtractScope) -> None:
        metering_files.require_final(tx, Selection(scope.first, scope.last))

    def freeze(self, snapshot: Transaction, database: Database, scope: ExtractScope, run_id: int) -> RunSummary:
        return _freeze(snapshot, database, Selection(scope.first, scope.last), run_id)

    def totals(self, summary: RunSummary) -> RunTotals:
        totals = summary.totals
        amounts = {"availability_gbp": totals.availability_gbp, "utilisation_gbp": totals.utilisation_gbp}
        return RunTotals(totals.periods, totals.provisional_periods, amounts)

    def summarise_for_provider(self, tx: Transaction, run: StorRun, provider: str) -> RunSummary:
        selection = Selection(run.first_date, run.last_date, provider=provider, run=run.id)
        again, added = Totals(), Totals()
        for day in contract_days.list_contract_days(tx, selection):
            tx.checkpoint()
            (again if day.settlement_date in run.summary.compared_with else added).add(day.groups)
        changes = [change.gbp for _, _, change in contract_days.list_changes(tx, selection)]
        return replace(
            run.summary,
            totals=Totals.of([again, added]),
            changed_periods=len(changes),
            difference_gbp=sum(changes, ZERO_GBP),
            added_gbp=added.gbp,
        )

    def view_fields(self, run: StorRun) -> Mapping[str, object]:
        earlier = {"earlier_runs": sorted(set(run.summary.compared_with.values())), "added_days": run.added_days}
        return asdict(run.summary) | asdict(run.summary.totals) | earlier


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

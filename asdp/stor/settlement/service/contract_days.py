"""Calculate contracts' settlement days, or read them from a run, and compare them with earlier runs."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

from asdp.core.concurrency.tasks import batched
from asdp.core.db.database import Transaction
from asdp.stor.settlement.repository import runs, stored_days
from asdp.stor.settlement.repository.runs import STOR_RUNS, StorRun
from asdp.stor.settlement.rules.changes import PeriodChange, period_changes
from asdp.stor.settlement.rules.contract_day import ContractDay
from asdp.stor.settlement.service import kept_days
from asdp.stor.settlement.service.day_inputs import Histories
from asdp.stor.settlement.service.kept_days import Detail
from asdp.stor.settlement.service.selection import Selection
from asdp.time.days import OperationalDay, SettlementDay

BATCH_SIZE = 100


def calculate(
    tx: Transaction, days: Sequence[SettlementDay], histories: Histories, detail: Detail = Detail.ALL
) -> Iterator[ContractDay]:
    """Yield the contracts' settlement days, in order of date and contract, calculated from what is known now."""
    return kept_days.list_days(tx, days, histories, detail)


def list_contract_days(tx: Transaction, selection: Selection, detail: Detail = Detail.ALL) -> Iterator[ContractDay]:
    """Yield the selected days in order of date and contract: from the selected run, or else calculated now."""
    histories = selection.contracts(tx)
    run = get_selected_run(tx, selection)
    days = list(selection.days(tx))
    for contract_day in _read_from_run(tx, run.id, days, histories) if run else calculate(tx, days, histories, detail):
        yield contract_day.for_provider(selection.provider)


def _read_from_run(
    tx: Transaction, run_id: int, days: Sequence[SettlementDay], histories: Histories
) -> Iterator[ContractDay]:
    for day in days:
        for ids in batched(histories, BATCH_SIZE):
            for contract_id, packed in runs.get_packed_days(tx, run_id, day.date, ids).items():
                yield kept_days.unpack(tx, contract_id, day.date, packed)


def earlier_runs(tx: Transaction, run: StorRun | None, days: Iterable[SettlementDay]) -> dict[date, int]:
    """Return, for each of these dates that had been settled before a run or before now, the run that last did so."""
    return STOR_RUNS.earlier_runs(tx, run, [day.date for day in days])


class ComparedDay(NamedTuple):
    """A contract's day, and the same day in the run that last settled its date before."""

    contract_day: ContractDay
    earlier_run: int | None
    packed: bytes | None
    """The day as that run stored it. None if there was no run, or the contract was not in it."""

    @property
    def stored_alike(self) -> bool:
        """Whether both days are at hand in their stored form, and are the same bytes."""
        day = self.contract_day.whole
        return isinstance(day, stored_days.StoredDay) and day.packed == self.packed

    def before(self, provider: str | None = None) -> ContractDay | None:
        """Return the earlier day, or a provider's part of it."""
        day = self.contract_day
        if self.packed is None:
            return None
        return stored_days.unpack(day.contract_id, day.settlement_date, self.packed).for_provider(provider)


def compare(tx: Transaction, days: Iterable[ContractDay], earlier: Mapping[date, int]) -> Iterator[ComparedDay]:
    """Yield each day with what its date's run in `earlier` stored for it."""
    for day, same_date in groupby(days, attrgetter("settlement_date")):
        if (run_id := earlier.get(day)) is None:
            yield from (ComparedDay(contract_day, None, None) for contract_day in same_date)
            continue
        for batch in batched(same_date, BATCH_SIZE):
            packed = runs.get_packed_days(tx, run_id, day, [contract_day.contract_id for contract_day in batch])
            while batch:  # Each is let go in turn, since a day that readings meter grows large as it is used.
                contract_day = batch.pop(0)
                yield ComparedDay(contract_day, run_id, packed.get(contract_day.contract_id))


def list_changes(tx: Transaction, selection: Selection) -> Iterator[tuple[ContractDay, int, PeriodChange]]:
    """Yield each changed period, with its contract's day and the earlier run that it differs from."""
    run = get_selected_run(tx, selection)
    earlier = earlier_runs(tx, run, selection.days(tx))
    if not earlier or (run and not run.summary.changed_periods):
        return
    settled = replace(selection, first=min(earlier), last=max(earlier), run=run.id if run else None)
    for compared in compare(tx, list_contract_days(tx, settled), earlier):
        if compared.earlier_run and not compared.stored_alike:
            for change in period_changes(compared.before(selection.provider), compared.contract_day):
                yield compared.contract_day, compared.earlier_run, change


def file_versions_in_run(tx: Transaction, selection: Selection, day: OperationalDay) -> dict[str, int]:
    """Return, by contract, the version of a day's metering file that the selected run used."""
    run = get_selected_run(tx, selection)
    settlement_date = max(day.date, selection.first)
    one_day = replace(selection, first=settlement_date, last=settlement_date, run=run.id if run else None)
    settled = list_contract_days(tx, one_day)
    return {stored.contract_id: stored.sources.file_versions.get(day.date, 0) for stored in settled}


def get_selected_run(tx: Transaction, selection: Selection) -> StorRun | None:
    """Return the run that a selection names, if any. Raise unless it covers all the selected dates."""
    return STOR_RUNS.get_selected_run(tx, selection)

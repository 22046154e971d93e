"""Accounts, in the order of date and contract: worked out from what is known now, or as a run froze them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import date
from typing import NamedTuple

from asdp.core.concurrency.batching import batched
from asdp.core.db.database import Transaction
from asdp.core.db.paging import Page
from asdp.core.errors import Invalid, NotFound
from asdp.stor.calendar import repository as calendar_repository
from asdp.stor.rules.contract import ContractHistory
from asdp.stor.settlement import cases
from asdp.stor.settlement.repository import runs
from asdp.stor.settlement.rules.account import MODEL, Account, Change, changes
from asdp.stor.settlement.rules.inputs import inputs
from asdp.stor.settlement.rules.performance import performance
from asdp.stor.settlement.rules.periods import periods
from asdp.stor.settlement.selection import Selection
from asdp.time.days import OperationalDay, SettlementDay


def accounts(tx: Transaction, selection: Selection) -> Iterator[Account]:
    held, run = selection.contracts(tx), run_of(tx, selection)
    for day in selection.days(tx):
        for account in _frozen(tx, run.id, day, held) if run else worked_out(tx, day, held):
            yield account.of(selection.provider) if selection.provider else account


class Compared(NamedTuple):
    account: Account
    earlier_run: int | None
    """The run that last settled its date before, if any."""
    changes: list[Change]


def compared(tx: Transaction, selection: Selection) -> Iterator[Compared]:
    """Yield each account with its changes since the earlier run: for what is known now, the last to settle its date."""
    run = run_of(tx, selection)
    for day in selection.days(tx):
        earlier = _earlier_run(tx, run, day)
        for batch in batched(accounts(tx, _narrowed(selection, run, day.date)), cases.BATCH):
            if earlier is None or (run and not run.summary.changed_periods):
                yield from (Compared(account, earlier, []) for account in batch)
                continue
            before = runs.frozen(tx, earlier, day.date, [each.contract_id for each in batch])
            for account in batch:
                old = runs.unpacked(before[account.contract_id]) if account.contract_id in before else None
                old = old.of(selection.provider) if old and selection.provider else old
                yield Compared(account, earlier, list(changes(old, account)))


def changed(tx: Transaction, selection: Selection) -> Iterator[tuple[Account, int, Change]]:
    """Yield each changed period, with its account and the earlier run that it differs from."""
    run = run_of(tx, selection)
    for day in selection.days(tx):
        if (earlier := _earlier_run(tx, run, day)) is not None:
            for each in compared(tx, _narrowed(selection, run, day.date)):
                yield from ((each.account, earlier, change) for change in each.changes)


def _earlier_run(tx: Transaction, run: runs.Run | None, day: SettlementDay) -> int | None:
    return run.summary.compared_with.get(day.date) if run else runs.last_to_settle(tx, day.date)


def file_versions(tx: Transaction, selection: Selection, day: OperationalDay) -> dict[str, int]:
    """By contract, those that a selection's run used."""
    found = accounts(tx, _narrowed(selection, run_of(tx, selection), max(day.date, selection.first)))
    return {each.contract_id: each.file_versions.get(day.date, 0) for each in found}


def _narrowed(selection: Selection, run: runs.Run | None, day: date) -> Selection:
    return replace(selection, first=day, last=day, run=run.id if run else None)


def run_of(tx: Transaction, selection: Selection) -> runs.Run | None:
    if selection.run == "latest":
        if not (covering := runs.newest(tx, Page(1), first_by=selection.first, last_from=selection.last)):
            raise NotFound(f"no run covers {selection.first} to {selection.last}")
        return covering[0]
    run = None if selection.run is None else runs.get(tx, selection.run)
    if run and not run.first_date <= selection.first <= selection.last <= run.last_date:
        raise Invalid(f"run {run.id} covers only {run.first_date} to {run.last_date}")
    return run


def worked_out(tx: Transaction, day: SettlementDay, held: Mapping[str, ContractHistory]) -> Iterator[Account]:
    firm = [each.span for each in calendar_repository.calendar(tx).firm_windows(day.span)]
    for batch in cases.of_day(tx, day, held):
        for case in batch:
            yield Account(
                contract_id=case.contract_id,
                settlement_date=day.date,
                periods=list(periods(case)),
                performances=[performance(each, case.policy) for each in case.dispatches if each.started >= day.start],
                inputs=list(inputs(case)),
                file_versions={each.date: version for each, version in case.file_versions.items()},
                model=MODEL,
                firm_windows=firm,
                real_time={
                    number: each.means
                    for number, each in enumerate(case.meter.periods, 1)
                    if not each.filed and each.known
                },
            )


def _frozen(tx: Transaction, run_id: int, day: SettlementDay, held: Mapping[str, ContractHistory]) -> Iterator[Account]:
    for ids in batched(held, cases.BATCH):
        yield from map(runs.unpacked, runs.frozen(tx, run_id, day.date, ids).values())

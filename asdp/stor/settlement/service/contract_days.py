"""Gather a settlement day's inputs, a few contracts at a time, so that memory does not grow with the fleet."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import NamedTuple

from asdp.core.concurrency.tasks import batched
from asdp.core.db.database import Transaction
from asdp.core.db.queries import Page
from asdp.core.errors import Invalid, NotFound
from asdp.stor.availability import repository as availability_repository
from asdp.stor.awards import repository as award_repository
from asdp.stor.calendar import repository as calendar_repository
from asdp.stor.dispatch import repository as dispatch_repository
from asdp.stor.dispatch.repository import Restriction
from asdp.stor.metering import service as metering_service
from asdp.stor.metering.repository import FileExcerpt
from asdp.stor.rules.calendar import Window
from asdp.stor.rules.contract import ContractHistory
from asdp.stor.settlement.repository import manual_inputs, runs
from asdp.stor.settlement.rules.availability import AwardedWindow
from asdp.stor.settlement.rules.contract_day import (
    MODEL_VERSION,
    ContractDay,
    PeriodChange,
    describe_inputs,
    period_changes,
)
from asdp.stor.settlement.rules.delivery import InstructedDispatch
from asdp.stor.settlement.rules.payment_settings import SettingChange, settings_on
from asdp.stor.settlement.rules.performance import MeasuredDispatch, assess_performance, find_failure
from asdp.stor.settlement.rules.periods import SettlementInputs, calculate_periods
from asdp.stor.settlement.service import measurement
from asdp.stor.settlement.service.selection import Selection
from asdp.time.days import OperationalDay, SettlementDay
from asdp.time.span import MINUTE, Span, floor_to

BATCH_SIZE = 50


def load_inputs(
    tx: Transaction, day: SettlementDay, held: Mapping[str, ContractHistory]
) -> Iterator[list[SettlementInputs]]:
    """For those of these contracts that have a term or a dispatch on this day."""
    calendar, settings = calendar_repository.get_calendar(tx), manual_inputs.list_setting_changes(tx)
    firm = [each for each in calendar.firm_windows(day.span) if each.span.overlaps(day.span)]
    # A firm window may cross midnight, and a START on either side can lose all of it.
    reach = Span(min([day.start, *(each.start for each in firm)]), max([day.end, *(each.end for each in firm)]))
    award_days = sorted({OperationalDay(day.date), *(OperationalDay.containing(each.start) for each in firm)})
    given = defaultdict(list)
    for each in measurement.list_instructed(tx, reach, next(iter(held)) if len(held) == 1 else None):
        given[each.dispatch.contract_id].append(each)
    in_force, locks = (
        settings_on(day.date, settings),
        dispatch_repository.restriction_spans(tx, Restriction.ERROR_LOCK, day.span),
    )
    active = (
        key
        for key, own in held.items()
        if any(it.term.overlaps(day.span) for it in own.versions) or any(it.touches(day.span) for it in given[key])
    )
    for ids in batched(active, BATCH_SIZE):
        filed = measurement.read_files(tx, day.span, {each: held[each] for each in ids})
        metered, silent = (
            measurement.read_day_metering(tx, day, filed),
            metering_service.heartbeat_gaps_during(tx, day.span, ids),
        )
        measured = _measured(tx, day, [each for key in ids for each in given[key]], held, filed)
        standing = {each: award_repository.current_awards(tx, each, each, ids) for each in award_days}
        awarded = _awarded(tx, firm, ids, standing, measured, settings)
        yield [
            SettlementInputs(
                contract_id=key,
                day=day,
                until=floor_to(MINUTE, tx.now),
                policy=in_force,
                tenures=held[key],
                meter=metered[key],
                file_versions=filed[key].versions,
                dispatches=[each for each in measured[key] if each.instructed.touches(day.span)],
                calendar=calendar,
                awards=[own[key, each] for each, own in standing.items() if (key, each) in own],
                windows=awarded[key],
                locks=locks[key],
                outages=silent[key],
            )
            for key in ids
        ]


def _measured(
    tx: Transaction,
    day: SettlementDay,
    given: Sequence[InstructedDispatch],
    held: Mapping[str, ContractHistory],
    filed: Mapping[str, FileExcerpt],
) -> dict[str, list[MeasuredDispatch]]:
    """Return each contract's dispatches, measured. One that runs past midnight is remembered for the next day."""
    found, orders = defaultdict(list), dispatch_repository.get_instructions(tx, [each.dispatch.dui for each in given])
    for each in given:
        dispatch, key = each.dispatch, (MeasuredDispatch, each.dispatch.dui)
        measured = tx.cache.pop(key, None) or measurement.measure_dispatch(
            tx, each, held[dispatch.contract_id], orders[dispatch.dui], (day.span, filed[dispatch.contract_id])
        )
        if each.minutes.end > day.end:
            tx.cache[key] = measured
        found[dispatch.contract_id].append(measured)
    return found


def _awarded(
    tx: Transaction,
    firm: Sequence[Window],
    ids: Collection[str],
    standing: Mapping[OperationalDay, award_repository.Awards],
    measured: Mapping[str, Sequence[MeasuredDispatch]],
    settings: Sequence[SettingChange],
) -> dict[str, list[AwardedWindow]]:
    found = defaultdict(list)
    for window in firm:
        if not (awarded := standing[OperationalDay.containing(window.start)].values()):
            continue
        declared = availability_repository.declarations_for_window(tx, window.start, ids)
        for award in awarded:
            called = [each for each in measured[award.contract_id] if each.started in window.span]
            withdrawn = any(each.withdrawn_from for each in declared[award.contract_id])
            policies = (settings_on(SettlementDay.containing(each.started).date, settings) for each in called)
            judged = (
                find_failure(it, window.span, its, withdrawn=withdrawn)
                for it, its in zip(called, policies, strict=True)
            )
            found[award.contract_id].append(
                AwardedWindow.of(
                    window,
                    award,
                    declared[award.contract_id],
                    failures=[each for each in judged if each],
                    undecided=tx.now < window.end or any(each.provisional for each in called),
                )
            )
    return found


def list_contract_days(tx: Transaction, selection: Selection) -> Iterator[ContractDay]:
    held, run = selection.contracts(tx), get_selected_run(tx, selection)
    for day in selection.days(tx):
        for account in _frozen(tx, run.id, day, held) if run else calculate(tx, day, held):
            yield account.of(selection.provider) if selection.provider else account


class ComparedDay(NamedTuple):
    account: ContractDay
    earlier_run: int | None
    """The run that last settled its date before, if any."""
    changes: list[PeriodChange]


def compare_with_earlier_run(tx: Transaction, selection: Selection) -> Iterator[ComparedDay]:
    """Yield each account with its changes since the earlier run: for what is known now, the last to settle its date."""
    run = get_selected_run(tx, selection)
    for day in selection.days(tx):
        earlier = _earlier_run(tx, run, day)
        for batch in batched(list_contract_days(tx, _narrowed(selection, run, day.date)), BATCH_SIZE):
            if earlier is None or (run and not run.summary.changed_periods):
                yield from (ComparedDay(account, earlier, []) for account in batch)
                continue
            before = runs.get_packed_days(tx, earlier, day.date, [each.contract_id for each in batch])
            for account in batch:
                old = runs.unpack(before[account.contract_id]) if account.contract_id in before else None
                old = old.of(selection.provider) if old and selection.provider else old
                yield ComparedDay(account, earlier, list(period_changes(old, account)))


def list_changes(tx: Transaction, selection: Selection) -> Iterator[tuple[ContractDay, int, PeriodChange]]:
    """Yield each changed period, with its account and the earlier run that it differs from."""
    run = get_selected_run(tx, selection)
    for day in selection.days(tx):
        if (earlier := _earlier_run(tx, run, day)) is not None:
            for each in compare_with_earlier_run(tx, _narrowed(selection, run, day.date)):
                yield from ((each.account, earlier, change) for change in each.changes)


def _earlier_run(tx: Transaction, run: runs.SettlementRun | None, day: SettlementDay) -> int | None:
    return run.summary.compared_with.get(day.date) if run else runs.latest_run_covering(tx, day.date)


def file_versions_in_run(tx: Transaction, selection: Selection, day: OperationalDay) -> dict[str, int]:
    """By contract, those that a selection's run used."""
    found = list_contract_days(
        tx, _narrowed(selection, get_selected_run(tx, selection), max(day.date, selection.first))
    )
    return {each.contract_id: each.file_versions.get(day.date, 0) for each in found}


def _narrowed(selection: Selection, run: runs.SettlementRun | None, day: date) -> Selection:
    return replace(selection, first=day, last=day, run=run.id if run else None)


def get_selected_run(tx: Transaction, selection: Selection) -> runs.SettlementRun | None:
    if selection.run == "latest":
        if not (covering := runs.list_runs(tx, Page(1), first_by=selection.first, last_from=selection.last)):
            raise NotFound(f"no run covers {selection.first} to {selection.last}")
        return covering[0]
    run = None if selection.run is None else runs.get_run(tx, selection.run)
    if run and not run.first_date <= selection.first <= selection.last <= run.last_date:
        raise Invalid(f"run {run.id} covers only {run.first_date} to {run.last_date}")
    return run


def calculate(tx: Transaction, day: SettlementDay, held: Mapping[str, ContractHistory]) -> Iterator[ContractDay]:
    firm = [each.span for each in calendar_repository.get_calendar(tx).firm_windows(day.span)]
    for batch in load_inputs(tx, day, held):
        for case in batch:
            yield ContractDay(
                contract_id=case.contract_id,
                settlement_date=day.date,
                periods=list(calculate_periods(case)),
                performances=[
                    assess_performance(each, case.policy) for each in case.dispatches if each.started >= day.start
                ],
                inputs=list(describe_inputs(case)),
                file_versions={each.date: version for each, version in case.file_versions.items()},
                model=MODEL_VERSION,
                firm_windows=firm,
                real_time={
                    number: each.means
                    for number, each in enumerate(case.meter.periods, 1)
                    if not each.filed and each.known
                },
            )


def _frozen(
    tx: Transaction, run_id: int, day: SettlementDay, held: Mapping[str, ContractHistory]
) -> Iterator[ContractDay]:
    for ids in batched(held, BATCH_SIZE):
        yield from map(runs.unpack, runs.get_packed_days(tx, run_id, day.date, ids).values())

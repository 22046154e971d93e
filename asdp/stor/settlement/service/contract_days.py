"""Calculate contracts' settlement days, or read them from a run, and compare them with earlier runs.

Contracts are handled in batches, so that memory does not grow with the fleet.
"""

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
from asdp.stor.settlement.rules import contract_day as day_rules
from asdp.stor.settlement.rules.availability import AwardedWindow
from asdp.stor.settlement.rules.contract_day import ContractDay, PeriodChange, describe_inputs, period_changes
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
    tx: Transaction, day: SettlementDay, histories: Mapping[str, ContractHistory]
) -> Iterator[list[SettlementInputs]]:
    """Yield, in batches, the inputs of each of these contracts that has a term or a dispatch on a day."""
    calendar = calendar_repository.get_calendar(tx)
    setting_changes = manual_inputs.list_setting_changes(tx)
    settings = settings_on(day.date, setting_changes)
    firm = [window for window in calendar.firm_windows(day.span) if window.span.overlaps(day.span)]
    award_days = sorted({OperationalDay(day.date), *(OperationalDay.containing(window.start) for window in firm)})
    instructed = _instructed_by_contract(tx, day, firm, histories)
    locks = dispatch_repository.restriction_spans(tx, Restriction.ERROR_LOCK, day.span)
    active = (
        contract_id
        for contract_id, history in histories.items()
        if any(version.term.overlaps(day.span) for version in history.versions)
        or any(dispatch.touches(day.span) for dispatch in instructed[contract_id])
    )
    for ids in batched(active, BATCH_SIZE):
        files = measurement.read_files(tx, day.span, {key: histories[key] for key in ids})
        metering = measurement.read_day_metering(tx, day, files)
        heartbeat_gaps = metering_service.heartbeat_gaps_during(tx, day.span, ids)
        dispatches = [dispatch for key in ids for dispatch in instructed[key]]
        measured = _measure_dispatches(tx, day, dispatches, histories, files)
        awards = {award_day: award_repository.current_awards(tx, award_day, award_day, ids) for award_day in award_days}
        windows = _awarded_windows(tx, firm, ids, awards, measured, setting_changes)
        yield [
            SettlementInputs(
                contract_id=key,
                day=day,
                until=floor_to(MINUTE, tx.now),
                settings=settings,
                history=histories[key],
                metering=metering[key],
                file_versions=files[key].versions,
                dispatches=[dispatch for dispatch in measured[key] if dispatch.instructed.touches(day.span)],
                calendar=calendar,
                awards=[award for award_day in award_days if (award := awards[award_day].get((key, award_day)))],
                windows=windows[key],
                locks=locks[key],
                heartbeat_gaps=heartbeat_gaps[key],
            )
            for key in ids
        ]


def _instructed_by_contract(
    tx: Transaction, day: SettlementDay, firm: Sequence[Window], contract_ids: Collection[str]
) -> defaultdict[str, list[InstructedDispatch]]:
    """Return the dispatches of a day and of its firm windows, since a START across midnight can lose a whole window."""
    start = min([day.start, *(window.start for window in firm)])
    end = max([day.end, *(window.end for window in firm)])
    only = next(iter(contract_ids)) if len(contract_ids) == 1 else None
    by_contract = defaultdict(list)
    for instructed in measurement.list_instructed(tx, Span(start, end), only):
        by_contract[instructed.dispatch.contract_id].append(instructed)
    return by_contract


def _measure_dispatches(
    tx: Transaction,
    day: SettlementDay,
    dispatches: Sequence[InstructedDispatch],
    histories: Mapping[str, ContractHistory],
    files: Mapping[str, FileExcerpt],
) -> dict[str, list[MeasuredDispatch]]:
    """Return each contract's dispatches, measured. One that runs past midnight is cached for the next day."""
    by_contract = defaultdict(list)
    instructions = dispatch_repository.get_instructions(tx, [instructed.dispatch.dui for instructed in dispatches])
    for instructed in dispatches:
        dispatch = instructed.dispatch
        key = (MeasuredDispatch, dispatch.dui)
        history = histories[dispatch.contract_id]
        loaded_files = (day.span, files[dispatch.contract_id])
        measured = tx.cache.pop(key, None) or measurement.measure_dispatch(
            tx, instructed, history, instructions[dispatch.dui], loaded_files
        )
        if instructed.minutes.end > day.end:
            tx.cache[key] = measured
        by_contract[dispatch.contract_id].append(measured)
    return by_contract


def _awarded_windows(
    tx: Transaction,
    firm: Sequence[Window],
    ids: Collection[str],
    awards: Mapping[OperationalDay, award_repository.Awards],
    measured: Mapping[str, Sequence[MeasuredDispatch]],
    setting_changes: Sequence[SettingChange],
) -> dict[str, list[AwardedWindow]]:
    by_contract = defaultdict(list)
    for window in firm:
        if not (awarded := awards[OperationalDay.containing(window.start)].values()):
            continue
        declared = availability_repository.declarations_for_window(tx, window.start, ids)
        for award in awarded:
            declarations = declared[award.contract_id]
            dispatches = [dispatch for dispatch in measured[award.contract_id] if dispatch.started in window.span]
            withdrawn = any(declaration.withdrawn_from for declaration in declarations)
            failures = []
            for dispatch in dispatches:
                settings = settings_on(SettlementDay.containing(dispatch.started).date, setting_changes)
                if failure := find_failure(dispatch, window.span, settings, withdrawn=withdrawn):
                    failures.append(failure)
            undecided = tx.now < window.end or any(dispatch.provisional for dispatch in dispatches)
            by_contract[award.contract_id].append(
                AwardedWindow.from_declarations(window, award, declarations, failures=failures, undecided=undecided)
            )
    return by_contract


def list_contract_days(tx: Transaction, selection: Selection) -> Iterator[ContractDay]:
    """Yield the selected days in order of date and contract: from the selected run, or else calculated now."""
    histories = selection.contracts(tx)
    run = get_selected_run(tx, selection)
    for day in selection.days(tx):
        for contract_day in _read_from_run(tx, run.id, day, histories) if run else calculate(tx, day, histories):
            yield contract_day.for_provider(selection.provider) if selection.provider else contract_day


class ComparedDay(NamedTuple):
    """A contract's day, and how it differs from an earlier run."""

    contract_day: ContractDay
    earlier_run: int | None
    """The run that last settled its date before, if any."""
    changes: list[PeriodChange]


def compare_with_earlier_run(tx: Transaction, selection: Selection) -> Iterator[ComparedDay]:
    """Yield each selected day, with its changes since the run that last settled its date before."""
    run = get_selected_run(tx, selection)
    for day in selection.days(tx):
        earlier = _earlier_run(tx, run, day)
        for batch in batched(list_contract_days(tx, _select_one_day(selection, run, day.date)), BATCH_SIZE):
            if earlier is None or (run and not run.summary.changed_periods):
                yield from (ComparedDay(contract_day, earlier, []) for contract_day in batch)
                continue
            before = runs.get_packed_days(tx, earlier, day.date, [contract_day.contract_id for contract_day in batch])
            for contract_day in batch:
                old = runs.unpack(before[contract_day.contract_id]) if contract_day.contract_id in before else None
                if old and selection.provider:
                    old = old.for_provider(selection.provider)
                yield ComparedDay(contract_day, earlier, list(period_changes(old, contract_day)))


def list_changes(tx: Transaction, selection: Selection) -> Iterator[tuple[ContractDay, int, PeriodChange]]:
    """Yield each changed period, with its contract's day and the earlier run that it differs from."""
    run = get_selected_run(tx, selection)
    for day in selection.days(tx):
        if (earlier := _earlier_run(tx, run, day)) is not None:
            for compared in compare_with_earlier_run(tx, _select_one_day(selection, run, day.date)):
                yield from ((compared.contract_day, earlier, change) for change in compared.changes)


def _earlier_run(tx: Transaction, run: runs.SettlementRun | None, day: SettlementDay) -> int | None:
    return run.summary.compared_with.get(day.date) if run else runs.latest_run_covering(tx, day.date)


def file_versions_in_run(tx: Transaction, selection: Selection, day: OperationalDay) -> dict[str, int]:
    """Return, by contract, the version of a day's metering file that the selected run used."""
    one_day = _select_one_day(selection, get_selected_run(tx, selection), max(day.date, selection.first))
    return {settled.contract_id: settled.file_versions.get(day.date, 0) for settled in list_contract_days(tx, one_day)}


def _select_one_day(selection: Selection, run: runs.SettlementRun | None, day: date) -> Selection:
    return replace(selection, first=day, last=day, run=run.id if run else None)


def get_selected_run(tx: Transaction, selection: Selection) -> runs.SettlementRun | None:
    """Return the run that a selection names, if any. Raise unless it covers all the selected dates."""
    if selection.run == "latest":
        if not (covering := runs.list_runs(tx, Page(1), first_by=selection.first, last_from=selection.last)):
            raise NotFound(f"no run covers {selection.first} to {selection.last}")
        return covering[0]
    run = None if selection.run is None else runs.get_run(tx, selection.run)
    if run and not run.first_date <= selection.first <= selection.last <= run.last_date:
        raise Invalid(f"run {run.id} covers only {run.first_date} to {run.last_date}")
    return run


def calculate(tx: Transaction, day: SettlementDay, histories: Mapping[str, ContractHistory]) -> Iterator[ContractDay]:
    """Yield each contract's settlement day, calculated from what is known now."""
    firm = [window.span for window in calendar_repository.get_calendar(tx).firm_windows(day.span)]
    for batch in load_inputs(tx, day, histories):
        for inputs in batch:
            started = (measured for measured in inputs.dispatches if measured.started >= day.start)
            unfiled = ((number, period) for number, period in enumerate(inputs.metering, 1) if not period.filed)
            yield ContractDay(
                contract_id=inputs.contract_id,
                settlement_date=day.date,
                periods=list(calculate_periods(inputs)),
                performances=[assess_performance(measured, inputs.settings) for measured in started],
                inputs=list(describe_inputs(inputs)),
                file_versions={file_day.date: version for file_day, version in inputs.file_versions.items()},
                model=day_rules.MODEL_VERSION,
                firm_windows=firm,
                real_time={number: period.means for number, period in unfiled if period.known},
            )


def _read_from_run(
    tx: Transaction, run_id: int, day: SettlementDay, histories: Mapping[str, ContractHistory]
) -> Iterator[ContractDay]:
    for ids in batched(histories, BATCH_SIZE):
        yield from map(runs.unpack, runs.get_packed_days(tx, run_id, day.date, ids).values())

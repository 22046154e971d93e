"""Read dispatches and metering, and measure what each dispatch delivered.

A dispatch is measured once over its whole length, which may cross several settlement days.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, datetime
from decimal import Decimal
from functools import cache

from asdp.core.backup import restores
from asdp.core.db import installation
from asdp.core.db.database import Transaction
from asdp.stor.awards import repository as award_repository
from asdp.stor.calendar import repository as calendar_repository
from asdp.stor.dispatch import repository as dispatch_repository
from asdp.stor.metering.repository import FileExcerpt, get_excerpts, get_readings, readings_by_contract
from asdp.stor.rules.contract import ContractHistory
from asdp.stor.rules.dispatch import CeaseKind, Dispatch, InstructionRecord
from asdp.stor.rules.state_machine import apply_time
from asdp.stor.settlement.repository import manual_inputs
from asdp.stor.settlement.rules import delivery
from asdp.stor.settlement.rules import metering as metering_rules
from asdp.stor.settlement.rules.delivery import DispatchMetering, InstructedDispatch
from asdp.stor.settlement.rules.metering import PeriodMetering, filed_periods, held_means, readings_needed
from asdp.stor.settlement.rules.performance import MeasuredDispatch
from asdp.time.days import SETTLEMENT_PERIOD, OperationalDay, SettlementDay
from asdp.time.span import DAY, MINUTE, Span, ceil_to, floor_to, just_after

_UNMETERED = PeriodMetering((None,) * 30, filed=False)


def list_instructed(
    tx: Transaction, span: Span, contract_id: str | None = None, *, forecast: bool = False
) -> list[InstructedDispatch]:
    """Return the dispatches in a span, oldest first, with their instructed power.

    One that has not been ceased counts until now or, in a `forecast`, until its window ends.
    """
    stored = dispatch_repository.list_during(tx, span, contract_id)
    current = [(entry_id, apply_time(dispatch, tx.now)) for entry_id, dispatch in stored]
    tendered = _tendered_duis(tx, [dispatch for _, dispatch in current]) if current else set()

    def until(dispatch: Dispatch) -> datetime:
        return floor_to(MINUTE, max(dispatch.window_end, tx.now) if forecast else tx.now)

    return [
        InstructedDispatch.from_dispatch(entry_id, dispatch, tendered=dispatch.dui in tendered, until=until(dispatch))
        for entry_id, dispatch in current
    ]


def _tendered_duis(tx: Transaction, dispatches: Sequence[Dispatch]) -> set[str]:
    """Return the DUIs of the dispatches that started in a firm window of an awarded day."""
    calendar = calendar_repository.get_calendar(tx)
    by_day = defaultdict(list)
    for dispatch in dispatches:
        if not calendar.window_at(dispatch.started).optional:
            by_day[OperationalDay.containing(dispatch.started)].append(dispatch)
    tendered = set[str]()
    for day, on_day in by_day.items():
        awarded = award_repository.current_awards(tx, day, day, {dispatch.contract_id for dispatch in on_day})
        tendered.update(dispatch.dui for dispatch in on_day if (dispatch.contract_id, day) in awarded)
    return tendered


def read_files(
    tx: Transaction, span: Span, histories: Mapping[str, ContractHistory], versions: Mapping[date, int] | None = None
) -> dict[str, FileExcerpt]:
    """Return each contract's filed MW for every minute's stamp in a span, including both its ends."""
    excerpts = get_excerpts(tx, Span(span.start, span.end + MINUTE), histories, versions)
    for contract_id, history in histories.items():
        for end in {version.term.end for version in history.versions if span.start < version.term.end <= span.end}:
            index = (end - span.start) // MINUTE
            mw = excerpts[contract_id].mw
            if mw[index] is None and not history.in_term(end):  # No file can hold the stamp that closes a term.
                mw[index] = mw[index - 1]
    return excerpts


def read_day_metering(
    tx: Transaction, day: SettlementDay, files: Mapping[str, FileExcerpt]
) -> dict[str, list[PeriodMetering]]:
    """Return each contract's metering by period: from its files, or from real-time readings where it has none."""
    periods = {contract_id: filed_periods(excerpt.mw[1:]) for contract_id, excerpt in files.items()}
    unfiled = defaultdict(list)
    for contract_id, metered in periods.items():
        if gaps := [span for span, period in zip(day.periods, metered, strict=True) if period is None]:
            unfiled[Span(gaps[0].start, gaps[-1].end)].append(contract_id)
    for span, contract_ids in unfiled.items():
        first = day.period_number(span.start) - 1
        for contract_id, means in read_real_time_means(tx, span, contract_ids):
            for index in range(len(means) // 30):
                from_readings = PeriodMetering(means[index * 30 : index * 30 + 30], filed=False)
                periods[contract_id][first + index] = periods[contract_id][first + index] or from_readings
    return {contract_id: [period or _UNMETERED for period in metered] for contract_id, metered in periods.items()}


def read_real_time_means(
    tx: Transaction, span: Span, contract_ids: list[str]
) -> Iterator[tuple[str, list[Decimal | None]]]:
    """Yield each minute's mean for each contract that sent any reading. A minute that is not over has none."""
    past = span.within(Span(span.start, floor_to(MINUTE, tx.now)))
    to_come = [None] * ((span.end - past.end) // MINUTE)
    for contract_id, readings in readings_by_contract(tx, contract_ids, readings_needed(past)):
        yield contract_id, held_means(readings, past) + to_come


def measure_dispatch(
    tx: Transaction,
    instructed: InstructedDispatch,
    history: ContractHistory,
    instructions: Sequence[InstructionRecord] = (),
    loaded_files: tuple[Span, FileExcerpt] | None = None,
) -> MeasuredDispatch:
    """Return what a dispatch delivered.

    To save queries, a caller that has already read them passes its `instructions`, and a day of `loaded_files`.
    """
    dispatch = instructed.dispatch
    measured_span = delivery.measurement_span(instructed)
    until = floor_to(MINUTE, tx.now)
    contract_id = dispatch.contract_id
    baseline, later = _baseline_and_later_dispatches(tx, instructed, measured_span.end)
    end = max(min(measured_span.end, just_after(until)), just_after(dispatch.started))
    span = Span(floor_to(SETTLEMENT_PERIOD, baseline[0]), ceil_to(SETTLEMENT_PERIOD, end))
    if loaded_files and loaded_files[0].covers(span):
        stamps = Span(span.start, span.end + MINUTE).minute_slice(loaded_files[0])
        excerpt = FileExcerpt(loaded_files[1].versions, loaded_files[1].mw[stamps])
    else:
        excerpt = read_files(tx, span, {contract_id: history})[contract_id]

    @cache
    def accepted(day: OperationalDay) -> bool:
        dispute = manual_inputs.get_dispute(tx, contract_id, day.date, excerpt.versions.get(day, 0))
        return dispute is not None and dispute.accepted_at is not None

    metering = DispatchMetering(
        span=span,
        until=until,
        filed=excerpt.mw[1:],
        readings=get_readings(tx, contract_id, readings_needed(Span(baseline[0], end))),
        baseline_minutes=baseline,
        later=later,
        accepted=accepted,
    )
    awaits_a_file = dispatch.start_accepted and any(
        metering_rules.unfiled_is_provisional(Span(start, start + SETTLEMENT_PERIOD), excerpt.versions, history, until)
        for start, filed in zip(span.every(SETTLEMENT_PERIOD), filed_periods(metering.filed), strict=True)
        if filed is None
    )
    stored = instructions or dispatch_repository.list_instructions(tx, dispatch.dui)
    earlier = [instruction for instruction in stored if instruction.number < dispatch.instruction.number]
    instructions = [*earlier, dispatch.instruction]
    return MeasuredDispatch(
        instructed=instructed,
        instructions=instructions,
        delivered=delivery.calculate_delivery(instructed, metering),
        provisional=dispatch.active or until < measured_span.end or awaits_a_file,
        start_answered_error=not dispatch.start_accepted and dispatch_repository.start_answered_error(tx, dispatch.dui),
        start_missed=instructions[0].timed_out_in_downtime(installation.list_downtimes(tx)),
        uncertain_from=_uncertain_from(tx, measured_span, instructions),
    )


def _uncertain_from(tx: Transaction, measured_span: Span, instructions: Sequence[InstructionRecord]) -> datetime | None:
    """Return the start of the first downtime that delayed a dispatch's automatic cease, or of a restore's gap in it."""
    restore_gaps = tx.cached(restores.gaps, lambda: restores.gaps(tx))
    automatic = [instruction.issued for instruction in instructions if instruction.cease is CeaseKind.AUTOMATIC]
    delaying = (
        downtime
        for issued in automatic
        for downtime in installation.list_downtimes(tx)
        if downtime.start < issued <= downtime.end + installation.MAX_PAUSE
    )
    lost = filter(measured_span.overlaps, restore_gaps)
    return min((gap.start for gap in (*delaying, *lost)), default=None)


def _baseline_and_later_dispatches(
    tx: Transaction, instructed: InstructedDispatch, end: datetime
) -> tuple[list[datetime], list[InstructedDispatch]]:
    """Return the minutes of a dispatch's baseline, and the contract's later dispatches that started before `end`."""
    dispatch = instructed.dispatch
    until = floor_to(MINUTE, tx.now)
    since = dispatch.started - DAY
    while True:
        stored = dispatch_repository.list_during(tx, Span(since, end + MINUTE), dispatch.contract_id)
        near = [
            InstructedDispatch.from_dispatch(entry_id, apply_time(other, tx.now), tendered=False, until=until)
            for entry_id, other in stored
            if entry_id != instructed.entry_id
        ]
        minutes = delivery.baseline_minutes(dispatch, [other for other in near if other.entry_id < instructed.entry_id])
        if minutes[0] >= since:
            return minutes, [other for other in near if other.entry_id > instructed.entry_id]
        since = minutes[0] - DAY

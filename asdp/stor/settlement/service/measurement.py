"""Read dispatches and metering, and measure what each dispatch delivered.

A dispatch is measured once over its whole length, which may cross several settlement days.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date, datetime
from decimal import Decimal
from typing import NamedTuple

from asdp.core.db import installation
from asdp.core.db.database import Transaction
from asdp.stor.awards import repository as award_repository
from asdp.stor.calendar import repository as calendar_repository
from asdp.stor.dispatch import repository as dispatch_repository
from asdp.stor.dispatch.repository import StoredDispatch
from asdp.stor.rules.calendar import Calendar
from asdp.stor.rules.contract import ContractHistory
from asdp.stor.rules.dispatch import CeaseKind, Dispatch, InstructionRecord
from asdp.stor.rules.state_machine import apply_time, next_deadline
from asdp.stor.settlement.repository import inputs
from asdp.stor.settlement.rules import delivery
from asdp.stor.settlement.rules.delivery import DispatchMetering, InstructedDispatch
from asdp.stor.settlement.rules.filed_values import FiledValues
from asdp.stor.settlement.rules.metering import (
    Readings,
    held_means,
    minute_means,
    readings_needed,
    unfiled_is_provisional,
)
from asdp.stor.settlement.rules.performance import MeasuredDispatch
from asdp.stor.settlement.service.records import ContractRecords, Records, read_records
from asdp.time.days import SETTLEMENT_PERIOD, OperationalDay
from asdp.time.span import DAY, MINUTE, Span, ceil_to, enclosing_span, floor_to, just_after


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
        if day := _day_if_firm(calendar, dispatch):
            by_day[day].append(dispatch)
    tendered = set[str]()
    for day, on_day in by_day.items():
        awarded = award_repository.current_awards(tx, day, day, {dispatch.contract_id for dispatch in on_day})
        tendered.update(dispatch.dui for dispatch in on_day if (dispatch.contract_id, day) in awarded)
    return tendered


def _day_if_firm(calendar: Calendar, dispatch: Dispatch) -> OperationalDay | None:
    """Return the day on which a dispatch started, if that was in a firm window."""
    return None if calendar.window_at(dispatch.started).optional else OperationalDay.containing(dispatch.started)


def read_filed_values(
    tx: Transaction, contract_id: str, history: ContractHistory, versions: Mapping[date, int]
) -> FiledValues:
    """Return the values in these versions of a contract's files."""
    return FiledValues(inputs.get_files(tx, {contract_id: versions})[contract_id], history)


def read_real_time_means(tx: Transaction, span: Span, contract_ids: Sequence[str]) -> Iterator[list[Decimal | None]]:
    """Yield each contract's means for the minutes of a span that are over. With no readings, it has none."""
    past = readings_needed(span.within(Span(span.start, floor_to(MINUTE, tx.now))))
    for readings in inputs.readings_at_ticks(tx, [(contract_id, past) for contract_id in contract_ids]):
        yield held_means(readings, minute_means(readings))


class _Plan(NamedTuple):
    """The times from which a dispatch is measured."""

    contract: "ContractMeter"
    stored: StoredDispatch
    measured: Span
    baseline: list[datetime]
    later: list[InstructedDispatch]
    periods: Span
    readings: Span
    reach: Span


class ContractMeter:
    """Measures one contract's dispatches from its records."""

    def __init__(
        self, records: Records, own: ContractRecords, files: Mapping[date, Callable[[], bytes]], until: datetime
    ) -> None:
        self.records = own
        self.reach = records.reach
        self.filed = FiledValues(files, own.history)
        self.measured: dict[int, MeasuredDispatch] = {}
        """What `measure` has found, by the dispatch's entry ID."""
        self._spans = [(stored.dispatch.started, stored.over_by, stored) for stored in own.dispatches]
        self.with_deadlines = [Span(start, end) for start, end, stored in self._spans if next_deadline(stored.dispatch)]
        """The spans of the dispatches that time alone will change."""
        self._platform = records.platform
        self._until = until
        self._accepted = {day for day, file in own.files.items() if file.accepted_at}
        self._instructed: dict[int, InstructedDispatch] = {}

    def during(self, span: Span) -> list[StoredDispatch]:
        """Return the dispatches that started in a span, and any earlier ones that instruct power in it."""
        start, end = span.start, span.end
        return [stored for started, over_by, stored in self._spans if over_by > start and started < end]

    def instructed(self, stored: StoredDispatch) -> InstructedDispatch:
        if stored.id not in self._instructed:
            day = _day_if_firm(self._platform.calendar, stored.dispatch)
            self._instructed[stored.id] = InstructedDispatch.from_dispatch(
                stored.id, stored.dispatch, tendered=bool(day and day.date in self.records.awards), until=self._until
            )
        return self._instructed[stored.id]

    def plan(self, stored: StoredDispatch) -> _Plan:
        """Find a dispatch's baseline and the later dispatches that bear on it. The plan's `reach` may exceed ours."""
        started = stored.dispatch.started
        measured = delivery.measurement_span(self.instructed(stored))
        searched = Span(started - DAY, measured.end + MINUTE)
        while True:
            near = self.during(searched)
            earlier = [self.instructed(other) for other in near if other.id < stored.id]
            baseline = delivery.baseline_minutes(stored.dispatch, earlier)
            if baseline[0] >= searched.start:
                break
            searched = Span(baseline[0] - DAY, searched.end)
        end = max(min(measured.end, just_after(self._until)), just_after(started))
        return _Plan(
            contract=self,
            stored=stored,
            measured=measured,
            baseline=baseline,
            later=[self.instructed(other) for other in near if other.id > stored.id],
            periods=Span(floor_to(SETTLEMENT_PERIOD, baseline[0]), ceil_to(SETTLEMENT_PERIOD, end)),
            readings=readings_needed(Span(baseline[0], max(baseline[0], min(floor_to(MINUTE, end), self._until)))),
            reach=Span(searched.start, searched.end + SETTLEMENT_PERIOD),
        )

    def measure(self, plan: _Plan, readings: Readings) -> MeasuredDispatch:
        dispatch = plan.stored.dispatch
        instructed = self.instructed(plan.stored)
        evidence = DispatchMetering(
            span=plan.periods,
            filed=self.filed.minutes(plan.periods),
            readings=readings,
            baseline_minutes=plan.baseline,
            later=plan.later,
            accepted=self._accepted,
        )
        instructions = [*plan.stored.earlier_instructions, dispatch.instruction]
        unfinished = dispatch.active or self._until < plan.measured.end
        return MeasuredDispatch(
            instructed=instructed,
            instructions=instructions,
            delivered=delivery.calculate_delivery(instructed, evidence),
            provisional=unfinished or (dispatch.start_accepted and self._awaits_a_file(plan.periods)),
            start_answered_error=not dispatch.start_accepted and plan.stored.start_answered_error,
            start_missed=instructions[0].timed_out_in_downtime(self._platform.downtimes),
            uncertain_from=self._uncertain_from(plan.measured, instructions),
            reach=plan.reach,
        )

    def _awaits_a_file(self, span: Span) -> bool:
        periods = (Span(start, start + SETTLEMENT_PERIOD) for start in span.every(SETTLEMENT_PERIOD))
        return not self.filed.covers(span) and any(
            unfiled_is_provisional(period, self.records.files, self.records.history, self._until)
            for period in periods
            if not self.filed.covers(period)
        )

    def _uncertain_from(self, measured: Span, instructions: Sequence[InstructionRecord]) -> datetime | None:
        """Return the start of the first downtime that delayed an automatic cease, or of a restore's gap in a span."""
        delaying = [
            downtime
            for instruction in instructions
            if instruction.cease is CeaseKind.AUTOMATIC
            for downtime in self._platform.downtimes
            if downtime.start < instruction.issued <= downtime.end + installation.MAX_PAUSE
        ]
        lost = filter(measured.overlaps, self._platform.restore_gaps)
        return min([gap.start for gap in (*delaying, *lost)], default=None)


def open_meters(tx: Transaction, records: Records) -> list[ContractMeter]:
    """Read the contracts' metering files, and return a `ContractMeter` for each."""
    versions = {own.contract_id: {day: file.number for day, file in own.files.items()} for own in records.contracts}
    files = inputs.get_files(tx, versions)
    until = floor_to(MINUTE, tx.now)
    return [ContractMeter(records, own, files[own.contract_id], until) for own in records.contracts]


def measure(tx: Transaction, wanted: Sequence[tuple[ContractMeter, StoredDispatch]]) -> None:
    """Put each of these dispatches in its meter's `measured`."""
    new = [(meter, stored) for meter, stored in wanted if stored.id not in meter.measured]
    plans = [_complete_plan(tx, meter, stored) for meter, stored in new]
    readings = inputs.readings_at_ticks(tx, [(plan.stored.dispatch.contract_id, plan.readings) for plan in plans])
    for (meter, stored), plan, its_readings in zip(new, plans, readings, strict=True):
        meter.measured[stored.id] = plan.contract.measure(plan, its_readings)


def measure_during(tx: Transaction, span: Span, contract_id: str, history: ContractHistory) -> list[MeasuredDispatch]:
    """Return one contract's dispatches in a span, oldest first, with what they delivered."""
    if not dispatch_repository.list_during(tx, span, contract_id):
        return []
    (meter,) = open_meters(tx, read_records(tx, span, {contract_id: history}))
    measure(tx, [(meter, stored) for stored in meter.during(span)])
    return list(meter.measured.values())


def _complete_plan(tx: Transaction, meter: ContractMeter, stored: StoredDispatch) -> _Plan:
    """Return a dispatch's plan, reading more of the contract's records if it is so long as to need them."""
    while not meter.reach.covers((plan := meter.plan(stored)).reach):
        wider = enclosing_span([meter.reach, plan.reach])
        (meter,) = open_meters(tx, read_records(tx, wider, {meter.records.contract_id: meter.records.history}))
    return plan

"""Dispatches as settlement sees them."""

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
from asdp.stor.metering import repository as metering_repository
from asdp.stor.metering.repository import FileExcerpt
from asdp.stor.rules import state_machine
from asdp.stor.rules.contract import ContractHistory
from asdp.stor.rules.dispatch import CeaseKind, Dispatch, InstructionRecord
from asdp.stor.settlement.repository import manual_inputs
from asdp.stor.settlement.rules import delivery
from asdp.stor.settlement.rules.delivery import DispatchMetering, InstructedDispatch
from asdp.stor.settlement.rules.metering import (
    Meter,
    PeriodMetering,
    filed_periods,
    held_means,
    readings_needed,
    unfiled_is_provisional,
)
from asdp.stor.settlement.rules.performance import MeasuredDispatch
from asdp.time.days import SETTLEMENT_PERIOD, OperationalDay, SettlementDay
from asdp.time.span import DAY, MINUTE, Span, ceil_to, floor_to, just_after


def list_instructed(
    tx: Transaction, span: Span, contract_id: str | None = None, *, forecast: bool = False
) -> list[InstructedDispatch]:
    """Oldest first. One that is not ceased counts until now, or in a forecast until its window ends."""
    stored = dispatch_repository.list_during(tx, span, contract_id)
    found = [(entry_id, state_machine.apply_time(each, tx.now)) for entry_id, each in stored]
    tendered = _tendered(tx, [each for _, each in found]) if found else set()

    def until(dispatch: Dispatch) -> datetime:
        return floor_to(MINUTE, max(dispatch.window_end, tx.now) if forecast else tx.now)

    return [
        InstructedDispatch.from_dispatch(entry_id, each, tendered=each.dui in tendered, until=until(each))
        for entry_id, each in found
    ]


def _tendered(tx: Transaction, found: Sequence[Dispatch]) -> set[str]:
    calendar, by_day = calendar_repository.get_calendar(tx), defaultdict(list)
    for each in found:
        if not calendar.window_at(each.started).optional:
            by_day[OperationalDay.containing(each.started)].append(each)
    tendered = set[str]()
    for day, own in by_day.items():
        awarded = award_repository.current_awards(tx, day, day, {each.contract_id for each in own})
        tendered.update(each.dui for each in own if (each.contract_id, day) in awarded)
    return tendered


_UNKNOWN = PeriodMetering((None,) * 30, filed=False)


def read_files(
    tx: Transaction, span: Span, held: Mapping[str, ContractHistory], versions: Mapping[date, int] | None = None
) -> dict[str, FileExcerpt]:
    """The stamps from the span's first moment to its last, both included."""
    found = metering_repository.get_excerpts(tx, Span(span.start, span.end + MINUTE), held, versions)
    for contract_id, tenures in held.items():
        for end in {each.term.end for each in tenures.versions if span.start < each.term.end <= span.end}:
            place, mw = (end - span.start) // MINUTE, found[contract_id].mw
            if mw[place] is None and not tenures.in_term(end):  # No file can hold the stamp that closes a term.
                mw[place] = mw[place - 1]
    return found


def read_day_metering(tx: Transaction, day: SettlementDay, filed: Mapping[str, FileExcerpt]) -> dict[str, Meter]:
    periods = {contract_id: filed_periods(excerpt.mw[1:]) for contract_id, excerpt in filed.items()}
    lacking = defaultdict(list)
    for contract_id, own in periods.items():
        if gaps := [span for span, each in zip(day.periods, own, strict=True) if each is None]:
            lacking[Span(gaps[0].start, gaps[-1].end)].append(contract_id)
    for span, contract_ids in lacking.items():
        first = day.period_number(span.start) - 1
        for contract_id, means in read_real_time_means(tx, span, contract_ids):
            for place in range(len(means) // 30):
                stand_in = PeriodMetering(means[place * 30 : place * 30 + 30], filed=False)
                periods[contract_id][first + place] = periods[contract_id][first + place] or stand_in
    return {contract_id: Meter([each or _UNKNOWN for each in own]) for contract_id, own in periods.items()}


def read_real_time_means(
    tx: Transaction, span: Span, contract_ids: list[str]
) -> Iterator[tuple[str, list[Decimal | None]]]:
    """Each minute's mean, for those that sent any reading. A minute that is not over has none."""
    past = span.within(Span(span.start, floor_to(MINUTE, tx.now)))
    to_come = [None] * ((span.end - past.end) // MINUTE)
    for contract_id, own in metering_repository.readings_by_contract(tx, contract_ids, readings_needed(past)):
        yield contract_id, held_means(own, past) + to_come


def measure_dispatch(
    tx: Transaction,
    instructed: InstructedDispatch,
    tenures: ContractHistory,
    orders: Sequence[InstructionRecord] = (),
    at_hand: tuple[Span, FileExcerpt] | None = None,
) -> MeasuredDispatch:
    """Return what a dispatch delivered.

    A caller that has read them gives its stored instructions in `orders`, and a day of its files in `at_hand`.
    """
    dispatch, judged, until = instructed.dispatch, delivery.measurement_span(instructed), floor_to(MINUTE, tx.now)
    contract_id = dispatch.contract_id
    before, later = _neighbours(tx, instructed, judged.end)
    end = max(min(judged.end, just_after(until)), just_after(dispatch.started))
    span = Span(floor_to(SETTLEMENT_PERIOD, before[0]), ceil_to(SETTLEMENT_PERIOD, end))
    if at_hand and at_hand[0].covers(span):
        stamps = Span(span.start, span.end + MINUTE).minute_slice(at_hand[0])
        excerpt = FileExcerpt(at_hand[1].versions, at_hand[1].mw[stamps])
    else:
        excerpt = read_files(tx, span, {contract_id: tenures})[contract_id]

    @cache
    def accepted(day: OperationalDay) -> bool:
        dispute = manual_inputs.get_dispute(tx, contract_id, day.date, excerpt.versions.get(day, 0))
        return dispute is not None and dispute.accepted_at is not None

    evidence = DispatchMetering(
        span=span,
        until=until,
        filed=excerpt.mw[1:],
        readings=metering_repository.get_readings(tx, contract_id, readings_needed(Span(before[0], end))),
        baseline_minutes=before,
        later=later,
        accepted=accepted,
    )
    awaits_a_file = dispatch.start_accepted and any(
        unfiled_is_provisional(Span(start, start + SETTLEMENT_PERIOD), excerpt.versions, tenures, until)
        for start, filed in zip(span.every(SETTLEMENT_PERIOD), filed_periods(evidence.filed), strict=True)
        if filed is None
    )
    stored = orders or dispatch_repository.get_instructions(tx, [dispatch.dui])[dispatch.dui]
    orders = [*(each for each in stored if each.number < dispatch.instruction.number), dispatch.instruction]
    return MeasuredDispatch(
        instructed=instructed,
        orders=orders,
        delivered=delivery.calculate_delivery(instructed, evidence),
        provisional=dispatch.active or until < judged.end or awaits_a_file,
        start_answered_error=not dispatch.start_accepted and dispatch_repository.start_answered_error(tx, dispatch.dui),
        start_missed=orders[0].timed_out_in_downtime(installation.list_downtimes(tx)),
        uncertain_from=_uncertain_from(tx, judged, orders),
    )


def _uncertain_from(tx: Transaction, judged: Span, orders: Sequence[InstructionRecord]) -> datetime | None:
    """Return the start of the first downtime that delayed a dispatch's automatic cease, or of a restore's gap in it."""
    if restores.gaps not in tx.cache:
        tx.cache[restores.gaps] = restores.gaps(tx)
    automatic = [each.issued for each in orders if each.cease is CeaseKind.AUTOMATIC]
    delaying = (
        down
        for issued in automatic
        for down in installation.list_downtimes(tx)
        if down.start < issued <= down.end + installation.MAX_PAUSE
    )
    return min((each.start for each in (*delaying, *filter(judged.overlaps, tx.cache[restores.gaps]))), default=None)


def _neighbours(
    tx: Transaction, own: InstructedDispatch, end: datetime
) -> tuple[list[datetime], list[InstructedDispatch]]:
    """Return the minutes of a dispatch's baseline, and the contract's later dispatches that started before `end`."""
    dispatch, until = own.dispatch, floor_to(MINUTE, tx.now)
    since = dispatch.started - DAY
    while True:
        near = [
            InstructedDispatch.from_dispatch(
                entry_id, state_machine.apply_time(each, tx.now), tendered=False, until=until
            )
            for entry_id, each in dispatch_repository.list_during(tx, Span(since, end + MINUTE), dispatch.contract_id)
            if entry_id != own.entry_id
        ]
        minutes = delivery.baseline_minutes(dispatch, [each for each in near if each.entry_id < own.entry_id])
        if minutes[0] >= since:
            return minutes, [each for each in near if each.entry_id > own.entry_id]
        since = minutes[0] - DAY

"""Read the metering round a dispatch, and work out what it delivered. A dispatch may span several settlement days."""

from collections.abc import Sequence
from datetime import datetime
from functools import cache

from asdp.core.backup import restores
from asdp.core.db import installation
from asdp.core.db.database import Transaction
from asdp.stor.dispatch.repository import dispatches
from asdp.stor.metering.repository import readings
from asdp.stor.metering.repository.files import Excerpt
from asdp.stor.rules import state_machine
from asdp.stor.rules.contract import ContractHistory
from asdp.stor.rules.dispatch import CeaseKind, InstructionRecord
from asdp.stor.settlement import meters
from asdp.stor.settlement.repository import disputes
from asdp.stor.settlement.rules import delivery
from asdp.stor.settlement.rules.delivery import Evidence
from asdp.stor.settlement.rules.energy import Instructed
from asdp.stor.settlement.rules.meter import filed_periods, readings_needed, unfiled_is_provisional
from asdp.stor.settlement.rules.performance import Measured
from asdp.time.days import SETTLEMENT_PERIOD, OperationalDay
from asdp.time.span import DAY, MINUTE, Span, ceil_to, floor_to, just_after


def measure(
    tx: Transaction,
    instructed: Instructed,
    tenures: ContractHistory,
    orders: Sequence[InstructionRecord] = (),
    at_hand: tuple[Span, Excerpt] | None = None,
) -> Measured:
    """Return what a dispatch delivered.

    A caller that has read them gives its stored instructions in `orders`, and a day of its files in `at_hand`.
    """
    dispatch, judged, until = instructed.dispatch, delivery.judged_over(instructed), floor_to(MINUTE, tx.now)
    contract_id = dispatch.contract_id
    before, later = _neighbours(tx, instructed, judged.end)
    end = max(min(judged.end, just_after(until)), just_after(dispatch.started))
    span = Span(floor_to(SETTLEMENT_PERIOD, before[0]), ceil_to(SETTLEMENT_PERIOD, end))
    if at_hand and at_hand[0].covers(span):
        stamps = Span(span.start, span.end + MINUTE).places_in(at_hand[0])
        excerpt = Excerpt(at_hand[1].versions, at_hand[1].mw[stamps])
    else:
        excerpt = meters.excerpts(tx, span, {contract_id: tenures})[contract_id]

    @cache
    def accepted(day: OperationalDay) -> bool:
        dispute = disputes.get(tx, contract_id, day.date, excerpt.versions.get(day, 0))
        return dispute is not None and dispute.accepted_at is not None

    evidence = Evidence(
        span=span,
        until=until,
        filed=excerpt.mw[1:],
        readings=readings.of_contract(tx, contract_id, readings_needed(Span(before[0], end))),
        baseline_minutes=before,
        later=later,
        accepted=accepted,
    )
    awaits_a_file = dispatch.start_accepted and any(
        unfiled_is_provisional(Span(start, start + SETTLEMENT_PERIOD), excerpt.versions, tenures, until)
        for start, filed in zip(span.every(SETTLEMENT_PERIOD), filed_periods(evidence.filed), strict=True)
        if filed is None
    )
    stored = orders or dispatches.orders_of(tx, [dispatch.dui])[dispatch.dui]
    orders = [*(each for each in stored if each.number < dispatch.instruction.number), dispatch.instruction]
    return Measured(
        instructed=instructed,
        orders=orders,
        delivered=delivery.delivered(instructed, evidence),
        provisional=dispatch.active or until < judged.end or awaits_a_file,
        start_answered_error=not dispatch.start_accepted and dispatches.start_answered_error(tx, dispatch.dui),
        start_missed=orders[0].timed_out_in_downtime(installation.downtimes(tx)),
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
        for down in installation.downtimes(tx)
        if down.start < issued <= down.end + installation.MAX_PAUSE
    )
    return min((each.start for each in (*delaying, *filter(judged.overlaps, tx.cache[restores.gaps]))), default=None)


def _neighbours(tx: Transaction, own: Instructed, end: datetime) -> tuple[list[datetime], list[Instructed]]:
    """Return the minutes of a dispatch's baseline, and the contract's later dispatches that started before `end`."""
    dispatch, until = own.dispatch, floor_to(MINUTE, tx.now)
    since = dispatch.started - DAY
    while True:
        near = [
            Instructed.of(entry_id, state_machine.apply_time(each, tx.now), tendered=False, until=until)
            for entry_id, each in dispatches.during(tx, Span(since, end + MINUTE), dispatch.contract_id)
            if entry_id != own.entry_id
        ]
        minutes = delivery.baseline_minutes(dispatch, [each for each in near if each.entry_id < own.entry_id])
        if minutes[0] >= since:
            return minutes, [each for each in near if each.entry_id > own.entry_id]
        since = minutes[0] - DAY

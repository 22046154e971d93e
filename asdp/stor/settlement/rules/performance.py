"""How well a unit carried out a dispatch, and whether that costs it the window's availability (ruling 48)."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from fractions import Fraction

from asdp.decimals import format_decimal, rounded
from asdp.stor.rules.dispatch import CeaseKind, InstructionOutcome, InstructionRecord
from asdp.stor.settlement.rules.amounts import exact_sum
from asdp.stor.settlement.rules.availability import DispatchFailure, UnpaidReason
from asdp.stor.settlement.rules.delivery import DispatchDelivery, InstructedDispatch, PeriodDelivery
from asdp.stor.settlement.rules.payment_settings import PaymentSettings
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import Span

_FAILED_STARTS = {
    InstructionOutcome.REJECTED: (UnpaidReason.START_REJECTED, "its START was rejected"),
    InstructionOutcome.ERROR: (UnpaidReason.START_ERROR, "its START was answered ERROR"),
    InstructionOutcome.TIMED_OUT: (UnpaidReason.START_UNCONFIRMED, "its START was not confirmed in time"),
}


@dataclass(slots=True, kw_only=True)
class MeasuredDispatch:
    """A dispatch, with its instructions and what it delivered."""

    instructed: InstructedDispatch
    instructions: Sequence[InstructionRecord]
    """The START, and then each STOP."""
    delivered: DispatchDelivery
    provisional: bool
    start_answered_error: bool
    """Whether the START was answered ERROR, even if that confirmation was refused."""
    start_missed: bool
    """Whether the START timed out while the platform was down."""
    uncertain_from: datetime | None
    """When the platform went down, if that delayed its automatic cease or a restore may have lost its cease."""
    reach: Span
    """The time whose records it was measured from."""

    @property
    def started(self) -> datetime:
        return self.instructed.dispatch.started


@dataclass(slots=True, kw_only=True)
class Performance:
    """How well one dispatch was carried out. A figure or a result is None if it does not apply, or is not known."""

    dui: str
    provider: str
    started: datetime
    ceased: datetime | None
    mw: Decimal
    price: Decimal
    tendered: bool
    outcome: InstructionOutcome | None
    """The outcome of the START."""
    start_confirmed_s: Decimal | None
    stop_confirmed_s: Decimal | None
    confirmed_in_time: bool | None
    baseline_mw: Decimal
    mw_at_response_time: Decimal | None
    at_power_in_time: bool | None
    instructed_mwh: Decimal
    delivered_mwh: Decimal
    delivered_share: Decimal | None
    delivered_enough: bool | None
    mw_at_cease_time: Decimal | None
    down_in_time: bool | None
    provisional: bool
    file_mwh: Decimal | None = None
    rtm_mwh: Decimal | None = None
    """With `file_mwh`, the delivered energy by each source, in the minutes that both cover."""
    disputed: bool = False


def assess_performance(measured: MeasuredDispatch, settings: PaymentSettings) -> Performance:
    """Compare a dispatch's confirmations, response, energy and cease with the payment settings."""
    dispatch = measured.instructed.dispatch
    delivery = measured.delivered
    start = measured.instructions[0]
    stop = _effective_stop(measured)
    instructed_mwh = delivery.instructed_mwh
    delivered_mwh = delivery.delivered_mwh
    at_response = delivery.mw_at_response_time
    at_cease = delivery.mw_at_cease_time
    comparison = delivery.comparison
    return Performance(
        dui=dispatch.dui,
        provider=dispatch.provider,
        started=dispatch.started,
        ceased=dispatch.ceased,
        mw=dispatch.mw,
        price=dispatch.price,
        tendered=measured.instructed.tendered,
        outcome=start.outcome,
        start_confirmed_s=_seconds_to_confirm(start),
        stop_confirmed_s=_seconds_to_confirm(stop) if stop else None,
        confirmed_in_time=_confirmed_in_time(start, stop, settings),
        baseline_mw=delivery.baseline_mw,
        mw_at_response_time=None if at_response is None else rounded(at_response),
        at_power_in_time=None if at_response is None else at_response >= dispatch.mw * settings.at_power_share,
        instructed_mwh=rounded(instructed_mwh),
        delivered_mwh=rounded(delivered_mwh),
        delivered_share=rounded(delivered_mwh / instructed_mwh) if instructed_mwh else None,
        delivered_enough=_delivered_enough(measured, settings),
        mw_at_cease_time=None if at_cease is None else rounded(at_cease),
        down_in_time=None if at_cease is None else at_cease <= dispatch.mw * settings.down_share,
        provisional=measured.provisional,
        file_mwh=rounded(comparison.by_file) if comparison else None,
        rtm_mwh=rounded(comparison.by_readings) if comparison else None,
        disputed=bool(delivery.disputed_days),
    )


def find_failure(
    measured: MeasuredDispatch, window: Span, settings: PaymentSettings, *, withdrawn: bool
) -> DispatchFailure | None:
    """Return why a dispatch loses the availability of the firm window in which it started, if it does.

    `withdrawn` says whether the provider withdrew that window.
    """
    dui = measured.instructed.dispatch.dui
    start, *stops = measured.instructions
    if measured.start_answered_error:
        return DispatchFailure(dui, *_FAILED_STARTS[InstructionOutcome.ERROR])
    if measured.start_missed:
        return None
    if start.outcome in _FAILED_STARTS:
        return DispatchFailure(dui, *_FAILED_STARTS[start.outcome])
    # Inside the window, only the provider's own emergency redeclaration brings an automatic cease.
    withdrew = withdrawn and bool(stops) and stops[0].cease is CeaseKind.AUTOMATIC and stops[0].issued in window
    if start.pending and start.delivered and withdrew:
        return DispatchFailure(dui, UnpaidReason.START_UNCONFIRMED, "it withdrew in place of confirming its START")
    if _delivered_enough(measured, settings) is False:
        instructed = format_decimal(rounded(measured.delivered.instructed_mwh))
        delivered = format_decimal(rounded(measured.delivered.delivered_mwh))
        share = format_decimal(settings.delivered_share * 100)
        why = f"it delivered {delivered} MWh of {instructed}, which is under {share}%"
        return DispatchFailure(dui, UnpaidReason.UNDER_DELIVERED, why)
    return None


def _effective_stop(measured: MeasuredDispatch) -> InstructionRecord | None:
    """Return the dispatch's last STOP, ignoring any that was sent after it had ceased."""
    ceased = measured.instructed.dispatch.ceased
    stops = [stop for stop in measured.instructions[1:] if ceased is None or stop.stamp <= ceased]
    return stops[-1] if stops else None


def _confirmed_in_time(
    start: InstructionRecord, stop: InstructionRecord | None, settings: PaymentSettings
) -> bool | None:
    """Return False if either instruction was confirmed late or not by SOAP, and None while the START is pending."""
    for instruction in (start, stop):
        if instruction and not instruction.pending:
            seconds = _seconds_to_confirm(instruction)
            if seconds is None or seconds > settings.confirm_within_s:
                return False
    return None if start.pending else True


def _delivered_enough(measured: MeasuredDispatch, settings: PaymentSettings) -> bool | None:
    """Return whether a dispatch delivered the required share of its energy.

    The answer is None if no energy was instructed, or if the platform's downtime may explain the shortfall.
    """

    def enough(parts: Collection[PeriodDelivery | DispatchDelivery]) -> bool:
        required = exact_sum([part.instructed_mwh for part in parts]) * Fraction(settings.delivered_share)
        return exact_sum([part.delivered_mwh for part in parts]) >= required

    periods = measured.delivered.periods
    if not measured.delivered.instructed_mwh:
        return None
    if enough([measured.delivered]):
        return True
    if measured.uncertain_from is None:
        return False
    before_downtime = [part for start, part in periods.items() if start + SETTLEMENT_PERIOD <= measured.uncertain_from]
    return None if enough(before_downtime) else False


def _seconds_to_confirm(instruction: InstructionRecord) -> Decimal | None:
    """Return the seconds taken to confirm an instruction, or None unless it was by SOAP and before timing out."""
    timed_out = instruction.outcome is InstructionOutcome.TIMED_OUT
    if instruction.outcome_at is None or timed_out or instruction.by_telephone:
        return None
    return Decimal(max((instruction.outcome_at - instruction.stamp) // timedelta.resolution, 0)).scaleb(-6)

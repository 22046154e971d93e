"""How well a unit carried out a dispatch, and whether that costs it the window's availability (ruling 48)."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from fractions import Fraction

from asdp.decimals import format_decimal, rounded
from asdp.stor.rules.dispatch import CeaseKind, InstructionOutcome, InstructionRecord
from asdp.stor.settlement.rules.amounts import hours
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


@dataclass(frozen=True, slots=True, kw_only=True)
class MeasuredDispatch:
    """A dispatch, with its instructions and what it delivered."""

    instructed: InstructedDispatch
    orders: Sequence[InstructionRecord]
    """Oldest first, so the START leads."""
    delivered: DispatchDelivery
    provisional: bool
    start_answered_error: bool
    """True even if the confirmation that said so was refused."""
    start_missed: bool
    """Its START timed out while the platform was down."""
    uncertain_from: datetime | None
    """When the platform went down, if that delayed its automatic cease or a restore may have lost its cease."""

    @property
    def started(self) -> datetime:
        return self.instructed.dispatch.started


@dataclass(frozen=True, slots=True, kw_only=True)
class Performance:
    """A figure or a verdict is None where it does not apply, or is not known."""

    dui: str
    provider: str
    started: datetime
    ceased: datetime | None
    mw: Decimal
    price: Decimal
    tendered: bool
    outcome: InstructionOutcome | None
    """Of its START."""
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
    """These two are the delivered energy by each source, in the minutes that both cover."""
    disputed: bool = False


def assess_performance(measured: MeasuredDispatch, policy: PaymentSettings) -> Performance:
    dispatch, delivered, start = measured.instructed.dispatch, measured.delivered, measured.orders[0]
    asked, given, compared = delivered.instructed_mwh, delivered.delivered_mwh, delivered.comparison
    at_response, at_cease = delivered.mw_at_response_time, delivered.mw_at_cease_time
    ceasing = [each for each in measured.orders[1:] if dispatch.ceased is None or each.stamp <= dispatch.ceased]
    stop = ceasing[-1] if ceasing else None  # A STOP that is sent after the cease is not judged.
    answered = [_seconds(order) for order in (start, stop) if order and not order.pending]
    in_time = all(each is not None and each <= policy.confirm_within_s for each in answered)
    return Performance(
        dui=dispatch.dui,
        provider=dispatch.provider,
        started=dispatch.started,
        ceased=dispatch.ceased,
        mw=dispatch.mw,
        price=dispatch.price,
        tendered=measured.instructed.tendered,
        outcome=start.outcome,
        start_confirmed_s=_seconds(start),
        stop_confirmed_s=_seconds(stop) if stop else None,
        confirmed_in_time=None if in_time and start.pending else in_time,
        baseline_mw=delivered.baseline_mw,
        mw_at_response_time=None if at_response is None else rounded(at_response),
        at_power_in_time=None if at_response is None else at_response >= dispatch.mw * policy.at_power_share,
        instructed_mwh=rounded(asked),
        delivered_mwh=rounded(given),
        delivered_share=rounded(given / asked) if asked else None,
        delivered_enough=_delivered_enough(measured, policy),
        mw_at_cease_time=None if at_cease is None else rounded(at_cease),
        down_in_time=None if at_cease is None else at_cease <= dispatch.mw * policy.down_share,
        provisional=measured.provisional,
        file_mwh=rounded(compared.by_file) if compared else None,
        rtm_mwh=rounded(compared.by_readings) if compared else None,
        disputed=bool(delivered.disputed_days),
    )


def find_failure(
    measured: MeasuredDispatch, window: Span, policy: PaymentSettings, *, withdrawn: bool
) -> DispatchFailure | None:
    """Return why a dispatch loses the availability of the firm window in which it started, if it does.

    `withdrawn` says whether the provider withdrew that window.
    """
    dui, start, stops = measured.instructed.dispatch.dui, measured.orders[0], measured.orders[1:]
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
    if _delivered_enough(measured, policy) is False:
        asked, given = (
            format_decimal(rounded(each))
            for each in (measured.delivered.instructed_mwh, measured.delivered.delivered_mwh)
        )
        share = format_decimal(policy.delivered_share * 100)
        return DispatchFailure(
            dui, UnpaidReason.UNDER_DELIVERED, f"it delivered {given} MWh of {asked}, which is under {share}%"
        )
    return None


def _delivered_enough(measured: MeasuredDispatch, policy: PaymentSettings) -> bool | None:
    """Return whether it delivered the share. None if nothing was asked, or if downtime may explain the shortfall."""
    periods, share = measured.delivered.periods, Fraction(policy.delivered_share)

    def enough(parts: Collection[PeriodDelivery]) -> bool:
        return sum(each.delivered_mwh for each in parts) >= sum(each.instructed_mwh for each in parts) * share

    if not measured.delivered.instructed_mwh:
        return None
    if (verdict := enough(periods.values())) or (since := measured.uncertain_from) is None:
        return verdict
    return None if enough([each for start, each in periods.items() if start + SETTLEMENT_PERIOD <= since]) else False


def _seconds(order: InstructionRecord) -> Decimal | None:
    """None unless a confirmation came by SOAP, and counted."""
    if order.outcome_at is None or order.outcome is InstructionOutcome.TIMED_OUT or order.by_telephone:
        return None
    return rounded(hours(max(order.outcome_at - order.stamp, timedelta(0))) * 3600)

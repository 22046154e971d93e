"""How well a unit carried out a dispatch, and whether that costs it the window's availability (ruling 48)."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from fractions import Fraction

from asdp.settlement.rules.amounts import hours, rounded
from asdp.settlement.rules.availability import Failure, Unpaid
from asdp.settlement.rules.delivery import Delivered
from asdp.settlement.rules.energy import Instructed
from asdp.settlement.rules.policy import Policy
from asdp.stor.rules.dispatch import CeaseKind, Order, Outcome
from asdp.stor.rules.fields import plain
from asdp.time.span import Span

_FAILED_STARTS = {
    Outcome.REJECTED: (Unpaid.START_REJECTED, "its START was rejected"),
    Outcome.ERROR: (Unpaid.START_ERROR, "its START was answered ERROR"),
    Outcome.TIMED_OUT: (Unpaid.START_UNCONFIRMED, "its START was not confirmed in time"),
}


@dataclass(frozen=True, slots=True, kw_only=True)
class Measured:
    """A dispatch, with its instructions and what it delivered."""

    instructed: Instructed
    orders: Sequence[Order]
    """Oldest first, so the START leads."""
    delivered: Delivered
    provisional: bool
    confirmation_may_be_lost: bool
    """The platform was down for some of the time in which its START could be confirmed."""
    cease_may_be_lost: bool
    """The store was restored from a backup made while it ran, so it may have been ceased sooner than is known."""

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
    outcome: Outcome | None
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


def performance(measured: Measured, policy: Policy) -> Performance:
    dispatch, delivered, start = measured.instructed.dispatch, measured.delivered, measured.orders[0]
    asked, given, compared = delivered.instructed_mwh, delivered.delivered_mwh, delivered.comparison
    at_response, at_cease = delivered.mw_at_response_time, delivered.mw_at_cease_time
    stop = dispatch.order if dispatch.order.cease else None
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


def failure(measured: Measured, window: Span, policy: Policy) -> Failure | None:
    """Return why a dispatch loses the availability of the firm window in which it started, if it does."""
    dui, start, stops = measured.instructed.dispatch.dui, measured.orders[0], measured.orders[1:]
    if start.outcome is Outcome.TIMED_OUT and measured.confirmation_may_be_lost:
        return None
    if start.outcome in _FAILED_STARTS:
        return Failure(dui, *_FAILED_STARTS[start.outcome])
    # Inside the window, only the provider's own emergency redeclaration brings an automatic cease.
    withdrew = bool(stops) and stops[0].cease is CeaseKind.AUTOMATIC and stops[0].issued in window
    if start.pending and start.delivered and withdrew:
        return Failure(dui, Unpaid.START_UNCONFIRMED, "it withdrew in place of confirming its START")
    if _delivered_enough(measured, policy) is False:
        asked, given = (
            plain(rounded(each)) for each in (measured.delivered.instructed_mwh, measured.delivered.delivered_mwh)
        )
        share = plain(policy.delivered_share * 100)
        return Failure(dui, Unpaid.UNDER_DELIVERED, f"it delivered {given} MWh of {asked}, which is under {share}%")
    return None


def _delivered_enough(measured: Measured, policy: Policy) -> bool | None:
    asked = measured.delivered.instructed_mwh
    enough = measured.delivered.delivered_mwh >= asked * Fraction(policy.delivered_share)
    return enough if asked and (enough or not measured.cease_may_be_lost) else None


def _seconds(order: Order) -> Decimal | None:
    """None unless a confirmation came by SOAP, and counted."""
    if order.outcome_at is None or order.outcome is Outcome.TIMED_OUT or order.by_telephone:
        return None
    return rounded(hours(max(order.outcome_at - order.stamp, timedelta(0))) * 3600)

"""How well a unit carried out a dispatch. It changes no payment."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from fractions import Fraction

from asdp.settlement.rules.amounts import hours, rounded
from asdp.settlement.rules.case import Case
from asdp.settlement.rules.energy import Instructed, deliveries
from asdp.stor.rules.dispatch import Dispatch, Order, Outcome
from asdp.time.span import MINUTE, Span, ceil_to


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


def judged_over(instructed: Instructed) -> Span:
    """From its START to the last minute that says anything about it."""
    dispatch = instructed.dispatch
    ends = [minute + MINUTE for minute in (_response_minute(dispatch), _cease_minute(dispatch)) if minute]
    last = [instructed.minutes.end] if instructed.minutes.length else []
    return Span(dispatch.started, max([dispatch.started + timedelta.resolution, *last, *ends]))


def performance(instructed: Instructed, baseline: Decimal, start: Order, cases: Sequence[Case]) -> Performance:
    """`cases` are the days that it is judged over, as far as they have begun."""
    dispatch, policy, span = instructed.dispatch, cases[0].policy, judged_over(instructed)
    touched = [
        (case, period, case.meter.periods[number - 1])
        for case in cases
        for number in case.day.period_numbers(span)
        if (period := case.day.periods[number - 1]).start <= case.until
    ]
    own = [
        each
        for case, period, metered in touched
        for each in deliveries(period, metered.means, case.dispatches)
        if each.instructed.entry_id == instructed.entry_id
    ]
    asked, given = (
        sum((it.instructed_mwh for it in own), Fraction(0)),
        sum((it.delivered_mwh for it in own), Fraction(0)),
    )
    at_response = _above(baseline, _response_minute(dispatch), instructed, cases)
    at_cease = _above(baseline, _cease_minute(dispatch), instructed, cases)
    stop = dispatch.order if dispatch.order.cease else None
    answered = [_seconds(order) for order in (start, stop) if order and not order.pending]
    in_time = all(each is not None and each <= policy.confirm_within_s for each in answered)
    unfinished = dispatch.active or cases[0].until < span.end
    return Performance(
        dui=dispatch.dui,
        provider=dispatch.provider,
        started=dispatch.started,
        ceased=dispatch.ceased,
        mw=dispatch.mw,
        price=dispatch.price,
        tendered=instructed.tendered,
        outcome=start.outcome,
        start_confirmed_s=_seconds(start),
        stop_confirmed_s=_seconds(stop) if stop else None,
        confirmed_in_time=None if in_time and start.pending else in_time,
        baseline_mw=baseline,
        mw_at_response_time=None if at_response is None else rounded(at_response),
        at_power_in_time=None if at_response is None else at_response >= dispatch.mw * policy.at_power_share,
        instructed_mwh=rounded(asked),
        delivered_mwh=rounded(given),
        delivered_share=rounded(given / asked) if asked else None,
        delivered_enough=given >= asked * Fraction(policy.delivered_share) if asked else None,
        mw_at_cease_time=None if at_cease is None else rounded(at_cease),
        down_in_time=None if at_cease is None else at_cease <= dispatch.mw * policy.down_share,
        provisional=unfinished or (dispatch.start_accepted and any(case.provisional(it) for case, it, _ in touched)),
    )


def _response_minute(dispatch: Dispatch) -> datetime | None:
    """None where it was ceased before that minute was over."""
    minute = _first_whole_minute(dispatch.started, dispatch.dynamics.response_time_min)
    cut_short = dispatch.ceased is not None and dispatch.ceased < minute + MINUTE
    return minute if dispatch.start_accepted and not cut_short else None


def _cease_minute(dispatch: Dispatch) -> datetime | None:
    if not dispatch.start_accepted or dispatch.ceased is None:
        return None
    return _first_whole_minute(dispatch.ceased, dispatch.dynamics.cease_time_min)


def _first_whole_minute(stamp: datetime, minutes_allowed: Decimal) -> datetime:
    return ceil_to(MINUTE, stamp + timedelta(microseconds=int(minutes_allowed * 60_000_000)))


def _above(baseline: Decimal, minute: datetime | None, own: Instructed, cases: Sequence[Case]) -> Decimal | None:
    """None where it is not metered, or a later dispatch had begun by its end."""
    case = next((each for each in cases if minute and minute in each.day.span), None)
    if minute is None or case is None:
        return None
    later = (it.dispatch for each in cases for it, _ in each.dispatches if it.entry_id > own.entry_id)
    if any(each.start_accepted and each.started < minute + MINUTE for each in later):
        return None
    mw = case.meter.at(minute)
    return None if mw is None else mw - baseline


def _seconds(order: Order) -> Decimal | None:
    """None unless a confirmation came by SOAP, and counted."""
    if order.outcome_at is None or order.outcome is Outcome.TIMED_OUT or order.by_telephone:
        return None
    return rounded(hours(max(order.outcome_at - order.stamp, timedelta(0))) * 3600)

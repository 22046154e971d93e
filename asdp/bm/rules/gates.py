"""Which times a submission may be about: appendix A of the validation rules."""

from datetime import datetime, time

from asdp.time.days import GATE_CLOSURE, SETTLEMENT_PERIOD, OperationalDay
from asdp.time.span import Span, ceil_to, floor_to

DAY_AHEAD = time(11)
"""Local time. The next day's gaps are filled, and one more day opens for submissions."""


def period_containing(moment: datetime) -> Span:
    start = floor_to(SETTLEMENT_PERIOD, moment)
    return Span(start, start + SETTLEMENT_PERIOD)


def whole_periods(span: Span) -> Span:
    """Every period that it touches."""
    return Span(floor_to(SETTLEMENT_PERIOD, span.start), ceil_to(SETTLEMENT_PERIOD, span.end))


def gate_closure(moment: datetime) -> datetime:
    """Of the settlement period that this moment is in."""
    return floor_to(SETTLEMENT_PERIOD, moment) - GATE_CLOSURE


def window_end(now: datetime) -> datetime:
    """The end of the last period whose gate has closed. A gate that closes at this very moment has."""
    return floor_to(SETTLEMENT_PERIOD, now) + GATE_CLOSURE + SETTLEMENT_PERIOD


def window(now: datetime) -> Span:
    """The periods for which a unit can be instructed, from the start of this one."""
    return Span(floor_to(SETTLEMENT_PERIOD, now), window_end(now))


def submission_maximum_date(now: datetime) -> datetime:
    today = OperationalDay.containing(now)
    return (today + (5 if now >= today.at(DAY_AHEAD) else 4)).end

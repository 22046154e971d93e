"""Gate closure, and the times that a submission may cover (appendix A of the validation rules)."""

from datetime import datetime, time

from asdp.time.days import GATE_CLOSURE, SETTLEMENT_PERIOD, OperationalDay
from asdp.time.span import Span, ceil_to, floor_to

DAY_AHEAD = time(11)
"""The local time at which the next day's gaps are filled, and one more day opens for submissions."""


def period_containing(moment: datetime) -> Span:
    start = floor_to(SETTLEMENT_PERIOD, moment)
    return Span(start, start + SETTLEMENT_PERIOD)


def whole_periods(span: Span) -> Span:
    """Widen a span to whole settlement periods."""
    return Span(floor_to(SETTLEMENT_PERIOD, span.start), ceil_to(SETTLEMENT_PERIOD, span.end))


def gate_closure(moment: datetime) -> datetime:
    """Return when the gate closes for the settlement period that contains a moment."""
    return floor_to(SETTLEMENT_PERIOD, moment) - GATE_CLOSURE


def window_end(now: datetime) -> datetime:
    """Return the end of the last period whose gate has closed, counting a gate that closes at this very moment."""
    return floor_to(SETTLEMENT_PERIOD, now) + GATE_CLOSURE + SETTLEMENT_PERIOD


def window(now: datetime) -> Span:
    """Return the periods for which a unit can be instructed: from the current one to the last whose gate has closed."""
    return Span(floor_to(SETTLEMENT_PERIOD, now), window_end(now))


def submission_maximum_date(now: datetime) -> datetime:
    """Return the latest time that a submission made now may cover."""
    today = OperationalDay.containing(now)
    return (today + (5 if now >= today.at(DAY_AHEAD) else 4)).end

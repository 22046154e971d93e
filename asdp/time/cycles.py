"""Ways to divide all time into named spans: periods, hours, days and weeks."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta

from asdp.time import business_days
from asdp.time.days import SETTLEMENT_PERIOD, SettlementDay
from asdp.time.span import HOUR, Span, floor_to
from asdp.time.text import iso

Moment = Callable[[Span], datetime]
"""Gives a time that belongs to a span, such as its deadline. A later span never has an earlier time."""


@dataclass(frozen=True)
class TimeCycle:
    """A division of time into consecutive spans."""

    containing: Callable[[datetime], Span]
    name: Callable[[datetime], str]
    """Returns the name of the span that starts at a time."""

    def following(self, span: Span) -> Span:
        return self.containing(span.end)

    def preceding(self, span: Span) -> Span:
        return self.containing(span.start - timedelta.resolution)

    def first(self, moment: Moment, *, after: datetime) -> Span:
        """Return the earliest span whose `moment` is later than `after`."""
        span = self.containing(after)
        while moment(span) > after:
            span = self.preceding(span)
        while moment(span) <= after:
            span = self.following(span)
        return span


def fixed_cycle(step: timedelta) -> TimeCycle:
    """Return a cycle of equal spans. The step must divide an hour."""
    return TimeCycle(lambda moment: Span(start := floor_to(step, moment), start + step), iso)


def _date_name(start: datetime) -> str:
    return str(SettlementDay.containing(start))


def _period_name(start: datetime) -> str:
    day = SettlementDay.containing(start)
    return f"{day}/{day.period_number(start)}"


def _week_span(moment: datetime) -> Span:
    day = SettlementDay.containing(moment)
    monday = day - day.date.weekday()
    return Span(monday.start, (monday + 7).start)


def _business_day_span(moment: datetime) -> Span:
    """Return the span of a Business Day, with any weekend or holiday that comes just before it."""
    before = business_days.add_business_days(SettlementDay.containing(moment).date, -1)
    return Span(SettlementDay(before).end, SettlementDay(business_days.add_business_days(before, 1)).end)


PERIODS = TimeCycle(fixed_cycle(SETTLEMENT_PERIOD).containing, _period_name)
HOURS = fixed_cycle(HOUR)
DAYS = TimeCycle(lambda moment: SettlementDay.containing(moment).span, _date_name)
WEEKS = TimeCycle(_week_span, lambda start: f"{SettlementDay.containing(start).date:%G-W%V}")
BUSINESS_DAYS = TimeCycle(_business_day_span, lambda start: _date_name(_business_day_span(start).end - HOUR))

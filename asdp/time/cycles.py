"""Ways to cut all time into spans that have names: periods, hours, days and weeks."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta

from asdp.time import business_days
from asdp.time.days import SETTLEMENT_PERIOD, SettlementDay
from asdp.time.span import HOUR, Span, floor_to
from asdp.time.text import iso

Moment = Callable[[Span], datetime]
"""A time that goes with a span, such as its deadline. A later span's is never earlier."""


@dataclass(frozen=True)
class TimeCycle:
    containing: Callable[[datetime], Span]
    name: Callable[[datetime], str]
    """Of the span that starts then."""

    def following(self, span: Span) -> Span:
        return self.containing(span.end)

    def preceding(self, span: Span) -> Span:
        return self.containing(span.start - timedelta.resolution)

    def first(self, moment: Moment, *, after: datetime) -> Span:
        """The earliest span whose moment is later than `after`."""
        span = self.containing(after)
        while moment(span) > after:
            span = self.preceding(span)
        while moment(span) <= after:
            span = self.following(span)
        return span


def fixed_cycle(step: timedelta) -> TimeCycle:
    """The step must divide an hour."""
    return TimeCycle(lambda moment: Span(start := floor_to(step, moment), start + step), iso)


def _date(start: datetime) -> str:
    return str(SettlementDay.containing(start))


def _period(start: datetime) -> str:
    day = SettlementDay.containing(start)
    return f"{day}/{day.period_number(start)}"


def _week(moment: datetime) -> Span:
    day = SettlementDay.containing(moment)
    monday = day - day.date.weekday()
    return Span(monday.start, (monday + 7).start)


def _up_to_a_business_day(moment: datetime) -> Span:
    """A weekend or a holiday goes with the Business Day after it."""
    before = business_days.add_business_days(SettlementDay.containing(moment).date, -1)
    return Span(SettlementDay(before).end, SettlementDay(business_days.add_business_days(before, 1)).end)


PERIODS = TimeCycle(fixed_cycle(SETTLEMENT_PERIOD).containing, _period)
HOURS = fixed_cycle(HOUR)
DAYS = TimeCycle(lambda moment: SettlementDay.containing(moment).span, _date)
WEEKS = TimeCycle(_week, lambda start: f"{SettlementDay.containing(start).date:%G-W%V}")
BUSINESS_DAYS = TimeCycle(_up_to_a_business_day, lambda start: _date(_up_to_a_business_day(start).end - HOUR))

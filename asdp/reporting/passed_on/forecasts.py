"""Rows about the future, each within the horizon that Section Q gives it."""

from datetime import date, datetime, time
from typing import Annotated, ClassVar

from pydantic import Field

from asdp.core.web.values import TIDY, Day, HalfHour, Number
from asdp.reporting.passed_on.out_turns import Period
from asdp.reporting.passed_on.parts import KEY, NetPower, Power, Row, Whole, between
from asdp.time.days import GATE_CLOSURE, OperationalDay, SettlementDay
from asdp.time.local import at_local
from asdp.time.span import DAY
from asdp.time.text import iso


class Fortnight(Row):
    furthest: ClassVar[int] = 14
    forecast_date: Annotated[Day, KEY]

    def check(self, now: datetime) -> None:
        today = SettlementDay.containing(now)
        if not 2 <= (self.forecast_date - today.date).days <= self.furthest:
            raise ValueError(f"today's forecast is for {today + 2} to {today + self.furthest}")


class SevenWeeks(Fortnight):
    furthest = 49


class Weeks(Row):
    year: Annotated[Whole, Field(ge=1900, le=2999), KEY]
    week: Annotated[Whole, Field(ge=1, le=53, description="As ISO 8601 numbers them"), KEY]

    def monday(self) -> date:
        try:
            return date.fromisocalendar(self.year, self.week, 1)
        except ValueError:
            raise ValueError(f"{self.year} has no week {self.week}") from None

    def check(self, now: datetime) -> None:
        today = SettlementDay.containing(now).date
        first, last = (today + (7 * weeks - today.weekday()) * DAY for weeks in (2, 52))
        if not first <= self.monday() <= last:
            raise ValueError(f"this week's forecast is for {first:%G-W%V} to {last:%G-W%V}")


def year_ahead(years: int) -> type[Row]:
    class YearAhead(Weeks):
        def check(self, now: datetime) -> None:
            self.monday()
            if self.year != (wanted := SettlementDay.containing(now).date.year + years):
                raise ValueError(f"this dataset is for {wanted}")

    return YearAhead


class Wind(Row):
    start_time: Annotated[HalfHour, KEY]
    generation: Power
    capacity: Power

    def check(self, now: datetime) -> None:
        today = SettlementDay.containing(now).date
        first, last = at_local(today, time(21)), at_local(today + 2 * DAY, time(21))
        if not first <= self.start_time <= last:
            raise ValueError(f"today's forecast is for periods that start from {iso(first)} to {iso(last)}")
        if self.generation > self.capacity:
            raise ValueError("generation is above capacity")


class LossOfLoad(Period):
    publishing_period_commencing_time: Annotated[HalfHour, Field(description="When it was calculated"), KEY]
    loss_of_load_probability: Annotated[Number, between(0, 1, places=15), TIDY]
    derated_margin: NetPower

    def check(self, now: datetime) -> None:
        start, calculated = self.span().start, self.publishing_period_commencing_time
        if calculated > now:
            raise ValueError("it cannot have been calculated yet")
        if not calculated + GATE_CLOSURE <= start < (OperationalDay.containing(calculated) + 1).end:
            raise ValueError("a calculation covers the periods from an hour ahead to the next operational day's end")

    def about(self, now: datetime) -> datetime:
        return self.publishing_period_commencing_time

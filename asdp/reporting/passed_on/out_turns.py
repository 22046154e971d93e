"""Rows about what has happened, which cannot come before it has."""

from datetime import datetime, time
from decimal import Decimal
from typing import Annotated, Literal

from pydantic import Field, computed_field

from asdp.core.web.values import TIDY, Day, Number, Time
from asdp.reporting.passed_on.parts import KEY, Row, Whole, between
from asdp.time.days import GATE_CLOSURE, SettlementDay
from asdp.time.local import at_local
from asdp.time.span import HOUR, Span, floor_to
from asdp.time.text import iso

_Celsius = Annotated[Number, between(-40, 50, "°C", places=2), TIDY]
_Energy = Annotated[Number, between(0, 5_000_000, "MWh", places=3), TIDY]
_POSITIONS = {"PT15M": 4, "PT30M": 2, "PT60M": 1}


def _known_from(moment: datetime, now: datetime) -> None:
    if now < moment:
        raise ValueError(f"it cannot be known before {iso(moment)}")


def _in_order(low: Decimal, normal: Decimal, high: Decimal) -> None:
    if not low <= normal <= high:
        raise ValueError("the average reference is not between the low one and the high one")


class Period(Row):
    settlement_date: Annotated[Day, KEY]
    settlement_period: Annotated[Whole, Field(ge=1, le=50), KEY]

    def span(self) -> Span:
        periods = SettlementDay(self.settlement_date).periods
        if self.settlement_period > len(periods):
            raise ValueError(f"{self.settlement_date} has only {len(periods)} periods")
        return periods[self.settlement_period - 1]

    @computed_field
    def start_time(self) -> datetime:
        return self.span().start

    def check(self, now: datetime) -> None:
        _known_from(self.span().end, now)

    def about(self, now: datetime) -> datetime:
        return self.span().start


class Absvd(Row):
    bm_unit_applicable_balancing_services_volume: Annotated[Number, between(-5000, 5000, "MWh", places=3), TIDY]


class Spot(Row):
    start_time: Annotated[Time, KEY]

    def check(self, now: datetime) -> None:
        _known_from(self.start_time, now)

    def about(self, now: datetime) -> datetime:
        return self.start_time


class Frequency(Row):
    measurement_time: Annotated[Time, KEY]
    frequency: Annotated[Number, between(45, 55, "Hz", places=4), TIDY]

    def check(self, now: datetime) -> None:
        _known_from(self.measurement_time, now)

    def about(self, now: datetime) -> datetime:
        return self.measurement_time


class Temperature(Row):
    measurement_date: Annotated[Day, KEY]
    temperature: _Celsius
    temperature_reference_average: _Celsius
    temperature_reference_low: _Celsius
    temperature_reference_high: _Celsius

    def check(self, now: datetime) -> None:
        _known_from(self.about(now), now)
        _in_order(self.temperature_reference_low, self.temperature_reference_average, self.temperature_reference_high)

    def about(self, now: datetime) -> datetime:
        return at_local(self.measurement_date, time(12))


class TransmissionEnergy(Row):
    settlement_date: Annotated[Day, KEY]
    demand: _Energy
    demand_reference_average: _Energy
    demand_reference_low: _Energy
    demand_reference_high: _Energy

    def check(self, now: datetime) -> None:
        _known_from(SettlementDay(self.settlement_date).end, now)
        _in_order(self.demand_reference_low, self.demand_reference_average, self.demand_reference_high)

    def about(self, now: datetime) -> datetime:
        return SettlementDay(self.settlement_date).start


class RrResult(Row):
    start_time: Annotated[Time, Field(description="Of the auction period, which is an hour"), KEY]
    auction_period: Annotated[Whole, Field(ge=0, le=2**53, description="Its identification number")]
    flow_direction: Annotated[Literal["UP", "DOWN"], KEY]
    resolution: Annotated[Literal["PT15M", "PT30M", "PT60M"], KEY]
    position: Annotated[Whole, Field(ge=1, le=4), KEY]
    price: Annotated[Number, between(-99_999, 99_999, "£/MWh", places=2), TIDY]
    quantity: Annotated[Whole, Field(ge=-9999, le=9999, description="MW")]

    def check(self, now: datetime) -> None:
        if floor_to(HOUR, self.start_time) != self.start_time:
            raise ValueError("an auction period starts on the hour")
        if self.position > _POSITIONS[self.resolution]:
            raise ValueError(f"at {self.resolution} the last position is {_POSITIONS[self.resolution]}")
        _known_from(self.start_time - GATE_CLOSURE, now)

    def about(self, now: datetime) -> datetime:
        return self.start_time

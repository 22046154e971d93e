"""The parts that rows are made of. A dataset's row is a few of these, joined."""

from collections.abc import Collection
from datetime import datetime, time
from decimal import Decimal
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

from pydantic import AfterValidator, ConfigDict, Field, ValidationInfo, computed_field, model_validator
from pydantic.alias_generators import to_camel
from pydantic.config import JsonDict

from asdp.bm.register.schemas import UnitName
from asdp.core.schemas import NORMALISED, Body, Day, Label, Number, Time
from asdp.time.days import GATE_CLOSURE, SettlementDay, at_local
from asdp.time.span import HOUR, Span, floor_to
from asdp.time.text import iso

KEY = object()
"""Marks the fields that tell one row from another."""


class RowContext(NamedTuple):
    """What a row is checked against."""

    now: datetime
    units: Collection[str]


class InputRow(Body):
    model_config = ConfigDict(alias_generator=to_camel, defer_build=True)

    whole_list: ClassVar[bool] = False
    """Whether a row that is left out is removed."""

    @classmethod
    def key(cls) -> list[str]:
        return [to_camel(name) for name, field in cls.model_fields.items() if KEY in field.metadata]

    def check(self, now: datetime) -> None:
        """Raise `ValueError` if the row cannot be true, or is not wanted, at this time."""

    def about(self, now: datetime) -> datetime:
        """Return the time from which the row's deadline is found. For a forecast, that is when it is made."""
        return now

    def subject(self, now: datetime) -> str:
        """Return the subject of the row's report, for a dataset that comes at no set times."""
        return "list" if self.whole_list else str(SettlementDay.containing(now))

    @model_validator(mode="after")
    def _is_timely(self, info: ValidationInfo) -> Self:
        self.check(_context(info).now)
        return self


def _context(info: ValidationInfo) -> RowContext:
    assert isinstance(info.context, RowContext)
    return info.context


def _registered(name: str, info: ValidationInfo) -> str:
    if name not in _context(info).units:
        raise ValueError(f"there is no BM unit {name}")
    return name


def between(lowest: int, highest: int, measure: str | None = None, *, places: int) -> Any:
    """Return a field with bounds that also appear in the JSON Schema, where a `Number` would leave them out."""
    shown: JsonDict = {"minimum": lowest, "maximum": highest}
    return Field(ge=lowest, le=highest, decimal_places=places, description=measure, json_schema_extra=shown)


Whole = Annotated[int, Field(strict=True)]
Power = Annotated[Number, between(0, 200_000, "MW", places=3), NORMALISED]
NetPower = Annotated[Number, between(-200_000, 200_000, "MW", places=3), NORMALISED]
FuelType = Annotated[str, Field(pattern="^(CCGT|OIL|COAL|NUCLEAR|WIND|PS|NPSHYD|OCGT|BIOMASS|OTHER|INT[A-Z0-9]{1,8})$")]


class OfUnit(InputRow):
    national_grid_bm_unit: Annotated[UnitName, AfterValidator(_registered), KEY]


class OfFuel(InputRow):
    fuel_type: Annotated[FuelType, KEY]


class OfZone(InputRow):
    system_zone: Annotated[Label, KEY]


class OfInterconnector(InputRow):
    interconnector_id: Annotated[Label, KEY]


class Demand(InputRow):
    demand: Power


class Surplus(InputRow):
    surplus: NetPower


class Margin(InputRow):
    margin: NetPower


class Usable(InputRow):
    output_usable: Power


class Generation(InputRow):
    generation: NetPower


_Celsius = Annotated[Number, between(-40, 50, "°C", places=2), NORMALISED]
_Energy = Annotated[Number, between(0, 5_000_000, "MWh", places=3), NORMALISED]
_POSITIONS = {"PT15M": 4, "PT30M": 2, "PT60M": 1}


def _require_past(moment: datetime, now: datetime) -> None:
    if now < moment:
        raise ValueError(f"it cannot be known before {iso(moment)}")


def _require_ordered(low: Decimal, normal: Decimal, high: Decimal) -> None:
    if not low <= normal <= high:
        raise ValueError("the average reference is not between the low one and the high one")


class PeriodRow(InputRow):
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
        _require_past(self.span().end, now)

    def about(self, now: datetime) -> datetime:
        return self.span().start


class Absvd(InputRow):
    bm_unit_applicable_balancing_services_volume: Annotated[Number, between(-5000, 5000, "MWh", places=3), NORMALISED]


class SpotRow(InputRow):
    start_time: Annotated[Time, KEY]

    def check(self, now: datetime) -> None:
        _require_past(self.start_time, now)

    def about(self, now: datetime) -> datetime:
        return self.start_time


class Frequency(InputRow):
    measurement_time: Annotated[Time, KEY]
    frequency: Annotated[Number, between(45, 55, "Hz", places=4), NORMALISED]

    def check(self, now: datetime) -> None:
        _require_past(self.measurement_time, now)

    def about(self, now: datetime) -> datetime:
        return self.measurement_time


class Temperature(InputRow):
    measurement_date: Annotated[Day, KEY]
    temperature: _Celsius
    temperature_reference_average: _Celsius
    temperature_reference_low: _Celsius
    temperature_reference_high: _Celsius

    def check(self, now: datetime) -> None:
        _require_past(self.about(now), now)
        _require_ordered(
            self.temperature_reference_low, self.temperature_reference_average, self.temperature_reference_high
        )

    def about(self, now: datetime) -> datetime:
        return at_local(self.measurement_date, time(12))


class TransmissionEnergy(InputRow):
    settlement_date: Annotated[Day, KEY]
    demand: _Energy
    demand_reference_average: _Energy
    demand_reference_low: _Energy
    demand_reference_high: _Energy

    def check(self, now: datetime) -> None:
        _require_past(SettlementDay(self.settlement_date).end, now)
        _require_ordered(self.demand_reference_low, self.demand_reference_average, self.demand_reference_high)

    def about(self, now: datetime) -> datetime:
        return SettlementDay(self.settlement_date).start


class RrResult(InputRow):
    start_time: Annotated[Time, Field(description="Of the auction period, which is an hour"), KEY]
    auction_period: Annotated[Whole, Field(ge=0, le=2**53, description="Its identification number")]
    flow_direction: Annotated[Literal["UP", "DOWN"], KEY]
    resolution: Annotated[Literal["PT15M", "PT30M", "PT60M"], KEY]
    position: Annotated[Whole, Field(ge=1, le=4), KEY]
    price: Annotated[Number, between(-99_999, 99_999, "£/MWh", places=2), NORMALISED]
    quantity: Annotated[Whole, Field(ge=-9999, le=9999, description="MW")]

    def check(self, now: datetime) -> None:
        if floor_to(HOUR, self.start_time) != self.start_time:
            raise ValueError("an auction period starts on the hour")
        if self.position > _POSITIONS[self.resolution]:
            raise ValueError(f"at {self.resolution} the last position is {_POSITIONS[self.resolution]}")
        _require_past(self.start_time - GATE_CLOSURE, now)

    def about(self, now: datetime) -> datetime:
        return self.start_time

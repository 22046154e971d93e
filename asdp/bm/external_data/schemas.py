"""The rows of each dataset that is passed on. `CATALOGUE` makes each from a few parts.

Recipients and deadlines are in `asdp.bm.reports.timetable`.
"""

from collections.abc import Mapping
from datetime import date, datetime, time
from decimal import Decimal
from functools import cache
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

from pydantic import AfterValidator, ConfigDict, Field, ValidationInfo, computed_field, create_model, model_validator
from pydantic.alias_generators import to_camel
from pydantic.config import JsonDict

from asdp.bm.register.repository import no_such_unit
from asdp.bm.register.schemas import FUEL_PATTERN, UnitName
from asdp.core.errors import NotFound
from asdp.core.schemas import NORMALISED, Body, Day, HalfHour, Label, NonBlankText, Number, Time
from asdp.time.cycles import PERIODS
from asdp.time.days import GATE_CLOSURE, OperationalDay, SettlementDay, at_local
from asdp.time.span import DAY, HOUR, Span, floor_to
from asdp.time.text import iso

KEY = object()
"""Marks the fields that tell one row from another."""


class RowContext(NamedTuple):
    """What a row is checked against."""

    now: datetime
    units: Mapping[str, str]
    """Each BM unit's `settlement_id`, by its name."""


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
        raise ValueError(str(no_such_unit(name, _context(info).units)))
    return name


def between(lowest: float, highest: float, measure: str | None = None, *, places: int) -> Any:
    """Return a field with bounds that also appear in the JSON Schema, where a `Number` would leave them out."""
    shown: JsonDict = {"minimum": lowest, "maximum": highest}
    return Field(ge=lowest, le=highest, decimal_places=places, description=measure, json_schema_extra=shown)


Whole = Annotated[int, Field(strict=True)]
Power = Annotated[Number, between(0, 200_000, "MW", places=3), NORMALISED]
NetPower = Annotated[Number, between(-200_000, 200_000, "MW", places=3), NORMALISED]
FuelType = Annotated[str, Field(pattern=FUEL_PATTERN)]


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


class MarketIndex(PeriodRow):
    data_provider: Annotated[Label, KEY]
    price: Annotated[Number, between(-99_999, 99_999, "£/MWh", places=9), NORMALISED]
    volume: Annotated[Number, between(0, 1_000_000, "MWh", places=9), NORMALISED]

    def check(self, now: datetime) -> None:
        _require_past(self.span().start - GATE_CLOSURE, now)


class _UntimedPeriodRow(PeriodRow):
    """A row of a period's report, which has no set time to come."""

    def about(self, now: datetime) -> datetime:
        return now

    def subject(self, now: datetime) -> str:
        return PERIODS.name(self.span().start)


class LossMultiplier(_UntimedPeriodRow):
    transmission_loss_multiplier: Annotated[Number, between(0.5, 1.5, places=9), NORMALISED]

    def check(self, now: datetime) -> None:
        self.span()  # An estimate may come at any time before its period.


class MeteredVolume(_UntimedPeriodRow):
    quantity: Annotated[Number, between(-5000, 5000, "MWh, negative for imports", places=9), NORMALISED]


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
        low, high = self.temperature_reference_low, self.temperature_reference_high
        _require_ordered(low, self.temperature_reference_average, high)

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


class Fortnight(InputRow):
    furthest: ClassVar[int] = 14
    forecast_date: Annotated[Day, KEY]

    def check(self, now: datetime) -> None:
        today = SettlementDay.containing(now)
        if not 2 <= (self.forecast_date - today.date).days <= self.furthest:
            raise ValueError(f"today's forecast is for {today + 2} to {today + self.furthest}")


class SevenWeeks(Fortnight):
    furthest = 49


class Weeks(InputRow):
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


def year_ahead(years: int) -> type[InputRow]:
    class YearAhead(Weeks):
        def check(self, now: datetime) -> None:
            self.monday()
            if self.year != (wanted := SettlementDay.containing(now).date.year + years):
                raise ValueError(f"this dataset is for {wanted}")

    return YearAhead


class Wind(InputRow):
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


class LossOfLoad(PeriodRow):
    publishing_period_commencing_time: Annotated[HalfHour, Field(description="When it was calculated"), KEY]
    loss_of_load_probability: Annotated[Number, between(0, 1, places=15), NORMALISED]
    derated_margin: NetPower

    def check(self, now: datetime) -> None:
        start = self.span().start
        calculated = self.publishing_period_commencing_time
        if calculated > now:
            raise ValueError("it cannot have been calculated yet")
        if not calculated + GATE_CLOSURE <= start < (OperationalDay.containing(calculated) + 1).end:
            raise ValueError("a calculation covers the periods from an hour ahead to the next operational day's end")

    def about(self, now: datetime) -> datetime:
        return self.publishing_period_commencing_time


_Revision = Annotated[Whole, Field(ge=1, le=999_999)]


class Fuel(InputRow):
    whole_list = True
    fuel_type: FuelType


class ZoneBoundary(InputRow):
    whole_list = True
    boundary: NonBlankText


class Transparency(InputRow):
    document_id: Annotated[Label, KEY]
    document_revision_number: Annotated[_Revision, KEY]
    regulation: Literal["Transparency", "EBGL"]
    article: Label
    series: Annotated[Label, Field(description="What is measured, within the document"), KEY]
    time_from: Annotated[Time, KEY]
    time_to: Time
    quantity: Annotated[Number, between(-(10**11), 10**11, places=3), NORMALISED]
    measure: Literal["MW", "MWh", "GBP", "GBP/MW", "GBP/MWh", "%"]

    def check(self, now: datetime) -> None:
        if self.time_to <= self.time_from:
            raise ValueError("timeTo must be later than timeFrom")

    def subject(self, now: datetime) -> str:
        return f"{self.document_id}/{self.document_revision_number}"


class InsideInformation(InputRow):
    mrid: Annotated[Label, KEY]
    revision_number: Annotated[_Revision, KEY]
    participant_id: Label
    message_heading: NonBlankText
    event_status: Literal["Active", "Inactive", "Dismissed"]
    event_start_time: Time
    event_end_time: Time | None = None
    event_type: Label | None = None
    unavailability_type: Literal["Planned", "Unplanned"] | None = None
    asset_id: Label | None = None
    normal_capacity: Power | None = None
    available_capacity: Power | None = None
    cause: NonBlankText | None = None
    related_information: NonBlankText | None = None

    def check(self, now: datetime) -> None:
        if self.event_end_time and self.event_end_time < self.event_start_time:
            raise ValueError("eventEndTime is before eventStartTime")
        if self.normal_capacity is not None and (self.available_capacity or 0) > self.normal_capacity:
            raise ValueError("availableCapacity is above normalCapacity")

    def subject(self, now: datetime) -> str:
        return f"{self.mrid}/{self.revision_number}"


CATALOGUE: dict[str, tuple[type[InputRow], ...]] = {
    "NDFW": (Weeks, Demand),
    "TSDFW": (Weeks, Demand),
    "OCNMFW": (Weeks, Surplus),
    "OCNMFW2": (Weeks, Margin),
    "NOU2T52W": (Weeks, Usable),
    "FOU2T52W": (Weeks, OfFuel, Usable),
    "UOU2T52W": (Weeks, OfUnit, Usable),
    "ZOU2T52W": (Weeks, OfZone, Usable),
    "NOU2T49D": (SevenWeeks, Usable),
    "ZOU2T49D": (SevenWeeks, OfZone, Usable),
    "NDFD": (Fortnight, Demand),
    "TSDFD": (Fortnight, Demand),
    "OCNMFD": (Fortnight, Surplus),
    "OCNMFD2": (Fortnight, Margin),
    "NOU2T14D": (Fortnight, Usable),
    "FOU2T14D": (Fortnight, OfFuel, Usable),
    "UOU2T14D": (Fortnight, OfUnit, Usable),
    "ZOU2T14D": (Fortnight, OfZone, Usable),
    **{f"NOUY{years}": (year_ahead(years), Usable) for years in range(1, 6)},
    **{f"ZOUY{years}": (year_ahead(years), OfZone, Usable) for years in range(1, 6)},
    "SYSTEM_ZONES": (OfZone, ZoneBoundary),
    "RR_ACTIVATION": (RrResult, OfUnit),
    "RR_NEED_MET": (RrResult,),
    "RR_INTERCONNECTOR": (RrResult, OfInterconnector),
    "INDO": (PeriodRow, Demand),
    "ITSDO": (PeriodRow, Demand),
    "TEMP": (Temperature,),
    "WINDFOR": (Wind,),
    "FUELINST": (SpotRow, OfFuel, Generation),
    "FUELHH": (PeriodRow, OfFuel, Generation),
    "FUEL_TYPES": (OfUnit, Fuel),
    "INDOD": (TransmissionEnergy,),
    "FREQ": (Frequency,),
    "REMIT": (InsideInformation,),
    "LOLPDRM": (LossOfLoad,),
    "TRANSPARENCY": (Transparency,),
    "QAS": (PeriodRow, OfUnit, Absvd),
    "MID": (MarketIndex,),
    "TLM": (LossMultiplier, OfUnit),
    "METERED_VOLUMES": (MeteredVolume, OfUnit),
}


@cache
def get_row_model(dataset: str) -> type[InputRow]:
    """Return the model of a dataset's rows. It is built on first use, so that start-up pays nothing for it."""
    if dataset not in CATALOGUE:
        raise NotFound(f"no such dataset is passed on. Those that are: {', '.join(CATALOGUE)}")
    return create_model(dataset, __base__=CATALOGUE[dataset][::-1])  # Fields come from the last base first.

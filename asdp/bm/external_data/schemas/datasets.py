"""The row of each dataset, as a combination of parts. Recipients and deadlines are in `asdp.bm.reports.timetable`."""

from datetime import date, datetime, time
from functools import cache
from typing import Annotated, ClassVar, Literal

from pydantic import Field, create_model

from asdp.bm.external_data.schemas import parts
from asdp.bm.external_data.schemas.parts import (
    KEY,
    Demand,
    FuelType,
    Generation,
    InputRow,
    Margin,
    NetPower,
    OfFuel,
    OfInterconnector,
    OfUnit,
    OfZone,
    PeriodRow,
    Power,
    RrResult,
    Surplus,
    Usable,
    Whole,
    between,
)
from asdp.core.errors import NotFound
from asdp.core.schemas import NORMALISED, Day, HalfHour, Label, NonBlankText, Number, Time
from asdp.time.days import GATE_CLOSURE, OperationalDay, SettlementDay, at_local
from asdp.time.span import DAY
from asdp.time.text import iso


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
        start, calculated = self.span().start, self.publishing_period_commencing_time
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
    "TEMP": (parts.Temperature,),
    "WINDFOR": (Wind,),
    "FUELINST": (parts.SpotRow, OfFuel, Generation),
    "FUELHH": (PeriodRow, OfFuel, Generation),
    "FUEL_TYPES": (OfUnit, Fuel),
    "INDOD": (parts.TransmissionEnergy,),
    "FREQ": (parts.Frequency,),
    "REMIT": (InsideInformation,),
    "LOLPDRM": (LossOfLoad,),
    "TRANSPARENCY": (Transparency,),
    "QAS": (PeriodRow, OfUnit, parts.Absvd),
}


@cache
def get_row_model(dataset: str) -> type[InputRow]:
    """Return the model of a dataset's rows. It is built on first use, so that start-up pays nothing for it."""
    if dataset not in CATALOGUE:
        raise NotFound(f"no such dataset is passed on. Those that are: {', '.join(CATALOGUE)}")
    return create_model(dataset, __base__=CATALOGUE[dataset][::-1])  # Fields come from the last base first.

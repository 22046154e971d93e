"""Lists and messages, which come at no set times."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import Field

from asdp.core.web.values import TIDY, Label, NonBlankText, Number, Time
from asdp.reporting.passed_on.parts import KEY, FuelType, Power, Row, Whole, between

_Revision = Annotated[Whole, Field(ge=1, le=999_999)]


class Fuel(Row):
    whole_list = True
    fuel_type: FuelType


class ZoneBoundary(Row):
    whole_list = True
    boundary: NonBlankText


class Transparency(Row):
    document_id: Annotated[Label, KEY]
    document_revision_number: Annotated[_Revision, KEY]
    regulation: Literal["Transparency", "EBGL"]
    article: Label
    series: Annotated[Label, Field(description="What is measured, within the document"), KEY]
    time_from: Annotated[Time, KEY]
    time_to: Time
    quantity: Annotated[Number, between(-(10**11), 10**11, places=3), TIDY]
    measure: Literal["MW", "MWh", "GBP", "GBP/MW", "GBP/MWh", "%"]

    def check(self, now: datetime) -> None:
        if self.time_to <= self.time_from:
            raise ValueError("timeTo must be later than timeFrom")

    def subject(self, now: datetime) -> str:
        return f"{self.document_id}/{self.document_revision_number}"


class InsideInformation(Row):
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

"""BC1's records, as people and programs give them: one body for each kind."""

from datetime import datetime
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    StringConstraints,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from asdp.bm.acceptances.schemas import Mw
from asdp.bm.records.rules import Entry, Kind
from asdp.bm.register.schemas import UnitName
from asdp.core.web.values import Body, Day, Id, Text, Time
from asdp.time.days import SETTLEMENT_PERIOD, OperationalDay
from asdp.time.span import DAY, NEVER, Span, floor_to

MAX_LENGTH = 366 * DAY

Label = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=80, pattern=r"^[^\p{C}]*$")]
Words = Annotated[Text, Field(pattern=r"\S")]
Output = Annotated[int, Field(ge=0, le=9999)]


def _on_the_half_hour(moment: datetime) -> datetime:
    if floor_to(SETTLEMENT_PERIOD, moment) != moment:
        raise ValueError("it is not on the hour or the half hour")
    return moment


def _with_every_line(given: dict[str, object], read: ValidatorFunctionWrapHandler) -> object:
    if len(table := read(given)) < len(given):
        raise ValueError("two names differ only by spaces")
    return table


Table = Annotated[dict[Label, Output], Field(min_length=1, max_length=50), WrapValidator(_with_every_line)]
Boundary = Annotated[Time, AfterValidator(_on_the_half_hour)]


class _Record(Body):
    replaces: Id | None = Field(default=None, description="A record that this one revises, and so withdraws")

    def _entry(self, span: Span) -> Entry:
        details = self.model_dump(mode="json", exclude={"replaces", "day", "start", "end"}, exclude_none=True)
        kind, unit, party = Kind(details.pop("kind")), details.pop("unit", None), details.pop("party", None)
        return Entry(kind=kind, unit=unit, party=party, start=span.start, until=span.end, details=details)


class _Standing(_Record):
    day: Day = Field(description="The first operational day for which it stands")

    def entry(self) -> Entry:
        return self._entry(Span(OperationalDay(self.day).start, NEVER))


class _Timed(_Record):
    start: Boundary
    end: Boundary

    @model_validator(mode="after")
    def _ends_after_it_starts(self) -> Self:
        if not self.start < self.end <= self.start + MAX_LENGTH:
            raise ValueError(f"end must be after start, by at most {MAX_LENGTH.days} days")
        return self

    def entry(self) -> Entry:
        return self._entry(Span(self.start, self.end))


class Band(Body):
    up_to_mw: Output = Field(description="It starts where the band before it ends")
    running: Annotated[list[Label], Field(min_length=1, max_length=50)]


class CcgtMatrix(_Standing):
    kind: Literal["ccgt_matrix"]
    unit: UnitName
    output_mw: Table = Field(description="Of each generating unit")
    bands: Annotated[list[Band], Field(min_length=1, max_length=50)]
    grid_entry_point: Label | None = Field(default=None, description="The one that a range module asks to use")

    @model_validator(mode="after")
    def _each_band_can_be_met(self) -> Self:
        if any(lower.up_to_mw >= upper.up_to_mw for lower, upper in pairwise(self.bands)):
            raise ValueError("each band must end higher than the one before it")
        for band in self.bands:
            which = f"the band up to {band.up_to_mw} MW"
            if unknown := [name for name in band.running if name not in self.output_mw]:
                raise ValueError(f"{which} runs {unknown[0]}, whose output is not given")
            if len(set(band.running)) < len(band.running):
                raise ValueError(f"{which} names a generating unit twice")
            if (total := sum(self.output_mw[name] for name in band.running)) < band.up_to_mw:
                raise ValueError(f"{which} runs generating units that give only {total} MW")
        return self


class CascadeHydroMatrix(_Standing):
    kind: Literal["cascade_hydro_matrix"]
    unit: UnitName
    synchronises_above_mw: Table = Field(description="The offer that brings in each generating unit")


class PowerParkMatrix(_Standing):
    kind: Literal["power_park_matrix"]
    unit: UnitName
    available: Table = Field(description="How many of each make and model")


class OtherData(_Timed):
    kind: Literal["other_data"]
    unit: UnitName
    topic: Literal["special_factors", "registered_data", "demand_management", "acceptance_factors"]
    text: Words


class NetworkOperator(_Standing):
    kind: Literal["network_operator"]
    party: Label
    units: Annotated[list[UnitName], Field(max_length=2000), AfterValidator(lambda names: sorted(set(names)))]


class NetworkConstraint(_Timed):
    kind: Literal["network_constraint"]
    party: Label
    unit: UnitName | None = None
    topic: Literal["constraint", "voltage_control", "interface_point"] = "constraint"
    min_mw: Mw | None = None
    max_mw: Mw | None = None
    min_mvar: Mw | None = None
    max_mvar: Mw | None = None
    text: Words | None = None

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        ranges = {"mw": (self.min_mw, self.max_mw), "mvar": (self.min_mvar, self.max_mvar)}
        limited = any(each is not None for ends in ranges.values() for each in ends)
        if not (self.unit if limited else self.text):
            raise ValueError("give a unit and its limits, or else text")
        for measure, (lowest, highest) in ranges.items():
            if lowest is not None and highest is not None and lowest > highest:
                raise ValueError(f"min_{measure} is above max_{measure}")
        return self


class SpecialAction(_Timed):
    kind: Literal["special_action"]
    party: Label | None = None
    unit: UnitName | None = None
    timing: Literal["pre_fault", "post_fault"]
    agreed: bool = False
    text: Words

    @model_validator(mode="after")
    def _is_for_someone(self) -> Self:
        if not (self.party or self.unit):
            raise ValueError("give the unit or the party that is to act")
        return self


class PnCap(_Timed):
    kind: Literal["pn_cap"]
    unit: UnitName
    max_mw: Output
    text: Words | None = None


_FromAgents = CcgtMatrix | CascadeHydroMatrix | PowerParkMatrix | OtherData
AgentRecordBody = Annotated[_FromAgents, Field(discriminator="kind")]
RecordBody = Annotated[
    _FromAgents | NetworkOperator | NetworkConstraint | SpecialAction | PnCap, Field(discriminator="kind")
]

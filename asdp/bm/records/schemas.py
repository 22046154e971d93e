"""BC1's records, as people and programs give them: one body for each kind."""

from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from fastapi import Query
from pydantic import (
    AfterValidator,
    Field,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from asdp.bm.records import service
from asdp.bm.records.rules import Bc1Record, RecordEntry, RecordKind
from asdp.bm.register.schemas import UnitName
from asdp.bm.rules.data import Level
from asdp.bm.schemas import UnitMw
from asdp.bm.submissions.rules.edt_edl import REVISABLE
from asdp.core.db.database import Transaction
from asdp.core.schemas import NORMALISED, Body, Day, HalfHour, Id, Label, NonBlankText, Number, Time, View
from asdp.time.days import OperationalDay
from asdp.time.span import DAY, NEVER, Span

MAX_LENGTH = 366 * DAY
Output = Annotated[int, Field(ge=0, le=9999)]


def _with_every_line(given: dict[str, object], read: ValidatorFunctionWrapHandler) -> object:
    if len(table := read(given)) < len(given):
        raise ValueError("two names differ only by spaces")
    return table


OutputTable = Annotated[dict[Label, Output], Field(min_length=1, max_length=50), WrapValidator(_with_every_line)]


class _Record(Body):
    replaces: Id | None = Field(default=None, description="A record that this one revises, and so withdraws")

    def _entry(self, span: Span) -> RecordEntry:
        details = self.model_dump(mode="json", exclude={"replaces", "day", "start", "end"}, exclude_none=True)
        kind, unit, party = RecordKind(details.pop("kind")), details.pop("unit", None), details.pop("party", None)
        return RecordEntry(kind=kind, unit=unit, party=party, start=span.start, until=span.end, details=details)


class _Standing(_Record):
    day: Day = Field(description="The first operational day for which it stands")

    def entry(self) -> RecordEntry:
        return self._entry(Span(OperationalDay(self.day).start, NEVER))


class _Timed(_Record):
    start: HalfHour
    end: HalfHour

    @model_validator(mode="after")
    def _ends_after_it_starts(self) -> Self:
        if not self.start < self.end <= self.start + MAX_LENGTH:
            raise ValueError(f"end must be after start, by at most {MAX_LENGTH.days} days")
        return self

    def entry(self) -> RecordEntry:
        return self._entry(Span(self.start, self.end))


class CcgtBand(Body):
    up_to_mw: Output = Field(description="It starts where the band before it ends")
    running: Annotated[list[Label], Field(min_length=1, max_length=50)]


class CcgtMatrix(_Standing):
    kind: Literal["ccgt_matrix"]
    unit: UnitName
    output_mw: OutputTable = Field(description="Of each generating unit")
    bands: Annotated[list[CcgtBand], Field(min_length=1, max_length=50)]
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
    synchronises_above_mw: OutputTable = Field(description="The offer that brings in each generating unit")


class PowerParkMatrix(_Standing):
    kind: Literal["power_park_matrix"]
    unit: UnitName
    available: OutputTable = Field(description="How many of each make and model")


class OtherData(_Timed):
    kind: Literal["other_data"]
    unit: UnitName
    topic: Literal["special_factors", "registered_data", "demand_management", "acceptance_factors"]
    text: NonBlankText


class NetworkOperator(_Standing):
    kind: Literal["network_operator"]
    party: Label
    units: Annotated[list[UnitName], Field(max_length=2000), AfterValidator(lambda names: sorted(set(names)))]


class NetworkConstraint(_Timed):
    kind: Literal["network_constraint"]
    party: Label
    unit: UnitName | None = None
    topic: Literal["constraint", "voltage_control", "interface_point"] = "constraint"
    min_mw: UnitMw | None = None
    max_mw: UnitMw | None = None
    min_mvar: UnitMw | None = None
    max_mvar: UnitMw | None = None
    text: NonBlankText | None = None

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
    text: NonBlankText

    @model_validator(mode="after")
    def _is_for_someone(self) -> Self:
        if not (self.party or self.unit):
            raise ValueError("give the unit or the party that is to act")
        return self


class PnCap(_Timed):
    kind: Literal["pn_cap"]
    unit: UnitName
    max_mw: Output
    text: NonBlankText | None = None


_FromAgents = CcgtMatrix | CascadeHydroMatrix | PowerParkMatrix | OtherData
AgentRecordBody = Annotated[_FromAgents, Field(discriminator="kind")]
RecordBody = Annotated[
    _FromAgents | NetworkOperator | NetworkConstraint | SpecialAction | PnCap, Field(discriminator="kind")
]


_Value = Annotated[Number, Field(ge=-(10**6), le=10**6, decimal_places=6), NORMALISED]
_MONTHS = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]


class TelephonedBody(Body):
    type: str = Field(json_schema_extra={"enum": [*REVISABLE]})
    values: Annotated[list[_Value], Field(min_length=1, max_length=5)] = Field(
        description="In EDL's order. A MEL or MIL has one level, or those at its start and its end"
    )
    start: Time | None = Field(default=None, description="Of a MEL or MIL. By default it is this minute")
    end: Time | None = None
    caller: Label

    @model_validator(mode="after")
    def _has_what_its_type_needs(self) -> Self:
        if self.type not in REVISABLE:
            raise ValueError(f"only {', '.join(REVISABLE)} may be revised by telephone")
        if self.type not in (Level.MEL, Level.MIL):
            if self.start or self.end:
                raise ValueError(f"{self.type} applies from now on, and has no start or end")
        elif not self.end or len(self.values) > 2:
            raise ValueError(f"{self.type} needs an end, and one or two levels")
        if any(each and (each.second or each.microsecond) for each in (self.start, self.end)):
            raise ValueError("start and end are whole minutes")
        return self

    def record(self, unit: str, now: datetime) -> list[str]:
        """As EDL would carry it."""
        values = [str(each) for each in self.values]
        if self.end:
            values = [_edl_time(self.start or now), values[0], _edl_time(self.end), values[-1]]
        return [self.type, unit, *values]


def _edl_time(moment: datetime) -> str:
    return f"{moment:%d}-{_MONTHS[moment.month - 1]}-{moment:%Y %H:%M}"


DayQuery = Annotated[Day | None, Query(description="An operational day. Left out: from now on")]


class Bc1RecordView(View):
    id: int
    kind: RecordKind
    unit: str | None
    party: str | None
    start: datetime
    end: datetime | None = Field(default=None, description="None for one that stands until the next")
    details: dict[str, Any]
    received: datetime
    actor: str
    due: datetime | None
    late: bool
    replaces: int | None
    withdrawn: datetime | None
    warnings: list[str] = Field(default=[], description="How the unit's PN, as it now stands, breaks it")

    @classmethod
    def from_records(cls, tx: Transaction, found: Sequence[Bc1Record]) -> list[Self]:
        return [
            cls.model_validate(it).model_copy(update={"end": None if it.until == NEVER else it.until, "warnings": own})
            for it, own in service.with_warnings(tx, found)
        ]


class SwitchingView(View):
    time: datetime
    unit: str
    event: Literal["synchronise", "desynchronise"]


def requested_span(tx: Transaction, day: Day | None) -> Span:
    return OperationalDay(day).span if day else Span(tx.now, NEVER)

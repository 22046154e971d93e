"""Request and response bodies for each kind of BC1 record, and for revisions given by telephone."""

from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from fastapi import Query
from pydantic import (
    AfterValidator,
    BeforeValidator,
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
from asdp.bm.submissions.formats.parsing import MONTHS
from asdp.bm.submissions.rules.edt_edl import REVISABLE
from asdp.core.db.database import Transaction
from asdp.core.schemas import (
    NORMALISED,
    Body,
    Day,
    HalfHour,
    Id,
    Label,
    NonBlankText,
    Number,
    Time,
    View,
    limit_entries,
)
from asdp.time.days import OperationalDay
from asdp.time.span import DAY, NEVER, Span

MAX_LENGTH = 366 * DAY
Output = Annotated[int, Field(ge=0, le=9999)]


def _reject_duplicate_names(given: dict[str, object], read: ValidatorFunctionWrapHandler) -> object:
    if len(table := read(given)) < len(given):
        raise ValueError("two names differ only by spaces")
    return table


OutputTable = Annotated[
    dict[Label, Output],
    Field(min_length=1, max_length=50),
    WrapValidator(_reject_duplicate_names),
    BeforeValidator(limit_entries(50)),
]


class _RecordBody(Body):
    replaces: Id | None = Field(default=None, description="A record that this one revises, and so withdraws")

    def _entry(self, span: Span) -> RecordEntry:
        details = self.model_dump(mode="json", exclude={"replaces", "day", "start", "end"}, exclude_none=True)
        kind = RecordKind(details.pop("kind"))
        unit, party = details.pop("unit", None), details.pop("party", None)
        return RecordEntry(kind=kind, unit=unit, party=party, start=span.start, until=span.end, details=details)


class _StandingBody(_RecordBody):
    day: Day = Field(description="The first operational day to which it applies")

    def entry(self) -> RecordEntry:
        return self._entry(Span(OperationalDay(self.day).start, NEVER))


class _TimedBody(_RecordBody):
    start: HalfHour
    end: HalfHour

    @model_validator(mode="after")
    def _validate_times(self) -> Self:
        if not self.start < self.end <= self.start + MAX_LENGTH:
            raise ValueError(f"end must be after start, by at most {MAX_LENGTH.days} days")
        return self

    def entry(self) -> RecordEntry:
        return self._entry(Span(self.start, self.end))


class CcgtBand(Body):
    up_to_mw: Output = Field(description="The top of the band, which starts where the one before ends")
    running: Annotated[list[Label], Field(min_length=1, max_length=50)]


class CcgtMatrix(_StandingBody):
    kind: Literal["ccgt_matrix"]
    unit: UnitName
    output_mw: OutputTable = Field(description="The output of each generating unit")
    bands: Annotated[list[CcgtBand], Field(min_length=1, max_length=50)]
    grid_entry_point: Label | None = Field(default=None, description="The point that a range module asks to use")

    @model_validator(mode="after")
    def _validate_bands(self) -> Self:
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


class CascadeHydroMatrix(_StandingBody):
    kind: Literal["cascade_hydro_matrix"]
    unit: UnitName
    synchronises_above_mw: OutputTable = Field(description="The offer that brings in each generating unit")


class PowerParkMatrix(_StandingBody):
    kind: Literal["power_park_matrix"]
    unit: UnitName
    available: OutputTable = Field(description="How many units of each make and model are available")


class OtherData(_TimedBody):
    kind: Literal["other_data"]
    unit: UnitName
    topic: Literal["special_factors", "registered_data", "demand_management", "acceptance_factors"]
    text: NonBlankText


class NetworkOperator(_StandingBody):
    kind: Literal["network_operator"]
    party: Label
    units: Annotated[
        list[UnitName], Field(max_length=2000, fail_fast=True), AfterValidator(lambda names: sorted(set(names)))
    ]


class NetworkConstraint(_TimedBody):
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
    def _require_limits_or_text(self) -> Self:
        ranges = {"mw": (self.min_mw, self.max_mw), "mvar": (self.min_mvar, self.max_mvar)}
        limited = any(limit is not None for ends in ranges.values() for limit in ends)
        if not (self.unit if limited else self.text):
            raise ValueError("give a unit and its limits, or else text")
        for measure, (lowest, highest) in ranges.items():
            if lowest is not None and highest is not None and lowest > highest:
                raise ValueError(f"min_{measure} is above max_{measure}")
        return self


class SpecialAction(_TimedBody):
    kind: Literal["special_action"]
    party: Label | None = None
    unit: UnitName | None = None
    timing: Literal["pre_fault", "post_fault"]
    agreed: bool = False
    text: NonBlankText

    @model_validator(mode="after")
    def _require_unit_or_party(self) -> Self:
        if not (self.party or self.unit):
            raise ValueError("give the unit or the party that is to act")
        return self


class PnCap(_TimedBody):
    kind: Literal["pn_cap"]
    unit: UnitName
    max_mw: Output
    text: NonBlankText | None = None


_AgentKinds = CcgtMatrix | CascadeHydroMatrix | PowerParkMatrix | OtherData
AgentRecordBody = Annotated[_AgentKinds, Field(discriminator="kind")]
RecordBody = Annotated[
    _AgentKinds | NetworkOperator | NetworkConstraint | SpecialAction | PnCap, Field(discriminator="kind")
]


_Value = Annotated[Number, Field(ge=-(10**6), le=10**6, decimal_places=6), NORMALISED]


class TelephonedBody(Body):
    type: str = Field(json_schema_extra={"enum": [*REVISABLE]})
    values: Annotated[list[_Value], Field(min_length=1, max_length=5)] = Field(
        description="The values, in EDL's order. A MEL or MIL has one level, or those at its start and its end"
    )
    start: Time | None = Field(default=None, description="The start of a MEL or MIL. By default, this minute")
    end: Time | None = None
    caller: Label

    @model_validator(mode="after")
    def _validate_for_type(self) -> Self:
        if self.type not in REVISABLE:
            raise ValueError(f"only {', '.join(REVISABLE)} may be revised by telephone")
        if self.type not in (Level.MEL, Level.MIL):
            if self.start or self.end:
                raise ValueError(f"{self.type} applies from now on, and has no start or end")
        elif not self.end or len(self.values) > 2:
            raise ValueError(f"{self.type} needs an end, and one or two levels")
        if any(time and (time.second or time.microsecond) for time in (self.start, self.end)):
            raise ValueError("start and end are whole minutes")
        return self

    def record(self, unit: str, now: datetime) -> list[str]:
        """Return the revision as the fields of an EDL record."""
        values = [str(value) for value in self.values]
        if self.end:
            values = [_edl_time(self.start or now), values[0], _edl_time(self.end), values[-1]]
        return [self.type, unit, *values]


def _edl_time(moment: datetime) -> str:
    return f"{moment:%d}-{MONTHS[moment.month - 1]}-{moment:%Y %H:%M}"


DayQuery = Annotated[Day | None, Query(description="An operational day. By default, from now on")]


class Bc1RecordView(View):
    id: int
    kind: RecordKind
    unit: str | None
    party: str | None
    start: datetime
    end: datetime | None = Field(default=None, description="Null if it applies until it is replaced")
    details: dict[str, Any]
    received: datetime
    actor: str
    due: datetime | None
    late: bool
    replaces: int | None
    withdrawn: datetime | None
    warnings: list[str] = Field(default=[], description="How the unit's current PN breaks it")

    @classmethod
    def from_records(cls, tx: Transaction, records: Sequence[Bc1Record]) -> list[Self]:
        return [
            cls.from_object(record, end=None if record.until == NEVER else record.until, warnings=warnings)
            for record, warnings in service.with_warnings(tx, records)
        ]


class SwitchingView(View):
    time: datetime
    unit: str
    event: Literal["synchronise", "desynchronise"]


def requested_span(tx: Transaction, day: Day | None) -> Span:
    """Return the operational day, or with no day all time from now."""
    return OperationalDay(day).span if day else Span(tx.now, NEVER)

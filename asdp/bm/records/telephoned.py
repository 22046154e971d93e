"""A revision that a control point gives by telephone."""

from datetime import datetime
from typing import Annotated, Self

from pydantic import Field, model_validator

from asdp.bm.records.schemas import Label
from asdp.bm.rules.data import Level
from asdp.bm.submissions.rules.validation.parameters import REVISABLE
from asdp.core.web.values import TIDY, Body, Number, Time

_Value = Annotated[Number, Field(ge=-(10**6), le=10**6, decimal_places=6), TIDY]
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

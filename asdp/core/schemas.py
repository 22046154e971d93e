"""Pydantic field types and base models, shared by the API, the console's forms and imports."""

import re
from collections.abc import Callable
from datetime import date, datetime
from decimal import Decimal
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    StringConstraints,
    WithJsonSchema,
    model_validator,
)

from asdp.core.names import MAX_NAME_LENGTH, validate_name
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import floor_to
from asdp.time.text import YEARS, parse_time

MAX_FIELDS = 100


def _parse_date(value: object) -> date:
    if isinstance(value, date):
        return value
    if not isinstance(value, str) or not re.fullmatch(r"\d{4}-\d\d-\d\d", value, re.ASCII):
        raise ValueError("it is not a date such as 2026-01-14")
    if int(value[:4]) not in YEARS:
        raise ValueError(f"its year is outside {YEARS[0]} to {YEARS[-1]}")
    return date.fromisoformat(value)


def _parse_month(value: object) -> date:
    if isinstance(value, date):
        return value
    if not isinstance(value, str) or not re.fullmatch(r"\d{4}-(0[1-9]|1[0-2])", value, re.ASCII):
        raise ValueError("it is not a month such as 2026-01")
    return _parse_date(f"{value}-01")


def require_printable(text: str) -> str:
    if not text.isprintable() or text != text.strip():
        raise ValueError("it must have no control character, and no space before or after it")
    return text


def _require_storable(text: str) -> str:
    if re.search("[\0\ud800-\udfff]", text):
        raise ValueError("it holds a NUL or a broken character")
    return text


def _require_half_hour(moment: datetime) -> datetime:
    if floor_to(SETTLEMENT_PERIOD, moment) != moment:
        raise ValueError("it is not on the hour or the half hour")
    return moment


def _normalise(number: Decimal) -> Decimal:
    return Decimal(f"{number.normalize():f}") if number else Decimal(0)


def stated_length(most: int) -> Any:
    """Return a field that shows a text's limit in its JSON Schema. The text's own validator must enforce it."""
    return Field(json_schema_extra={"maxLength": most})


def limit_entries(most: int, what: str = "entries") -> Callable[[object], object]:
    """Return a validator that refuses a large mapping unread. Pydantic would first list each bad entry's errors."""

    def check(given: object) -> object:
        if isinstance(given, dict) and len(given) > most:
            raise ValueError(f"it has {len(given):,} {what}, and can have at most {most:,}")
        return given

    return check


NORMALISED = AfterValidator(_normalise)
"""Drops a decimal's trailing zeros, since PostgreSQL cannot hold thousands of them. Put it after the bounds."""

Id = Annotated[int, Field(ge=0, le=2**63 - 1)]
Day = Annotated[date, BeforeValidator(_parse_date)]
Month = Annotated[date, BeforeValidator(_parse_month)]
Time = Annotated[datetime, BeforeValidator(lambda value: parse_time(str(value)))]
HalfHour = Annotated[Time, AfterValidator(_require_half_hour)]
Name = Annotated[str, AfterValidator(validate_name), stated_length(MAX_NAME_LENGTH)]
Line = Annotated[str, Field(min_length=1, max_length=256), AfterValidator(require_printable)]
Text = Annotated[str, Field(max_length=2000), AfterValidator(_require_storable)]
NonBlankText = Annotated[Text, Field(pattern=r"\S")]
Label = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=80, pattern=r"^[^\p{C}]*$")]
Number = Annotated[
    Decimal,
    PlainSerializer(lambda number: int(number) if number == int(number) else float(number), when_used="json"),
    WithJsonSchema({"type": "number"}),
]


class Body(BaseModel):
    """A request body. An unknown field is an error, so that a misspelt one is not silently dropped.

    Give every list, mapping and text a limit. Give a long list `fail_fast` too, so that it stops at its first bad item.
    """

    model_config = ConfigDict(extra="forbid")

    _limit_fields = model_validator(mode="before")(staticmethod(limit_entries(MAX_FIELDS, "fields")))


class DateRange(Body):
    start_date: Day = Field(description="The first day")
    end_date: Day = Field(description="The last day")

    @model_validator(mode="after")
    def _require_in_order(self) -> Self:
        if self.end_date < self.start_date:
            raise ValueError("end_date is before start_date")
        return self


class View(BaseModel):
    """A response body, which can be built from an object's attributes."""

    model_config = ConfigDict(from_attributes=True)

    @classmethod
    def from_object(cls, source: object, **extra: object) -> Self:
        """Return a view of the object's attributes, to which `extra` adds, or which it replaces."""
        attributes = {name: getattr(source, name) for name in cls.model_fields if hasattr(source, name)}
        return cls.model_validate(attributes | extra)

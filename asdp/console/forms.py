"""Read what is typed into the console's forms, and say plainly what is wrong with a field."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from datetime import date, datetime, time
from decimal import Decimal
from typing import Annotated, Any, NamedTuple, TypeVar

from fastapi import Depends, Request
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, ValidationError
from starlette.datastructures import FormData

from asdp.bm.acceptances.rules.acceptance import Point
from asdp.bm.acceptances.schemas import MAX_POINTS
from asdp.core.errors import Invalid
from asdp.core.files import csv_values
from asdp.core.schemas import Body, Text
from asdp.time.days import OperationalDay, to_local
from asdp.time.span import HOUR
from asdp.time.text import nearest_moment, parse_time

_MAX_FIELDS = 10_000
_MAX_ERRORS = 20
_MAX_MW = 9999
_THOUSANDS = re.compile(r"[+−-]?£?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", re.ASCII)
_CELL = re.compile(r" *(\d+(?:,\d+)+(?= *(?:[,\t]|$))|[^,\t]+)", re.ASCII)
_POINT = re.compile(r"([01]?\d|2[0-3])[:.]?([0-5]\d) ?(GMT|BST)?[ ,;]+([+−-]?\d[\d,.]*)(?: ?MW)?", re.ASCII)
_NAMES_ITS_FIELD = re.compile(r"([a-z][a-z0-9_]*): (.*)")
_MESSAGES = {
    "missing": "it is needed",
    "greater_than": "it must be more than {gt}",
    "greater_than_equal": "it must be at least {ge}",
    "less_than": "it must be less than {lt}",
    "less_than_equal": "it must be at most {le}",
    "decimal_max_places": "it can have at most {decimal_places} decimal places",
    "string_too_short": "it is needed",
    "string_too_long": "it can have at most {max_length} characters",
    "string_pattern_mismatch": "it holds a character that is not allowed, or nothing but spaces",
    "too_short": "give at least {min_length}",
    "too_long": "give at most {max_length}",
    "value_error": "{error}",
    **dict.fromkeys(("enum", "literal_error"), "it must be {expected}"),
    **dict.fromkeys(("int_parsing", "int_from_float"), "it must be a whole number"),
    **dict.fromkeys(("decimal_parsing", "float_parsing", "finite_number"), "it must be a number, such as 1200 or 1.5"),
}


class FieldError(NamedTuple):
    """What is wrong with one field. The browser shows it beside the field, after the field's label."""

    path: tuple[str | int, ...]
    """The field's name, and then the place within it. It is empty for a rule about several fields."""
    why: str

    def __str__(self) -> str:
        """Return the error with its field's name, for where there is no form to give a label."""
        return f"{' '.join(map(str, self.path)).replace('_', ' ')}: {self.why}" if self.path else self.why


@contextmanager
def errors_for_field(name: str) -> Iterator[None]:
    """Blame this field for any `ValueError` or `Invalid` that is raised."""
    try:
        yield
    except ValidationError as error:
        raise Invalid(f"{name}: {list_field_errors(error)[0].why}") from None
    except (ValueError, Invalid) as error:
        raise Invalid(f"{name}: {str(error).removeprefix(f'{name}: ')}") from None


def list_field_errors(error: Exception) -> list[FieldError]:
    """Return a validator's errors, or the one in an `Invalid` whose message starts with a field's name and a colon."""
    if isinstance(error, RequestValidationError | ValidationError):
        details = error.errors()[:_MAX_ERRORS]
        return [FieldError(_field_path(detail["loc"]), _error_message(detail)) for detail in details]
    match = _NAMES_ITS_FIELD.fullmatch(str(error)) if isinstance(error, Invalid) else None
    return [FieldError((match[1],), match[2])] if match else []


def _field_path(location: tuple[str | int, ...]) -> tuple[str | int, ...]:
    match location:
        case ("urls", name):  # A contract's form has a field for each.
            return (f"{name}_url",)
        case ("query" | "path", *rest):
            return tuple(rest)
    return location


def _error_message(error: Mapping[str, Any]) -> str:
    """Return a pydantic error in plain words. It never quotes the input, which may be a password."""
    context = error.get("ctx", {})
    limits = {name: f"{limit:,}".removesuffix(".0") for name, limit in context.items() if _is_number(limit)}
    return _MESSAGES.get(error["type"], "it cannot be read").format_map(context | limits)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float | Decimal)


def parse_number(text: str) -> Decimal:
    """Return one number. Commas may mark thousands, as in 1,200, and nothing else."""
    text = text.strip()
    if "," in text and not _THOUSANDS.fullmatch(text):
        how = "use a point for decimals, as in 1.5, and commas only as in 1,200"
        raise ValueError(f"{text[:40]!r} is not clear: {how}")
    if len(text.split()) == 1:
        with suppress(ValueError):
            return csv_values.parse_number(text, decimal_comma=False)
    raise ValueError(f"{text[:40]!r} is not a number")


def parse_numbers(text: str) -> list[Decimal]:
    """Return a list of numbers. A comma needs a space after it, because 1,200 could be one number or two."""
    words = [word.strip(",") for word in text.split() if word.strip(",")]
    if joined := next((word[:40] for word in words if "," in word), None):
        how = "write a number with no comma, as in 1200, and put a space after each comma in a list"
        raise ValueError(f"{joined!r} could be one number or several: {how}")
    return [parse_number(word) for word in words]


def split_cells(line: str) -> list[str]:
    """Split a line at its commas and tabs. A cell such as 1,200 stays whole, for `parse_number` to judge."""
    return [cell.strip() for cell in _CELL.findall(line) if cell.strip()]


def parse_local_time(text: str, zone: str = "") -> datetime:
    """Return the moment of a local date and time. `zone` is BST or GMT. Text with an offset of its own keeps it."""
    parsed = parse_time(text)
    if any(mark in text.strip()[10:] for mark in "Z+-"):
        return parsed
    return resolve_wall_time(parsed, zone, hint="choose BST or GMT")


def resolve_wall_time(as_gmt: datetime, zone: str | None, *, hint: str) -> datetime:
    """Return the one moment at which the clocks show this time. `hint` says what to do if there are two."""
    wall = as_gmt.time()
    moments = [moment for moment in _moments_showing(as_gmt) if not zone or to_local(moment).tzname() == zone]
    if not moments:
        raise ValueError(f"the clocks do not show {wall:%H:%M}{f' {zone[:3]}' if zone else ''} that day")
    if len(moments) > 1:
        raise ValueError(f"the clocks show {wall:%H:%M} twice that night: {hint}")
    return moments[0]


def time_field_value(moment: datetime) -> tuple[str, str]:
    """Return a moment as a time field's text and zone. The zone is empty unless the clocks show that time twice."""
    local = to_local(moment)
    text = f"{local:%Y-%m-%dT%H:%M:%S}".removesuffix(":00")
    return text, f"{local:%Z}" if _moments_showing(parse_time(text))[1:] else ""


def format_local_time(moment: datetime) -> str:
    """Return a moment as it is repeated back, such as Sun 25 Oct 2026 01:10 GMT."""
    local = to_local(moment)
    return f"{local:%a} {local.day} {local:%b %Y} {f'{local:%H:%M:%S}'.removesuffix(':00')} {local:%Z}"


def _moments_showing(as_gmt: datetime) -> list[datetime]:
    """Return the moments, from none to two, at which the clocks show this date and time."""
    return [moment for moment in (as_gmt, as_gmt - HOUR) if to_local(moment).time() == as_gmt.time()]


interpreted_fields: ContextVar[dict[str, str]] = ContextVar("interpreted_fields")
"""How this request's times and numbers were read, by field, for its confirmation to repeat back."""


ModelT = TypeVar("ModelT", bound=BaseModel)


class NoteForm(Body):
    note: Text = ""


@dataclass(frozen=True)
class Form:
    """A posted form. A field that was not sent reads as empty."""

    _data: FormData
    interpreted: dict[str, str] = field(default_factory=dict)

    def __getitem__(self, name: str) -> str:
        return str(self._data.get(name, ""))

    def get_all(self, name: str) -> list[str]:
        return [str(value) for value in self._data.getlist(name)]

    def in_order(self, *names: str) -> list[tuple[str, str]]:
        """Return the name and value of each field that has one of these names, in the form's order."""
        return [(name, str(value)) for name, value in self._data.multi_items() if name in names]

    def items(self) -> list[tuple[str, str]]:
        return self.in_order(*self._data)

    def filled(self, *names: str) -> dict[str, str]:
        """Return the named fields, trimmed, and without those that were left empty."""
        return {name: self[name].strip() for name in names if self[name].strip()}

    def parse(self, model: type[ModelT]) -> ModelT:
        """Return a model made from the filled fields that it names."""
        return model.model_validate(self.filled(*model.model_fields))

    @property
    def note(self) -> str:
        return self.parse(NoteForm).note


async def _read_form(request: Request) -> Form:
    """Return what was posted, with each field that the form lists under `numbers` read and written plainly."""
    posted = await request.form(max_files=0, max_fields=_MAX_FIELDS)
    numbers = set(posted.getlist("numbers"))
    interpreted = {}

    def normalise(name: str, text: str) -> str:
        if name not in numbers or not text.strip():
            return text
        with errors_for_field(name):
            number = f"{parse_number(text):f}"
        if number != text.strip():
            interpreted[name] = number
        return number

    form = Form(FormData([(name, normalise(name, str(text))) for name, text in posted.multi_items()]), interpreted)
    interpreted_fields.set(form.interpreted)
    return form


PostedForm = Annotated[Form, Depends(_read_form)]


def format_points(points: Iterable[Point]) -> str:
    """Return an acceptance's points as the text that `parse_points` reads."""
    return "\n".join(f"{to_local(point.time):%H:%M %Z} {point.level}" for point in points)


def parse_points(text: str, near: datetime) -> list[Point]:
    """Return the point on each line of the Points field: a local time, its zone if that is in doubt, and MW."""
    lines = [" ".join(line.split()) for line in text.splitlines() if line.strip()]
    with errors_for_field("points"):
        if not 2 <= len(lines) <= MAX_POINTS:
            raise ValueError(f"give from 2 to {MAX_POINTS} points, one on each line")
        return [_parse_point(line, near) for line in lines]


def _parse_point(line: str, near: datetime) -> Point:
    match = _POINT.fullmatch(line.upper())
    mw = parse_number(match[4]) if match else Decimal(0)
    if not match or mw % 1 or abs(mw) > _MAX_MW:
        raise ValueError(f"{line[:40]!r} is not a time and whole MW, such as 17:05 120")
    as_gmt = nearest_moment(time(int(match[1]), int(match[2])), near)
    return Point(resolve_wall_time(as_gmt, match[3], hint="put BST or GMT after it"), int(mw))


def read_time_field(form: Form, name: str) -> datetime:
    """Return the moment in a form's local date and time. In the hour that repeats, the form must give the zone too."""
    with errors_for_field(name):
        moment = parse_local_time(form[name], form[f"{name}_zone"])
    form.interpreted[name] = format_local_time(moment)
    return moment


def day_or_current(day: date | None, now: datetime) -> OperationalDay:
    """Return the operational day that a page was asked for, or else the one that contains `now`."""
    return OperationalDay(day) if day else OperationalDay.containing(now)

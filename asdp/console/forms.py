"""Read what is typed into the console's forms, and say plainly what is wrong with a field."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from datetime import datetime, time
from decimal import Decimal
from typing import Annotated, Any, NamedTuple

from fastapi import Depends, Request
from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError
from starlette.datastructures import FormData

from asdp.bm.acceptances.rules.acceptance import Point
from asdp.bm.acceptances.schemas import MAX_POINTS
from asdp.core.errors import Invalid
from asdp.core.files import csv_values
from asdp.time.days import to_local
from asdp.time.span import HOUR
from asdp.time.text import nearest_moment, parse_time

_MAX_ERRORS = 20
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
    path: tuple[str | int, ...]
    """The field's name, and then the place within it. It is empty for a rule about several fields."""
    why: str

    def __str__(self) -> str:
        """For where there is no form to give a label."""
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
        return [FieldError(_field_path(each["loc"]), _error_message(each)) for each in error.errors()[:_MAX_ERRORS]]
    found = _NAMES_ITS_FIELD.fullmatch(str(error)) if isinstance(error, Invalid) else None
    return [FieldError((found[1],), found[2])] if found else []


def _field_path(location: tuple[str | int, ...]) -> tuple[str | int, ...]:
    match location:
        case ("urls", name):  # A contract's form has a field for each.
            return (f"{name}_url",)
        case ("query" | "path", *rest):
            return tuple(rest)
    return location


def _error_message(error: Mapping[str, Any]) -> str:
    """Never quotes the input, which may be a password."""
    context = error.get("ctx", {})
    limits = {name: f"{each:,}".removesuffix(".0") for name, each in context.items() if _is_number(each)}
    return _MESSAGES.get(error["type"], "it cannot be read").format_map(context | limits)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float | Decimal)


_THOUSANDS = re.compile(r"[+−-]?£?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", re.ASCII)
_CELL = re.compile(r" *(\d+(?:,\d+)+(?= *(?:[,\t]|$))|[^,\t]+)", re.ASCII)


def parse_number(text: str) -> Decimal:
    """Return one number. Commas may mark thousands, as in 1,200, and nothing else."""
    text = text.strip()
    if "," in text and not _THOUSANDS.fullmatch(text):
        raise ValueError(
            f"{text[:40]!r} is not clear: use a point for decimals, as in 1.5, and commas only as in 1,200"
        )
    try:
        if len(text.split()) == 1:
            return csv_values.parse_number(text, decimal_comma=False)
    except ValueError:
        pass
    raise ValueError(f"{text[:40]!r} is not a number")


def parse_numbers(text: str) -> list[Decimal]:
    """Return a list of numbers. A comma needs a space after it, because 1,200 could be one number or two."""
    words = [word for each in text.split() if (word := each.strip(","))]
    if joined := next((word[:40] for word in words if "," in word), None):
        how = "write a number with no comma, as in 1200, and put a space after each comma in a list"
        raise ValueError(f"{joined!r} could be one number or several: {how}")
    return [parse_number(word) for word in words]


def split_cells(line: str) -> list[str]:
    """Split a line at its commas and tabs. A cell such as 1,200 stays whole, for `parse_number` to judge."""
    return [cell for each in _CELL.findall(line) if (cell := each.strip())]


def parse_local_time(text: str, zone: str = "") -> datetime:
    """Return the moment of a local date and time. `zone` is BST or GMT. Text with an offset of its own keeps it."""
    given = parse_time(text)
    if any(mark in text.strip()[10:] for mark in "Z+-"):
        return given
    return resolve_wall_time(given, zone, hint="choose BST or GMT")


def resolve_wall_time(as_gmt: datetime, zone: str | None, *, hint: str) -> datetime:
    """Return the one moment at which the clocks show this time. `hint` says what to do if there are two."""
    wall, moments = as_gmt.time(), _moments_showing(as_gmt)
    moments = [each for each in moments if not zone or to_local(each).tzname() == zone]
    if not moments:
        raise ValueError(f"the clocks do not show {wall:%H:%M}{f' {zone[:3]}' if zone else ''} that day")
    if moments[1:]:
        raise ValueError(f"the clocks show {wall:%H:%M} twice that night: {hint}")
    return moments[0]


def time_field_value(given: datetime) -> tuple[str, str]:
    """Return the text and zone that `parse_local_time` reads as `given`. The zone is empty unless the time is shown twice."""
    local = to_local(given)
    text = f"{local:%Y-%m-%dT%H:%M:%S}".removesuffix(":00")
    return text, f"{local:%Z}" if _moments_showing(parse_time(text))[1:] else ""


def format_local_time(given: datetime) -> str:
    """Return a moment as it is repeated back, such as Sun 25 Oct 2026 01:10 GMT."""
    local = to_local(given)
    return f"{local:%a} {local.day} {local:%b %Y} {f'{local:%H:%M:%S}'.removesuffix(':00')} {local:%Z}"


def _moments_showing(as_gmt: datetime) -> list[datetime]:
    return [each for each in (as_gmt, as_gmt - HOUR) if to_local(each).time() == as_gmt.time()]


_MAX_FIELDS = 10_000

interpreted_fields: ContextVar[dict[str, str]] = ContextVar("understood")
"""How this request's times and numbers were read, by field, for its confirmation to repeat back."""


@dataclass(frozen=True)
class Form:
    _data: FormData
    understood: dict[str, str] = field(default_factory=dict)

    def __getitem__(self, name: str) -> str:
        return str(self._data.get(name, ""))

    def every(self, name: str) -> list[str]:
        return [str(value) for value in self._data.getlist(name)]

    def in_order(self, *names: str) -> list[tuple[str, str]]:
        return [(name, str(value)) for name, value in self._data.multi_items() if name in names]

    def items(self) -> list[tuple[str, str]]:
        return self.in_order(*self._data)

    def filled(self, *names: str) -> dict[str, str]:
        """Trimmed, and without those that were left empty."""
        return {name: self[name].strip() for name in names if self[name].strip()}


async def _read_form(request: Request) -> Form:
    """Return what was posted, with each field that the form lists under `numbers` read and written plainly."""
    posted = await request.form(max_files=0, max_fields=_MAX_FIELDS)
    numbers, interpreted = set(posted.getlist("numbers")), {}

    def plain(name: str, text: str) -> str:
        if name not in numbers or not text.strip():
            return text
        with errors_for_field(name):
            number = f"{parse_number(text):f}"
        if number != text.strip():
            interpreted[name] = number
        return number

    form = Form(FormData([(name, plain(name, str(text))) for name, text in posted.multi_items()]), interpreted)
    interpreted_fields.set(form.understood)
    return form


PostedForm = Annotated[Form, Depends(_read_form)]


_POINT = re.compile(r"([01]?\d|2[0-3])[:.]?([0-5]\d) ?(GMT|BST)?[ ,;]+([+−-]?\d[\d,.]*)(?: ?MW)?", re.ASCII)
_MAX_MW = 9999


def format_points(points: Iterable[Point]) -> str:
    return "\n".join(f"{to_local(each.time):%H:%M %Z} {each.level}" for each in points)


def parse_points(text: str, near: datetime) -> list[Point]:
    """Return the point on each line of the Points field: a local time, its zone if that is in doubt, and MW."""
    lines = [" ".join(line.split()) for line in text.splitlines() if line.strip()]
    with errors_for_field("points"):
        if not 2 <= len(lines) <= MAX_POINTS:
            raise ValueError(f"give from 2 to {MAX_POINTS} points, one on each line")
        return [_parse_point(line, near) for line in lines]


def _parse_point(line: str, near: datetime) -> Point:
    found = _POINT.fullmatch(line.upper())
    if not found or (mw := parse_number(found[4])) % 1 or abs(mw) > _MAX_MW:
        raise ValueError(f"{line[:40]!r} is not a time and whole MW, such as 17:05 120")
    as_gmt = nearest_moment(time(int(found[1]), int(found[2])), near)
    return Point(resolve_wall_time(as_gmt, found[3], hint="put BST or GMT after it"), int(mw))


def read_time_field(form: Form, name: str) -> datetime:
    """Return the moment in a form's local date and time. In the hour that repeats, the form must give the zone too."""
    with errors_for_field(name):
        moment = parse_local_time(form[name], form[f"{name}_zone"])
    form.understood[name] = format_local_time(moment)
    return moment

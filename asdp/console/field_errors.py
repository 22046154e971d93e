"""Say in plain words what is wrong with a field. The browser adds the field's label, and shows both beside it."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from decimal import Decimal
from typing import Any, NamedTuple

from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError

from asdp.core.errors import Invalid

_SHOWN = 20
_NAMES_ITS_FIELD = re.compile(r"([a-z][a-z0-9_]*): (.*)")
_WORDS = {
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
def about(name: str) -> Iterator[None]:
    """Blame this field for any `ValueError` or `Invalid` that is raised."""
    try:
        yield
    except ValidationError as error:
        raise Invalid(f"{name}: {of(error)[0].why}") from None
    except (ValueError, Invalid) as error:
        raise Invalid(f"{name}: {str(error).removeprefix(f'{name}: ')}") from None


def of(error: Exception) -> list[FieldError]:
    """Return a validator's errors, or the one in an `Invalid` whose message starts with a field's name and a colon."""
    if isinstance(error, RequestValidationError | ValidationError):
        return [FieldError(_path(each["loc"]), _why(each)) for each in error.errors()[:_SHOWN]]
    found = _NAMES_ITS_FIELD.fullmatch(str(error)) if isinstance(error, Invalid) else None
    return [FieldError((found[1],), found[2])] if found else []


def _path(location: tuple[str | int, ...]) -> tuple[str | int, ...]:
    match location:
        case ("urls", name):  # A contract's form has a field for each.
            return (f"{name}_url",)
        case ("query" | "path", *rest):
            return tuple(rest)
    return location


def _why(error: Mapping[str, Any]) -> str:
    """Never quotes the input, which may be a password."""
    context = error.get("ctx", {})
    limits = {name: f"{each:,}".removesuffix(".0") for name, each in context.items() if _is_number(each)}
    return _WORDS.get(error["type"], "it cannot be read").format_map(context | limits)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float | Decimal)

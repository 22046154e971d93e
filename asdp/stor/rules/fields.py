"""A message as plain text under its wire names: the form in which it waits in the outbox and is handed to zeep."""

from dataclasses import MISSING, dataclass, fields, is_dataclass
from datetime import datetime
from decimal import Decimal
from functools import cache
from typing import Annotated, Any, get_args, get_origin, get_type_hints

from asdp.time.text import iso

Fields = dict[str, Any]


@dataclass(frozen=True)
class Field:
    attribute: str
    kind: type
    repeated: bool
    required: bool


@cache
def layout(kind: type) -> dict[str, Field]:
    """The fields of a message, or of a part of one, by wire name."""
    found, required = {}, {each.name for each in fields(kind) if each.default is MISSING}
    for attribute, hint in get_type_hints(kind, include_extras=True).items():
        if get_origin(hint) is Annotated:
            declared, name = get_args(hint)
            inner = next(iter(get_args(declared)), declared)  # X, from `X | None` or `tuple[X, ...]`
            found[name] = Field(
                attribute, inner, repeated=get_origin(declared) is tuple, required=attribute in required
            )
    return found


def to_fields(message: object) -> Fields:
    """What is absent is left out, never blank or nil."""
    found: Fields = {}
    kind: type = type(message)
    for name, field in layout(kind).items():
        value = getattr(message, field.attribute)
        if value is not None:
            found[name] = [_written(each) for each in value] if field.repeated else _written(value)
    return found


def plain(number: Decimal) -> str:
    """No exponent and no trailing zeros, with every other digit kept."""
    text = f"{number:f}"
    return "0" if not number else text.rstrip("0").rstrip(".") if "." in text else text


def _written(value: object) -> str | Fields:
    if isinstance(value, datetime):
        return iso(value)
    if isinstance(value, Decimal):
        return plain(value)
    return to_fields(value) if is_dataclass(value) else str(value)

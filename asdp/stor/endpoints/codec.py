"""From an element that has passed its schema to a message."""

from collections.abc import Callable, Mapping
from datetime import datetime
from decimal import Decimal, InvalidOperation
from functools import cache, lru_cache
from typing import Any, TypeVar, cast

from asdp.core.soap.envelope import Element, is_nil
from asdp.core.soap.faults import Cause, invalid_message
from asdp.stor.endpoints.shapes import Part
from asdp.stor.rules.findings import quoted
from asdp.stor.rules.messages import ServiceType, wire_layout
from asdp.time.text import parse_time

T = TypeVar("T")

MAX_NUMBER_LENGTH = 80
MAX_MAGNITUDE = Decimal(10) ** 12

_LONGEST_USUAL_TIME = 40
_recent_time = lru_cache(maxsize=256)(parse_time)


def decode(kind: type[T], part: Part, element: Element) -> T:
    """Somebody else's schema may be looser than the message is, so that is checked here."""
    values: dict[str, Any] = {}
    lists: dict[str, list[Any]] = {}
    _collect(part, element, values, lists)
    for attribute, each in lists.items():
        values[attribute] = tuple(each)
    try:
        return kind(**values)
    except TypeError:
        fields = wire_layout(cast(type, kind)).items()
        lacking = ", ".join(name for name, field in fields if field.required and field.attribute not in values)
        raise invalid_message(Cause(f"{part.slot.name} lacks {lacking}", element.sourceline)) from None


def _collect(parent: Part, element: Element, values: dict[str, Any], lists: dict[str, list[Any]]) -> None:
    parts: Mapping[Any, Part] = parent.parts
    for child in element:
        part, text = parts.get(child.tag), child.text
        if part is None or (child.keys() and is_nil(child)):
            continue
        if (field := part.field) is None:
            _collect(part, child, values, lists)
            continue
        try:
            if field.attribute in values:
                raise ValueError("it is given twice, and a message has only one")
            value = decode(field.kind, part, child) if part.parts else _READERS.get(field.kind, field.kind)(text or "")
        except ValueError as error:
            why = f"{part.slot.name} is {quoted(text or '')}: {str(error)[:200]}"
            raise invalid_message(Cause(why, child.sourceline)) from None
        if field.repeated:
            lists.setdefault(field.attribute, []).append(value)
        else:
            values[field.attribute] = value


def _time(text: str) -> datetime:
    """A whole fleet sends the same few times at each tick."""
    return _recent_time(text) if len(text) < _LONGEST_USUAL_TIME else parse_time(text)


def _number(text: str) -> Decimal:
    if len(text.strip()) > MAX_NUMBER_LENGTH:
        raise ValueError(f"a number has at most {MAX_NUMBER_LENGTH} characters")
    try:
        number = Decimal(text)
        too_large = number.copy_abs() >= MAX_MAGNITUDE
    except InvalidOperation:
        raise ValueError("it is not a number") from None
    if too_large or number.adjusted() < -MAX_NUMBER_LENGTH:
        raise ValueError(f"a number has at most 12 digits before its point, and {MAX_NUMBER_LENGTH} after")
    return number


_READERS: dict[type, Callable[[str], object]] = {
    datetime: _time,
    Decimal: _number,
    ServiceType: cache(ServiceType),
}

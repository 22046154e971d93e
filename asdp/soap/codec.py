"""From an element that has passed its schema to a message."""

from collections.abc import Callable
from datetime import datetime
from decimal import Decimal, InvalidOperation
from typing import Any, TypeVar, cast

from asdp.soap.envelope import Element, is_nil
from asdp.soap.faults import Fault
from asdp.soap.schema_errors import PREFIX
from asdp.soap.shapes import Part
from asdp.stor.rules.fields import layout
from asdp.stor.rules.findings import quoted
from asdp.time.text import parse_time

T = TypeVar("T")

MAX_NUMBER_LENGTH = 80
MAX_MAGNITUDE = Decimal(10) ** 12


def decode(kind: type[T], part: Part, element: Element) -> T:
    """Somebody else's schema may be looser than the message is, so that is checked here."""
    values: dict[str, Any] = {}
    lists: dict[str, list[Any]] = {}
    _collect(part, element, values, lists)
    try:
        return kind(**values, **{attribute: tuple(each) for attribute, each in lists.items()})
    except TypeError:
        fields, given = layout(cast(type, kind)).items(), values.keys() | lists.keys()
        lacking = ", ".join(name for name, field in fields if field.required and field.attribute not in given)
        raise Fault(f"{PREFIX} line {element.sourceline}: {part.slot.name} lacks {lacking}") from None


def _collect(parent: Part, element: Element, values: dict[str, Any], lists: dict[str, list[Any]]) -> None:
    for child in element:
        part = parent.parts.get(cast(str, child.tag))
        if part is None or (child.attrib and is_nil(child)):
            continue
        if (field := part.field) is None:
            _collect(part, child, values, lists)
            continue
        try:
            if field.attribute in values:
                raise ValueError("it is given twice, and a message has only one")
            read = _READERS.get(field.kind, field.kind)
            value = decode(field.kind, part, child) if part.parts else read(child.text or "")
        except ValueError as error:
            where = f"line {child.sourceline}: {part.slot.name} is {quoted(child.text or '')}"
            raise Fault(f"{PREFIX} {where}: {str(error)[:200]}") from None
        if field.repeated:
            lists.setdefault(field.attribute, []).append(value)
        else:
            values[field.attribute] = value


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


_READERS: dict[type, Callable[[str], object]] = {datetime: parse_time, Decimal: _number}

"""From an element that has passed its schema to a message."""

from collections.abc import Callable
from dataclasses import is_dataclass
from datetime import datetime
from decimal import Decimal
from typing import Any, TypeVar, cast

from asdp.soap.envelope import Element
from asdp.soap.faults import Fault
from asdp.stor.rules.fields import layout
from asdp.stor.rules.findings import quoted
from asdp.time.text import parse_time

T = TypeVar("T")

MAX_NUMBER_LENGTH = 80
MAX_MAGNITUDE = Decimal(10) ** 12

_NIL = "{http://www.w3.org/2001/XMLSchema-instance}nil"


def decode(kind: type[T], element: Element) -> T:
    values: dict[str, Any] = {}
    fields = layout(cast(type, kind))
    for child in element:
        name = str(child.tag).rpartition("}")[2]
        if child.get(_NIL, "").strip() in ("true", "1"):
            continue
        field = fields[name]
        try:
            value = decode(field.kind, child) if is_dataclass(field.kind) else _read(field.kind, child.text or "")
        except ValueError as error:
            raise Fault(
                f"XSD validation failed: line {child.sourceline}: {name} is {quoted(child.text or '')}: {error}"
            ) from None
        if field.repeated:
            values.setdefault(field.attribute, []).append(value)
        else:
            values[field.attribute] = value
    return kind(**{name: tuple(value) if isinstance(value, list) else value for name, value in values.items()})


def _read(kind: type, text: str) -> object:
    return _READERS.get(kind, kind)(text)


def _number(text: str) -> Decimal:
    if len(text.strip()) > MAX_NUMBER_LENGTH:
        raise ValueError(f"a number has at most {MAX_NUMBER_LENGTH} characters")
    number = Decimal(text)
    if abs(number) >= MAX_MAGNITUDE:
        raise ValueError("a number has at most 12 digits before its point")
    return number


_READERS: dict[type, Callable[[str], object]] = {datetime: parse_time, Decimal: _number}

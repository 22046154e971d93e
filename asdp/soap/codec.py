"""From an element that has passed its schema to a message."""

from collections.abc import Callable
from dataclasses import is_dataclass
from datetime import datetime
from decimal import Decimal
from functools import cache
from typing import Any, TypeVar, cast

from asdp.soap.envelope import Element
from asdp.soap.faults import Fault
from asdp.soap.schema_errors import PREFIX
from asdp.stor.rules.fields import Field, layout
from asdp.stor.rules.findings import quoted
from asdp.time.text import parse_time

T = TypeVar("T")

MAX_NUMBER_LENGTH = 80
MAX_MAGNITUDE = Decimal(10) ** 12

_NIL = "{http://www.w3.org/2001/XMLSchema-instance}nil"


def decode(kind: type[T], element: Element) -> T:
    values: dict[str, Any] = {}
    lists: dict[str, list[Any]] = {}
    fields = _readers(cast(type, kind))
    for child in element:
        if child.attrib and child.get(_NIL, "").strip() in ("true", "1"):
            continue
        name = str(child.tag).rpartition("}")[2]
        field, read = fields[name]
        try:
            value = read(child.text or "") if read else decode(field.kind, child)
        except ValueError as error:
            raise Fault(f"{PREFIX} line {child.sourceline}: {name} is {quoted(child.text or '')}: {error}") from None
        if field.repeated:
            lists.setdefault(field.attribute, []).append(value)
        else:
            values[field.attribute] = value
    return kind(**values, **{attribute: tuple(each) for attribute, each in lists.items()})


@cache
def _readers(kind: type) -> dict[str, tuple[Field, Callable[[str], object] | None]]:
    """Each field with what reads its text, or with None where it has fields of its own."""
    special: dict[type, Callable[[str], object]] = {datetime: parse_time, Decimal: _number}
    return {
        name: (field, None if is_dataclass(field.kind) else special.get(field.kind, field.kind))
        for name, field in layout(kind).items()
    }


def _number(text: str) -> Decimal:
    if len(text.strip()) > MAX_NUMBER_LENGTH:
        raise ValueError(f"a number has at most {MAX_NUMBER_LENGTH} characters")
    number = Decimal(text)
    if abs(number) >= MAX_MAGNITUDE:
        raise ValueError("a number has at most 12 digits before its point")
    return number

"""From an element that has passed its schema to a message."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, is_dataclass
from datetime import datetime
from decimal import Decimal, InvalidOperation
from functools import cache, lru_cache
from typing import Any, TypeVar, cast

from zeep import xsd

from asdp.core.soap.envelope import Element, is_nil
from asdp.core.soap.faults import SchemaError, invalid_message
from asdp.stor.rules.findings import quoted
from asdp.stor.rules.messages import ServiceType, WireField, WireFields, wire_layout
from asdp.time.text import parse_time

_MAX_DEPTH = 8
_ABSENT: tuple[object, ...] = (None, [])


@dataclass(frozen=True, eq=False)
class SchemaElement:
    """An element of a schema."""

    name: str
    tag: str
    required: bool
    """It must be there, and may not be nil."""
    children: "tuple[SchemaElement, ...] | None"
    """None where it holds text."""
    required_attributes: tuple[str, ...]
    repeats: bool = False

    @classmethod
    def of(cls, element: Any, *, required: bool = True, depth: int = 0) -> "SchemaElement":
        kind, children, attributes = element.type, None, tuple[str, ...]()
        if isinstance(kind, xsd.ComplexType):
            attributes = tuple(str(name) for name, each in kind.attributes if getattr(each, "required", False))
            if [name for name, _ in kind.elements] != ["_value_1"] or not isinstance(kind.elements[0][1], xsd.Element):
                inner = _flattened([each for _, each in kind.elements_nested]) if depth < _MAX_DEPTH else ()
                children = tuple(cls.of(each, required=needed, depth=depth + 1) for each, needed in inner)
        name, required = element.qname, required and not (depth and element.nillable)
        return cls(name.localname, name.text, required, children, attributes, element.accepts_multiple)

    def walk(self) -> Iterator["SchemaElement"]:
        yield self
        for child in self.children or ():
            yield from child.walk()


@dataclass(frozen=True, eq=False)
class FieldMapping:
    """A slot, and the field that it holds. With no field it is a wrapper, or with no parts either an extra."""

    schema_element: SchemaElement
    field: WireField | None
    parts: Mapping[str, "FieldMapping"]
    """By tag."""

    def nested(self, fields: WireFields) -> dict[str, Any]:
        """These fields inside their wrappers, as zeep takes them."""
        found: dict[str, Any] = {}
        for part in self.parts.values():
            name = part.schema_element.name
            if part.field is None:
                if part.schema_element.required or any(
                    fields.get(each.schema_element.name) not in _ABSENT for each in _own_fields(part)
                ):
                    inner = [part.nested(each) for each in part._shares(fields) or [{}]]
                    found[name] = inner if part.schema_element.repeats else inner[0]
            elif (value := fields.get(name)) not in _ABSENT:
                items: Any = value if isinstance(value, list) else [value]
                if len(items) > 1 and not part.schema_element.repeats:
                    raise ValueError(f"{name} is allowed only once, and there are {len(items)}")
                items = items if part.schema_element.children is None else [part.nested(each) for each in items]
                found[name] = items if part.schema_element.repeats else items[0]
        return found

    def _shares(self, fields: WireFields) -> list[WireFields]:
        """A wrapper that repeats round a field that does not is written once for each item."""
        own = [each.schema_element for each in _own_fields(self)] if self.schema_element.repeats else []
        if len(own) == 1 and not own[0].repeats and isinstance(items := fields.get(own[0].name), list):
            return [{own[0].name: [each]} for each in items]
        return [fields]

    def walk(self) -> Iterator["FieldMapping"]:
        yield self
        for part in self.parts.values():
            yield from part.walk()

    def time_tags(self) -> list[str]:
        return [each.schema_element.tag for each in self.walk() if each.field and each.field.kind is datetime]


def field_names(kind: type) -> set[str]:
    inner = (field_names(field.kind) for field in wire_layout(kind).values() if is_dataclass(field.kind))
    return set(wire_layout(kind)).union(*inner)


def map_fields(kind: type, slot: SchemaElement, field: WireField | None = None) -> FieldMapping:
    """Where two slots have a field's name, it takes the one that is required, and then the outermost."""
    wanted, chosen = wire_layout(kind), dict[SchemaElement, WireField]()
    for _, _, each in sorted(_candidates(slot, wanted), key=lambda found: found[:2]):
        if wanted[each.name] not in chosen.values():
            chosen[each] = wanted[each.name]

    def part_of(child: SchemaElement) -> FieldMapping:
        if own := chosen.get(child):
            return FieldMapping(child, own, {}) if child.children is None else map_fields(own.kind, child, own)
        wraps = child.required or any(each in chosen for each in child.walk())
        return FieldMapping(child, None, {each.tag: part_of(each) for each in child.children or ()} if wraps else {})

    return FieldMapping(slot, field, {child.tag: part_of(child) for child in slot.children or ()})


def missing_fields(kind: type, part: FieldMapping) -> list[str]:
    found = {each.schema_element.name: each for each in _own_fields(part)}
    lacking = [name for name in wire_layout(kind) if name not in found]
    for name, each in found.items():
        if each.field and is_dataclass(each.field.kind):
            lacking += [f"{name}/{inner}" for inner in missing_fields(each.field.kind, each)]
    return lacking


def _own_fields(part: FieldMapping) -> Iterator[FieldMapping]:
    for each in part.parts.values():
        yield from [each] if each.field else _own_fields(each)


def _candidates(
    slot: SchemaElement, wanted: Mapping[str, WireField], optional: bool = False, depth: int = 0
) -> Iterator[tuple[bool, int, SchemaElement]]:
    for child in slot.children or ():
        if child.name in wanted and is_dataclass(wanted[child.name].kind) == (child.children is not None):
            yield optional or not child.required, depth, child
        else:
            yield from _candidates(child, wanted, optional or not child.required, depth + 1)


def _flattened(particles: Any, required: bool = True) -> Iterator[tuple[Any, bool]]:
    for each in particles:
        needed = required and bool(each.min_occurs)
        if isinstance(each, xsd.Element):
            yield each, needed
        elif isinstance(each, xsd.Group):
            yield from _flattened([each.child], needed)
        elif isinstance(each, list) and each.max_occurs == 1:  # type: ignore[attr-defined]
            yield from _flattened(each, needed and not isinstance(each, xsd.Choice))


T = TypeVar("T")

MAX_NUMBER_LENGTH = 80
MAX_MAGNITUDE = Decimal(10) ** 12

_LONGEST_USUAL_TIME = 40
_recent_time = lru_cache(maxsize=256)(parse_time)


def decode(kind: type[T], part: FieldMapping, element: Element) -> T:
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
        raise invalid_message(SchemaError(f"{part.schema_element.name} lacks {lacking}", element.sourceline)) from None


def _collect(parent: FieldMapping, element: Element, values: dict[str, Any], lists: dict[str, list[Any]]) -> None:
    parts: Mapping[Any, FieldMapping] = parent.parts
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
            why = f"{part.schema_element.name} is {quoted(text or '')}: {str(error)[:200]}"
            raise invalid_message(SchemaError(why, child.sourceline)) from None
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

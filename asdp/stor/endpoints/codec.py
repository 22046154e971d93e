"""Map a message's fields to the elements of any schema, by name, and decode XML into a message with that map."""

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

T = TypeVar("T")
MAX_NUMBER_LENGTH = 80
MAX_MAGNITUDE = Decimal(10) ** 12
_LONGEST_USUAL_TIME = 40
_recent_time = lru_cache(maxsize=256)(parse_time)

_MAX_DEPTH = 8
_ABSENT: tuple[object, ...] = (None, [])


@dataclass(frozen=True, eq=False)
class SchemaElement:
    name: str
    tag: str
    required: bool
    """True if it must be present, and may not be nil."""
    children: "tuple[SchemaElement, ...] | None"
    """None if it holds text."""
    required_attributes: tuple[str, ...]
    repeats: bool = False

    @classmethod
    def from_zeep(cls, element: Any, *, required: bool = True, depth: int = 0) -> "SchemaElement":
        kind = element.type
        children = None
        attributes: tuple[str, ...] = ()
        if isinstance(kind, xsd.ComplexType):
            attributes = tuple(str(name) for name, value in kind.attributes if getattr(value, "required", False))
            names = [name for name, _ in kind.elements]
            holds_text = names == ["_value_1"] and isinstance(kind.elements[0][1], xsd.Element)
            if not holds_text:
                inner = _flattened([particle for _, particle in kind.elements_nested]) if depth < _MAX_DEPTH else ()
                children = tuple(cls.from_zeep(child, required=needed, depth=depth + 1) for child, needed in inner)
        required = required and not (depth and element.nillable)
        name = element.qname
        return cls(name.localname, name.text, required, children, attributes, element.accepts_multiple)

    def walk(self) -> Iterator["SchemaElement"]:
        yield self
        for child in self.children or ():
            yield from child.walk()


@dataclass(frozen=True, eq=False)
class FieldMapping:
    """An element of a schema, and the message's field that it holds.

    With no field, it is a wrapper round other elements. With no parts either, it is an extra that is ignored.
    """

    schema_element: SchemaElement
    field: WireField | None
    parts: Mapping[str, "FieldMapping"]
    """The mappings of its children, by tag."""

    def nested(self, fields: WireFields) -> dict[str, Any]:
        """Return these fields inside their wrappers, as zeep takes them."""
        nested: dict[str, Any] = {}
        for part in self.parts.values():
            element = part.schema_element
            if part.field is None:
                given = (fields.get(inner.schema_element.name) not in _ABSENT for inner in _field_mappings(part))
                if element.required or any(given):
                    wrappers = [part.nested(share) for share in part._split_for_wrappers(fields) or [{}]]
                    nested[element.name] = wrappers if element.repeats else wrappers[0]
            elif (value := fields.get(element.name)) not in _ABSENT:
                items: Any = value if isinstance(value, list) else [value]
                if len(items) > 1 and not element.repeats:
                    raise ValueError(f"{element.name} is allowed only once, and there are {len(items)}")
                items = items if element.children is None else [part.nested(item) for item in items]
                nested[element.name] = items if element.repeats else items[0]
        return nested

    def _split_for_wrappers(self, fields: WireFields) -> list[WireFields]:
        """Return the fields for each copy of this wrapper. If only the wrapper repeats, each item needs a copy."""
        inner = [part.schema_element for part in _field_mappings(self)] if self.schema_element.repeats else []
        if len(inner) == 1 and not inner[0].repeats and isinstance(items := fields.get(inner[0].name), list):
            return [{inner[0].name: [item]} for item in items]
        return [fields]

    def walk(self) -> Iterator["FieldMapping"]:
        yield self
        for part in self.parts.values():
            yield from part.walk()

    def time_tags(self) -> list[str]:
        """Return the tags of the elements that hold times."""
        return [part.schema_element.tag for part in self.walk() if part.field and part.field.kind is datetime]


def field_names(kind: type) -> set[str]:
    """Return the wire names of a message's fields, at every depth."""
    inner = (field_names(field.kind) for field in wire_layout(kind).values() if is_dataclass(field.kind))
    return set(wire_layout(kind)).union(*inner)


def map_fields(kind: type, root: SchemaElement, field: WireField | None = None) -> FieldMapping:
    """Find a message's fields among an element's descendants, by name.

    Where two elements have a field's name, the required one is chosen, and then the outermost.
    """
    layout = wire_layout(kind)
    chosen: dict[SchemaElement, WireField] = {}
    for _, _, element in sorted(_candidates(root, layout), key=lambda candidate: candidate[:2]):
        if layout[element.name] not in chosen.values():
            chosen[element] = layout[element.name]

    def map_child(child: SchemaElement) -> FieldMapping:
        if held := chosen.get(child):
            return FieldMapping(child, held, {}) if child.children is None else map_fields(held.kind, child, held)
        wraps = child.required or any(element in chosen for element in child.walk())
        return FieldMapping(child, None, map_children(child) if wraps else {})

    def map_children(parent: SchemaElement) -> dict[str, FieldMapping]:
        return {child.tag: map_child(child) for child in parent.children or ()}

    return FieldMapping(root, field, map_children(root))


def missing_fields(kind: type, mapping: FieldMapping) -> list[str]:
    """Return the names of the message's fields for which the schema has no element."""
    mapped = {part.schema_element.name: part for part in _field_mappings(mapping)}
    lacking = [name for name in wire_layout(kind) if name not in mapped]
    for name, part in mapped.items():
        if part.field and is_dataclass(part.field.kind):
            lacking += [f"{name}/{inner}" for inner in missing_fields(part.field.kind, part)]
    return lacking


def _field_mappings(mapping: FieldMapping) -> Iterator[FieldMapping]:
    """Yield the mappings below this one that hold a field, looking through wrappers."""
    for part in mapping.parts.values():
        yield from [part] if part.field else _field_mappings(part)


def _candidates(
    parent: SchemaElement, wanted: Mapping[str, WireField], optional: bool = False, depth: int = 0
) -> Iterator[tuple[bool, int, SchemaElement]]:
    """Yield each element that could hold a field, after whether it is optional and how deep it lies."""
    for child in parent.children or ():
        if child.name in wanted and is_dataclass(wanted[child.name].kind) == (child.children is not None):
            yield optional or not child.required, depth, child
        else:
            yield from _candidates(child, wanted, optional or not child.required, depth + 1)


def _flattened(particles: Any, required: bool = True) -> Iterator[tuple[Any, bool]]:
    """Yield each element in zeep's sequences, groups and choices, with whether it is required."""
    for particle in particles:
        needed = required and bool(particle.min_occurs)
        if isinstance(particle, xsd.Element):
            yield particle, needed
        elif isinstance(particle, xsd.Group):
            yield from _flattened([particle.child], needed)
        elif isinstance(particle, list) and particle.max_occurs == 1:  # type: ignore[attr-defined]
            yield from _flattened(particle, needed and not isinstance(particle, xsd.Choice))


def decode(kind: type[T], part: FieldMapping, element: Element) -> T:
    """Return the message in an element that has passed its schema.

    A user's own schema may be looser than the message is, so required and repeated fields are checked here.
    """
    values: dict[str, Any] = {}
    lists: dict[str, list[Any]] = {}
    _collect(part, element, values, lists)
    for attribute, items in lists.items():
        values[attribute] = tuple(items)
    try:
        return kind(**values)
    except TypeError:
        fields = wire_layout(cast(type, kind)).items()
        lacking = ", ".join(name for name, field in fields if field.required and field.attribute not in values)
        raise invalid_message(SchemaError(f"{part.schema_element.name} lacks {lacking}", element.sourceline)) from None


def _collect(parent: FieldMapping, element: Element, values: dict[str, Any], lists: dict[str, list[Any]]) -> None:
    parts: Mapping[Any, FieldMapping] = parent.parts
    for child in element:
        part = parts.get(child.tag)
        text = child.text
        if part is None or (child.keys() and is_nil(child)):
            continue
        if (field := part.field) is None:
            _collect(part, child, values, lists)
            continue
        try:
            if field.attribute in values:
                raise ValueError("it is given twice, and a message has only one")
            value = decode(field.kind, part, child) if part.parts else _PARSERS.get(field.kind, field.kind)(text or "")
        except ValueError as error:
            why = f"{part.schema_element.name} is {quoted(text or '')}: {str(error)[:200]}"
            raise invalid_message(SchemaError(why, child.sourceline)) from None
        if field.repeated:
            lists.setdefault(field.attribute, []).append(value)
        else:
            values[field.attribute] = value


def _parse_time(text: str) -> datetime:
    """Parse a time, with a cache, because a whole fleet sends the same few times at each tick."""
    return _recent_time(text) if len(text) < _LONGEST_USUAL_TIME else parse_time(text)


def _parse_number(text: str) -> Decimal:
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


_PARSERS: dict[type, Callable[[str], object]] = {
    datetime: _parse_time,
    Decimal: _parse_number,
    ServiceType: cache(ServiceType),
}

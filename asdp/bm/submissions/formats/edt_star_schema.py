"""The VX rules. The schema is asked about one record at a time, so that a fault is one unit's alone."""

import re
import threading
from collections.abc import Iterator
from pathlib import Path

from lxml import etree

SCHEMA = Path(__file__).with_name("edt_star.xsd")
NAMESPACE = "urn:asdp:edt-star:1"
PREFIX = f"{{{NAMESPACE}}}"
ROOT = "Submission"
SHAPE = "Record.Shape"

_XS = {"xs": "http://www.w3.org/2001/XMLSchema"}
_ATTRIBUTE = re.compile(r"Element '[^']*'(?:, attribute|: The attribute) '([^']*)'")

# Compiled as it is imported, so never by two threads at once. It imports no other schema, and needs no resolver.
_source = etree.fromstring(SCHEMA.read_bytes())
_schema, _validating = etree.XMLSchema(_source), threading.Lock()


def _fields(element: str) -> dict[str, str]:
    """What each attribute must be, in the schema's own words."""
    return {
        each.attrib["name"]: _source.findtext(f"xs:simpleType[@name='{each.get('type')}']//xs:documentation", "", _XS)
        for each in _source.iterfind(f"xs:element[@name='{element}']//xs:attribute", _XS)
    }


RECORDS = [each.attrib["ref"] for each in _source.iterfind(".//xs:element[@ref]", _XS)]
_FIELDS = {element: _fields(element) for element in (ROOT, *RECORDS)}
CODES = (SHAPE, *(f"{element}.{field}.VX-1" for element, fields in _FIELDS.items() for field in fields))


def name_of(element: etree._Element) -> str:
    """With no namespace if that is ours, and otherwise with braces, which may be empty."""
    tag = str(element.tag)
    return tag.removeprefix(PREFIX) if tag.startswith("{") else f"{{}}{tag}"


def header_faults(root: etree._Element) -> list[tuple[str, str]]:
    return list(_faults(etree.Element(root.tag, dict(root.attrib)), ROOT))


def record_faults(record: etree._Element) -> list[tuple[str, str]]:
    """Codes and reasons."""
    name = name_of(record)
    if name not in RECORDS:
        return [(SHAPE, f"{shown(name)} is not a record. Those are {', '.join(RECORDS)}, in namespace {NAMESPACE}.")]
    # The schema would make an error of each, and that is slow. One stray attribute is still named.
    if any(len(each.attrib) > len(_FIELDS[name]) + 1 for each in (record, *record[:10])):
        return [(SHAPE, f"This {name} has too many attributes. It takes {', '.join(_FIELDS[name])}.")]
    return list(dict.fromkeys(_faults(record, name)))


def shown(text: str) -> str:
    return repr(text if len(text) <= 60 else f"{text[:60]}…")


def _faults(element: etree._Element, name: str) -> Iterator[tuple[str, str]]:
    if _errors(element):
        _trim(element)
        yield from (_explained(each, element, name) for each in _errors(element))


def _trim(element: etree._Element) -> None:
    """libxml2 refuses a space round a time, and in an empty element, though the first is valid XML Schema."""
    for each in (element, *element[:10]):
        for field, value in each.items():
            each.set(field, value.strip(" \t\r\n"))
        if each.text and each.text.isspace():
            each.text = None


def _errors(element: etree._Element) -> list[etree._LogEntry]:
    """One thread at a time, because a schema keeps its errors in itself."""
    with _validating:
        return [] if _schema.validate(element) else list(_schema.error_log)


def _explained(error: etree._LogEntry, element: etree._Element, name: str) -> tuple[str, str]:
    found, fields = _ATTRIBUTE.match(error.message), _FIELDS[name]
    if not found:
        holds = "1 to 10 empty Step elements, and nothing else" if name == "RunRates" else "no text and no elements"
        return SHAPE, f"A {name} holds {holds}."
    field, step = found[1], re.fullmatch(r"/[^/]+/[^/\[]+(?:\[(\d+)\])?", error.path or "")
    holder, where = (element[int(step[1] or 1) - 1], f" of Step {step[1] or 1}") if step else (element, "")
    if field not in fields or error.message.endswith("is not allowed."):
        return SHAPE, f"A {'Step' if step else name} has no attribute {shown(field)}."
    value = holder.get(field)
    return (
        f"{name}.{field}.VX-1",
        f"{field}{where} is {'missing' if value is None else shown(value)}, and must be {fields[field]}.",
    )

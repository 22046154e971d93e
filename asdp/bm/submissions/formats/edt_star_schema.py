"""Check EDT* against its XML schema: the VX rules.

The schema checks one record at a time, so that a fault rejects only that record's unit.
"""

import re
import threading
from collections.abc import Iterator
from pathlib import Path

from lxml import etree

from asdp.bm.submissions.rules.common import RuleFault

SCHEMA = Path(__file__).with_name("edt_star.xsd")
NAMESPACE = "urn:asdp:edt-star:1"
PREFIX = f"{{{NAMESPACE}}}"
ROOT = "Submission"
SHAPE = "Record.Shape"

_XS = {"xs": "http://www.w3.org/2001/XMLSchema"}
_ATTRIBUTE = re.compile(r"Element '[^']*'(?:, attribute|: The attribute) '([^']*)'")

# Compiled on import, so never by two threads at once. It imports no other schema, and needs no resolver.
_source = etree.fromstring(SCHEMA.read_bytes())
_schema = etree.XMLSchema(_source)
_schema_lock = threading.Lock()


def _describe_attributes(element: str) -> dict[str, str]:
    """Return what each of an element's attributes must be, in the words of the schema's documentation."""
    return {
        attribute.attrib["name"]: _source.findtext(
            f"xs:simpleType[@name='{attribute.get('type')}']//xs:documentation", "", _XS
        )
        for attribute in _source.iterfind(f"xs:element[@name='{element}']//xs:attribute", _XS)
    }


RECORDS = [element.attrib["ref"] for element in _source.iterfind(".//xs:element[@ref]", _XS)]
_FIELDS = {element: _describe_attributes(element) for element in (ROOT, *RECORDS)}
CODES = (SHAPE, *(f"{element}.{field}.VX-1" for element, fields in _FIELDS.items() for field in fields))


def element_name(element: etree._Element) -> str:
    """Return an element's name: bare in our namespace, and otherwise after its namespace in braces."""
    tag = str(element.tag)
    return tag.removeprefix(PREFIX) if tag.startswith("{") else f"{{}}{tag}"


def header_faults(root: etree._Element) -> list[RuleFault]:
    """Return the schema's faults in the root's own attributes."""
    return list(_schema_faults(etree.Element(root.tag, dict(root.attrib)), ROOT))


def record_faults(record: etree._Element) -> list[RuleFault]:
    name = element_name(record)
    if name not in RECORDS:
        why = f"{quote_xml(name)} is not a record. Those are {', '.join(RECORDS)}, in namespace {NAMESPACE}."
        return [(SHAPE, why)]
    # The schema is slow to report many stray attributes, so it is left to report only a single one.
    if any(len(element.attrib) > len(_FIELDS[name]) + 1 for element in (record, *record[:10])):
        return [(SHAPE, f"This {name} has too many attributes. It takes {', '.join(_FIELDS[name])}.")]
    return list(dict.fromkeys(_schema_faults(record, name)))


def quote_xml(text: str) -> str:
    """Return a name or a value in quotes for a message, shortened if it is long."""
    return repr(text if len(text) <= 60 else f"{text[:60]}…")


def _schema_faults(element: etree._Element, name: str) -> Iterator[RuleFault]:
    if _schema_errors(element):
        _strip_spaces(element)
        yield from (_explain(error, element, name) for error in _schema_errors(element))


def _strip_spaces(element: etree._Element) -> None:
    """Remove spaces round values and in empty elements. libxml2 refuses both, though XML Schema allows the first."""
    for part in (element, *element[:10]):
        for field, value in part.items():
            part.set(field, value.strip(" \t\r\n"))
        if part.text and part.text.isspace():
            part.text = None


def _schema_errors(element: etree._Element) -> list[etree._LogEntry]:
    """Validate an element. Only one thread may at a time, because the schema object holds its own error log."""
    with _schema_lock:
        return [] if _schema.validate(element) else list(_schema.error_log)


def _explain(error: etree._LogEntry, element: etree._Element, name: str) -> RuleFault:
    """Turn one of libxml2's errors into a rule's code and a plain reason."""
    fields = _FIELDS[name]
    attribute = _ATTRIBUTE.match(error.message)
    if not attribute:
        holds = "1 to 10 empty Step elements, and nothing else" if name == "RunRates" else "no text and no elements"
        return SHAPE, f"A {name} holds {holds}."
    field = attribute[1]
    step = re.fullmatch(r"/[^/]+/[^/\[]+(?:\[(\d+)\])?", error.path or "")
    holder = element[int(step[1] or 1) - 1] if step else element
    where = f" of Step {step[1] or 1}" if step else ""
    if field not in fields or error.message.endswith("is not allowed."):
        return SHAPE, f"A {'Step' if step else name} has no attribute {quote_xml(field)}."
    shown = "missing" if (value := holder.get(field)) is None else quote_xml(value)
    return f"{name}.{field}.VX-1", f"{field}{where} is {shown}, and must be {fields[field]}."

"""Validate an EDT* document unit by unit, and write the reply. The XML format is our own, in `edt_star.xsd`."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from functools import lru_cache
from itertools import islice

from lxml import etree

from asdp.bm.rules.data import Level, Pair, Parameter, Register, SubmissionFinding, UnitData, ValidationResult
from asdp.bm.submissions.formats import edt_star_schema
from asdp.bm.submissions.formats.edt_star_schema import NAMESPACE, PREFIX, ROOT, SCHEMA, element_name, quote_xml
from asdp.bm.submissions.formats.parsing import printable
from asdp.bm.submissions.rules import common, edt_star_checks, edt_star_records
from asdp.bm.submissions.rules.edt_star_checks import NEED_AGENT, NEED_REGISTER, RecordFault, TimeContext
from asdp.bm.submissions.rules.edt_star_records import LevelRecord, RateStep, StarRecord
from asdp.core.concurrency.priority import giving_way
from asdp.core.files import safe_xml
from asdp.core.files.reading import decode_text
from asdp.time.days import OperationalDay
from asdp.time.span import HOUR, NEVER
from asdp.time.text import iso

__all__ = ["CODES", "MAX_BYTES", "NEED_AGENT", "NEED_REGISTER", "SCHEMA", "format_reply", "validate"]

MAX_BYTES = 4 * 1024 * 1024
MAX_TAGS = 100_000
TOO_LARGE, MALFORMED, NO_UNIT = "Document.Size", "Document.XML", "Document.Unit"

_START_TAG = re.compile(r"<!--.*?-->|<!\[CDATA\[.*?]]>|<\?.*?\?>|(<)[^/]", re.DOTALL)
_NO_DOCTYPE = "A submission may not have a DOCTYPE."
_PENNY = Decimal("0.01")
_KINDS: dict[str, Level | Parameter] = {
    "PHYSICAL": Level.PN,
    "QUIESCENT": Level.QPN,
    "MAX_EXPORT": Level.MEL,
    "MAX_IMPORT": Level.MIL,
    "STABLE_EXPORT": Level.SEL,
    "STABLE_IMPORT": Level.SIL,
    "RUN_UP_EXPORT": Parameter.RURE,
    "RUN_DOWN_EXPORT": Parameter.RDRE,
    "RUN_UP_IMPORT": Parameter.RURI,
    "RUN_DOWN_IMPORT": Parameter.RDRI,
    "DEVIATE_FROM_ZERO": Parameter.NDZ,
    "DELIVER_OFFERS": Parameter.NTO,
    "DELIVER_BIDS": Parameter.NTB,
    "ZERO_TIME": Parameter.MZT,
    "NON_ZERO_TIME": Parameter.MNZT,
}

MAX_UNITS = 5000
MAX_FINDINGS = 1000
"""Beyond this many, each rejected unit is given only its first finding."""
MORE = "Document.More"
CODES = (TOO_LARGE, MALFORMED, NO_UNIT, MORE, *edt_star_schema.CODES, *edt_star_checks.CODES)
_LONGEST_NAME = 40
_LONGEST_REASON = 1000


@dataclass(eq=False)
class UnreadableDocument(Exception):
    """A fault that rejects a whole document."""

    code: str
    why: str
    line: int | None = None


def validate(content: bytes, *, agent: str | None, notified: datetime, register: Register | None) -> ValidationResult:
    """Validate a document. With no agent or no register, the rules in `NEED_AGENT` or `NEED_REGISTER` are skipped."""
    try:
        root = parse_document(content)
        elements = list(root)
        positions = _positions_by_unit(elements)
    except UnreadableDocument as error:
        return ValidationResult(findings=[SubmissionFinding(error.code, error.why, None, error.line)])
    if header_faults := edt_star_schema.header_faults(root):
        findings = [SubmissionFinding(code, why, None, root.sourceline) for code, why in header_faults]
        return ValidationResult(findings=findings)
    times = TimeContext.for_day(OperationalDay(date.fromisoformat(root.attrib["Date"].strip())), notified)
    offset = HOUR * (root.attrib["DateTimeIndicator"].strip() == "BST")

    def check_unit(name: str, records: list[StarRecord]) -> Iterator[RecordFault]:
        """Yield a unit's faults, and add each of its readable records to `records`."""
        for fault in edt_star_checks.unit_faults(name, agent, register):
            yield RecordFault(positions[name][0], *fault)
        malformed = set()
        for position in positions[name]:
            if schema_faults := edt_star_schema.record_faults(elements[position]):
                malformed.add(element_name(elements[position]))
                yield from (RecordFault(position, *fault) for fault in schema_faults)
            else:
                records.append(_parse_record(elements[position], position, offset))
        unit = common.get_owned_unit(name, agent, register)
        yield from edt_star_checks.check_records(records, times, unit, malformed)

    accepted, faults, truncated = _check_units(positions, check_unit)
    return ValidationResult(accepted, _to_findings(content, root, faults, truncated=truncated))


def _check_units(
    names: Iterable[str], check_unit: Callable[[str, list[StarRecord]], Iterator[RecordFault]]
) -> tuple[dict[str, UnitData], list[tuple[RecordFault, str]], bool]:
    """Return the accepted units' data, each fault with its unit, and whether faults were left out for the limit."""
    accepted = {}
    faults: list[tuple[RecordFault, str]] = []
    truncated = False
    for name in giving_way(names):
        records: list[StarRecord] = []
        allowed = max(MAX_FINDINGS - len(faults), 1)
        if unit_faults := list(islice(check_unit(name, records), allowed + 1)):
            faults += ((fault, name) for fault in unit_faults[:allowed])
            truncated |= len(unit_faults) > allowed
        else:
            accepted[name] = edt_star_records.to_unit_data(records)
    return accepted, faults, truncated


def _to_findings(
    content: bytes, root: etree._Element, faults: list[tuple[RecordFault, str]], *, truncated: bool
) -> list[SubmissionFinding]:
    """Return faults in the document's order, each with its record's line number and start tag."""
    if not faults:
        return []
    elements = list(root)
    lines = _line_numbers(content, root)
    findings = [
        SubmissionFinding(code, why, name, lines.get(elements[position]), _format_start_tag(elements[position]))
        for (position, code, why), name in sorted(faults, key=lambda pair: pair[0].position)
    ]
    if truncated:
        why = f"There are more faults. After {MAX_FINDINGS:,}, only the first of each unit is given."
        findings.append(findings[-1]._replace(code=MORE, why=why, record=""))
    return findings


def format_reply(result: ValidationResult, notified: datetime) -> bytes:
    """Return the XML reply, which lists the accepted units and the findings."""
    outcome = result.outcome.upper()
    root = etree.Element(f"{PREFIX}Reply", {"Notified": iso(notified), "Outcome": outcome}, {None: NAMESPACE})
    for unit in sorted(result.accepted):
        etree.SubElement(root, f"{PREFIX}Accepted", Unit=unit)
    for finding in result.findings:
        attributes = {"Unit": finding.unit, "Rule": finding.code, "Line": finding.line}
        fields = {field: str(value) for field, value in attributes.items() if value}
        etree.SubElement(root, f"{PREFIX}Rejected", fields).text = printable(finding.why, _LONGEST_REASON)
    return etree.tostring(root, encoding="UTF-8", xml_declaration=True, pretty_print=True)


def parse_document(content: bytes) -> etree._Element:
    """Parse a document and return its root. Raise `UnreadableDocument` if it cannot be divided into units."""
    if len(content) > MAX_BYTES:
        raise UnreadableDocument(TOO_LARGE, f"A submission is at most {MAX_BYTES // 1024**2} MB.")
    if content.count(b"<") > MAX_TAGS:
        raise UnreadableDocument(TOO_LARGE, f"A submission has at most {MAX_TAGS:,} tags.")
    root = _parse_xml(content)
    if root.getroottree().docinfo.doctype:
        raise UnreadableDocument(MALFORMED, _NO_DOCTYPE)
    if why := safe_xml.exceeded_limit(root):
        raise UnreadableDocument(TOO_LARGE, f"The XML is too crowded: {why}.")
    if element_name(root) != ROOT:
        why = f"The root must be {ROOT} in namespace {NAMESPACE}, and is {quote_xml(element_name(root))}."
        raise UnreadableDocument(MALFORMED, why, root.sourceline)
    _check_children(content, root)
    return root


def _check_children(content: bytes, root: etree._Element) -> None:
    """Raise `UnreadableDocument` if anything in the document belongs to no unit."""
    for record in root:
        if not record.get("Unit", "").strip():
            why = f"{quote_xml(element_name(record))} names no Unit, so it could be part of any unit's data."
            raise UnreadableDocument(NO_UNIT, why, _line_numbers(content, root).get(record))
    for before, text in ((root, root.text), *((record, record.tail) for record in root)):
        if text and not text.isspace():
            why = f"The text {quote_xml(text.strip())} is in no record."
            raise UnreadableDocument(MALFORMED, why, _line_numbers(content, root).get(before))


def _line_numbers(content: bytes, root: etree._Element) -> dict[etree._Element, int]:
    """Return the line on which each element starts. libxml2 gives where its tag ends, and stops counting at 65,535."""
    text = re.sub("\r\n?", "\n", decode_text(content).replace("\0", ""))
    starts = (match.start() for match in _START_TAG.finditer(text) if match[1])
    lines = {}
    line = 1
    counted_to = 0
    for element, start in zip(root.iter(), starts, strict=False):
        line += text.count("\n", counted_to, start)
        lines[element] = line
        counted_to = start
    return lines


def _parse_record(element: etree._Element, position: int, offset: timedelta) -> StarRecord:
    """Parse a record that has passed the schema. `offset` is how far the document's times are ahead of GMT."""
    name = element_name(element)
    attributes = dict(element.items())
    kind = _KINDS["_".join(attributes["Type"].split())] if "Type" in attributes else None
    match name:
        case "RunRates":
            return edt_star_records.RunRatesRecord(name, position, kind, tuple(map(_parse_step, element)))
        case "Notice" | "MinimumTime":
            return edt_star_records.MinutesRecord(name, position, kind, _parse_int(attributes["Value"]))
        case "MaximumDelivery":
            volume, period = _parse_int(attributes["Volume"]), _parse_int(attributes["Period"])
            return edt_star_records.MaximumDeliveryRecord(name, position, Parameter.MDV, volume, period)
        case "CancelSync":
            times = tuple(_parse_optional_int(attributes.get(f"Time{number}")) for number in (1, 2, 3))
            breakpoints = tuple(_parse_optional_int(attributes.get(f"BreakPoint{number}")) for number in (2, 3))
            return edt_star_records.CancelSyncRecord(name, position, Parameter.LTCS, times, breakpoints)
    start = _parse_time(attributes["Start"].strip()) - offset
    end = _parse_time(attributes["End"].strip()) - offset if "End" in attributes else NEVER
    levels = _parse_int(attributes["From"]), _parse_int(attributes["To"])
    if name != "BidOffer":
        return LevelRecord(name, position, kind, start, end, *levels)
    offer, bid = _parse_decimal(attributes["Offer"]), _parse_decimal(attributes["Bid"])
    pair = Pair(_parse_int(attributes["Pair"]), levels[0], offer, bid)
    return edt_star_records.BidOfferRecord(name, position, None, start, end, *levels, pair)


def _parse_xml(content: bytes) -> etree._Element:
    try:
        return safe_xml.parse(content)
    except etree.XMLSyntaxError as error:
        if "<!DOCTYPE" in decode_text(content):
            raise UnreadableDocument(MALFORMED, _NO_DOCTYPE) from None
        why = " ".join(str(error.msg).split()) if content.strip() else "it is empty"
        why = safe_xml.late_declaration(decode_text(content)) or safe_xml.too_deep(error) or why
        line = error.position[0] or None
    try:
        # The declared encoding is often wrong: .NET declares UTF-16 whatever it sends, and editors ignore it.
        return safe_xml.parse(decode_text(content).encode(), "utf-8")
    except etree.XMLSyntaxError:
        raise UnreadableDocument(MALFORMED, f"This is not well-formed XML: {printable(why)}.", line) from None


def _parse_step(element: etree._Element) -> RateStep:
    rate = element.get("Rate")
    return RateStep(None if rate is None else _parse_decimal(rate), _parse_optional_int(element.get("Quantity")))


@lru_cache(maxsize=4096)
def _parse_time(text: str) -> datetime:
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


def _parse_int(text: str) -> int:
    """Parse an integer. The schema allows any number of leading zeros, and `int` does not."""
    return int(text) if len(text) < 100 else int(Decimal(text))


def _parse_optional_int(text: str | None) -> int | None:
    return None if text is None else _parse_int(text)


def _parse_decimal(text: str) -> Decimal:
    """Parse a decimal, dropping trailing zeros beyond two places, and any sign on zero."""
    number = Decimal(text)
    return (number.quantize(_PENNY) if len(text.partition(".")[2].strip()) > 2 else number) + 0


def _positions_by_unit(elements: list[etree._Element]) -> dict[str, list[int]]:
    positions = defaultdict[str, list[int]](list)
    for position, element in enumerate(elements):
        positions[printable(element.attrib["Unit"].strip(" \t\r\n"), _LONGEST_NAME)].append(position)
    if len(positions) > MAX_UNITS:
        raise UnreadableDocument(TOO_LARGE, f"A submission names at most {MAX_UNITS:,} units.")
    return positions


def _format_start_tag(element: etree._Element) -> str:
    """Return an element's start tag on one line, shortened for a message."""
    fields = "".join(f' {field}="{value[:60]}"' for field, value in element.items()[:12])
    return printable(f"<{element_name(element)}{fields}{'' if element[:1] else '/'}>")

"""Open an EDT* document, and read the records that have passed the schema."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from functools import lru_cache
from itertools import islice

from lxml import etree

from asdp.bm.rules.data import Level, Pair, Parameter, Register, SubmissionFinding, ValidationResult
from asdp.bm.submissions.formats import edt_star_schema
from asdp.bm.submissions.formats.edt_star_schema import NAMESPACE, PREFIX, ROOT, SCHEMA, name_of, shown
from asdp.bm.submissions.formats.parsing import printable
from asdp.bm.submissions.rules import common, edt_star_validation
from asdp.bm.submissions.rules.edt_star_checks import TimeContext
from asdp.bm.submissions.rules.edt_star_records import (
    BidOfferRecord,
    CancelSyncRecord,
    LevelRecord,
    MaximumDeliveryRecord,
    MinutesRecord,
    RateStep,
    RunRatesRecord,
    StarRecord,
)
from asdp.bm.submissions.rules.edt_star_validation import NEED_AGENT, NEED_REGISTER, RecordFault
from asdp.core.files import reading, safe_xml
from asdp.core.files.reading import decode_text
from asdp.time.days import OperationalDay
from asdp.time.span import HOUR, NEVER
from asdp.time.text import iso

MAX_BYTES = 4 * 1024 * 1024
MAX_TAGS = 100_000
TOO_LARGE, MALFORMED, NO_UNIT = "Document.Size", "Document.XML", "Document.Unit"

_OPENING = re.compile(r"<!--.*?-->|<!\[CDATA\[.*?]]>|<\?.*?\?>|(<)[^/]", re.DOTALL)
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


@dataclass(eq=False)
class UnreadableDocument(Exception):
    code: str
    why: str
    line: int | None = None


def parse_document(content: bytes) -> etree._Element:
    if len(content) > MAX_BYTES:
        raise UnreadableDocument(TOO_LARGE, f"A submission is at most {MAX_BYTES // 1024**2} MB.")
    if content.count(b"<") > MAX_TAGS:
        raise UnreadableDocument(TOO_LARGE, f"A submission has at most {MAX_TAGS:,} tags.")
    root = _parsed(content)
    if root.getroottree().docinfo.doctype:
        raise _doctype()
    if why := safe_xml.exceeded_limit(root):
        raise UnreadableDocument(TOO_LARGE, f"The XML is too crowded: {why}.")
    if name_of(root) != ROOT:
        why = f"The root must be {ROOT} in namespace {NAMESPACE}, and is {shown(name_of(root))}."
        raise UnreadableDocument(MALFORMED, why, root.sourceline)
    for each in root:
        if not each.get("Unit", "").strip():
            why = f"{shown(name_of(each))} names no Unit, so it could be part of any unit's data."
            raise UnreadableDocument(NO_UNIT, why, _line_numbers(content, root).get(each))
    for before, text in ((root, root.text), *((each, each.tail) for each in root)):
        if text and not text.isspace():
            raise UnreadableDocument(
                MALFORMED, f"The text {shown(text.strip())} is in no record.", _line_numbers(content, root).get(before)
            )
    return root


def _line_numbers(content: bytes, root: etree._Element) -> dict[etree._Element, int]:
    """Where each element starts. libxml2 gives the line on which its tag ends, and stops counting at 65,535."""
    text, line, counted, found = re.sub("\r\n?", "\n", decode_text(content).replace("\0", "")), 1, 0, {}
    for element, start in zip(root.iter(), (each.start() for each in _OPENING.finditer(text) if each[1]), strict=False):
        found[element] = line = line + text.count("\n", counted, start)
        counted = start
    return found


def _parse_record(element: etree._Element, place: int, ahead: timedelta) -> StarRecord:
    """`ahead` is how far the submission's times are ahead of GMT."""
    name, given = name_of(element), dict(element.items())
    kind = _KINDS["_".join(given["Type"].split())] if "Type" in given else None
    match name:
        case "RunRates":
            return RunRatesRecord(name, place, kind, tuple(map(_step, element)))
        case "Notice" | "MinimumTime":
            return MinutesRecord(name, place, kind, _whole(given["Value"]))
        case "MaximumDelivery":
            return MaximumDeliveryRecord(name, place, Parameter.MDV, _whole(given["Volume"]), _whole(given["Period"]))
        case "CancelSync":
            times = tuple(_optional(given.get(f"Time{number}")) for number in (1, 2, 3))
            breakpoints = tuple(_optional(given.get(f"BreakPoint{number}")) for number in (2, 3))
            return CancelSyncRecord(name, place, Parameter.LTCS, times, breakpoints)
    start, end = _time(given["Start"]) - ahead, _time(given["End"]) - ahead if "End" in given else NEVER
    levels = _whole(given["From"]), _whole(given["To"])
    if name != "BidOffer":
        return LevelRecord(name, place, kind, start, end, *levels)
    pair = Pair(_whole(given["Pair"]), levels[0], _decimal(given["Offer"]), _decimal(given["Bid"]))
    return BidOfferRecord(name, place, None, start, end, *levels, pair)


def _parsed(content: bytes) -> etree._Element:
    try:
        return safe_xml.parse(content)
    except etree.XMLSyntaxError as error:
        if "<!DOCTYPE" in reading.decode_text(content):
            raise _doctype() from None
        why = " ".join(str(error.msg).split()) if content.strip() else "it is empty"
        why = safe_xml.late_declaration(reading.decode_text(content)) or why
        fault = UnreadableDocument(
            MALFORMED, f"This is not well-formed XML: {printable(why)}.", error.position[0] or None
        )
    try:
        # .NET is apt to declare utf-16 whatever it sends, and an editor to save as it likes whatever is declared.
        return safe_xml.parse(decode_text(content).encode(), "utf-8")
    except etree.XMLSyntaxError:
        raise fault from None


def _doctype() -> UnreadableDocument:
    return UnreadableDocument(MALFORMED, "A submission may not have a DOCTYPE.")


def _step(element: etree._Element) -> RateStep:
    rate = element.get("Rate")
    return RateStep(None if rate is None else _decimal(rate), _optional(element.get("Quantity")))


def _time(text: str) -> datetime:
    return _moment(text.strip())


@lru_cache(maxsize=4096)
def _moment(text: str) -> datetime:
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


def _whole(text: str) -> int:
    """The schema allows any number of leading zeros, and `int` does not."""
    return int(text) if len(text) < 100 else int(Decimal(text))


def _optional(text: str | None) -> int | None:
    return None if text is None else _whole(text)


def _decimal(text: str) -> Decimal:
    """Without the zeros that may trail beyond two places, or a sign on zero."""
    number = Decimal(text)
    return (number.quantize(_PENNY) if len(text.partition(".")[2].strip()) > 2 else number) + 0


__all__ = ["CODES", "MAX_BYTES", "NEED_AGENT", "NEED_REGISTER", "SCHEMA", "format_reply", "validate"]

MAX_UNITS = 5000
MAX_FINDINGS = 1000
"""Beyond these, each rejected unit is given only its first."""
MORE = "Document.More"
CODES = (TOO_LARGE, MALFORMED, NO_UNIT, MORE, *edt_star_schema.CODES, *edt_star_validation.CODES)

_LONGEST_NAME = 40
_LONGEST_REASON = 1000


def validate(content: bytes, *, agent: str | None, notified: datetime, register: Register | None) -> ValidationResult:
    """With no agent or no register, the rules in `NEED_AGENT` or `NEED_REGISTER` are skipped."""
    try:
        root = parse_document(content)
        elements = list(root)
        places = _places(elements)
    except UnreadableDocument as fault:
        return ValidationResult(findings=[SubmissionFinding(fault.code, fault.why, None, fault.line)])
    if faults := edt_star_schema.header_faults(root):
        return ValidationResult(findings=[SubmissionFinding(code, why, None, root.sourceline) for code, why in faults])
    scene = TimeContext.of(OperationalDay(date.fromisoformat(root.attrib["Date"].strip())), notified)
    ahead = HOUR * (root.attrib["DateTimeIndicator"].strip() == "BST")

    def breaches(name: str, records: list[StarRecord]) -> Iterator[RecordFault]:
        """Fills `records` as it goes."""
        unread = set()
        yield from (
            RecordFault(places[name][0], *each) for each in edt_star_validation.unit_faults(name, agent, register)
        )
        for place in places[name]:
            if faults := edt_star_schema.record_faults(elements[place]):
                unread.add(name_of(elements[place]))
                yield from (RecordFault(place, *each) for each in faults)
            else:
                records.append(_parse_record(elements[place], place, ahead))
        yield from edt_star_validation.check_records(
            records, scene, common.get_owned_unit(name, agent, register), unread
        )

    verdict, found, more = ValidationResult(), list[tuple[RecordFault, str]](), False
    for name in places:
        records: list[StarRecord] = []
        room = max(MAX_FINDINGS - len(found), 1)
        if own := list(islice(breaches(name, records), room + 1)):
            found += ((each, name) for each in own[:room])
            more |= len(own) > room
        else:
            verdict.accepted[name] = edt_star_validation.to_unit_data(records)
    line_of = _line_numbers(content, root) if found else {}
    found.sort(key=lambda each: each[0].place)
    for (place, code, why), name in found:
        verdict.findings.append(
            SubmissionFinding(code, why, name, line_of.get(elements[place]), _written(elements[place]))
        )
    if more:
        why = f"There are more faults. After {MAX_FINDINGS:,}, only the first of each unit is given."
        verdict.findings.append(verdict.findings[-1]._replace(code=MORE, why=why, record=""))
    return verdict


def format_reply(verdict: ValidationResult, notified: datetime) -> bytes:
    outcome = "ACCEPTED" if not verdict.findings else "PARTLY_ACCEPTED" if verdict.accepted else "REJECTED"
    root = etree.Element(f"{PREFIX}Reply", {"Notified": iso(notified), "Outcome": outcome}, {None: NAMESPACE})
    for unit in sorted(verdict.accepted):
        etree.SubElement(root, f"{PREFIX}Accepted", Unit=unit)
    for each in verdict.findings:
        given = {"Unit": each.unit, "Rule": each.code, "Line": each.line}
        fields = {field: str(value) for field, value in given.items() if value}
        etree.SubElement(root, f"{PREFIX}Rejected", fields).text = printable(each.why, _LONGEST_REASON)
    return etree.tostring(root, encoding="UTF-8", xml_declaration=True, pretty_print=True)


def _places(elements: list[etree._Element]) -> dict[str, list[int]]:
    """Of each unit's records."""
    places = defaultdict[str, list[int]](list)
    for place, element in enumerate(elements):
        places[printable(element.attrib["Unit"].strip(" \t\r\n"), _LONGEST_NAME)].append(place)
    if len(places) > MAX_UNITS:
        raise UnreadableDocument(TOO_LARGE, f"A submission names at most {MAX_UNITS:,} units.")
    return places


def _written(element: etree._Element) -> str:
    """Its start tag, on one line."""
    fields = "".join(f' {field}="{value[:60]}"' for field, value in element.items()[:12])
    return printable(f"<{name_of(element)}{fields}{'' if element[:1] else '/'}>")

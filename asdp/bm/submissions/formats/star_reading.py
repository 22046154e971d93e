"""Open an EDT* document, and read the records that have passed the schema."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from functools import lru_cache

from lxml import etree

from asdp.bm.rules.data import Level, Pair, Parameter
from asdp.bm.submissions.formats.findings import echo
from asdp.bm.submissions.formats.star_schema import NAMESPACE, ROOT, name_of, shown
from asdp.bm.submissions.rules.star.records import Band, Cancel, Delivery, Minutes, Rates, Record, Step, Stretch
from asdp.core.files import safe_xml
from asdp.core.files.reading import decode_text
from asdp.time.span import NEVER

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
class Unreadable(Exception):
    code: str
    why: str
    line: int | None = None


def opened(content: bytes) -> etree._Element:
    if len(content) > MAX_BYTES:
        raise Unreadable(TOO_LARGE, f"A submission is at most {MAX_BYTES // 1024**2} MB.")
    if content.count(b"<") > MAX_TAGS:
        raise Unreadable(TOO_LARGE, f"A submission has at most {MAX_TAGS:,} tags.")
    root = _parsed(content)
    if root.getroottree().docinfo.doctype:
        raise _doctype()
    if why := safe_xml.exceeded_limit(root):
        raise Unreadable(TOO_LARGE, f"The XML is too crowded: {why}.")
    if name_of(root) != ROOT:
        why = f"The root must be {ROOT} in namespace {NAMESPACE}, and is {shown(name_of(root))}."
        raise Unreadable(MALFORMED, why, root.sourceline)
    for each in root:
        if not each.get("Unit", "").strip():
            why = f"{shown(name_of(each))} names no Unit, so it could be part of any unit's data."
            raise Unreadable(NO_UNIT, why, lines(content, root).get(each))
    for before, text in ((root, root.text), *((each, each.tail) for each in root)):
        if text and not text.isspace():
            raise Unreadable(
                MALFORMED, f"The text {shown(text.strip())} is in no record.", lines(content, root).get(before)
            )
    return root


def lines(content: bytes, root: etree._Element) -> dict[etree._Element, int]:
    """Where each element starts. libxml2 gives the line on which its tag ends, and stops counting at 65,535."""
    text, line, counted, found = re.sub("\r\n?", "\n", decode_text(content).replace("\0", "")), 1, 0, {}
    for element, start in zip(root.iter(), (each.start() for each in _OPENING.finditer(text) if each[1]), strict=False):
        found[element] = line = line + text.count("\n", counted, start)
        counted = start
    return found


def read(element: etree._Element, place: int, ahead: timedelta) -> Record:
    """`ahead` is how far the submission's times are ahead of GMT."""
    name, given = name_of(element), dict(element.items())
    kind = _KINDS["_".join(given["Type"].split())] if "Type" in given else None
    match name:
        case "RunRates":
            return Rates(name, place, kind, tuple(map(_step, element)))
        case "Notice" | "MinimumTime":
            return Minutes(name, place, kind, _whole(given["Value"]))
        case "MaximumDelivery":
            return Delivery(name, place, Parameter.MDV, _whole(given["Volume"]), _whole(given["Period"]))
        case "CancelSync":
            times = tuple(_optional(given.get(f"Time{number}")) for number in (1, 2, 3))
            breakpoints = tuple(_optional(given.get(f"BreakPoint{number}")) for number in (2, 3))
            return Cancel(name, place, Parameter.LTCS, times, breakpoints)
    start, end = _time(given["Start"]) - ahead, _time(given["End"]) - ahead if "End" in given else NEVER
    levels = _whole(given["From"]), _whole(given["To"])
    if name != "BidOffer":
        return Stretch(name, place, kind, start, end, *levels)
    pair = Pair(_whole(given["Pair"]), levels[0], _decimal(given["Offer"]), _decimal(given["Bid"]))
    return Band(name, place, None, start, end, *levels, pair)


def _parsed(content: bytes) -> etree._Element:
    try:
        return safe_xml.parse(content)
    except etree.XMLSyntaxError as error:
        if "<!DOCTYPE" in safe_xml.as_text(content):
            raise _doctype() from None
        why = " ".join(str(error.msg).split()) if content.strip() else "it is empty"
        why = safe_xml.late_declaration(safe_xml.as_text(content)) or why
        fault = Unreadable(MALFORMED, f"This is not well-formed XML: {echo(why)}.", error.position[0] or None)
    try:
        # .NET is apt to declare utf-16 whatever it sends, and an editor to save as it likes whatever is declared.
        return safe_xml.parse(decode_text(content).encode(), "utf-8")
    except etree.XMLSyntaxError:
        raise fault from None


def _doctype() -> Unreadable:
    return Unreadable(MALFORMED, "A submission may not have a DOCTYPE.")


def _step(element: etree._Element) -> Step:
    rate = element.get("Rate")
    return Step(None if rate is None else _decimal(rate), _optional(element.get("Quantity")))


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

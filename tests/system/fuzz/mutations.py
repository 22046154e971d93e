"""Changes that keep a request nearly right, and so get past the parser, the login and the schema."""

# ruff: noqa: SIM905

from copy import deepcopy
from datetime import timedelta

from lxml import etree

from asdp.core.soap.envelope import parse_xml
from asdp.core.soap.faults import Fault
from asdp.stor.rules.messages import SERVICE_NAMES
from tests.support.xml import SOAP, WSSE, z
from tests.system.fuzz.inputs import NOW

NUMBERS = [
    *"0 -0 +1 -1 3 2.999 20 20.0001 .5 5. 1e3 1E-400 NaN INF -INF 1,5 ٣ 1_0 2147483648 -9223372036854775809".split(),
    *("999999999999.999", "-999999999999", "1000000", "0." + "0" * 77 + "1", "9" * 12 + "." + "9" * 66, "9" * 5000),
]
TIMES = [
    *(f"{day}T{time}" for day in ("0001-01-01", "1900-01-01") for time in ("00:00:00Z", "00:00:00+14:00")),
    *(f"{day}T{time}" for day in ("2999-12-31", "9999-12-31") for time in ("23:59:59-14:00", "24:00:00Z")),
    *("2026-03-29T01:30:00", "2026-10-25T01:30:00", "2026-01-15T07:10:00.0000001Z", "2026-01-15T08:10:00+01:00"),
    *("-0001-01-01T00:00:00Z", "12026-01-15T07:10:00Z", "2026-01-15T07:09:60Z", "2026-01-15", "2999-12-31T06:00:00Z"),
]
WORDS = [
    *"START STOP ACCEPTED REJECTED ERROR STOR_OPT STOR_FIRM DCS_Error1;DCS_Error2 ; U-1 U-2 U-3 X-1 u-1 other".split(),
    *"@DUI1@ @DUI2@ E-@DUI1@ E- true %s {0} ' \\ \\u0000 % é \U0001f50c \ufffd \u202e ]]> <a>".split(),
    *("@[70*é]@", "@[99999*x]@", "", " ", "\n", "\x85", "\x7f", " U-1 "),
]
RAW = [
    *b"&#0; &#xD800; &#xFFFF; &x; &amp; <![CDATA[ ]]> <!-- --> <?x ?> <x:y/> \xed\xa0\x80 \xef\xbb\xbf \xff \0".split(),
    *(b"<!DOCTYPE a>", b"@[300*<a>]@", b"@[200000*<a/>]@", b"@[9999*&#65;]@", b"@DAY@", b"+2AA-", b"\\ud800", b"\\x00"),
    *(b'<a xmlns="@[99999*u]@">@[99999*<a/>]@</a>', b"<key><a>@[99999*<a/>]@</a></key>", b"@[50000*<OfferBid/>]@"),
    *(b"@[50000*<AvailabilityWindow/>]@", b"<key><a/></key>"),
    *(b'<?xml version="1.1" encoding="%s"?>' % each for each in (b"utf-16", b"utf-7", b"ISO-8859-1", b"nonsense")),
]
ELEMENTS = [
    *"AvailabilityWindow OfferBid OfferBid_Number UtilisationPrice BreakPoint AvailabilityPrice StartDateTime".split(),
    *"MeterReading MeterReadingWindow AvailableHeadroom ErrorCode QDelta QDeltaCost ContractID Password Body".split(),
]
ATTRIBUTES = [
    *((f"{{http://www.w3.org/2001/XMLSchema-instance}}{name}", "true") for name in ("nil", "type")),
    *((f"{{{SOAP}}}mustUnderstand", "1"), ("Type", "#PasswordDigest"), ("Type", "#PasswordText"), ("key", "k")),
]
CHARSETS = [
    *"utf-8 utf-16 utf-16-le utf-16-be utf-32 utf-7 latin-1 cp037 shift_jis ascii nonsense".split(),
    *"unicode_escape raw_unicode_escape idna punycode undefined hex zlib rot13".split(),
]
HEADERS = [
    *(f"content-type: text/xml; charset={each}" for each in CHARSETS),
    *(f"x-encode: {each}" for each in CHARSETS[:9]),
    *(f"x-encode: {each}\ncontent-type: text/xml; charset={each}" for each in CHARSETS[:9]),
    *(f"content-encoding: {each}\nx-compress: {each}" for each in ("gzip", "deflate", "br")),
    *("content-encoding: gzip", "x-compress: gzip", "x-chunk: 1", "x-chunk: 999", "soapaction: x"),
    *("host: [::1]:1", "host: <é>", "x-forwarded-host: a,b", "x-forwarded-prefix: /é&<", "x-forwarded-for: é"),
]
LINES = [
    *(f"{method} v2/{name}" for method in ("POST", "GET") for name in SERVICE_NAMES),
    *("HEAD v2/Instruction?wsdl", "PUT v2/Availability/", "POST v2/%00%ff", "GET v2/?xsd=../1", "OPTIONS v1"),
]
DICTIONARY = [*RAW, *(each.encode() for each in (*NUMBERS, *TIMES, *WORDS, *ELEMENTS, *HEADERS, SOAP, WSSE))]


def mutated(data, chance):
    head, _, body = data.partition(b"\n\n")
    kind = chance.random()
    if kind < 0.03:
        head = chance.choice(LINES).encode() + b"\n" + head.partition(b"\n")[2]
    elif kind < 0.13:
        head += b"\n" + chance.choice(HEADERS).encode()
    elif kind < 0.25 or (root := _parsed(body)) is None:
        place = body.find(b">", chance.randrange(len(body) + 1)) + 1
        body = body[:place] + chance.choice(RAW) + body[place:]
    else:
        inside = root[-1] if len(root) and chance.random() < 0.85 else root
        for _ in range(chance.choice((1, 1, 2, 3))):
            _change(list(inside.iter(etree.Element)) or [root], chance)
        body = etree.tostring(root, encoding="utf-8")
    return head + b"\n\n" + body


def _parsed(body):
    try:
        return parse_xml(body)
    except Fault:
        return None


def _change(elements, chance):
    element, kind = chance.choice(elements), chance.random()
    leaf, parent = chance.choice([each for each in elements if not len(each)] or elements), element.getparent()
    if kind < 0.65 or parent is None:
        leaf.text = _value_like(leaf.text or "", chance)
    elif kind < 0.73:
        parent.remove(element)
    elif kind < 0.82:
        element.addnext(deepcopy(element))
    elif kind < 0.86:
        chance.choice(elements).append(deepcopy(element))
    elif kind < 0.95:
        element.addnext(added := etree.Element(etree.QName(etree.QName(element).namespace, chance.choice(ELEMENTS))))
        added.text = chance.choice(NUMBERS)
    else:
        element.set(*chance.choice(ATTRIBUTES))


def _value_like(text, chance):
    if chance.random() < 0.1:
        return chance.choice(NUMBERS + TIMES + WORDS)
    if text[10:11] == "T":
        step = timedelta(seconds=chance.choice((1, 15, 600, 1800, 86_400)))
        near = NOW - timedelta(minutes=chance.choice((0, 10))) + step * chance.randint(-50, 50)
        return chance.choice(TIMES) if chance.random() < 0.5 else z(near)
    return chance.choice(NUMBERS if text.lstrip("+-.")[:1].isdigit() else WORDS)

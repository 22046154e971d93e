"""What real SOAP clients send. Each case rewrites one good reading of 15 MW, and must be stored as that."""

import codecs
import gzip
import http.client
import re
import socket
import zlib

import pytest

from tests.support.platform import ok
from tests.support.xml import EVENING, MORNING, at, tags, window

pytestmark = pytest.mark.one_store

XSI = 'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"'
WSU = 'xmlns:u="http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-utility-1.0.xsd"'
TIMESTAMP = f"<u:Timestamp {WSU}><u:Created>2001-01-01T00:00:00Z</u:Created></u:Timestamp>"
ADDRESSING = '<a:Action xmlns:a="http://www.w3.org/2005/08/addressing" s:mustUnderstand="1">x</a:Action>'
PASSWORD_TEXT = "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-username-token-profile-1.0#PasswordText"


def swap(old, new):
    def rewrite(xml):
        assert old in xml
        return xml.replace(old, new)

    return rewrite


def declared_as(encoding):
    return f'<?xml version="1.0" encoding="{encoding}"?>'


def prefixed_body(xml):
    head, _, body = xml.partition("<s:Body>")
    return f"{head}<s:Body>{re.sub(r'<(/?)(?!/?s:)', lambda tag: tag[0] + 'rt:', body).replace('xmlns=', 'xmlns:rt=')}"


REWRITES = {
    "a prefix in the body": prefixed_body,
    "a default namespace on the envelope": lambda xml: re.sub("(</?)s:", r"\1", xml).replace("xmlns:s=", "xmlns="),
    "an XML declaration": lambda xml: declared_as("UTF-8") + xml,
    "a UTF-8 BOM": lambda xml: codecs.BOM_UTF8 + xml.encode(),
    "UTF-16 LE with a BOM": lambda xml: codecs.BOM_UTF16_LE + (declared_as("UTF-16") + xml).encode("utf-16-le"),
    "UTF-16 BE with a BOM": lambda xml: codecs.BOM_UTF16_BE + xml.encode("utf-16-be"),
    "UTF-8 that calls itself UTF-16": lambda xml: declared_as("utf-16") + xml,
    "Latin-1 that says so": lambda xml: (declared_as("ISO-8859-1") + xml + "<!-- £ -->").encode("latin-1"),
    "CRLF and indentation": swap("><", ">\r\n    <"),
    "values on lines of their own": lambda xml: re.sub(r">(2026[^<]*|15)<", r">\n  \1\n<", xml),
    "mustUnderstand on Security": swap("<Security ", '<Security s:mustUnderstand="1" '),
    "a Timestamp before the token": swap("<UsernameToken>", TIMESTAMP + "<UsernameToken>"),
    "a Timestamp after the token": swap("</Security>", TIMESTAMP + "</Security>"),
    "Nonce and Created": swap("</UsernameToken>", f"<Nonce>AAAA</Nonce><u:Created {WSU}>x</u:Created></UsernameToken>"),
    "a password with its Type": swap("<Password>", f'<Password Type="{PASSWORD_TEXT}">'),
    "WS-Addressing": swap("<s:Header>", "<s:Header>" + ADDRESSING),
    "a header that need not be understood": swap("<s:Header>", '<s:Header><Trace xmlns="urn:x">1</Trace>'),
    "seven digits and an offset": swap("07:00:00Z", "08:00:00.0000000+01:00"),
    "no zone": swap("07:00:00Z", "07:00:00"),
    "twenty nines": swap("07:00:00Z</DateTimeStamp>", f"06:59:59.{'9' * 20}Z</DateTimeStamp>"),
    "24:00:00": swap("2026-01-14T07:00:00Z", "2026-01-13T24:00:00-07:00"),
    "xsi:nil": swap("<DateTimeStamp>", f'<AvailableHeadroom {XSI} xsi:nil="true"/><DateTimeStamp>'),
    "xsi:type": swap(
        "<MeterReading>", f'<MeterReading {XSI} xmlns:x="http://www.w3.org/2001/XMLSchema" xsi:type="x:decimal">'
    ),
    "15.0": swap(">15<", ">15.0<"),
    "+15.": swap(">15<", ">+15.<"),
    "a comment inside a value": swap(">15<", ">1<!-- -->5<"),
    "a processing instruction inside a value": swap(">15<", ">1<?x?>5<"),
    "CDATA inside a value": swap(">15<", ">1<![CDATA[5]]><"),
    "a comment inside the password": swap("s3cret", "s3<!-- -->cret"),
}


@pytest.fixture
def reading(unit):
    unit.platform.go_to(at("07:00"))
    return unit.message("RealtimeMetering", unit.reading(15))


def stored(platform):
    return [(row["time"], row["mw"]) for row in platform.extract("rtm")]


def test_every_way_of_writing_a_reading_reads_the_same(unit, reading, subtests):
    for name, rewrite in REWRITES.items():
        with subtests.test(name):
            ok(unit.meter(0))
            ok(unit.platform.soap("RealtimeMetering", rewrite(reading)))
            assert stored(unit.platform) == [("2026-01-14T07:00:00Z", 15)]


def test_a_decimal_may_lack_its_leading_zero(platform, reading):
    ok(platform.soap("RealtimeMetering", reading.replace(">15<", ">.5<")))
    assert stored(platform)[0][1] == 0.5


def test_soapaction_may_be_quoted_bare_empty_or_absent(platform, reading):
    actions = [{"SOAPAction": action} for action in ('"RealtimeMetering"', "RealtimeMetering", '""', "")]
    assert [platform.soap("RealtimeMetering", reading, **each).status_code for each in [*actions, {}]] == [200] * 5


def test_the_charset_may_stand_in_the_content_type_alone(platform, reading):
    body = (reading + "<!-- £ -->").encode("latin-1")
    assert platform.soap("RealtimeMetering", body, **{"Content-Type": 'text/xml; charset="ISO-8859-1"'}).ok


@pytest.mark.parametrize(("encoding", "compress"), [("gzip", gzip.compress), ("deflate", zlib.compress)])
def test_a_body_may_be_compressed_and_chunked(platform, reading, encoding, compress):
    body = compress(reading.encode())
    chunks = (body[index : index + 7] for index in range(0, len(body), 7))
    ok(platform.soap("RealtimeMetering", chunks, **{"Content-Encoding": encoding}))
    assert stored(platform)[0][1] == 15


def test_expect_100_continue_is_answered(platform, reading):
    head = (
        f"POST /soap/v2/RealtimeMetering HTTP/1.1\r\nHost: x\r\nExpect: 100-continue\r\nContent-Length: {len(reading)}"
    )
    with socket.create_connection(("127.0.0.1", int(platform.url.rpartition(":")[2])), timeout=30) as connection:
        connection.sendall(f"{head}\r\n\r\n".encode())
        assert connection.recv(25) == b"HTTP/1.1 100 Continue\r\n\r\n"
        connection.sendall(reading.encode())
        response = http.client.HTTPResponse(connection)
        response.begin()
        assert response.status == 200


def test_ruling_9_nil_on_an_optional_element_is_the_same_as_leaving_it_out(unit):
    unit.declare(window(MORNING, 10, 150))
    nil = f'<OfferBid>{tags(OfferBid_Number=1, UtilisationPrice=99)}<BreakPoint {XSI} xsi:nil="1"/></OfferBid>'
    confirmation = unit.declare(window(MORNING, bids=nil), window(EVENING, bids=f'<OfferBid {XSI} xsi:nil="true"/>'))
    assert confirmation.window_reasons == [None, "AS_Error25;AS_Error32"]
    unit.platform.go_to(at("07:00"))
    assert (unit.view["mw"], unit.view["price"]) == (10, 99)

"""A fuzzer's input is an HTTP request written out, with a few short cuts that a mutation can use.

In the body, `@PASSWORD@` is the real one, but only once and only as a Password's text, so that wherever else it turns
up it has leaked. `@DUI1@` and `@DUI2@` are the live dispatches, `@DAY@` is a file's minutes after its first, and
`@[9*text]@` repeats. The headers `x-encode`, `x-compress` and `x-chunk` say how the body is to be sent.
"""

import gzip
import re
import zlib
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import unquote

from tests.support.xml import LOGIN, at, minute, offer_bid, tags, whole_day, window, wrap

NOW = at("07:10", 1)
MOST_BYTES = 5 << 20

_PASSWORD = re.compile(rb"(<(?:\w{1,9}:)?Password(?: [^<>]{0,200})?>)@PASSWORD@")
_REPEAT = re.compile(rb"@\[(\d{1,7})\*(.{1,300}?)\]@", re.DOTALL)
_DAY = "".join(whole_day()[1:]).encode()
_COMPRESS = {b"gzip": lambda body: gzip.compress(body, 1), b"deflate": lambda body: zlib.compress(body, 1)}


class Request(NamedTuple):
    scope: dict
    chunks: list[bytes]


def request_of(data, duis):
    """Only what the HTTP server would let through to the endpoint."""
    head, _, body = data.partition(b"\n\n")
    first, *lines = head.split(b"\n")
    method, _, target = first.partition(b" ")
    path, _, query = re.sub(rb"[^!-~]", b"", target).partition(b"?")
    pairs = (re.sub(rb"[\0-\x08\n-\x1f\x7f]", b"", line).partition(b":") for line in lines)
    headers = {name.lower(): value.strip() for name, _, value in pairs if name.lower() != b"content-length"}
    body = _as_sent(_expanded(body, duis), headers)
    if size := int(re.match(rb"\d{0,6}", headers.get(b"x-chunk", b""))[0] or 0):
        size = max(size, len(body) // 2000)
    else:
        headers[b"content-length"], size = b"%d" % len(body), 1 << 16
    scope = {
        "type": "http",
        "scheme": "http",
        "client": ("127.0.0.1", 1),
        "method": method.decode() if method.isalpha() and method.isupper() else "POST",
        "path": "/soap/" + unquote(path.decode()),
        "query_string": query,
        "headers": list(headers.items()),
    }
    return Request(scope, [body[start : start + size] for start in range(0, len(body) or 1, size)])


def seeds():
    evening, night = (at("16:00", 1), at("20:30", 1)), (at("20:30", 1), at("05:00", 2))
    morning, later = (at("06:00", 1), at("13:00", 1)), (at("06:00", 2), at("13:00", 2))
    reading = _message("RealtimeMetering", "U-1", tags(DateTimeOfMeterReading=NOW, MeterReading="1.5"))
    headroom = tags(DateTimeOfMeterReading=NOW, MeterReading=7, AvailableHeadroom=2)
    answer = "DispatchConfirmation"
    return [
        reading,
        _message("RealtimeMetering", "U-3", headroom),
        _message("Availability", "U-3", window(evening, 10, 140) + window(night, 5, 90)),
        _message("Availability", "U-1", window(morning, 0)),
        _message("Availability", "U-3", window(later, bids=offer_bid(10, 99, availability_price=1))),
        _message(answer, "U-1", tags(DUI="@DUI1@", Instruction="START", ResponseCode="ACCEPTED")),
        _message(answer, "U-1", tags(DUI="@DUI1@", Instruction="START", ResponseCode="ERROR", ErrorCode="DCS_Error1")),
        _message(answer, "U-2", tags(DUI="E-@DUI2@", Instruction="STOP", ResponseCode="REJECTED")),
        _message("SettlementMetering", "U-1", minute(at("05:00"), "0.5") + "@DAY@"),
        _message("SettlementMetering", "U-2", minute(at("05:00"), 1, 2) + minute(at("05:01"), 1)),
        reading.replace(b"\n\n", b"\ncontent-encoding: gzip\nx-compress: gzip\nx-chunk: 50\n\n"),
        reading.replace(b"utf-8\n", b"utf-16\nx-encode: utf-16\n"),
        reading.replace(b"<s:Body>", b"<s:Body>@[20000* ]@"),
        b"GET v2/Availability?wsdl\nhost: example.test\nx-forwarded-proto: https\nx-forwarded-prefix: /a\n\n",
    ]


def _message(service, contract_id, inner):
    whole = tags(ServiceType="STOR_OPT", ContractID=contract_id) + inner + tags(DateTimeStamp=NOW)
    body = wrap(service, whole, (LOGIN[0], "@PASSWORD@"))
    return f"POST v2/{service}\ncontent-type: text/xml; charset=utf-8\n\n{body}".encode()


def _expanded(body, duis):
    body = _REPEAT.sub(lambda found: found[2] * min(int(found[1]), MOST_BYTES // len(found[2])), body, count=3)
    for number, dui in enumerate(duis, 1):
        body = body.replace(b"@DUI%d@" % number, dui.encode())
    return _PASSWORD.sub(rb"\1" + LOGIN[1].encode(), body.replace(b"@DAY@", _DAY, 2), count=1)[:MOST_BYTES]


def _as_sent(body, headers):
    if b"x-encode" in headers:
        with suppress(LookupError, ValueError):
            body = body.decode().encode(headers[b"x-encode"].decode(), "xmlcharrefreplace")
    return _COMPRESS.get(headers.get(b"x-compress"), bytes)(body)

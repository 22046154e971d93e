"""HTTP round a SOAP message, as plain ASGI: a framework's routing would cost more than the message itself."""

import asyncio
import re
import zlib

from starlette.types import Receive, Scope, Send

from asdp.soap.faults import Fault
from asdp.stor.rules.findings import TOO_LARGE

MAX_BODY = 4 * 1024 * 1024
READ_DEADLINE_S = 60
CONTENT_TYPE = "text/xml; charset=utf-8"

_CHARSET = re.compile(r"""charset\s*=\s*["']?([\w.:-]{1,40})""", re.IGNORECASE | re.ASCII)


class Disconnected(Exception):
    pass


def header(scope: Scope, name: bytes) -> str:
    return next((value.decode("latin-1") for key, value in scope["headers"] if key == name), "")


def charset(scope: Scope) -> str | None:
    found = _CHARSET.search(header(scope, b"content-type"))
    return found[1] if found else None


async def read_body(scope: Scope, receive: Receive) -> bytes:
    """Whole and inflated. Reading stops as soon as it is known to be too large."""
    declared = header(scope, b"content-length")
    if declared.isdecimal() and int(declared) > MAX_BODY:
        raise too_large()
    body = bytearray()
    try:
        async with asyncio.timeout(READ_DEADLINE_S):
            while True:
                event = await receive()
                if event["type"] == "http.disconnect":
                    raise Disconnected
                body += event.get("body", b"")
                if len(body) > MAX_BODY:
                    raise too_large()
                if not event.get("more_body"):
                    break
    except TimeoutError:
        raise Fault("Request too slow", f"the body did not arrive within {READ_DEADLINE_S} s") from None
    return _inflated(bytes(body), header(scope, b"content-encoding").strip().lower())


async def respond(send: Send, status: int, body: bytes, *headers: tuple[bytes, bytes]) -> None:
    usual = [(b"content-type", CONTENT_TYPE.encode()), (b"content-length", b"%d" % len(body))]
    await send({"type": "http.response.start", "status": status, "headers": [*usual, *headers]})
    await send({"type": "http.response.body", "body": body})


def _inflated(body: bytes, encoding: str) -> bytes:
    if encoding in ("", "identity"):
        return body
    if encoding not in ("gzip", "x-gzip", "deflate"):
        raise Fault("Unsupported Content-Encoding", "send the body plain, or as gzip or deflate")
    inflater = zlib.decompressobj(zlib.MAX_WBITS | 32)  # With either header.
    try:
        inflated = inflater.decompress(body, MAX_BODY + 1)
    except zlib.error:
        raise Fault("Damaged body", f"it is marked {encoding}, and does not inflate") from None
    if len(inflated) > MAX_BODY:
        raise too_large()
    if not inflater.eof:
        raise Fault("Damaged body", f"its {encoding} stream is cut short")
    return inflated


def too_large() -> Fault:
    return Fault(TOO_LARGE, f"the limit is {MAX_BODY // 1024**2} MB, after inflating")

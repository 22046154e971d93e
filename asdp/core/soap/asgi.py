"""Read a SOAP request and send its reply, in plain ASGI. A framework would cost more than the message itself."""

import re
import zlib
from collections.abc import Callable
from functools import lru_cache

from starlette.types import Receive, Scope, Send

from asdp.core.soap.faults import TOO_LARGE, Fault
from asdp.core.web.incoming import body_of, receive_body
from asdp.core.web.server import BODY_COMPLETE

MAX_BODY = 4 * 1024 * 1024
READ_DEADLINE_S = 60
CONTENT_TYPE = "text/xml; charset=utf-8"

_MAX_CONTENT_TYPE = 1000
_CHARSET = re.compile(r"""charset\s*=\s*["']?([\w.:-]{1,40})""", re.IGNORECASE | re.ASCII)


def header(scope: Scope, name: bytes) -> str:
    for key, value in scope["headers"]:
        if key == name:
            return str(value, "latin-1")
    return ""


def charset(scope: Scope) -> str | None:
    """Return the charset in the request's Content-Type, if it has one."""
    return charset_in(header(scope, b"content-type")[:_MAX_CONTENT_TYPE])


@lru_cache(maxsize=64)
def charset_in(content_type: str) -> str | None:
    match = _CHARSET.search(content_type)
    return match[1] if match else None


async def read_body(scope: Scope, receive: Receive, reserve: Callable[[int], None] = lambda _: None) -> bytes:
    """Return the whole body, decompressed. Raise a `Fault` as soon as it is known to be too large.

    `reserve` is called with the size so far, and may raise to stop the reading.
    """
    body = body_of(await receive()) if scope.get(BODY_COMPLETE) else await _read_in_parts(scope, receive, reserve)
    if len(body) > MAX_BODY:
        raise too_large()
    if encoding := header(scope, b"content-encoding"):
        body = _decompress(body, encoding.strip().lower())
    reserve(len(body))
    return body


async def _read_in_parts(scope: Scope, receive: Receive, reserve: Callable[[int], None]) -> bytes:
    declared = header(scope, b"content-length")
    if declared.isdecimal() and int(declared) > MAX_BODY:
        raise too_large()
    body = bytearray()

    def take(part: bytes) -> None:
        body.extend(part)
        if len(body) > MAX_BODY:
            raise too_large()
        reserve(len(body))

    try:
        await receive_body(receive, take, whole_s=READ_DEADLINE_S)
    except TimeoutError:
        raise Fault("Request too slow", f"the body did not arrive within {READ_DEADLINE_S} s") from None
    return bytes(body)


def headers_for(body: bytes) -> list[tuple[bytes, bytes]]:
    return [(b"content-type", CONTENT_TYPE.encode()), (b"content-length", b"%d" % len(body))]


async def respond(send: Send, status: int, body: bytes, *headers: tuple[bytes, bytes]) -> None:
    await send({"type": "http.response.start", "status": status, "headers": [*headers_for(body), *headers]})
    await send({"type": "http.response.body", "body": body})


def _decompress(body: bytes, encoding: str) -> bytes:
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

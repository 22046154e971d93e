"""A shortcut for the commonest request, which answers it with no task and no ASGI messages.

It serves only a small request that arrives whole and succeeds. Any other goes to the ASGI application, even after its
work has begun, so errors, pipelining and stopping are each handled in one place.
"""

import asyncio
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import httptools
from starlette.types import Scope

from asdp.core.web.bodies import SMALL_BODY

BEGUN = "asdp.begun"
"""A key in a request's scope: the `BegunRequest` that a shortcut has handed over. Its work must not be done again."""

Headers = list[tuple[bytes, bytes]]

_MAX_HEAD = 2048
_NOT_PLAIN = (b"content-encoding", b"expect", b"transfer-encoding", b"upgrade")


class BegunRequest(Protocol):
    @property
    def outcome(self) -> asyncio.Future[Any] | None: ...

    def plain_reply(self) -> tuple[Headers, bytes] | None:
        """Return the headers and body of a reply of 200, or None if the finished `outcome` needs another."""


class Shortcut(NamedTuple):
    start: bytes
    """How its requests start: their method and path."""
    begin: Callable[[Scope, bytes], BegunRequest | None]
    """Begins a request's work, given its headers and body. Otherwise it changes nothing, and returns None."""

    def take(self, data: bytes) -> BegunRequest | None:
        """Begin the request that these bytes hold, if they are exactly one small, plain request of this kind."""
        if len(data) > SMALL_BODY:  # A large body must take its turn in a thread, and its share of the memory budget.
            return None
        if not data.startswith(self.start) or (end := data.find(b"\r\n\r\n", 0, _MAX_HEAD) + 4) < 4:
            return None
        head = _parse_head(data[:end])
        return self.begin(head.scope, data[end:]) if head.body_size == len(data) - end else None


class _Head:
    """A request's line and headers. httptools calls the methods that start with `on_`."""

    def __init__(self, text: bytes) -> None:
        self.scope: Scope = {"headers": []}
        self.body_size: int | None = None
        """None unless the request is plain: HTTP/1.1, kept alive, and with a stated length and no encoding."""
        self._parser = httptools.HttpRequestParser(self)
        try:
            self._parser.feed_data(text)
        except (httptools.HttpParserError, httptools.HttpParserUpgrade):
            self.body_size = None
        del self._parser

    def on_header(self, name: bytes, value: bytes) -> None:
        self.scope["headers"].append((name.lower(), value))

    def on_headers_complete(self) -> None:
        headers = dict(self.scope["headers"])
        stays_open = self._parser.get_http_version() == "1.1" and self._parser.should_keep_alive()
        if stays_open and b"content-length" in headers and headers.keys().isdisjoint(_NOT_PLAIN):
            self.body_size = int(headers[b"content-length"])


_parse_head = lru_cache(maxsize=1024)(_Head)
"""One provider's requests have the same few heads, which differ only in their Content-Length."""

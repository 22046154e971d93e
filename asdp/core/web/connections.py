"""An HTTP connection, with the limits that uvicorn leaves to a proxy."""

import asyncio
from typing import Any, ClassVar

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from asdp.core.monitoring import metrics
from asdp.core.web.body_limit import SMALL
from asdp.core.web.turnstile import Turnstile

MAX_CONNECTIONS = 25_000
MAX_HEAD = 64 * 1024
MAX_PIPELINED = 100
WHOLE = "asdp.whole"
"""In a request's scope once its body has all arrived, so that reading it needs no deadline."""


class Connection(HttpToolsProtocol):
    limit: ClassVar[int] = MAX_CONNECTIONS
    _by_address: ClassVar[dict[tuple[object, str], dict["Connection", None]]] = {}

    _head: int | None = None
    """The size so far of a request's line and headers, until they are complete."""
    _idle_since: float | None = None
    """From its last reply until the next request's headers are complete, so that dripping them gains no time."""
    _held = b""
    """Read, and waiting at the turnstile."""

    def __init__(self, *arguments: Any, turnstile: Turnstile | None = None, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._turnstile = turnstile

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self._key = self.server_state, self.client[0] if self.client else ""
        self._by_address.setdefault(self._key, {})[self] = None
        self._idle_since = self.loop.time()
        self._close_if_idle()
        if len(self.connections) > self.limit:
            self._make_room()

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self._timer.cancel()
        self._leave()

    def data_received(self, data: bytes) -> None:
        first, self._held = not self._held, self._held + data
        if self._turnstile is None or len(self._held) > SMALL:
            self._let_in()
        elif first:
            self._turnstile.arrive(data, self._let_in)

    def shutdown(self) -> None:
        self._let_in()
        super().shutdown()

    def _let_in(self) -> None:
        data, self._held = self._held, b""
        if not data or self.transport.is_closing():
            return
        self._parse(data)
        if self._head is not None:
            self._head += len(data)
            if self._head > MAX_HEAD:
                self.send_400_response(f"A request's headers are at most {MAX_HEAD // 1024} KB.")
        if len(self.pipeline) > MAX_PIPELINED:
            self.transport.abort()

    def _parse(self, data: bytes | memoryview) -> None:
        """Parse every request as HTTP/1.1, ignoring any offer to upgrade, as RFC 9110 section 7.8 allows.

        The parser stops at the end of such a request's headers, and uvicorn would drop its body.
        """
        unread = [data]
        while unread:
            try:
                self.parser.feed_data(data := unread.pop())
            except httptools.HttpParserError:
                self.send_400_response("Invalid HTTP request received.")
                return
            except httptools.HttpParserUpgrade as stopped:
                if all(name != b"upgrade" for name, _ in self.headers):  # The method is CONNECT.
                    self.send_400_response("This server is not a proxy.")
                    return
                unread += memoryview(data)[stopped.args[0] :], self._head_without_upgrade()
                self.parser = httptools.HttpRequestParser(self)
                self.parser.set_dangerous_leniencies(lenient_data_after_close=True)  # As uvicorn sets it.

    def _head_without_upgrade(self) -> bytes:
        line = b"%b %b HTTP/%b" % (self.parser.get_method(), self.url, self.parser.get_http_version().encode())
        headers = (b"%b: %b" % each for each in self.headers if each[0] != b"upgrade")
        return b"\r\n".join((line, *headers, b"\r\n"))

    def on_message_begin(self) -> None:
        super().on_message_begin()
        self._head = 0

    def on_headers_complete(self) -> None:
        if self.parser.should_upgrade():
            return  # `_parse` will parse it again.
        self._head = self._idle_since = None
        super().on_headers_complete()
        if self._turnstile and self.scope["method"] == "POST":
            self.cycle.transport = _InOnePiece(self.transport)  # type: ignore[assignment]

    def on_message_complete(self) -> None:
        if not self.parser.should_upgrade():
            super().on_message_complete()
            self.scope[WHOLE] = True  # type: ignore[literal-required]

    def on_response_complete(self) -> None:
        if self.pipeline:
            super().on_response_complete()
        elif not self.transport.is_closing():  # uvicorn would set a timer for each request.
            self.flow.resume_reading()
            self._idle_since = self.loop.time()

    def _close_if_idle(self) -> None:
        left_s = self.timeout_keep_alive - (0 if self._idle_since is None else self.loop.time() - self._idle_since)
        if left_s > 0:
            self._timer = self.loop.call_later(left_s, self._close_if_idle)
        else:
            self.transport.close()

    def _make_room(self) -> None:
        """The address that holds most gives up its oldest, so that a newcomer always gets in."""
        own = (held for (state, _), held in self._by_address.items() if state is self.server_state)
        most = max(own, key=len)
        oldest = next(iter(most))
        oldest._leave()
        oldest.transport.abort()
        metrics.TURNED_AWAY.labels("overload").inc()

    def _leave(self) -> None:
        self.connections.discard(self)
        held = self._by_address.get(self._key, {})
        held.pop(self, None)
        if not held:
            self._by_address.pop(self._key, None)


class _InOnePiece:
    """uvicorn sends a reply's head and its body apart. Waking the caller twice costs more than parsing its message."""

    __slots__ = ("_head", "_transport", "close", "is_closing")

    def __init__(self, transport: asyncio.Transport) -> None:
        self._transport, self.close, self.is_closing = transport, transport.close, transport.is_closing
        self._head: bytes | None = None

    def write(self, data: bytes) -> None:
        if self._head is None and data.startswith(b"HTTP/1.1 200") and b"content-length" in data:
            self._head = data
        else:
            self._transport.write((self._head or b"") + data)
            self._head = b""

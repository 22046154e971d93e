"""The HTTP server. Everything that depends on uvicorn's internals is in this module."""

import asyncio
import signal
import socket
import sys
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from functools import partial
from types import MethodType
from typing import Any, ClassVar, TypeVar, cast

import httptools
import uvicorn
from starlette.types import ASGIApp, Send
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol, RequestResponseCycle

from asdp.core.errors import Invalid
from asdp.core.monitoring import metrics
from asdp.core.web.bodies import SMALL_BODY
from asdp.core.web.shortcut import BEGUN, BegunRequest, Shortcut

T = TypeVar("T")

LOOPBACK = "127.0.0.1"
MAX_CONNECTIONS = 40_000
MAX_HEAD = 64 * 1024
MAX_PIPELINED = 100
IDLE_S = 75
"""How long an idle connection is kept: longer than the gap between two readings."""
DRAIN_S = 5
"""How long a stopping server waits for the requests that it has begun."""
BODY_COMPLETE = "asdp.whole"
"""A key in a request's scope, set once its whole body has arrived, so that reading it needs no deadline."""
IS_CLOSED = "asdp.is_closed"
"""A key in the scope of a GET: a function, for any thread, that returns True once the client has gone."""
STALLED_S = 60
"""How long a client may go without reading any of its reply."""
UNSENT_BUDGET = 64 * 1024 * 1024
"""While replies that are waiting to be read hold more bytes than this, a client may stall only for one check."""
STALL_CHECK_S = 2

_ADMITTED_PER_TURN = 16
_HOLD_S = 0.04
"""How long a command holds other requests back. As long again must pass before the next hold."""
_COMMANDS = (b"POST /api/", b"POST /console/")


class AdmissionController:
    """Admits low-priority requests a few at a time, and holds them briefly when an operator gives a command.

    When thousands arrive together, the event loop would take them all in one turn. A cease needs some twenty turns, and
    each would last as long. `is_low_priority` is given a request's first bytes.
    """

    def __init__(self, is_low_priority: Callable[[bytes], bool]) -> None:
        self._is_low_priority = is_low_priority
        self._loop = asyncio.get_running_loop()
        self._waiting = deque[Callable[[], None]]()
        self._scheduled = False
        self._held_until = 0.0

    def arrive(self, request: bytes, admit: Callable[[], None]) -> None:
        """Call `admit` now, or when this request's turn comes."""
        if self._is_low_priority(request):
            self._waiting.append(admit)
            if not self._scheduled:
                self._scheduled = True
                self._loop.call_soon(self._admit_batch)
            return
        if self._waiting and request.startswith(_COMMANDS) and self._loop.time() > self._held_until + _HOLD_S:
            self._held_until = self._loop.time() + _HOLD_S
        admit()

    def _admit_batch(self) -> None:
        if self._loop.time() < self._held_until:
            self._loop.call_at(self._held_until, self._admit_batch)
            return
        batch = [self._waiting.popleft() for _ in range(min(len(self._waiting), _ADMITTED_PER_TURN))]
        self._scheduled = bool(self._waiting)
        if self._scheduled:
            self._loop.call_soon(self._admit_batch)
        for admit in batch:
            admit()


class HttpConnection(HttpToolsProtocol):
    """An HTTP connection, with the limits that uvicorn leaves to a proxy."""

    limit: ClassVar[int] = MAX_CONNECTIONS
    _by_address: ClassVar[dict[tuple[object, str], dict["HttpConnection", None]]] = {}

    _unsent: ClassVar[dict["HttpConnection", int]] = {}
    """The bytes that each slow reader had still to be sent, at its last check."""

    _stall_timer: asyncio.TimerHandle | None = None
    _head_size: int | None = None
    """The size so far of a request's line and headers, until they are complete."""
    _idle_since: float | None = None
    """Set from the last reply until the next request's headers are complete, so sending them slowly gains no time."""
    _buffered = b""
    """Bytes that have been read, and are waiting to be admitted."""
    _begun: tuple[BegunRequest, bytes] | None = None
    """The request that the shortcut is working on, and its bytes, which the parser has not seen."""

    def __init__(
        self,
        *arguments: Any,
        admission: AdmissionController | None = None,
        shortcut: Shortcut | None = None,
        **options: Any,
    ) -> None:
        super().__init__(*arguments, **options)
        self._admission = admission
        self._shortcut = shortcut

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self._key = self.server_state, self.client[0] if self.client else ""
        self._by_address.setdefault(self._key, {})[self] = None
        self._idle_since = self.loop.time()
        self._close_if_idle()
        if len(self.connections) > self.limit:
            self._evict_oldest()

    def connection_lost(self, exc: Exception | None) -> None:
        self._hand_over()
        super().connection_lost(exc)
        self._timer.cancel()
        self._stop_watching_reader()
        self._unregister()

    def pause_writing(self) -> None:
        super().pause_writing()
        self._abort_if_stalled(self.loop.time())

    def resume_writing(self) -> None:
        super().resume_writing()
        self._stop_watching_reader()

    def data_received(self, data: bytes) -> None:
        first = not self._buffered
        self._buffered += data
        if self._admission is None or len(self._buffered) > SMALL_BODY:
            self._admit()
        elif first:
            self._admission.arrive(data, self._admit)

    def shutdown(self) -> None:
        self._admit()
        self._hand_over()
        super().shutdown()

    def _admit(self) -> None:
        data, self._buffered = self._buffered, b""
        if not data or self.transport.is_closing() or self._take_shortcut(data):
            return
        self._hand_over()
        self._parse(data)
        if self._head_size is not None:
            self._head_size += len(data)
            if self._head_size > MAX_HEAD:
                self.send_400_response(f"A request's headers are at most {MAX_HEAD // 1024} KB.")
        if len(self.pipeline) > MAX_PIPELINED:
            self.transport.abort()

    def _take_shortcut(self, data: bytes) -> bool:
        is_between_requests = self._idle_since is not None and (not self.scope or BODY_COMPLETE in self.scope)
        begun = self._shortcut.take(data) if self._shortcut and is_between_requests else None
        if begun is None or begun.outcome is None:
            return False
        self._begun = begun, data
        self._idle_since = None
        begun.outcome.add_done_callback(self._end_shortcut)
        return True

    def _end_shortcut(self, outcome: asyncio.Future[Any]) -> None:
        if self._begun is None or self._begun[0].outcome is not outcome:
            return  # It has been handed over.
        can_write = not (self.transport.is_closing() or self.flow.write_paused) and time.monotonic() < self.deadline
        if can_write and (reply := self._begun[0].plain_reply()):
            headers, body = reply
            head = b"\r\n".join(map(b": ".join, self.server_state.default_headers + headers))
            self.transport.write(b"HTTP/1.1 200 OK\r\n%b\r\n\r\n%b" % (head, body))
            self._begun = None
            self._idle_since = self.loop.time()
        else:
            self._hand_over()

    def _hand_over(self) -> None:
        """Give the application any request that the shortcut has begun."""
        if self._begun:
            (begun, data), self._begun = self._begun, None
            self._parse(data)
            self.scope[BEGUN] = begun  # type: ignore[literal-required]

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
        headers = (b"%b: %b" % header for header in self.headers if header[0] != b"upgrade")
        return b"\r\n".join((line, *headers, b"\r\n"))

    def on_message_begin(self) -> None:
        super().on_message_begin()
        self._head_size = 0

    def on_headers_complete(self) -> None:
        if self.parser.should_upgrade():
            return  # `_parse` will parse it again.
        self._head_size = self._idle_since = None
        super().on_headers_complete()
        if self.scope["method"] == "GET":
            self.scope[IS_CLOSED] = self.transport.is_closing  # type: ignore[literal-required]
        elif self._admission and self.scope["method"] == "POST":
            self.cycle.transport = _InOnePiece(self.transport)  # type: ignore[assignment]

    def on_message_complete(self) -> None:
        if not self.parser.should_upgrade():
            super().on_message_complete()
            self.scope[BODY_COMPLETE] = True  # type: ignore[literal-required]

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
        if self.transport.is_closing() and self._stall_timer is None:
            self._abort_if_stalled(self.loop.time())  # Closing waits until the last reply has been read.

    def _abort_if_stalled(self, last_read_at: float) -> None:
        """Keep checking on a client that is slow to read its reply, and drop it if it has stopped."""
        now, unsent = self.loop.time(), self.transport.get_write_buffer_size()
        is_stalled = unsent == self._unsent.get(self)
        self._unsent[self] = unsent
        if is_stalled and (now - last_read_at >= STALLED_S or sum(self._unsent.values()) > UNSENT_BUDGET):
            self._stop_watching_reader()
            self.transport.abort()
        else:
            since = last_read_at if is_stalled else now
            self._stall_timer = self.loop.call_later(STALL_CHECK_S, self._abort_if_stalled, since)

    def _stop_watching_reader(self) -> None:
        if self._stall_timer:
            self._stall_timer.cancel()
            self._stall_timer = None
            del self._unsent[self]

    def _evict_oldest(self) -> None:
        """Close the oldest connection of the address that has most, so that a new client always gets in."""
        groups = (held for (state, _), held in self._by_address.items() if state is self.server_state)
        largest = max(groups, key=len)
        oldest = next(iter(largest))
        oldest._unregister()
        oldest.transport.abort()
        metrics.TURNED_AWAY.labels("overload").inc()

    def _unregister(self) -> None:
        self.connections.discard(self)
        held = self._by_address.get(self._key, {})
        held.pop(self, None)
        if not held:
            self._by_address.pop(self._key, None)


class _InOnePiece:
    """Sends a reply's head and body in one write. uvicorn sends two, which wakes the client twice."""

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


def hang_up(send: Send) -> None:
    """Close a request's connection with no reply. `send` must be the server's own, which no middleware has wrapped."""
    cycle = _cycle_of(send)
    cycle.disconnected = True  # Or uvicorn would log an error, and try to reply 500.
    cycle.transport.close()


def has_hung_up(send: Send) -> bool:
    """Return True once a request's connection has closed."""
    return _cycle_of(send).transport.is_closing()


def _cycle_of(send: Send) -> RequestResponseCycle:
    return cast(RequestResponseCycle, cast(MethodType, send).__self__)


def listen(host: str, port: int) -> socket.socket:
    """Bind a socket. Raise `Invalid`, naming --host and --port, if that fails."""
    try:
        return bind(host, port)
    except OSError as error:
        raise Invalid(f"{error}. Choose another --port or --host") from None


def bind(host: str, port: int) -> socket.socket:
    """Return a listening socket, or raise `OSError`. Port 0 takes any free port."""
    try:
        family = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0][0] if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family, backlog=4096)
    except (OSError, UnicodeError) as error:
        cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        raise OSError(f"cannot listen on {host} port {port}: {cause}") from None


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


@asynccontextmanager
async def serving(
    app: ASGIApp,
    listener: socket.socket,
    *,
    linger_s: int = 0,
    is_low_priority: Callable[[bytes], bool] | None = None,
    shortcut: Shortcut | None = None,
) -> AsyncIterator[Callable[[], int]]:
    """Serve an ASGI application while the block runs. Yield a function that counts the open connections.

    At the end it carries on for `linger_s`, closing each connection after its next reply.
    """
    config = uvicorn.Config(
        app,
        http=partial(
            HttpConnection, admission=is_low_priority and AdmissionController(is_low_priority), shortcut=shortcut
        ),  # type: ignore[arg-type]
        lifespan="off",
        ws="none",
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        backlog=4096,
        timeout_keep_alive=IDLE_S,
        timeout_lame_duck=linger_s,
        timeout_graceful_shutdown=DRAIN_S,
    )
    server = _Server(config)
    task = asyncio.create_task(server.serve([listener]))
    try:
        yield lambda: len(server.server_state.connections)
    finally:
        server.should_exit = True
        await task


def run_until_stopped(main: Coroutine[Any, Any, T]) -> T | None:
    """Run `main` until it ends, or until Ctrl-C, SIGTERM or a closed terminal cancels it and the result is None."""

    async def guarded() -> T | None:
        loop = asyncio.get_running_loop()
        task = asyncio.create_task(main)
        signals = [signal.SIGINT, signal.SIGTERM]
        if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
            signals.append(signal.SIGHUP)
        for number in signals:
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(lambda: task.cancelling() or task.cancel()))
        with suppress(asyncio.CancelledError):
            return await task
        return None

    return run(guarded())


def run(main: Coroutine[Any, Any, T]) -> T:
    """Run `main` on the fastest event loop that this system has, with the limit on open files raised."""
    if sys.platform == "win32":
        return asyncio.run(main)
    import resource

    import uvloop

    # Each provider that meters holds a connection open, and the usual soft limit is 1,024.
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 65_536)), hard))
    files = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    HttpConnection.limit = min(MAX_CONNECTIONS, files * 3 // 4) if files > 0 else MAX_CONNECTIONS
    return uvloop.run(main)


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # One process may run several servers, so signals belong to `run_until_stopped`.

    async def _wait_tasks_to_complete(self) -> None:
        """Close the connections that outlast `DRAIN_S`. uvicorn would reply 500, though the work may yet commit."""
        try:
            await super()._wait_tasks_to_complete()
        finally:
            for connection in list(self.server_state.connections):
                connection.transport.abort()

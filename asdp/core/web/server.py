"""Serve an ASGI application on a socket, for as long as a block runs."""

import asyncio
import signal
import socket
import sys
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from functools import partial
from typing import Any, TypeVar

import uvicorn
from starlette.types import ASGIApp

from asdp.core.errors import Invalid
from asdp.core.web.connections import MAX_CONNECTIONS, Connection
from asdp.core.web.turnstile import Turnstile

T = TypeVar("T")

LOOPBACK = "127.0.0.1"
IDLE_S = 75
"""Longer than the gap between two readings."""


def listen(host: str, port: int) -> socket.socket:
    """For a command, whose error names the flags."""
    try:
        return bind(host, port)
    except OSError as error:
        raise Invalid(f"{error}. Choose another --port or --host") from None


def bind(host: str, port: int) -> socket.socket:
    """Port 0 takes any free one."""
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
    app: ASGIApp, listener: socket.socket, *, linger_s: int = 0, routine: Callable[[bytes], bool] | None = None
) -> AsyncIterator[Callable[[], int]]:
    """Gives a count of its connections. At the end it goes on for `linger_s`, closing each after its next reply."""
    config = uvicorn.Config(
        app,
        http=partial(Connection, turnstile=routine and Turnstile(routine)),  # type: ignore[arg-type]
        lifespan="off",
        ws="none",
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        backlog=4096,
        timeout_keep_alive=IDLE_S,
        timeout_lame_duck=linger_s,
        timeout_graceful_shutdown=5,
    )
    server = _Server(config)
    task = asyncio.create_task(server.serve([listener]))
    try:
        yield lambda: len(server.server_state.connections)
    finally:
        server.should_exit = True
        await task


def run_until_stopped(main: Coroutine[Any, Any, T]) -> T | None:
    """Ctrl-C, SIGTERM or a closed terminal cancels `main`, so that it tidies up. The result is then None."""

    async def guarded() -> T | None:
        loop, task = asyncio.get_running_loop(), asyncio.create_task(main)
        hang_up = [it for it in signal.Signals if it.name == "SIGHUP" and signal.getsignal(it) != signal.SIG_IGN]
        for number in (signal.SIGINT, signal.SIGTERM, *hang_up):
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(lambda: task.cancelling() or task.cancel()))
        with suppress(asyncio.CancelledError):
            return await task
        return None

    return run(guarded())


def run(main: Coroutine[Any, Any, T]) -> T:
    """On the fastest event loop that this system has."""
    if sys.platform == "win32":
        return asyncio.run(main)
    import resource

    import uvloop

    # Each provider that meters holds a connection open, and the usual soft limit is 1,024.
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 65_536)), hard))
    files = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    Connection.limit = min(MAX_CONNECTIONS, files * 3 // 4) if files > 0 else MAX_CONNECTIONS
    return uvloop.run(main)


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # One process may run several servers, so signals belong to `run_until_stopped`.

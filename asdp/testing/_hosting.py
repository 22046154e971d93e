"""Serve a test's ASGI application on loopback, in a thread. uvicorn's own loop would take 0.2 s to stop."""

import asyncio
import inspect
import socket
import threading
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from typing import Any

import uvicorn

from asdp.testing._api import SandboxError

Application = Callable[[Any, Any, Any], Awaitable[None]]

_STOP_WITHIN_S = 15


class _Config(uvicorn.Config):
    def configure_logging(self) -> None:
        """Leave the process's logging as it is."""


def _require_asgi(app: Any) -> None:
    """Refuse what uvicorn would take, only to answer each message with HTTP 500."""
    if not callable(app) or [*inspect.signature(app).parameters][1:] == ["start_response"]:
        raise TypeError(f"{app!r} is not an ASGI application: serve your software yourself, and give its URL")


class Host:
    """Serves one application, with its start-up and shut-down events, until `close`."""

    def __init__(self, app: Application) -> None:
        _require_asgi(app)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"http://127.0.0.1:{self._listener.getsockname()[1]}"
        started = Future[Callable[[], object]]()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve(app, started)), daemon=True)
        self._thread.start()
        self._stop = started.result()

    def close(self) -> None:
        self._stop()
        self._thread.join(_STOP_WITHIN_S)

    async def _serve(self, app: Application, started: Future[Callable[[], object]]) -> None:
        with self._listener:
            try:
                config = _Config(app, ws="none", proxy_headers=False)
                config.load()
                server = uvicorn.Server(config)
                server.lifespan = config.lifespan_class(config)
                await server.startup([self._listener])
            except (Exception, SystemExit) as error:
                failure = SandboxError("the application failed to start: the logger uvicorn.error says why")
                started.set_exception(failure if isinstance(error, SystemExit) else error)
                return
            stop, loop = asyncio.Event(), asyncio.get_running_loop()
            started.set_result(lambda: loop.call_soon_threadsafe(stop.set))
            await stop.wait()
            server.servers[0].close()
            for connection in list(server.server_state.connections):
                connection.transport.abort()
            await server.lifespan.shutdown()


async def answer_200(scope: Any, receive: Any, send: Any) -> None:
    """An application that takes any message, and does nothing about it."""
    if scope["type"] == "http":
        while (await receive()).get("more_body"):
            pass
        await send({"type": "http.response.start", "status": 200, "headers": [(b"content-length", b"0")]})
        await send({"type": "http.response.body"})

"""What a request passes through before SOAP, the API or the console has it."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager, suppress

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from uvicorn.middleware.proxy_headers import ProxyHeadersMiddleware

from asdp.core.auth.bearers import Bearers
from asdp.core.auth.roles import Actor
from asdp.core.concurrency.grouping import Shared
from asdp.core.db import installation
from asdp.core.db.database import Database
from asdp.core.errors import Unavailable
from asdp.core.settings import Settings

READS_AT_ONCE = 6
ACTOR = "asdp.actor"
"""In the scope of an API request, who holds its token: an `Actor`, None, or the failure of the store to say."""

AGENTS = "/bm/v1"
_PROBES = ("/healthz", "/readyz", "/metrics")


def of(soap: ASGIApp, site: ASGIApp, agents: ASGIApp, bearers: Bearers, settings: Settings) -> ASGIApp:
    """SOAP goes ahead of FastAPI's router, which would cost more than a reading does."""
    prefix = (settings.public_url.path or "").rstrip("/") if settings.public_url else ""
    # Reads must leave most of the threads to commands, and a flood of wrong tokens would fill the loop.
    reads, strangers = _a_few_at_once(site, READS_AT_ONCE), _a_few_at_once(site, 1)

    async def route(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["path"].startswith("/soap/"):
            await soap(scope, receive, send)
            return
        # A proxy has taken the prefix off the path, and links need it back.
        below = {**scope, "root_path": prefix, "path": prefix + scope["path"]}
        way = site if scope["method"] != "GET" or scope["path"] in _PROBES else reads
        if scope["path"].startswith(AGENTS):
            way = agents  # It has its own threads, and a wrong password must not keep a turn while it waits.
        elif scope["path"].startswith("/api/"):
            scheme, _, token = Headers(scope=scope).get("authorization", "").partition(" ")
            try:
                below[ACTOR] = await bearers.of_token(token.strip()) if scheme.lower() == "bearer" else None
            except Unavailable as error:
                below[ACTOR] = error
            if not isinstance(below[ACTOR], Actor):
                way, receive = strangers, _no_body
        await way(below, receive, send)

    if not settings.trusted_proxies:
        return route
    return ProxyHeadersMiddleware(route, settings.trusted_proxies)  # type: ignore[arg-type, return-value]


async def _no_body() -> Message:
    """A stranger is refused whatever it sends, and must not keep its turn by sending that slowly."""
    return {"type": "http.request", "body": b""}


def _a_few_at_once(app: ASGIApp, most: int) -> ASGIApp:
    """A request counts until its reply begins."""
    turns = asyncio.Semaphore(most)

    async def route(scope: Scope, receive: Receive, send: Send) -> None:
        async def begin(message: Message) -> None:
            turn.close()
            await send(message)

        await turns.acquire()
        with ExitStack() as turn:
            turn.callback(turns.release)
            await app(scope, receive, begin)

    return route


@asynccontextmanager
async def on_the_shared_clock(database: Database, app: ASGIApp) -> AsyncIterator[ASGIApp]:
    """Another node may have moved a sandbox's clock just before this request was sent."""

    def look() -> None:
        with suppress(Unavailable):
            database.quick_read(installation.load_clock, database.clock)

    async def route(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["path"] not in _PROBES:
            await looks.ask()
        await app(scope, receive, send)

    looks = Shared("clock", look)
    try:
        yield route if database.follow_clock else app
    finally:
        await looks.close()

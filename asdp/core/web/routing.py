"""Routing."""

import asyncio
from collections.abc import AsyncIterator, Mapping
from contextlib import ExitStack, asynccontextmanager, suppress

from fastapi import FastAPI, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import Response
from starlette.datastructures import Headers
from starlette.routing import Route
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from uvicorn.middleware.proxy_headers import ProxyHeadersMiddleware

from asdp.core.auth.authenticators import TokenAuthenticator
from asdp.core.auth.permissions import Actor
from asdp.core.concurrency.queues import SingleFlight
from asdp.core.db import installation
from asdp.core.db.database import Database
from asdp.core.errors import Unavailable
from asdp.core.settings import Settings

READS_AT_ONCE = 6
ACTOR = "asdp.actor"
"""In the scope of an API request, who holds its token: an `Actor`, None, or the failure of the store to say."""

_PROBES = ("/healthz", "/readyz", "/metrics")


def create_root_app(
    soap: ASGIApp, site: ASGIApp, mounts: Mapping[str, ASGIApp], token_auth: TokenAuthenticator, settings: Settings
) -> ASGIApp:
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
        if mounted := [app for path, app in mounts.items() if scope["path"].startswith(path)]:
            way = mounted[0]  # It has its own threads, and a wrong password must not keep a turn while it waits.
        elif scope["path"].startswith("/api/"):
            scheme, _, token = Headers(scope=scope).get("authorization", "").partition(" ")
            try:
                below[ACTOR] = (
                    await token_auth.authenticate_token(token.strip()) if scheme.lower() == "bearer" else None
                )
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
async def following_sandbox_clock(database: Database, app: ASGIApp) -> AsyncIterator[ASGIApp]:
    """Another node may have moved a sandbox's clock just before this request was sent."""

    def look() -> None:
        with suppress(Unavailable):
            installation.reload_sandbox_clock(database)

    async def route(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["path"] not in _PROBES:
            await looks.call()
        await app(scope, receive, send)

    looks = SingleFlight("clock", look)
    try:
        yield route if database.follow_clock else app
    finally:
        await looks.close()


def build_openapi_in_thread(app: FastAPI) -> None:
    """Build the document in a worker thread. FastAPI would block the event loop, and so a cease, for half a second."""
    usual = next(each for each in app.router.routes if isinstance(each, Route) and each.path == app.openapi_url)

    async def document(request: Request) -> Response:
        await run_in_threadpool(app.openapi)  # FastAPI keeps the result.
        response: Response = await usual.endpoint(request)
        return response

    app.router.routes.insert(0, Route(usual.path, document, include_in_schema=False))

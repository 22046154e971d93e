"""The root ASGI application, which passes each request to SOAP, the API, the console or a market's own API."""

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
"""A key in an API request's scope: its token's `Actor`, None, or the `Unavailable` that prevented the lookup."""

_PROBES = ("/healthz", "/readyz", "/metrics")


def create_root_app(
    soap: ASGIApp, site: ASGIApp, mounts: Mapping[str, ASGIApp], token_auth: TokenAuthenticator, settings: Settings
) -> ASGIApp:
    """Return the application that routes by path. `mounts` are markets' own applications, by path prefix.

    SOAP goes ahead of FastAPI's router, which would cost more than a reading does.
    """
    prefix = (settings.public_url.path or "").rstrip("/") if settings.public_url else ""
    reads = _limit_concurrency(site, READS_AT_ONCE)  # Most of the threads are left for commands.
    unauthenticated = _limit_concurrency(site, 1)  # A flood of wrong tokens would fill the event loop.

    async def route(scope: Scope, receive: Receive, send: Send) -> None:
        path = scope["path"]
        if path.startswith("/soap/"):
            await soap(scope, receive, send)
            return
        # A proxy has taken the prefix off the path, and links need it back.
        scope = {**scope, "root_path": prefix, "path": prefix + path}
        target = reads if scope["method"] == "GET" and path not in _PROBES else site
        if mounted := [app for start, app in mounts.items() if path.startswith(start)]:
            target = mounted[0]  # It has its own threads, and a wrong password's delay must not hold up other reads.
        elif path.startswith("/api/"):
            scope[ACTOR] = await _authenticate(scope, token_auth)
            if not isinstance(scope[ACTOR], Actor):
                target = unauthenticated
                receive = _no_body
        await target(scope, receive, send)

    if not settings.trusted_proxies:
        return route
    return ProxyHeadersMiddleware(route, settings.trusted_proxies)  # type: ignore[arg-type, return-value]


@asynccontextmanager
async def following_sandbox_clock(database: Database, app: ASGIApp) -> AsyncIterator[ASGIApp]:
    """Yield `app`, made to reload a sandbox's clock before each request if another node may have moved it."""

    def reload() -> None:
        with suppress(Unavailable):
            installation.reload_sandbox_clock(database)

    async def route(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["path"] not in _PROBES:
            await reloads.call()
        await app(scope, receive, send)

    reloads = SingleFlight("clock", reload)
    try:
        yield route if database.follow_clock else app
    finally:
        await reloads.close()


def build_openapi_in_thread(app: FastAPI) -> None:
    """Build the OpenAPI document in a thread. FastAPI would block the event loop, and so a cease, for half a second."""
    original = next(route for route in app.router.routes if isinstance(route, Route) and route.path == app.openapi_url)

    async def document(request: Request) -> Response:
        await run_in_threadpool(app.openapi)  # FastAPI keeps the result.
        response: Response = await original.endpoint(request)
        return response

    app.router.routes.insert(0, Route(original.path, document, include_in_schema=False))


async def _authenticate(scope: Scope, token_auth: TokenAuthenticator) -> Actor | Unavailable | None:
    scheme, _, token = Headers(scope=scope).get("authorization", "").partition(" ")
    if scheme.lower() != "bearer":
        return None
    try:
        return await token_auth.authenticate_token(token.strip())
    except Unavailable as error:
        return error  # Raised later, inside the application, whose handlers word the reply.


async def _no_body() -> Message:
    """Return an empty body. An unauthenticated request is refused anyway, and must not hold its slot by being slow."""
    return {"type": "http.request", "body": b""}


def _limit_concurrency(app: ASGIApp, limit: int) -> ASGIApp:
    """Return `app`, limited to this many requests at once. A request counts until its reply begins."""
    slots = asyncio.Semaphore(limit)

    async def route(scope: Scope, receive: Receive, send: Send) -> None:
        async def begin(message: Message) -> None:
            slot.close()
            await send(message)

        await slots.acquire()
        with ExitStack() as slot:
            slot.callback(slots.release)
            await app(scope, receive, begin)

    return route

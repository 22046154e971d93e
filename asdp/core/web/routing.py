"""The root ASGI application, which passes each request to SOAP, the API, the console or a market's own API."""

from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import asynccontextmanager, suppress
from typing import TypeVar

from fastapi import FastAPI, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import Response
from starlette.datastructures import Headers
from starlette.routing import Route
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from uvicorn.middleware.proxy_headers import ProxyHeadersMiddleware

from asdp.core.auth.authenticators import TokenAuthenticator
from asdp.core.auth.permissions import ACTOR, Actor
from asdp.core.concurrency.queues import SingleFlight
from asdp.core.db import installation
from asdp.core.db.database import Database
from asdp.core.errors import Unavailable
from asdp.core.settings import Settings

T = TypeVar("T")

PROBES = ("/healthz", "/readyz", "/metrics")

Authenticate = Callable[[Scope], Awaitable[Actor | None]]


def create_root_app(
    soap: ASGIApp, site: ASGIApp, mounts: Mapping[str, ASGIApp], logins: Mapping[str, Authenticate], settings: Settings
) -> ASGIApp:
    """Return the application that routes by path.

    `mounts` are markets' own applications, and `logins` find who is calling a part of the site. Both are by path
    prefix, in any case. SOAP goes ahead of FastAPI's router, which would cost more than a reading does.
    """
    prefix = (settings.public_url.path or "").rstrip("/") if settings.public_url else ""

    async def route(scope: Scope, receive: Receive, send: Send) -> None:
        path = scope["path"]
        if path.startswith("/soap/"):
            await soap(scope, receive, send)
            return
        # A proxy has taken the prefix off the path, and links need it back.
        scope = {**scope, "root_path": prefix, "path": prefix + path, ACTOR: None}
        if authenticate := _by_prefix(logins, path):
            try:
                scope[ACTOR] = await authenticate(scope)
            except Unavailable as error:
                scope[ACTOR] = error  # Raised later, inside the application, whose handlers word the reply.
        if path.startswith("/api/") and not isinstance(scope[ACTOR], Actor):
            receive = _no_body
        await (_by_prefix(mounts, path) or site)(scope, receive, send)

    if not settings.trusted_proxies:
        return route
    return ProxyHeadersMiddleware(route, settings.trusted_proxies)  # type: ignore[arg-type, return-value]


def actor_of(scope: Scope) -> Actor | None:
    """Return who is calling. Raise `Unavailable` if the database could not say."""
    actor: Actor | Unavailable | None = scope[ACTOR]
    if isinstance(actor, Unavailable):
        raise Unavailable(actor.cause)
    return actor


async def authenticate_token(token_auth: TokenAuthenticator, scope: Scope) -> Actor | None:
    scheme, _, token = Headers(scope=scope).get("authorization", "").partition(" ")
    return await token_auth.authenticate_token(token.strip()) if scheme.lower() == "bearer" else None


@asynccontextmanager
async def following_sandbox_clock(database: Database, app: ASGIApp) -> AsyncIterator[ASGIApp]:
    """Yield `app`, made to reload a sandbox's clock before each request if another node may have moved it."""

    def reload() -> None:
        with suppress(Unavailable):
            installation.reload_sandbox_clock(database)

    async def route(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["path"] not in PROBES:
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


def _by_prefix(choices: Mapping[str, T], path: str) -> T | None:
    return next((choice for prefix, choice in choices.items() if path.lower().startswith(prefix)), None)


async def _no_body() -> Message:
    """Return an empty body. A request with no valid token is refused anyway, and need not be waited for."""
    return {"type": "http.request", "body": b""}

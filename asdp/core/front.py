"""What a request passes through before SOAP, the API or the console has it."""

from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress

from starlette.types import ASGIApp, Receive, Scope, Send
from uvicorn.middleware.proxy_headers import ProxyHeadersMiddleware

from asdp.core import installation
from asdp.core.database import Database
from asdp.core.errors import Unavailable
from asdp.core.grouping import Grouped
from asdp.core.settings import Settings

_PROBES = ("/healthz", "/readyz", "/metrics")


def of(soap: ASGIApp, site: ASGIApp, settings: Settings) -> ASGIApp:
    """SOAP goes ahead of FastAPI's router, which would cost more than a reading does."""
    prefix = (settings.public_url.path or "").rstrip("/") if settings.public_url else ""

    async def route(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["path"].startswith("/soap/"):
            await soap(scope, receive, send)
        else:  # A proxy has taken the prefix off the path, and links need it back.
            await site({**scope, "root_path": prefix, "path": prefix + scope["path"]}, receive, send)

    if not settings.trusted_proxies:
        return route
    return ProxyHeadersMiddleware(route, settings.trusted_proxies)  # type: ignore[arg-type, return-value]


@asynccontextmanager
async def on_the_shared_clock(database: Database, app: ASGIApp) -> AsyncIterator[ASGIApp]:
    """Another node may have moved a sandbox's clock just before this request was sent."""

    def look(askers: Sequence[None]) -> Sequence[None]:
        with suppress(Unavailable):
            database.query(installation.load_clock, database.clock)
        return askers

    async def route(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["path"] not in _PROBES:
            await looks.submit(None)
        await app(scope, receive, send)

    looks = Grouped("clock", look)
    try:
        yield route if database.follow_clock else app
    finally:
        await looks.close()

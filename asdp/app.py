"""The one place where the parts are wired together."""

import asyncio
import gc
import socket
from collections.abc import AsyncIterator, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, closing, contextmanager

from starlette.types import ASGIApp, Receive, Scope, Send
from uvicorn.middleware.proxy_headers import ProxyHeadersMiddleware

import asdp_scheduler
from asdp.api import application
from asdp.console import application as console
from asdp.console.live import Feed
from asdp.core import installation
from asdp.core.courier import Courier
from asdp.core.database import Database
from asdp.core.drills import Drills
from asdp.core.opening import open_database
from asdp.core.parts import Parts
from asdp.core.server import serving
from asdp.core.settings import Settings
from asdp.core.timekeeper import Timekeeper
from asdp.core.vault import Vault
from asdp.settlement.reports.reporting import Reporting
from asdp.settlement.store import policy
from asdp.soap.catalogue import services
from asdp.soap.endpoints import Endpoints
from asdp.soap.wire import SoapWire
from asdp.stor.delivery import Delivery
from asdp.stor.sweeps import Sweeps


@contextmanager
def opened(settings: Settings, *, sandbox: bool) -> Iterator[tuple[Database, Vault]]:
    """The store, ready to be served as a sandbox or as live."""
    services(settings.wsdl_dir)  # A set that will not do is refused before the store is touched.
    with closing(open_database(settings)) as database:
        vault = Vault.from_settings(settings)
        installation.start_serving(database, sandbox=sandbox, key_check=vault.key_check)
        database.commit(policy.adopt, settings)
        yield database, vault


@asynccontextmanager
async def running(
    database: Database,
    vault: Vault,
    settings: Settings,
    listener: socket.socket,
    *,
    timetable: bool = True,
    drills: Drills | None = None,
) -> AsyncIterator[Parts]:
    """The whole platform. Without its timetable, timers run only when a sandbox's clock is moved."""
    public = settings.public_url
    async with AsyncExitStack() as stack:
        wire = await stack.enter_async_context(SoapWire.opened(services(settings.wsdl_dir)))
        courier, sweeps = Courier(database, Delivery(vault), wire), Sweeps(database)
        reporting = Reporting(database)
        parts = Parts(database, vault, Timekeeper(database, courier, sweeps, reporting), drills)
        soap = Endpoints(database, services(settings.wsdl_dir), public_url=str(public) if public else None)
        feed = stack.enter_context(closing(Feed(database)))
        site = application.create(parts)
        site.mount(console.PATH, console.create(parts, feed, secure=bool(public and public.scheme == "https")))
        api = _below((public.path or "").rstrip("/") if public else "", site)
        if settings.trusted_proxies:
            api = ProxyHeadersMiddleware(api, settings.trusted_proxies)  # type: ignore[arg-type, assignment]
        await stack.enter_async_context(courier.running())
        await stack.enter_async_context(soap.running())
        if timetable:
            stack.enter_context(asdp_scheduler.running(sweeps, reporting.sweep_all))
        await stack.enter_async_context(serving(_soap_first(soap, api), listener))
        stack.callback(feed.end)  # Before the server stops, which waits for every response to finish.
        if database.clock.sandbox:
            await stack.enter_async_context(parts.timekeeper.running())
        yield parts


async def until_stopped() -> None:
    gc.freeze()  # What exists by now lives as long as the process, and need never be walked again.
    gc.set_threshold(50_000)  # By default, reading a large fleet would set off a full collection each time.
    await asyncio.Event().wait()


def _soap_first(soap: ASGIApp, api: ASGIApp) -> ASGIApp:
    """SOAP goes ahead of FastAPI's router, which would cost more than a reading does."""

    async def route(scope: Scope, receive: Receive, send: Send) -> None:
        await (soap if scope["path"].startswith("/soap/") else api)(scope, receive, send)

    return route


def _below(prefix: str, api: ASGIApp) -> ASGIApp:
    """A proxy has taken the prefix off the path, and links need it back."""

    async def route(scope: Scope, receive: Receive, send: Send) -> None:
        await api({**scope, "root_path": prefix, "path": prefix + scope["path"]}, receive, send)

    return route

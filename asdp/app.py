"""The one place where the parts are wired together."""

import asyncio
import gc
import socket
import sys
from collections.abc import AsyncIterator, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, closing, contextmanager
from functools import partial

from starlette.types import ASGIApp

from asdp.bm.gateway.gateway import Gateway
from asdp.bm.gateway.routes import application as agents_api
from asdp.bm.register.service import AGENTS_CHANGED
from asdp.console import application as console
from asdp.console.live_updates import PageFeed
from asdp.core.auth.authenticators import PasswordAuthenticator, TokenAuthenticator
from asdp.core.auth.crypto import SecretKey
from asdp.core.backup import resume
from asdp.core.concurrency.pubsub import RedisPubSub
from asdp.core.concurrency.queues import SingleFlight
from asdp.core.db import installation
from asdp.core.db.connect import open_database
from asdp.core.db.database import Database
from asdp.core.jobs import clock_repair
from asdp.core.monitoring.health import Gauges, HealthMonitor
from asdp.core.outbox import allowlist
from asdp.core.outbox.worker import OutboxWorker
from asdp.core.settings import Settings
from asdp.core.soap import connector
from asdp.core.web import application, routing
from asdp.core.web.app_context import AppContext, FaultInjector
from asdp.core.web.server import serving
from asdp.reporting.repository import pending_reports
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.contracts.service import PROVIDERS_CHANGED
from asdp.stor.endpoints.catalogue import load_services
from asdp.stor.endpoints.outbound import SoapTransport, StorDeliveryPolicy
from asdp.stor.endpoints.server import SoapEndpoints, is_low_priority
from asdp.stor.rules.messages import SERVICE_NAMES
from asdp.stor.settlement.service import payment_settings
from asdp.timed import TimedWork
from asdp_scheduler import Lease

_LINGER_S = 2
"""Long enough for a proxy to see /readyz fail, and to turn to another node."""


@contextmanager
def open_platform_database(settings: Settings, *, sandbox: bool) -> Iterator[tuple[Database, SecretKey]]:
    """The store, ready to be served as a sandbox or as live."""
    _check(settings)
    with closing(open_database(settings)) as database:
        secret_key = SecretKey.from_settings(settings)
        step = database.query(installation.clock_step_while_down)
        installation.start_serving(
            database,
            sandbox=sandbox,
            key_check=secret_key.key_check,
            callback_allow=settings.callback_allow,
            allow_plain_callbacks=settings.allow_plain_callbacks,
        )
        if step:
            database.commit(partial(clock_repair.repair_after_step, database.clock), step)
        database.commit(payment_settings.apply_environment, settings)
        yield database, secret_key


@asynccontextmanager
async def run_platform(
    database: Database,
    secret_key: SecretKey,
    settings: Settings,
    listener: socket.socket,
    *,
    timetable: bool = True,
    drills: FaultInjector | None = None,
    edt: socket.socket | None = None,
) -> AsyncIterator[AppContext]:
    """The whole platform. Its parts start in this order, and stop in the opposite one.

    Without its timetable, timers run only when a sandbox's clock is moved. With a listener in `edt`, it serves FTP too.
    """
    catalogue, public_url = load_services(settings.wsdl_dir), str(settings.public_url) if settings.public_url else None
    async with AsyncExitStack() as stack:
        start, enter = stack.enter_async_context, stack.enter_context

        watch = await start(HealthMonitor(database).running())
        wire = await start(SoapTransport.opened(catalogue, settings))
        logins = PasswordAuthenticator(database, secret_key, contract_repository.provider_passwords)
        token_auth, gauges = TokenAuthenticator(database), Gauges(database)
        readiness = SingleFlight("readiness", partial(database.quick_read, resume.readiness))
        for each in (logins, token_auth, gauges, readiness):
            stack.push_async_callback(each.close)
        gateway = await start(Gateway(database, secret_key, settings).running())
        feed = enter(closing(PageFeed(database)))

        courier, timed = (
            OutboxWorker(database, StorDeliveryPolicy(secret_key), wire),
            TimedWork(database, gateway.validation_worker),
        )
        soap = SoapEndpoints(database, catalogue, logins, watch, public_url=public_url)
        parts = AppContext(
            database,
            secret_key,
            timed.clock_driver(courier),
            watch,
            token_auth,
            gauges,
            timed.stalled,
            readiness,
            drills,
            SERVICE_NAMES,
        )

        enter(database.subscribe(pending_reports.EVENT_POSTED, timed.newsroom.hurry))
        enter(database.subscribe(PROVIDERS_CHANGED, logins.invalidate))
        lease = enter(_among_nodes(parts, settings, logins, gateway))
        timed.show_lag(gauges)
        gauges.add_node_gauge("store_up", "Whether this node can write to the store", lambda: not watch.error)
        gauges.add_node_gauge(
            "runs_timers", "Whether this node runs the timers", lambda: lease.ours if lease else timetable
        )

        if edt:
            from asdp.bm.gateway.ftp import server as ftp

            await start(ftp.serving(gateway, edt, settings))
        await start(timed.clock_steps.running())
        await start(courier.running())
        await start(soap.running())
        if timetable:
            await start(timed.scheduled(settings, lease))
        door = routing.create_root_app(
            soap, _site(parts, feed, settings), {agents_api.PREFIX: agents_api.create(gateway)}, token_auth, settings
        )
        await start(_serving_http(door, listener, parts, feed, linger_s=_LINGER_S if lease else 0))
        if database.clock.sandbox:
            await start(parts.clock_driver.running())
        yield parts


def tune_the_interpreter() -> None:
    gc.freeze()  # What exists by now lives as long as the process, and need never be walked again.
    gc.set_threshold(50_000)  # By default, reading a large fleet would set off a full collection each time.
    sys.setswitchinterval(0.001)  # A command gives up the interpreter at each query, and by default waits 5 ms for it.


async def until_stopped() -> None:
    tune_the_interpreter()
    await asyncio.Event().wait()


def _check(settings: Settings) -> None:
    """What will not do is refused before the store is touched."""
    load_services(settings.wsdl_dir)
    allowlist.parse_allowlist(settings.callback_allow)
    if settings.callback_ca_file:
        connector.ssl_context(settings.callback_ca_file)


@contextmanager
def _among_nodes(
    parts: AppContext, settings: Settings, logins: PasswordAuthenticator, gateway: Gateway
) -> Iterator[Lease | None]:
    """With Redis, nodes tell each other of new passwords, and share one lease on the timers."""
    if not settings.redis_url:
        yield None
        return
    with (
        closing(RedisPubSub(settings.redis_url.get_secret_value(), parts.database)) as relay,
        relay.forward(PROVIDERS_CHANGED, logins.invalidate),
        relay.forward(AGENTS_CHANGED, gateway.logins.invalidate),
    ):
        parts.gauges.add_node_gauge("redis_up", "Whether this node can reach Redis", lambda: bool(relay.up))
        yield Lease(relay.client, relay.key("timers"), fit=lambda: not (parts.health.error or parts.timers_stalled()))


@asynccontextmanager
async def _serving_http(
    door: ASGIApp, listener: socket.socket, parts: AppContext, feed: PageFeed, *, linger_s: int
) -> AsyncIterator[None]:
    async with (
        routing.following_sandbox_clock(parts.database, door) as in_step,
        serving(in_step, listener, linger_s=linger_s, is_low_priority=is_low_priority) as connections,
    ):
        parts.gauges.add_node_gauge("connections", "HTTP connections that are open", connections)
        try:
            yield
        finally:
            parts.health.stopping = True
            feed.end()  # Before the server stops, which waits for every response to finish.


def _site(parts: AppContext, feed: PageFeed, settings: Settings) -> ASGIApp:
    public, site = settings.public_url, application.create(parts)
    site.mount(console.PATH, console.create(parts, feed, secure=bool(public and public.scheme == "https")))
    return site

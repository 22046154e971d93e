"""The one place where the parts are wired together."""

import asyncio
import gc
import socket
import sys
from collections.abc import AsyncIterator, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, closing, contextmanager

from starlette.types import ASGIApp

import asdp_scheduler
from asdp.api import application
from asdp.api.agents import application as agents_api
from asdp.balancing.answering import Reviews
from asdp.balancing.defaulting import Defaulting
from asdp.balancing.events.timers import EventTimers
from asdp.balancing.monitoring import Monitoring
from asdp.balancing.registration import AGENTS_CHANGED
from asdp.balancing.store import bulletins
from asdp.console import application as console
from asdp.console.live import Feed
from asdp.core import destinations, front, installation
from asdp.core.background import ending_off_loop
from asdp.core.bearers import Bearers
from asdp.core.courier import Courier
from asdp.core.database import Database
from asdp.core.drills import Drills
from asdp.core.errors import Unavailable
from asdp.core.gauges import Gauges
from asdp.core.logins import Logins
from asdp.core.opening import open_database
from asdp.core.parts import Parts
from asdp.core.relay import Relay
from asdp.core.server import serving
from asdp.core.settings import Settings
from asdp.core.timekeeper import Timekeeper
from asdp.core.vault import Vault
from asdp.core.watch import Watch
from asdp.edt.gateway import Gateway
from asdp.reports.bm_reporting import BmReporting
from asdp.reports.newsroom import Newsroom
from asdp.reports.reporting import Reporting
from asdp.settlement.store import policy
from asdp.soap import dialling
from asdp.soap.catalogue import services
from asdp.soap.endpoints import Endpoints, routine
from asdp.soap.wire import SoapWire
from asdp.stor.delivery import Delivery
from asdp.stor.registration import PROVIDERS_CHANGED
from asdp.stor.store import providers
from asdp.stor.sweeps import Sweeps
from asdp.upkeep.retention import Retention

_LINGER_S = 2
"""Long enough for a proxy to see /readyz fail, and to turn to another node."""


@contextmanager
def opened(settings: Settings, *, sandbox: bool) -> Iterator[tuple[Database, Vault]]:
    """The store, ready to be served as a sandbox or as live."""
    _check(settings)
    with closing(open_database(settings)) as database:
        vault = Vault.from_settings(settings)
        installation.start_serving(
            database, sandbox=sandbox, key_check=vault.key_check, callback_allow=settings.callback_allow
        )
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
    edt: socket.socket | None = None,
) -> AsyncIterator[Parts]:
    """The whole platform. Without its timetable, timers run only when a sandbox's clock is moved.

    With a listener in `edt`, it serves FTP too.
    """
    catalogue, public = services(settings.wsdl_dir), settings.public_url
    async with AsyncExitStack() as stack:
        watch = await stack.enter_async_context(Watch(database).running())
        wire = await stack.enter_async_context(SoapWire.opened(catalogue, settings))
        courier, sweeps, reporting = Courier(database, Delivery(vault), wire), Sweeps(database), Reporting(database)
        logins = Logins(database, vault, providers.passwords, add_tag=providers.add_tag)
        bearers, gauges = Bearers(database), Gauges(database)
        for each in (logins, bearers, gauges):
            stack.push_async_callback(each.close)
        gateway = await stack.enter_async_context(Gateway(database, vault, settings).running())
        defaulting, reviews = Defaulting(database), Reviews(database)
        newsroom, bm_reporting = Newsroom(database), BmReporting(database, gateway.judging.sweep_all)
        stack.enter_context(database.listening(bulletins.POSTED, newsroom.hurry))
        events = EventTimers(database)
        monitoring = Monitoring(database)
        timekeeper = Timekeeper(
            database,
            courier,
            newsroom,
            gateway.judging,
            sweeps,
            defaulting,
            reviews,
            events,
            monitoring,
            reporting,
            bm_reporting,
        )
        parts = Parts(database, vault, timekeeper, watch, bearers, gauges, drills)
        soap = Endpoints(database, catalogue, logins, watch, public_url=str(public) if public else None)
        feed = stack.enter_context(closing(Feed(database)))
        stack.enter_context(database.listening(PROVIDERS_CHANGED, logins.forget))
        lease = None
        if settings.redis_url:
            relay = stack.enter_context(closing(Relay(settings.redis_url.get_secret_value(), database)))
            stack.enter_context(relay.passing_on(PROVIDERS_CHANGED, logins.forget))
            stack.enter_context(relay.passing_on(AGENTS_CHANGED, gateway.logins.forget))
            lease = asdp_scheduler.Lease(relay.client, relay.key("timers"), fit=lambda: not watch.trouble)
            gauges.of_node("redis_up", "Whether this node can reach Redis", lambda: bool(relay.up))
        await stack.enter_async_context(courier.running())
        await stack.enter_async_context(soap.running())
        if timetable:
            retention = Retention(database, settings).sweep
            timers = asdp_scheduler.running(
                Sweeps(database, wait=False),
                reporting.sweep_all,
                balancing=[
                    newsroom.sweep_all,
                    bm_reporting.sweep_all,
                    gateway.judging.wake_all,
                    defaulting.sweep_all,
                    reviews.sweep_all,
                    monitoring.sweep_when_rested,
                    events.sweep_all,
                ],
                retention=retention,
                lease=lease,
                passing=(Unavailable,),
            )
            await stack.enter_async_context(ending_off_loop(timers))
        if edt:
            from asdp.edt.ftp import server as ftp

            await stack.enter_async_context(ftp.serving(gateway, edt, settings))
        door = front.of(soap, _site(parts, feed, settings), agents_api.create(gateway), bearers, settings)
        door = await stack.enter_async_context(front.on_the_shared_clock(database, door))
        server = serving(door, listener, linger_s=_LINGER_S if lease else 0, routine=routine)
        connections = await stack.enter_async_context(server)
        stack.callback(feed.end)  # Before the server stops, which waits for every response to finish.
        stack.callback(setattr, watch, "stopping", True)
        gauges.of_node("store_up", "Whether this node can write to the store", lambda: not watch.trouble)
        gauges.of_node("runs_timers", "Whether this node runs the timers", lambda: lease.ours if lease else timetable)
        gauges.of_node("connections", "HTTP connections that are open", connections)
        gauges.of_lag("timer", sweeps.overdue_since)
        gauges.of_lag("gateway", gateway.judging.overdue_since)
        gauges.of_lag("reporting", reporting.overdue_since)
        if database.clock.sandbox:
            await stack.enter_async_context(parts.timekeeper.running())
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
    services(settings.wsdl_dir)
    destinations.listed(settings.callback_allow)
    if settings.callback_ca_file:
        dialling.trusting(settings.callback_ca_file)


def _site(parts: Parts, feed: Feed, settings: Settings) -> ASGIApp:
    public, site = settings.public_url, application.create(parts)
    site.mount(console.PATH, console.create(parts, feed, secure=bool(public and public.scheme == "https")))
    return site

"""The list of markets, and the one place where the platform's parts are wired together."""

import asyncio
import gc
import socket
import sys
from collections.abc import AsyncIterator, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, closing, contextmanager
from functools import cache, partial

from fastapi.routing import iter_route_contexts
from starlette.routing import BaseRoute, Mount
from starlette.types import ASGIApp

from asdp.bm import market as bm_market
from asdp.bm.gateway.gateway import Gateway
from asdp.bm.gateway.routes import application as agents_api
from asdp.bm.register.service import AGENTS_CHANGED, get_session_actors
from asdp.bm.submissions.service import add_warning_source
from asdp.console import application as console
from asdp.console.dependencies import ConsoleState
from asdp.console.live_updates import PageFeed
from asdp.core.alarm_notices.addresses import parse_addresses
from asdp.core.alarm_notices.sender import sending_notices
from asdp.core.alarm_notices.wording import Wording
from asdp.core.auth.authenticators import PasswordAuthenticator, TokenAuthenticator
from asdp.core.auth.crypto import SecretKey
from asdp.core.backup import resume
from asdp.core.concurrency.pubsub import RedisPubSub
from asdp.core.concurrency.queues import SingleFlight
from asdp.core.concurrency.tasks import exit_in_thread
from asdp.core.db import follow_ups, installation
from asdp.core.db.connect import open_database
from asdp.core.db.database import Database
from asdp.core.files.extract_routes import create_extract_router
from asdp.core.files.import_routes import create_import_router
from asdp.core.jobs.clock_steps import ClockStepMonitor, list_follow_ups, repair
from asdp.core.jobs.prefetching import create_prefetch_job
from asdp.core.jobs.retention import create_retention_job
from asdp.core.jobs.sandbox_clock import SandboxClockDriver
from asdp.core.jobs.scheduler import JobScheduler
from asdp.core.jobs.unfinished_imports import create_unfinished_imports_job
from asdp.core.monitoring.health import Gauges, HealthMonitor
from asdp.core.outbox import allowlist
from asdp.core.outbox.worker import OutboxWorker
from asdp.core.settings import Settings
from asdp.core.soap import connector
from asdp.core.web import api, routing
from asdp.core.web.app_context import AppContext, SimulatedUnitFaults
from asdp.core.web.request_queues import ControlRoom
from asdp.core.web.server import serving
from asdp.core.web.shortcut import Shortcut
from asdp.insights import application as insights
from asdp.market import Markets
from asdp.merit_order import routes as merit_order_routes
from asdp.recovery import RECOVERY_HOOKS
from asdp.reporting import jobs as reporting_jobs
from asdp.reporting import routes as reporting_routes
from asdp.reporting.repository.pending_reports import EVENT_POSTED
from asdp.runs import routes as run_routes
from asdp.seeding import routes as seeding_routes
from asdp.slow_reserve import submission_warnings
from asdp.slow_reserve.market import SLOW_RESERVE
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.contracts.service import PROVIDERS_CHANGED
from asdp.stor.endpoints.catalogue import load_services
from asdp.stor.endpoints.outbound import SoapTransport, StorDeliveryPolicy
from asdp.stor.endpoints.server import SoapEndpoints, is_low_priority
from asdp.stor.faults.outbound import create_release_job
from asdp.stor.market import STOR
from asdp.stor.rules.alarms import StorAlarm
from asdp.stor.rules.messages import SERVICE_NAMES
from asdp.stor.settlement.jobs import keeping_days
from asdp.stor.settlement.service import payment_settings
from asdp_scheduler import Lease

BM = bm_market.create_market(STOR)
MARKETS = Markets(STOR, BM, SLOW_RESERVE, recovery=RECOVERY_HOOKS)
add_warning_source(submission_warnings.list_warnings)

_LINGER_S = 2
"""How long a stopping node keeps serving, so that a proxy can see /readyz fail and turn to another node."""


@contextmanager
def open_platform_database(settings: Settings, *, sandbox: bool) -> Iterator[tuple[Database, SecretKey]]:
    """Open the database, ready to be served as a sandbox or live. Bad settings are refused before it is touched."""
    load_services(settings.wsdl_dir)
    allowlist.parse_allowlist(settings.callback_allow)
    parse_addresses(settings)
    if settings.callback_ca_file:
        connector.ssl_context(settings.callback_ca_file)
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
            repair(database, step, MARKETS.recovery)
        database.commit(payment_settings.apply_environment, settings)
        yield database, secret_key


@asynccontextmanager
async def run_platform(
    database: Database,
    secret_key: SecretKey,
    settings: Settings,
    listener: socket.socket,
    *,
    run_scheduler: bool = True,
    unit_faults: SimulatedUnitFaults | None = None,
    edt: socket.socket | None = None,
) -> AsyncIterator[AppContext]:
    """Run the whole platform. Its parts start in this order, and stop in the opposite one.

    Without `run_scheduler`, jobs run only when a sandbox's clock is moved. With a listener in `edt`, FTP is served too.
    """
    services = load_services(settings.wsdl_dir)
    build_routes()
    async with AsyncExitStack() as stack:
        start, enter = stack.enter_async_context, stack.enter_context

        health = await start(HealthMonitor(database).running())
        transport = await start(SoapTransport.opened(services, settings))
        provider_auth = PasswordAuthenticator(database, secret_key, contract_repository.provider_passwords)
        token_auth = TokenAuthenticator(database, get_session_actors)
        gauges = Gauges(database)
        readiness = SingleFlight("readiness", partial(database.quick_read, resume.readiness, MARKETS.recovery))
        for part in (provider_auth, token_auth, gauges, readiness):
            stack.push_async_callback(part.close)
        gateway = await start(Gateway(database, secret_key, settings).running())
        feed = enter(closing(PageFeed(database)))
        outbox = OutboxWorker(database, StorDeliveryPolicy(secret_key, sandbox=database.clock.sandbox), transport)
        public_url = str(settings.public_url) if settings.public_url else None
        clock_steps = ClockStepMonitor(database, MARKETS.recovery)
        simulated = unit_faults.active_faults if unit_faults else dict
        soap = SoapEndpoints(
            database, services, provider_auth, health, clock_steps, public_url=public_url, list_simulated=simulated
        )

        jobs = [
            reporting_jobs.create_event_job(database, MARKETS.timetable),
            gateway.validation_worker.job,
            *MARKETS.create_jobs(database),
            create_retention_job(database, settings, MARKETS.recovery),
            create_unfinished_imports_job(database, [*MARKETS.follow_ups, *list_follow_ups(MARKETS.recovery)]),
        ]
        if database.clock.sandbox:
            jobs.append(create_release_job(database))
        scheduler = JobScheduler(jobs, database.clock, clock_steps.pending)
        context = AppContext(
            database=database,
            secret_key=secret_key,
            settings=settings,
            outbox=outbox,
            clock_driver=SandboxClockDriver(database, outbox, jobs, MARKETS.has_history),
            health=health,
            token_auth=token_auth,
            gauges=gauges,
            stalled_jobs=scheduler.stalled,
            readiness=readiness,
            recovery=MARKETS.recovery,
            message_services=SERVICE_NAMES,
            provider_alarm_kinds=tuple(StorAlarm),
            unit_faults=unit_faults,
        )

        enter(database.subscribe(EVENT_POSTED, partial(reporting_jobs.publish_events_now, database, MARKETS.timetable)))
        for kind in MARKETS.follow_ups:
            enter(database.subscribe(kind.topic, partial(follow_ups.run_queued, database, [kind])))
        enter(database.subscribe(PROVIDERS_CHANGED, provider_auth.invalidate))
        lease = enter(_join_other_nodes(context, settings, provider_auth, gateway))
        scheduler.add_lag_gauges(gauges)
        add_gauge = gauges.add_node_gauge
        add_gauge("store_up", "Whether this node can write to the store", lambda: not health.error)
        add_gauge("runs_timers", "Whether this node runs the timers", lambda: lease.held if lease else run_scheduler)

        if edt:
            from asdp.bm.gateway.ftp import server as ftp

            await start(ftp.serving(gateway, edt, settings))
        console_url = public_url and public_url.rstrip("/") + console.PATH
        wording = Wording(kind_of=MARKETS.alarm_kind, console_url=console_url, sandbox=database.clock.sandbox)
        await start(exit_in_thread(sending_notices(database, secret_key, parse_addresses(settings), wording)))
        await start(clock_steps.running())
        await start(outbox.running())
        await start(soap.running())
        if run_scheduler:
            await start(scheduler.running(lease))
            prefetching = JobScheduler([create_prefetch_job(database)], database.clock, clock_steps.pending)
            await start(prefetching.running(lease=None))
        await start(keeping_days(database, ahead=run_scheduler))
        root_app = _create_root_app(context, soap, gateway, feed, settings)
        await start(_serve_http(root_app, soap.shortcut, listener, context, feed, linger_s=_LINGER_S if lease else 0))
        if database.clock.sandbox:
            await start(context.clock_driver.running())
        yield context


def tune_the_interpreter() -> None:
    gc.freeze()  # What exists by now lives as long as the process, and need never be walked again.
    # A collection stops every thread. So young objects are collected in small lots, and all objects only rarely.
    gc.set_threshold(20_000, 0, 1000)
    sys.setswitchinterval(0.001)  # A command gives up the interpreter at each query, and by default waits 5 ms for it.


async def until_stopped() -> None:
    tune_the_interpreter()
    await asyncio.Event().wait()


@contextmanager
def _join_other_nodes(
    context: AppContext, settings: Settings, provider_auth: PasswordAuthenticator, gateway: Gateway
) -> Iterator[Lease | None]:
    """With Redis, tell other nodes of new passwords, and yield the lease on the jobs that they all share."""
    if not settings.redis_url:
        yield None
        return
    with (
        closing(RedisPubSub(settings.redis_url.get_secret_value(), context.database)) as pubsub,
        pubsub.forward(PROVIDERS_CHANGED, provider_auth.invalidate),
        pubsub.forward(AGENTS_CHANGED, gateway.logins.invalidate),
    ):
        context.gauges.add_node_gauge("redis_up", "Whether this node can reach Redis", lambda: bool(pubsub.up))
        yield Lease(
            pubsub.client, pubsub.key("timers"), is_healthy=lambda: not (context.health.error or context.stalled_jobs())
        )


@asynccontextmanager
async def _serve_http(
    root_app: ASGIApp,
    shortcut: Shortcut,
    listener: socket.socket,
    context: AppContext,
    feed: PageFeed,
    *,
    linger_s: int,
) -> AsyncIterator[None]:
    async with (
        routing.following_sandbox_clock(context.database, root_app) as app,
        serving(app, listener, linger_s=linger_s, is_low_priority=is_low_priority, shortcut=shortcut) as connections,
    ):
        context.gauges.add_node_gauge("connections", "HTTP connections that are open", connections)
        try:
            yield
        finally:
            context.health.stopping = True
            feed.end()  # Before the server stops, which waits for every response to finish.


def build_routes() -> None:
    """Build the routes now. FastAPI would do so during the first request, and keep every other request waiting."""
    list(iter_route_contexts([*_api_routes(), *console.list_routes(), *agents_api.list_routes(MARKETS)]))


@cache
def _api_routes() -> list[BaseRoute]:
    """Return the staff API's routes. They are built once, however many platforms a process starts."""
    by_need = merit_order_routes.create_router(MARKETS.offer_sources)
    for_staff = [*MARKETS.routers, by_need, reporting_routes.router, create_import_router(MARKETS.csv_imports)]
    make_runs, read_runs = run_routes.create_routers(MARKETS.run_sources)
    for_staff += [make_runs, seeding_routes.router]
    return api.build_routes(for_staff, [*MARKETS.provider_routers, read_runs, create_extract_router(MARKETS.extracts)])


def _create_root_app(
    context: AppContext, soap: ASGIApp, gateway: Gateway, feed: PageFeed, settings: Settings
) -> ASGIApp:
    secure = bool(settings.public_url and settings.public_url.scheme == "https")
    console_state = ConsoleState(context, MARKETS, feed, secure)
    logins: dict[str, routing.Authenticate] = {
        "/api/": partial(routing.authenticate_token, context.token_auth),
        insights.PREFIX: partial(routing.authenticate_token, context.token_auth),
        f"{console.PATH}/": partial(console.authenticate, console_state),
    }
    other_apis: dict[str, ASGIApp] = {
        agents_api.PREFIX: agents_api.create(gateway, MARKETS),
        insights.PREFIX: insights.create(context.database, settings),
    }
    return routing.create_root_app(soap, _create_site(context, console_state), other_apis, logins, settings)


def _create_site(context: AppContext, console_state: ConsoleState) -> ASGIApp:
    """Return the staff API, with the console mounted in it."""
    in_api = (*api.CONTROL_ROOM, *merit_order_routes.CONTROL_ROOM, *MARKETS.control_room)
    control_room = ControlRoom(
        paths=[*(api.PREFIX + path for path in in_api), *(console.PATH + path for path in console.CONTROL_ROOM)],
        proposals=[f"{api.PREFIX}/proposals", f"{console.PATH}/proposal"],
        cease_dialog=f"{console.PATH}/units/*/cease",
    )
    site = api.create(context, _api_routes(), control_room=control_room)
    site.state.markets = MARKETS
    site.router.routes.insert(0, Mount(console.PATH, console.create(console_state)))  # Ahead of all the API's routes.
    return site

"""Start the demo, so that its fleet can be dispatched at once, at any hour.

Today's gates closed hours ago. So the clock is put back, for the trading agent to submit and the fleet to declare. A
new demo goes back far enough to play the whole of yesterday. The platform comes back at each of those moments, and at
last at the present time, as it would from any downtime.
"""

import asyncio
import secrets
import socket
import tempfile
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from operator import attrgetter
from pathlib import Path

import aiohttp

from asdp import app
from asdp.bm.register import service as register_service
from asdp.bm.sandbox_operator import service as sandbox_operator
from asdp.bm.submissions import service as submission_service
from asdp.core.auth import tokens, users
from asdp.core.auth.login import Login
from asdp.core.auth.permissions import Role
from asdp.core.clock import real_now
from asdp.core.db import installation
from asdp.core.db.connect import open_database
from asdp.core.db.database import Database, Transaction
from asdp.core.db.queries import Page
from asdp.core.errors import Invalid, NotFound
from asdp.core.jobs.sandbox_clock import ClockFollower
from asdp.core.monitoring import audit, message_log
from asdp.core.sandbox.reset import RESET
from asdp.core.settings import Settings
from asdp.runs.service import create_run
from asdp.stor.awards import service as award_service
from asdp.stor.contracts import service as contract_service
from asdp.stor.dispatch import service as dispatch_service
from asdp.stor.metering import kept_heartbeats
from asdp.stor.metering import service as metering_service
from asdp.stor.rules.readiness import StorUnit
from asdp.time.days import OperationalDay, SettlementDay
from asdp.time.span import NEVER, Span
from asdp.tools.demo import history
from asdp.tools.demo.bulk_metering import BulkMetering
from asdp.tools.demo.forecaster import Forecaster
from asdp.tools.demo.harness import ACTOR, Harness, run_harness
from asdp.tools.demo.settlement_inputs import InputSupplier
from asdp.tools.demo.slow_reserve import ReserveSupplier
from asdp.tools.demo.trading_agent import MORNING, ControlPoint, DemoTradingAgent
from asdp.tools.demo.units import AGENT, GUEST_UNIT, PLANTS, demo_awards, demo_units

_NOON = time(12)
_BM_OPENS = time(22)
"""Early enough to submit for the period that begins at midnight."""
_ADMIN_NAME = "demo"
"""The name of the demo's token and of its console login."""


@dataclass(frozen=True, kw_only=True)
class Demo:
    """A running demo, and how to reach it."""

    token: str
    login: Login
    guest: Login
    """The login of a trading agent that is left for a person to use."""
    edt_port: int | None
    harness: Harness
    data_dir: Path | None
    """None if the database is temporary."""
    units: list[StorUnit]


async def run_demo(
    settings: Settings, listener: socket.socket, *, ready: Callable[[Demo], None], edt: socket.socket | None = None
) -> None:
    """Run the demo until it is stopped. `ready` is called once its units can be dispatched."""
    kept = "data_dir" in settings.model_fields_set
    with ExitStack() as stack:
        if kept:
            with closing(open_database(settings)) as database:
                database.query(_refuse_database_in_use)
        else:
            scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="asdp-")))
            settings = Settings.scratch(scratch).model_copy(
                update=settings.model_dump(include={"wsdl_dir", "alarm_urls"})
            )
        database, secret_key = stack.enter_context(app.open_platform_database(settings, sandbox=True))
        lead = max(database.clock.now() - real_now(), timedelta(0))  # A kept sandbox's clock may be ahead.
        today = OperationalDay.containing(real_now() + lead)
        # The demo may have been stopped during a jump, for which it had handed its metering over.
        database.commit(kept_heartbeats.stop_keeping, [contract.id for contract, _ in demo_units(today, stored={})])
        is_new = not database.query(register_service.list_agents)
        began = (today - 2).at(_NOON) if is_new else database.query(_time_before_gates, today)
        installation.resume_at(database, began)
        async with (
            aiohttp.ClientSession() as session,
            run_harness(database, secret_key, settings, listener, run_scheduler=True, edt=edt) as harness,
        ):
            login, guest = _new_login(_ADMIN_NAME), _new_login(GUEST_UNIT.agent)
            await _add_stor_units(harness, today)
            if is_new:
                await harness.fleet.declare([today - 1])
                await _resume_at(harness, (today - 2).at(_BM_OPENS))
                await Forecaster(database).catch_up()
            trader, control_point = await _add_bm_agents(harness, session, guest)
            await trader.open(today)
            supplier, reserve = InputSupplier(database), ReserveSupplier(database)
            await reserve.award_through(today + 1)
            events = history.list_events(harness, today, Span(database.clock.now(), real_now() + lead))
            await _play_the_past(harness, trader, supplier, today, events if is_new else ())
            await _resume_at(harness, real_now() + lead)
            if is_new:
                await harness.fleet.file(today - 1)
            driver = harness.context.clock_driver
            metering = BulkMetering(harness.fleet, database)
            driver.follower = _FollowerGroup(metering, trader, control_point, Forecaster(database), supplier, reserve)
            stack.enter_context(database.subscribe(RESET, harness.stop_simulating))
            await database.commit_async(sandbox_operator.start, GUEST_UNIT.name, actor=ACTOR)
            await driver.move(timedelta(0), speed=1)
            if is_new:
                await asyncio.to_thread(_settle_yesterday, database)
            demo = Demo(
                harness=harness,
                token=await database.commit_async(_replace_admin_login, users.validate_and_hash(login.password)),
                login=login,
                guest=guest,
                edt_port=edt.getsockname()[1] if edt else None,
                data_dir=settings.data_dir if kept else None,
                units=await database.query_async(dispatch_service.list_units_in_merit_order),
            )
            ready(demo)
            await app.until_stopped()


def _refuse_database_in_use(tx: Transaction) -> None:
    """Raise `Invalid` if the demo has never run on this database, and would add to or replace someone's data."""
    entries = audit.search(tx, Page(limit=1000), subject=AGENT, actor=ACTOR)  # It matches any letter case.
    if any(entry.actor == ACTOR for entry in entries):
        return
    demo_providers = {contract.provider for contract, _ in demo_units(OperationalDay.containing(tx.now), stored={})}
    logins = [user.name for user in users.list_all(tx)] + [token.name for token in tokens.list_active(tx)]
    conflicts = {
        "contracts": contract_service.has_contracts(tx),
        "trading agents": register_service.list_agents(tx),
        "a provider with one of the demo's names": demo_providers & contract_service.callback_usernames(tx).keys(),
        f"a user or token named {_ADMIN_NAME}": _ADMIN_NAME in logins,
    }
    if what := next((what for what, present in conflicts.items() if present), None):
        raise Invalid(
            f"this store holds {what}, and the demo has never run on it. "
            "Unset ASDP_DATA_DIR for a scratch store, or serve this one with asdp serve"
        )


def _new_login(name: str) -> Login:
    return Login(name, "-".join(secrets.token_hex(2) for _ in range(4)))


async def _add_bm_agents(
    harness: Harness, session: aiohttp.ClientSession, guest: Login
) -> tuple[DemoTradingAgent, ControlPoint]:
    """Register both agents with new passwords, and return the simulated one. Its password never leaves this process."""
    login = Login(AGENT, secrets.token_urlsafe())
    last_sequence = await asyncio.to_thread(_register_bm, harness, login, guest)
    connection = (session, harness.url, login, harness.database.clock.now)
    return DemoTradingAgent(*connection, last_sequence), ControlPoint(*connection)


def _register_bm(harness: Harness, *logins: Login) -> int:
    """Save the agents and any missing BM units. Return the simulated agent's last sequence number."""
    agents = [register_service.AgentCredentials.from_login(harness.context.secret_key, login) for login in logins]
    with harness.database.write() as tx:
        for credentials in agents:
            register_service.put_agent(tx, credentials, actor=ACTOR)
        registered = register_service.list_units(tx)
        for unit in (*(plant.unit for plant in PLANTS), GUEST_UNIT):
            if unit.name not in registered:
                register_service.put_unit(tx, unit, actor=ACTOR)
        return register_service.get_agent(tx, AGENT).last_sequence


async def _resume_at(harness: Harness, moment: datetime) -> None:
    """Bring the clock forward. Until it is next moved this counts as a jump, so no price lacks its inputs."""
    clock = harness.database.clock
    if moment > (now := clock.now()):
        clock.jump = Span(now, moment)
        await asyncio.to_thread(installation.resume_at, harness.database, moment)


async def _add_stor_units(harness: Harness, today: OperationalDay) -> None:
    database = harness.database
    stored = {contract.id: contract for contract in await database.query_async(contract_service.list_contracts)}
    await harness.add_units(demo_units(today, stored=stored))
    # In a kept database, recent dispatches must show in the metering files that are still to be sent.
    for _, dispatch in await database.query_async(dispatch_service.list_during, Span((today - 2).start, NEVER)):
        if dispatch.start_accepted and (unit := harness.fleet.units.get(dispatch.contract_id)):
            unit.plant.start(dispatch.mw, dispatch.started)
            if dispatch.ceased:
                unit.plant.stop(dispatch.ceased)


async def _play_the_past(
    harness: Harness,
    trader: DemoTradingAgent,
    supplier: InputSupplier,
    today: OperationalDay,
    events: Iterable[history.Event],
) -> None:
    """Stop the clock at yesterday's noon, which is before today's gates, and at each event of a new demo's history."""
    began = harness.database.clock.now()
    noon = (today - 1).at(_NOON)

    async def prepare_today() -> None:
        if began < noon:
            await trader.revise(with_mistake=True)  # So that there is a rejection to look at.
        await harness.fleet.declare([today, today + 1, today + 2])
        await harness.database.commit_async(_add_awards, list(harness.fleet.units), today)
        await harness.fleet.meter()  # Downtime is paid only to a unit that had a heartbeat when it began.
        await supplier.catch_up()
        await harness.context.clock_driver.move(timedelta(0))

    for at, play in sorted([history.Event(noon, prepare_today), *events], key=attrgetter("at")):
        await _resume_at(harness, at)
        await supplier.supply_days_ahead()
        await play()


def _settle_yesterday(database: Database) -> None:
    day = (SettlementDay.containing(database.clock.now()) - 1).date
    create_run(database, app.MARKETS.run_sources, day, day, note="The demo's first day", actor=ACTOR)


def _add_awards(tx: Transaction, contract_ids: list[str], today: OperationalDay) -> None:
    """Give awards for the days that have never had one, so that an imported or withdrawn award stays as it is."""
    locked = sorted(contract_service.lock_contracts(tx, contract_ids), key=lambda contract: contract.id)
    wanted = list(demo_awards(locked, today))
    existing = award_service.latest_awards(tx, today, max((award.day for award in wanted), default=today), contract_ids)
    if missing := [award for award in wanted if award.key not in existing]:
        award_service.save_awards(tx, missing, locked, actor=ACTOR)


def _time_before_gates(tx: Transaction, today: OperationalDay) -> datetime:
    """Return yesterday morning, or the time of the latest message if a kept database has a later one."""
    logged = [entry.at for entry in message_log.search(tx, Page(limit=1))]
    heard = [beat.heard_at for beat in metering_service.get_heartbeats(tx).values() if beat.heard_at]
    notified = [submission.notified for submission in submission_service.list_submissions(tx, Page(limit=1))]
    return max([(today - 1).at(MORNING), *logged, *heard, *notified])


def _replace_admin_login(tx: Transaction, password_hash: str) -> str:
    """Create the admin's login and token in place of the last start's, and return the token."""
    with suppress(NotFound):
        users.remove(tx, _ADMIN_NAME, actor=ACTOR, even_the_last_admin=True)
    with suppress(NotFound):
        tokens.revoke(tx, _ADMIN_NAME, actor=ACTOR)
    users.create(tx, _ADMIN_NAME, Role.ADMIN, password_hash, party=None, actor=ACTOR)
    return tokens.create(tx, _ADMIN_NAME, Role.ADMIN, actor=ACTOR)


class _FollowerGroup:
    """Several simulated parties that follow one sandbox clock."""

    def __init__(self, *members: ClockFollower) -> None:
        self._members = members
        self.longest_jump = min(member.longest_jump for member in members)

    def next_due(self, *, heading_for: datetime) -> datetime | None:
        return min(filter(None, (member.next_due(heading_for=heading_for) for member in self._members)), default=None)

    async def catch_up(self) -> None:
        for member in self._members:
            await member.catch_up()

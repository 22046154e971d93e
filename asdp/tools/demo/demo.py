"""The demo: a sandbox whose fleet can be dispatched at once, at any hour.

Today's gates closed hours ago. So the clock is put back to yesterday, when the trading agent submits in the morning
and the fleet declares at noon. The platform then comes back at the present time, as it would from any downtime.
"""

import asyncio
import secrets
import socket
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from pathlib import Path

import aiohttp
from sqlalchemy import select

from asdp import app
from asdp.bm.register import service as register_service
from asdp.bm.submissions import service as submission_service
from asdp.core.auth import tokens, users
from asdp.core.auth.login import Login
from asdp.core.auth.permissions import Role
from asdp.core.clock import real_now
from asdp.core.db import installation
from asdp.core.db.connect import open_database
from asdp.core.db.database import Transaction
from asdp.core.db.queries import Page
from asdp.core.errors import Invalid, NotFound
from asdp.core.monitoring import audit, message_log
from asdp.core.settings import Settings
from asdp.stor.awards import service as award_service
from asdp.stor.contracts import service as contract_service
from asdp.stor.dispatch import service as dispatch_service
from asdp.stor.metering import service as metering_service
from asdp.stor.rules.readiness import StorUnit
from asdp.time.days import OperationalDay
from asdp.time.span import NEVER, Span
from asdp.tools.demo import bm_opening
from asdp.tools.demo.company import _FollowerGroup
from asdp.tools.demo.forecaster import Forecaster
from asdp.tools.demo.harness import ACTOR, Harness, run_harness
from asdp.tools.demo.trading_agent import MORNING, ControlPoint, DemoTradingAgent
from asdp.tools.demo.units import AGENT, GUEST_UNIT, demo_awards, demo_units
from asdp.tools.simulator.fleet import DailySchedule

NAME = "demo"
"""Of its token and its console login."""


@dataclass(frozen=True, kw_only=True)
class Demo:
    token: str
    login: Login
    guest: Login
    """A trading agent's, for a person to use."""
    edt_port: int | None
    harness: Harness
    data_dir: Path | None
    """None for a scratch store."""
    units: list[StorUnit]


async def run_demo(
    settings: Settings, listener: socket.socket, *, ready: Callable[[Demo], None], edt: socket.socket | None = None
) -> None:
    kept = "data_dir" in settings.model_fields_set
    with ExitStack() as stack:
        if kept:
            with closing(open_database(settings)) as database:
                database.query(_refuse_anothers_store)
        else:
            scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="asdp-")))
            settings = Settings.scratch(scratch).model_copy(update={"wsdl_dir": settings.wsdl_dir})
        database, secret_key = stack.enter_context(app.open_platform_database(settings, sandbox=True))
        lead = max(database.clock.now() - real_now(), timedelta(0))  # A kept store's clock may have been moved on.
        today = OperationalDay.containing(real_now() + lead)
        installation.resume_at(database, database.query(_before_the_gates, today))
        async with (
            aiohttp.ClientSession() as session,
            run_harness(database, secret_key, settings, listener, timetable=True, edt=edt) as stage,
        ):
            login, guest = _new_login(NAME), _new_login(GUEST_UNIT.agent)
            await _open(stage, *await bm_opening.enlist(stage, session, guest), today, lead)
            token = await database.commit_async(_let_in, users.validate_and_hash(login.password))
            listed = await database.query_async(dispatch_service.list_units_in_merit_order)
            folder, port = settings.data_dir if kept else None, edt.getsockname()[1] if edt else None
            ready(
                Demo(harness=stage, token=token, login=login, guest=guest, edt_port=port, data_dir=folder, units=listed)
            )
            await app.until_stopped()


def _refuse_anothers_store(tx: Transaction) -> None:
    """Raise `Invalid` if the demo has never run on this store, and would add to or replace what someone keeps there."""
    if tx.scalar(select(audit.table.c.id).filter_by(subject=AGENT, actor=ACTOR).limit(1)):
        return
    its_providers = {contract.provider for contract, _ in demo_units(OperationalDay.containing(tx.now), stored={})}
    logins = [each.name for each in users.list_all(tx)] + [each.name for each in tokens.list_active(tx)]
    held = {
        "contracts": contract_service.has_contracts(tx),
        "trading agents": register_service.list_agents(tx),
        "a provider with one of the demo's names": its_providers & contract_service.callback_usernames(tx).keys(),
        f"a user or token named {NAME}": NAME in logins,
    }
    if what := next((what for what, found in held.items() if found), None):
        raise Invalid(
            f"this store holds {what}, and the demo has never run on it. "
            "Unset ASDP_DATA_DIR for a scratch store, or serve this one with asdp serve"
        )


def _new_login(name: str) -> Login:
    return Login(name, "-".join(secrets.token_hex(2) for _ in range(4)))


async def _open(
    stage: Harness, trader: DemoTradingAgent, control: ControlPoint, today: OperationalDay, lead: timedelta
) -> None:
    database, timekeeper = stage.database, stage.parts.clock_driver
    await trader.open(today)
    if database.clock.now() < (noon := (today - 1).at(time(12))):
        await asyncio.to_thread(installation.resume_at, database, noon)
        await trader.revise(with_mistake=True)  # So that there is a rejection to look at.
    known = {contract.id: contract for contract in await database.query_async(contract_service.list_contracts)}
    await stage.enlist(demo_units(today, stored=known))
    simulated = stage.fleet.units
    recent = Span((today - 2).start, NEVER)
    for _, run in await database.query_async(dispatch_service.list_during, recent):  # A kept store's, yet to be filed.
        if run.start_accepted and (unit := simulated.get(run.contract_id)):
            unit.plant.start(run.mw, run.started)
            if run.ceased:
                unit.plant.stop(run.ceased)
    await stage.fleet.declare([today, today + 1, today + 2])
    await database.commit_async(_award, list(simulated), today)
    await stage.fleet.meter()  # Downtime is paid only to a unit that had a heartbeat when it began.
    await timekeeper.move(timedelta(0))
    await asyncio.to_thread(installation.resume_at, database, max(real_now() + lead, database.clock.now()))
    timekeeper.follower = _FollowerGroup(DailySchedule(stage.fleet), trader, control, Forecaster(database))
    await timekeeper.move(timedelta(0), speed=1)


def _award(tx: Transaction, contract_ids: list[str], today: OperationalDay) -> None:
    """Give awards for the days that have never had one, so that an imported or withdrawn award stays as it is."""
    locked = sorted(contract_service.lock_contracts(tx, contract_ids), key=lambda each: each.id)
    wanted = list(demo_awards(locked, today))
    given = award_service.latest_awards(tx, today, max((each.day for each in wanted), default=today), contract_ids)
    if missing := [each for each in wanted if each.key not in given]:
        award_service.save_awards(tx, missing, locked, actor=ACTOR)


def _before_the_gates(tx: Transaction, today: OperationalDay) -> datetime:
    """Yesterday morning, unless a kept store has seen something happen since."""
    logged = [entry.at for entry in message_log.search(tx, Page(limit=1))]
    heard = [each.heard_at for each in metering_service.get_heartbeats(tx).values() if each.heard_at]
    notified = [each.notified for each in submission_service.list_submissions(tx, Page(limit=1))]
    return max([(today - 1).at(MORNING), *logged, *heard, *notified])


def _let_in(tx: Transaction, password_hash: str) -> str:
    """A new login and token, in place of the last start's."""
    with suppress(NotFound):
        users.remove(tx, NAME, actor=ACTOR, even_the_last_admin=True)
    with suppress(NotFound):
        tokens.revoke(tx, NAME, actor=ACTOR)
    users.create(tx, NAME, Role.ADMIN, password_hash, party=None, actor=ACTOR)
    return tokens.create(tx, NAME, Role.ADMIN, actor=ACTOR)

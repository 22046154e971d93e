"""Give the demo its trading agents and BM units."""

import asyncio
import secrets

import aiohttp

from asdp.bm.register import registration
from asdp.bm.register.repository import agents, units
from asdp.core.auth.login import Login
from asdp.tools.demo.harness import ACTOR, Harness
from asdp.tools.demo.trading_agent import ControlPoint, DemoTradingAgent
from asdp.tools.demo.units import AGENT, GUEST_UNIT, PLANTS


async def enlist(stage: Harness, session: aiohttp.ClientSession, guest: Login) -> tuple[DemoTradingAgent, ControlPoint]:
    """Both agents get new passwords. The simulated one's never leaves this process."""
    login = Login(AGENT, secrets.token_urlsafe())
    last_sequence = await asyncio.to_thread(_register, stage, login, guest)
    reached = (session, stage.url, login, stage.database.clock.now)
    return DemoTradingAgent(*reached, last_sequence), ControlPoint(*reached)


def _register(stage: Harness, *logins: Login) -> int:
    protected = [registration.Credentials.protect(stage.parts.secret_key, each) for each in logins]
    with stage.database.write() as tx:
        for credentials in protected:
            registration.put_agent(tx, credentials, actor=ACTOR)
        known = units.every(tx)
        for unit in (*(plant.unit for plant in PLANTS), GUEST_UNIT):
            if unit.name not in known:
                registration.put_unit(tx, unit, actor=ACTOR)
        return agents.get(tx, AGENT).last_sequence

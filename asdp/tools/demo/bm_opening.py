"""Give the demo its trading agents and BM units."""

import asyncio
import secrets

import aiohttp

from asdp.bm.register import service as register_service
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
    protected = [register_service.AgentCredentials.from_login(stage.parts.secret_key, each) for each in logins]
    with stage.database.write() as tx:
        for credentials in protected:
            register_service.put_agent(tx, credentials, actor=ACTOR)
        known = register_service.list_units(tx)
        for unit in (*(plant.unit for plant in PLANTS), GUEST_UNIT):
            if unit.name not in known:
                register_service.put_unit(tx, unit, actor=ACTOR)
        return register_service.get_agent(tx, AGENT).last_sequence

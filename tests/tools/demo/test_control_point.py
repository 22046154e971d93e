"""The demo's control point, on a platform of its own."""

import asyncio
from itertools import count

import aiohttp
import pytest

from asdp.core.auth.login import Login
from asdp.time.span import DAY
from asdp.tools.demo import trading_agent
from tests.support.bm import AGENT, AGENT_PASSWORD, BmUnit
from tests.support.platform import ok
from tests.support.xml import at

pytestmark = pytest.mark.one_store


def test_it_answers_early_in_a_jump_asks_no_more_and_now_and_then_rejects(platform, monkeypatch):
    monkeypatch.setattr(trading_agent, "_ASKS_EVERY_S", 3600)
    platform.go_to(at("07:00"))
    unit = BmUnit(platform, "DEMO-CCGT").prepare()
    unlucky = next(number for number in count(1) if trading_agent.rejects(unit.name, number))
    for number in range(unlucky):
        ok(unit.instruct(target_mw=110 + number, minutes=10))

    async def jump():
        async with aiohttp.ClientSession() as session:
            login, target = Login(AGENT, AGENT_PASSWORD), at("07:00") + DAY
            it = trading_agent.ControlPoint(session, platform.url, login, platform.database.clock.now)
            platform.go_to(it.next_due(heading_for=target))
            await it.catch_up()
            return it.next_due(heading_for=target)

    assert asyncio.run(jump()) is None
    states = [each["state"] for each in platform.get("/bm/acceptances")]
    assert (states, platform.now) == (["rejected_as_unsafe", *["confirmed"] * (unlucky - 1)], at("07:00:15"))
    assert 50 < sum(trading_agent.rejects(unit.name, number) for number in range(1000)) < 200

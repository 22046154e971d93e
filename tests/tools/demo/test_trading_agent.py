"""The demo's trading agent, on a platform of its own with no fleet."""

import asyncio
from datetime import date, time

import aiohttp
import pytest

from asdp.core.auth.login import Login
from asdp.time.days import OperationalDay
from asdp.tools.demo.trading_agent import DemoTradingAgent
from asdp.tools.demo.units import AGENT, PLANTS
from tests.support.bm import AGENT_PASSWORD, BmUnit
from tests.support.xml import z

pytestmark = pytest.mark.one_store


@pytest.mark.parametrize("saturday", [date(2026, 3, 28), date(2026, 10, 24)], ids=str)
@pytest.mark.slow
def test_it_submits_each_morning_and_only_its_slips_are_rejected_across_a_clock_change(platform, saturday):
    today = OperationalDay(saturday)
    platform.go_to((today - 1).at(time(9)))
    for unit in (plant.unit for plant in PLANTS):
        BmUnit(platform, unit.name, agent=AGENT, cec_mw=int(unit.cec_mw), has_edl=unit.has_edl)

    async def live():
        async with aiohttp.ClientSession() as session:
            trader = DemoTradingAgent(
                session, platform.url, Login(AGENT, AGENT_PASSWORD), platform.database.clock.now, 0
            )
            await trader.open(today)
            await trader.revise(with_mistake=True)
            while (due := trader.next_due(heading_for=(today + 1).end)) < (today + 1).end:
                platform.go_to(due)
                await trader.catch_up()

    asyncio.run(live())
    platform.wait()
    sent = platform.get("/bm/submissions")
    assert {each["channel"] for each in sent} == {"EDT", "EDT*", "EDL"}
    assert {(it["outcome"], *it["rejected"]) for it in sent} == {("accepted",), ("partly_accepted", "DEMO-CCGT")}
    assert not any(each["warning_count"] for each in sent)
    mornings = {each["notified"] for each in sent if len(each["accepted"]) == len(PLANTS)}
    assert {z(day.at(time(9, 40))) for day in (today, today + 1)} <= mornings
    pump = platform.get(f"/bm/units/DEMO-PUMP/pn?from={z((today + 2).start)}&to={z((today + 2).end)}")
    assert (pump[0]["source"], pump[-1]["source"]) == ("submitted", "defaulted")

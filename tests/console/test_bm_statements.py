"""BM money on the settlement pages, for staff and for a trading agent."""

import pytest

from asdp.console.pages.bm import statements
from tests.support.bm import AGENT, AGENT_PASSWORD
from tests.support.bm_settling import meter, trade
from tests.support.platform import ok
from tests.support.settling import settle
from tests.support.visitor import Visitor, words
from tests.support.xml import DAY

UNIT_DAY = f"settlement/bm/days/BMUNIT01/{DAY}"


@pytest.fixture
def clerk(platform):
    trade(platform)
    return Visitor(platform, platform.add_user("settlement"))


def test_an_agent_sees_its_own_money_and_what_non_delivery_cost_it(platform, clerk):
    agent = Visitor(platform, AGENT, AGENT_PASSWORD, agent=True)
    statement = words(agent.get("settlement/bm?agent=OTHER"))
    assert "Offers £947.77 Bids £0.00 Non-delivery Not judged Total £947.77" in statement
    assert "OTHER" not in statement
    assert "Not judged: no metered volume was given" in words(agent.get(UNIT_DAY))
    meter(platform, 60)  # 1 MWh short, of the offer at £120, with the system price at £80.
    assert "Non-delivery −£40.00 Total £907.77" in words(agent.get("settlement/bm"))
    assert "61.000 60.000 1.000 – £80.00 −£40.00" in words(agent.get(UNIT_DAY))
    rows = ok(agent.get(f"settlement/bm/extracts/bm_cashflows/{DAY}/{DAY}")).text.splitlines()[1:]
    assert [row.split(",")[0] for row in rows] == ["BMUNIT01"] * 2
    assert agent.get(f"settlement/bm/days/OTHER-1/{DAY}?agent=OTHER").status_code == 404


def test_a_run_shows_the_bms_money_and_what_changed_since_the_last(platform, clerk):
    settle(platform)
    meter(platform, 60)
    assert "Differs from run 1 by −£40.00" in words(clerk.get("settlement/bm"))
    assert "Total £892.77" in words(clerk.get("settlement/bm?run=1"))
    settle(platform)
    assert "BM £852.77 0 1 −£40.00" in words(clerk.get("settlement/runs"))
    run = words(clerk.get("settlement/runs/2"))
    assert "Offers £947.77 Bids −£55.00 Non-delivery −£40.00 Total £852.77" in run
    assert "BMUNIT01 Wed 14 Jan 1 1 −£40.00" in run
    assert "What has changed since run 1" in words(clerk.get(f"{UNIT_DAY}?run=2"))


def test_a_long_statement_leaves_each_units_days_to_its_own_page(clerk, monkeypatch):
    monkeypatch.setattr(statements, "_MOST_UNITS_BY_DAY", 1)
    whole = ok(clerk.get("settlement/bm")).text
    assert (UNIT_DAY in whole, "unit=BMUNIT01" in whole) == (False, True)
    assert UNIT_DAY in ok(clerk.get("settlement/bm?unit=BMUNIT01")).text

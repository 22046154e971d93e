"""Slow Reserve on the desk, in the margin and on the settlement pages."""

import pytest

from tests.support.bm import AGENT, AGENT_PASSWORD, BmUnit
from tests.support.margin import forecast
from tests.support.platform import ok
from tests.support.reserve_settling import able_unit, award_reserve, meter_ticks, sell_reserve
from tests.support.screen import serious, visit
from tests.support.settling import settle, skip_to
from tests.support.visitor import Visitor, words
from tests.support.xml import DAY, at, z

MONTH = "settlement/slow-reserve"
WINDOWS = f"{MONTH}/days/{DAY}"


def margin(platform):
    return platform.get(f"/bm/margin?from={z(at('10:00'))}&to={z(at('10:30'))}")[0]


def hold_reserve(platform):
    """Return a unit that holds 30 MW each way. FULL-1 has no room for its 50 MW, and NEW-1 has sent nothing."""
    skip_to(platform, at("10:00"))
    unit = able_unit(platform)
    able_unit(platform, "FULL-1", mel=120)
    able_unit(platform, "LONG-1", mnzt=45)  # It will not be paid, but it can deliver.
    BmUnit(platform, "NEW-1")
    forecast(platform, at("10:00"), at("12:00"), 250)
    before = margin(platform)
    for name, mw in {"BMUNIT01": 30, "FULL-1": 50, "LONG-1": 5, "NEW-1": 7}.items():
        award_reserve(platform, name, "PSR", mw, 4, at("10:00"), at("11:00"))
    award_reserve(platform, "BMUNIT01", "NSR", 30, 4, at("10:00"), at("11:00"))
    assert {key for key, value in margin(platform).items() if value != before[key]} == {
        "positive_slow_reserve",
        "negative_slow_reserve",
    }
    return unit


def test_the_margin_gives_what_is_held_apart_from_what_cannot_be_delivered_and_adds_nothing(platform):
    unit = hold_reserve(platform)
    assert margin(platform)["positive_slow_reserve"] == {
        "awarded_mw": 92,
        "undeliverable_mw": 50,
        "without_data_mw": 7,
        "instructed_mw": 0,
        "ready_mw": 35,
        "undeliverable_units": ["FULL-1"],
    }
    ok(unit.instruct(target_mw=112, minutes=10))
    positive, negative = (margin(platform)[f"{way}_slow_reserve"] for way in ("positive", "negative"))
    assert [(own["instructed_mw"], own["ready_mw"]) for own in (positive, negative)] == [(12, 23), (0, 30)]


def test_the_desk_follows_awards_data_and_time(platform):
    operator = Visitor(platform, platform.add_user("operator"))
    unit = hold_reserve(platform)
    held = "35 MW ready of 92, 7 with no data 50 MW cannot be delivered in full by FULL-1"
    assert held in words(operator.get(""))
    assert f"10:00 to 11:00 GMT {held} 30 MW ready of 30" in words(operator.get("bm/margin"))
    unit.give(mel=[(at("10:05"), 110, at("11:00"), 110)])
    assert "5 MW ready of 92, 7 with no data 80 MW cannot be delivered in full by BMUNIT01" in words(operator.get(""))
    award_reserve(platform, "FULL-1", "PSR", 20, 4, at("10:00"), at("10:30"))
    assert "25 MW ready of 62" in words(operator.get(""))
    skip_to(platform, at("11:00"))
    assert "Slow Reserve" not in words(operator.get(""))


def test_an_agent_sees_its_own_windows_with_their_verdicts_reasons_and_pounds(platform):
    sell_reserve(platform)
    agent = Visitor(platform, AGENT, AGENT_PASSWORD, agent=True)
    month, day = (words(agent.get(f"{path}?agent=OTHER")) for path in (MONTH, WINDOWS))
    assert "OTHER" not in month + day
    assert "Paid £200.20 Not judged £0.00 Total £200.20 Lost to defaults £300.00" in month
    assert "BMUNIT01 PSR 10:00 to 11:00 GMT · windows 23–24 20 10.01 Paid £200.20 –" in day
    assert "window 27 120 5.00 Lost – £300.00 AVAL:" in day
    assert "Slow Reserve adds £200.20" in words(agent.get("settlement/bm"))
    award_reserve(platform, "BMUNIT01", "NSR", 90, 1, at("15:00", 1), at("15:30", 1))
    assert "Will be lost – £45.00 AVAL:" in words(agent.get(f"{MONTH}/days/{at('15:00', 1).date()}"))


def test_a_run_shows_slow_reserve_and_what_changed_since_the_last(platform):
    sell_reserve(platform)
    settle(platform)
    meter_ticks(platform, "OTHER-1", at("10:00"), at("10:45"))
    settle(platform)
    clerk = Visitor(platform, platform.add_user("settlement"))
    assert "Paid £200.20 Not judged £15.00 Total £215.20" in words(clerk.get("settlement/runs/1"))
    assert "OTHER-1 Wed 14 Jan 1 1 −£15.00 The verdict went from not judged to lost." in words(
        clerk.get("settlement/runs/2")
    )
    assert "What has changed since run 1" in words(clerk.get(f"{WINDOWS}?run=2"))
    assert "Total £215.20" in words(clerk.get(f"{MONTH}?run=1"))


@pytest.mark.parametrize("theme", ["light", "dark"])
def test_axe_finds_nothing_serious_where_slow_reserve_is_shown(platform, sign_in, theme):
    sell_reserve(platform)
    award_reserve(platform, "BMUNIT01", "PSR", 120, 5, at("09:00", 1), at("10:00", 1))
    page = sign_in(platform, "admin", color_scheme=theme)
    for path in ("", "bm/margin", MONTH, WINDOWS):
        visit(page, platform, path)
        assert serious(page) == [], path

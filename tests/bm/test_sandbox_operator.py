"""The sandbox operator, which sends acceptances with nobody at the desk."""

import json
from datetime import timedelta

import pytest

from asdp.bm.sandbox_operator import repository
from tests.support.agent import Agent
from tests.support.bm import BmUnit, add_agent, pairs
from tests.support.platform import InProcess, ok, reasons
from tests.support.xml import at, z


@pytest.fixture
def unit(platform):
    platform.put_clock_at(at("10:00"))
    return BmUnit(platform)


def as_admin(platform, verb, **body):
    return platform.api("POST", f"/sandbox/operator/BMUNIT01/{verb}", body or None)


def as_agent(platform, verb, name="TR_AGT", **body):
    return Agent(platform, name).http("POST", f"/sandbox/operator/BMUNIT01/{verb}", json.dumps(body) if body else None)


def levels(acceptance):
    return [point["level"] for point in acceptance["points"]]


@pytest.mark.parametrize("ask", [as_admin, as_agent])
def test_it_sends_an_offer_then_a_bid_or_the_level_that_is_asked_for(platform, unit, ask):
    unit.prepare()
    sent = []
    for body in ({}, {}, {"target_mw": 220, "minutes": 25}):
        sent.append(ok(ask(platform, "send", **body)))
        assert Agent(platform).http("GET", "/instructions").json()[-1]["points"] == sent[-1]["points"]
        platform.put_clock_at(platform.now + timedelta(minutes=30))
    assert list(map(levels, sent)) == [[100, mw, mw, 100] for mw in (150, 0, 220)]
    assert [(each["counts"], each["conflicts"]) for each in sent] == [(True, [])] * 3
    assert (sent[0]["cost_gbp"], sent[2]["points"][2]["time"]) == (733.33, z(at("11:26")))


def test_it_keeps_within_the_units_limits_and_waits_for_its_data_to_begin(platform, unit):
    start, end = at("11:00"), at("14:00")
    unit.give(pn=[(start, 0, end, 0)], mel=[(start, 30, end, 30)], bod=[pairs(start, end, (1, 100, 80, 70))])
    sent = ok(as_agent(platform, "send"))
    assert (sent["points"][0]["time"], levels(sent)) == (z(start), [0, 25, 25, 0])
    assert ok(as_agent(platform, "send"))["points"][0]["time"] == sent["points"][-1]["time"]


def test_it_says_why_it_cannot_send_one(platform, unit):
    refused = as_agent(platform, "send")
    assert reasons(refused) == ["no_fpn", "no_bid_offer_data"]
    assert "its gate must have closed" in refused.text
    unit.prepare(mel=120)
    assert reasons(as_agent(platform, "send", target_mw=150)) == ["mel"]
    assert reasons(as_agent(platform, "send", target_mw=100)) == ["no_change"]
    assert reasons(as_agent(platform, "send", minutes=89)) == ["beyond_window"]
    assert as_agent(platform, "send", minutes=0).status_code == 422
    assert platform.get("/bm/acceptances") == []


def test_a_standing_order_sends_as_the_clock_moves_until_it_is_stopped(platform, unit):
    unit.prepare()
    assert ok(as_agent(platform, "start", every_min=20))["last_number"] == 1
    platform.go_to(at("10:50"))
    assert [each["time"] for each in platform.get("/bm/acceptances")] == [z(at(f"10:{m}0")) for m in (4, 2, 0)]
    [order] = platform.get("/sandbox/operator")
    assert (order["last_number"], order["why_not"]) == (3, None)
    assert Agent(platform).http("GET", "/sandbox/operator").json() == [order]
    ok(as_admin(platform, "stop"))
    platform.go_to(at("11:10"))
    assert len(platform.get("/bm/acceptances")) == 3


def test_an_order_for_a_unit_with_no_data_stops_no_jump_until_data_comes(platform, unit):
    assert "no FPN" in ok(as_admin(platform, "start"))["why_not"]
    assert platform.database.query(repository.next_time) is None
    platform.go_to(at("11:10"))
    assert platform.get("/sandbox/operator")[0]["tried_at"] == z(at("10:00"))
    unit.prepare()
    platform.wait()
    assert platform.get("/sandbox/operator")[0]["last_number"] == 1


def test_an_order_is_its_agents_alone_and_ends_when_the_unit_moves_or_is_removed(platform, unit):
    add_agent(platform, "RIVAL")
    ok(as_agent(platform, "start"))
    for verb in ("send", "start", "stop"):
        assert as_agent(platform, verb, "RIVAL").json()["detail"] == "there is no BM unit BMUNIT01"
    assert Agent(platform, "RIVAL").http("GET", "/sandbox/operator").json() == []
    BmUnit(platform, agent="RIVAL")
    assert platform.get("/sandbox/operator") == []
    ok(as_admin(platform, "start"))
    ok(platform.api("DELETE", "/bm/units/BMUNIT01"))


def test_a_live_store_refuses(settings, migrated):
    platform = InProcess(settings, sandbox=False)
    try:
        add_agent(platform)
        replies = [ask(platform, verb) for ask in (as_admin, as_agent) for verb in ("send", "start", "stop")]
        replies += [platform.api("GET", "/sandbox/operator"), Agent(platform).http("GET", "/sandbox/operator")]
        assert [reasons(reply) for reply in replies] == [["not_sandbox"]] * 8
    finally:
        platform.stop()

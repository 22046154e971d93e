"""The Events tab."""

import re
from datetime import date
from html import unescape

import pytest
from playwright.sync_api import expect

from asdp.console.pages.bm.events import ACTIONS
from tests.support.bm import BmUnit, pairs
from tests.support.platform import ok
from tests.support.visitor import Visitor
from tests.support.xml import at

pytestmark = pytest.mark.one_store

SUMMER = date(2026, 7, 1)
SCRIPT = "<script>alert(1)</script>"
STEPS = [
    ("outage", 0, {"start": "2026-07-01T10:00", "note": SCRIPT}),
    ("end_outage", 1, {"at": "2026-07-01T11:15"}),
    ("outage", 0, {"start": "2026-07-02T02:00"}),
    ("call_off_outage", 2, {}),
    ("suspension", 0, {"start": "2026-07-01T18:00", "note": "Black start"}),
    ("end_suspension", 3, {"at": "2026-07-01T19:00"}),
    ("call_off_suspension", 3, {}),
    ("demand_control", 0, {"method": "voltage_reduction", "mw": "300", "time": "2026-07-01T11:20", "smaf": "on"}),
    ("stage", 1, {"method": "disconnection", "mw": "600", "time": "2026-07-01T11:30", "dso": "North"}),
    ("end_demand_control", 1, {}),
    ("no_disconnection", 1, {}),
    ("disconnection", 1, {"unit": "BMUNIT01", "start": "2026-07-01T11:30", "until": "2026-07-01T11:50"}),
    ("direction", 0, {"units": "BMUNIT01, ", "start": "2026-07-01T13:00"}),
    (
        "figures",
        1,
        {"unit": "BMUNIT01", "positive_offer": "100", "positive_bid": "0", "negative_offer": "50", "negative_bid": "0"},
    ),
    ("end_direction", 1, {"at": "2026-07-01T20:00"}),
    (
        "error_claim",
        0,
        {"claimant": "party", "unit": "BMUNIT01", "acceptance": "1", "pairs": "1", "periods": "2026-07-01T12:00"},
    ),
    ("error_decision", 1, {"upheld": "true", "price": "60"}),
    ("compensation_claim", 1, {"mwh": "2", "statement": "Fuel"}),
    ("compensation", 1, {"avoidable_cost_gbp": "200", "mwh": "2"}),
    ("outage_claim", 1, {"outage_id": "1", "agent": "tr_agt", "statement": SCRIPT}),
    ("outage_decision", 1, {"compensation_gbp": "1200.50"}),
]


@pytest.mark.both_stores
def test_every_dialog_does_its_job_in_local_time_and_for_its_own_roles(platform):
    platform.put_clock_at(noon := at("12:00", day=SUMMER))
    unit, end = BmUnit(platform), at("23:00", day=SUMMER)
    unit.give(pn=[(noon, 100, end, 100)], bod=[pairs(noon, end, (1, 50, 900, 70))])
    ok(unit.instruct(target_mw=140, minutes=10))
    people = {role: Visitor(platform, platform.add_user(role)) for role in ("operator", "settlement", "viewer")}
    assert {name for name, _, _ in STEPS} == set(ACTIONS)
    for name, number, fields in STEPS:
        address, roles = f"bm/events/do/{name}?number={number}", ACTIONS[name].roles
        assert {each.post(address, **fields).status_code for role, each in people.items() if role not in roles} == {403}
        form = people[roles[0]].get(f"{address}&unit={unit.name}").json()["dialog"]
        asked = {each.removesuffix("_zone") for each in re.findall(r' name="(\w+)"', form)}
        assert set(fields) <= asked <= {*ACTIONS[name].body.model_fields, "version"}, name
        assert ok(people[roles[0]].post_and_confirm(address, **fields))["said"] == ACTIONS[name].message
        assert SCRIPT not in (shown := people[roles[-1]].get("bm/events").text)
    assert all(each in shown for each in ("&lt;script&gt;", "900 MW", "£80.00", "£1,200.50", "Claims by Wed 15 Jul"))
    assert "upheld at <b>£60.00/MWh" in people["viewer"].get(f"bm/acceptances/{unit.name}/1").text
    asked = people["settlement"].get("bm/events/do/compensation?number=1").json()["dialog"]
    assert f"{unit.name}, acceptance 1, pair 1</b>, claimed by TR_AGT. Upheld at £60.00/MWh." in asked
    first = platform.get("/bm/outages")[-1]
    assert (first["start"], first["arrived"]) == ("2026-07-01T09:00:00Z", 0)
    assert "offer 900.00 to <b>100.00</b>" in people["viewer"].get("bm/events/price-limits/1").text
    assert "not a time" in people["operator"].post("bm/events/do/outage", start="soon").json()["problem"]


def test_a_demand_control_form_that_is_sent_twice_is_recorded_once(platform):
    operator = Visitor(platform, platform.add_user("operator"))
    for name in ("demand_control", "stage?number=1", "stage?number=1"):
        form = operator.get(f"bm/events/do/{name}").json()["dialog"]
        address = unescape(re.search(r'data-post="([^"]+)"', form)[1])
        for _ in range(2):
            assert "problem" not in ok(operator.post(address, method="disconnection", mw="100"))
    assert [len(each["stages"]) for each in platform.get("/bm/demand-control")] == [3]


def test_an_operator_records_an_outage_and_ends_it(platform, sign_in):
    BmUnit(platform)
    page = sign_in(platform, "operator")
    page.goto(f"{platform.url}/console/bm/events")
    page.get_by_role("button", name="Record an outage").click()
    page.get_by_label("Start (UK time)").fill("2026-01-13T11:20")
    page.get_by_role("button", name="Record", exact=True).click()
    page.get_by_role("button", name="Go ahead").click()
    expect(page.locator("#outages")).to_contain_text("In force")
    page.get_by_role("button", name="End… 1").click()
    page.get_by_role("button", name="Record the end").click()
    expect(page.locator("#outages")).to_contain_text("Relevant periods: 1")

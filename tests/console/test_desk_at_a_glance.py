"""A shortfall is in sight, and the desk's cards and rows say what is really instructed and delivered."""

import pytest
from lxml import html
from playwright.sync_api import expect

from tests.support.bm import BmUnit
from tests.support.platform import ok
from tests.support.screen import confirm, press, row, serious
from tests.support.unit import Unit
from tests.support.unit_snapshot import rates
from tests.support.visitor import Dialog, Visitor, words
from tests.support.xml import MORNING, at, window, z

pytestmark = pytest.mark.one_store

SCREENS = ((1280, 800), (1366, 650), (1024, 768))


@pytest.fixture
def fleet(platform, provider):
    """Units A to J, each with 10 MW at £150 and 10 minutes from full power."""
    units = {name: Unit(platform, provider, name) for name in "ABCDEFGHIJ"}
    for unit in units.values():
        unit.declare(window(MORNING, 10, 150))
    go_to(units, "07:00")
    return units


@pytest.fixture
def operator(platform):
    return Visitor(platform, platform.add_user("operator", name="second"))


def go_to(fleet, time, **metered):
    """Move the clock, and send a reading for each unit. One that is given None stays silent."""
    fleet["A"].platform.go_to(at(time))
    for name, unit in fleet.items():
        if (mw := metered.get(name, 0)) is not None:
            ok(unit.meter(mw))


def batch(fleet, names, response="ACCEPTED", mw=None):
    platform, quotes = fleet["A"].platform, [{"contract_id": name, "mw": 10, "price": 150} for name in names]
    number = ok(platform.api("POST", "/batches", {"mw": mw or 10 * len(names), "units": quotes}))["id"]
    platform.wait()
    for name in names if response else ():
        ok(fleet[name].confirm(fleet[name].view["dui"], "START", response))
    return number


def bm_unit(platform, fpn=115):
    ladder = (-1, -115, 40, 30), (1, 200, 80, 70)
    return BmUnit(platform, "CCGT-1").prepare(fpn, ladder, mel=400, nto=2, ntb=2, rure=rates(20), rdre=rates(20))


def acceptance_rows(visitor, query=""):
    rows = html.fromstring(ok(visitor.get(query)).text).xpath("//tr[@data-state='BM acceptance']")
    return [(each[3].text_content(), int(each.get("data-mw"))) for each in rows]


def test_a_shortfall_its_replace_and_a_waiting_card_are_in_sight_and_an_alarms_button_stays_still(fleet, sign_in):
    bm_unit(platform := fleet["A"].platform)
    page = sign_in(platform, "operator")
    batch(fleet, "ABCDE", "REJECTED")
    cards = page.locator("#batches > li")
    for line in ("Replace with", "E 10 MW"):
        expect(cards.get_by_text(line)).to_be_in_viewport(ratio=0.9)
    (acknowledge := page.get_by_role("button", name="Acknowledge")).hover()
    place = acknowledge.bounding_box()
    batch(fleet, "F", None)
    batch(fleet, "G")
    batch(fleet, "H")
    fleet["H"].cease("manual")
    expect(cards).to_contain_text(["50 MW short", "10 MW waiting", "10 MW confirmed", "Settled"])
    expect(page.get_by_role("heading", name="4 cards")).to_have_text("4 cards, 50 MW short, 10 MW waiting")
    assert acknowledge.bounding_box() == place
    page.mouse.move(0, 0)
    for width, height in SCREENS:
        page.set_viewport_size({"width": width, "height": height})
        for each in (cards.get_by_role("button", name="Replace"), cards.get_by_text("10 MW waiting"), acknowledge):
            expect(each).to_be_in_viewport(ratio=0.99)
    assert serious(page) == []
    ok(fleet["F"].confirm(fleet["F"].view["dui"], "START", "REJECTED"))
    batch(fleet, "I", None)
    expect(replace := cards.get_by_role("button", name="Replace")).to_have_count(2)
    for width, height in SCREENS:
        page.set_viewport_size({"width": width, "height": height})
        expect(replace.last).to_be_in_viewport(ratio=0.99)


def test_the_rows_of_a_bm_unit_add_up_to_what_is_instructed(ready, operator, sign_in):
    unit = bm_unit(ready.platform)
    for number, target in enumerate((250, 200, 209), 1):
        ok(unit.instruct(target_mw=target, minutes=30))
        ok(unit.answer(number, "confirm"))
    page = sign_in(ready.platform, "operator")
    first = page.locator("#units .dispatched.bm").first
    expect(first).to_contain_text("No. 2 has taken its place")
    expect(first).not_to_contain_text("250")
    for time in ("07:00", "07:20"):
        ready.platform.go_to(at(time))
        assert acceptance_rows(operator) == [("Superseded", 0), ("Accepted", 85), ("Accepted", 9)]
    ok(unit.instruct(target_mw=100, minutes=30))
    assert [mw for _, mw in acceptance_rows(operator)] == [0, 85, 9, -109]
    ready.platform.go_to(at("07:23"))
    assert acceptance_rows(operator) == [*[("Superseded", 0)] * 3, ("Issued", -15)]


def test_an_acceptance_for_later_does_not_supersede_the_one_that_is_running(ready, operator):
    unit = bm_unit(ready.platform)
    ok(unit.instruct(target_mw=135, minutes=10))
    ok(unit.instruct((at("07:40"), 115), (at("07:42"), 155), (at("07:50"), 155), (at("07:52"), 115)))
    assert acceptance_rows(operator) == [("Issued", 20), ("Issued", 40)]


def test_a_search_by_agent_finds_its_units_acceptances(ready, operator):
    ok(bm_unit(ready.platform).instruct(target_mw=135, minutes=10))
    assert [acceptance_rows(operator, f"?q={word}") for word in ("tr_agt", "other")] == [[("Issued", 20)], []]


@pytest.mark.both_stores
def test_mw_that_come_back_after_they_were_replaced_are_flagged_and_a_small_surplus_is_not(fleet, operator):
    unit = bm_unit(platform := fleet["A"].platform)
    batch(fleet, "IJ", mw=13)
    need = {"mw": 60, "bm": True}
    quotes = ok(platform.api("POST", "/proposals", need))["bm_units"]
    number = ok(platform.api("POST", "/batches", need | {"units": [], "bm_units": quotes}))["id"]
    ok(unit.answer(1, "confirm"))
    unit.give(mel=[(at("07:00"), 145, at("09:00"), 145)])
    assert "Cut short by 30 MW" in html.fromstring(operator.get("").text).text_content()
    assert "START sent" in Dialog(operator, operator.post("proposal", batch_id=number, mw=30)).send()
    assert "more than the need" not in words(operator.get(""))
    unit.give(mel=[(at("07:00"), 400, at("09:00"), 400)])
    assert "30 MW more than the need" in words(operator.get(""))


def test_a_card_says_what_is_undelivered_or_unknown_and_covers_it_once(fleet, sign_in):
    platform, number = fleet["A"].platform, batch(fleet, "AB")
    go_to(fleet, "07:11", A=2.5, B=None)
    page = sign_in(platform, "operator")
    card = page.locator("#batches > li")
    expect(card).to_contain_text("Of those, 7.5 MW not delivered 10 MW unknown")
    found = platform.get(f"/batches/{number}")
    assert [found[f"{name}_mw"] for name in ("confirmed", "shortfall", "undelivered", "unknown")] == [20, 0, 7.5, 10]
    press(card, "Cover 18 MW")
    confirm(page, "START sent to 2 units")
    expect(card).to_contain_text("which its other units cover")
    expect(card.get_by_role("button")).to_have_text(["Dismiss"])
    platform.wait(15)
    ok(fleet["A"].meter(10))
    expect(card).not_to_contain_text("not delivered")


def test_a_half_hour_that_has_begun_is_met_by_the_quickest_units_and_the_dialog_says_how_well(fleet, operator):
    platform = fleet["A"].platform
    ladders = {"SLOW-1": (50, 5), "QUICK-1": (300, 999)}
    for name, (price, rate) in ladders.items():
        ladder = (-1, -100, 40, 30), (1, 100, price, 45)
        BmUnit(platform, name).prepare(100, ladder, mel=200, nto=2, rure=rates(rate), rdre=rates(rate))
    go_to(fleet, "07:16")
    dialog = Dialog(operator, operator.post("proposal", mw=50, bm="true", period=z(at("07:00"))))
    ticked = [each.split() for each in dialog.form.xpath("//input[@checked]/@value")]
    assert {each[-1]: int(each[0]) for each in ticked} == {"SLOW-1": 5, "QUICK-1": 45}
    assert "At full power from 07:19:00 GMT . Until 07:30 GMT it covers an average of 41 of the 50 MW." in dialog.text
    assert "Exactly the need" not in dialog.text
    assert "sent to 2 units" in dialog.send()


def test_a_cease_by_need_says_how_a_bm_unit_is_brought_back(ready, operator):
    bm_unit(ready.platform)
    dialog = Dialog(operator, operator.post("proposal", mw=10, action="cease", bm="true"))
    assert "a BM unit is brought back with Instruct" in dialog.text


def test_a_group_of_alarms_names_the_one_that_has_just_joined_it(fleet, operator):
    batch(fleet, "A", "REJECTED")
    assert "new at" not in words(operator.get(""))
    go_to(fleet, "07:01")
    batch(fleet, "B", "REJECTED")
    assert "new at 07:01:00 GMT : B" in words(operator.get(""))


def test_cease_again_asks_plainly_for_its_reason(ready, sign_in):
    page = sign_in(ready.platform, "operator")
    ready.run()
    ready.cease("manual")
    ready.platform.go_to(at("07:10"))
    ok(ready.meter(10))
    press(row(page, ready.id), "Cease again")
    page.locator("#dialog-confirm").click()
    expect(page.locator(".field-error")).to_have_text("Reason: it is needed.")

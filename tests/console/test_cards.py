"""The desk follows what is being delivered."""

from playwright.sync_api import expect

from tests.support.platform import ok
from tests.support.screen import confirm, press, propose, row, serious
from tests.support.unit import Unit
from tests.support.visitor import Visitor
from tests.support.xml import MORNING, at, window


def dispatched(page, unit, response="ACCEPTED"):
    """Meet a need for 10 MW from the desk, have the unit answer, and return the DUI."""
    assert propose(page, 10) == [unit.id]
    confirm(page, "START sent")
    unit.platform.wait()
    ok(unit.confirm(dui := unit.view["dui"], "START", response))
    return dui


def spare(platform, provider):
    """Add a dearer unit. Call this before the clock reaches the window's gate."""
    unit = Unit(platform, provider, "U-2")
    unit.declare(window(MORNING, 12, 200))
    return unit


def test_a_withdrawal_gives_an_alarm_the_shortfall_and_replace(unit, provider, sign_in, request):
    other, ready = spare(unit.platform, provider), request.getfixturevalue("ready")
    ok(other.meter())
    page = sign_in(ready.platform, "operator")
    card = page.locator("#batches > li")
    dispatched(page, ready)
    expect(card).to_contain_text("10 MW confirmed")
    ready.declare(window(MORNING, 0))
    expect(card).to_contain_text("0 MW confirmed · 10 MW short")
    expect(card).to_contain_text("U-1 10 MW Ceased automatically")
    expect(page.locator("#alarms")).to_contain_text("because it made an emergency redeclaration")
    assert serious(page) == []
    press(card, "Replace")
    confirm(page, "START sent to U-2")
    expect(card).not_to_contain_text("short")


def test_a_windows_end_gives_an_alarm_and_a_shortfall_which_can_be_dismissed(ready, sign_in):
    page = sign_in(ready.platform, "operator")
    ready.platform.go_to(at("12:20"))
    ok(ready.meter())
    dispatched(page, ready)
    ready.platform.go_to(at("13:00"))
    card = page.locator("#batches > li")
    expect(card).to_contain_text("10 MW short")
    expect(page.locator("#alarms")).to_contain_text("Ceased automatically")
    press(card, "Dismiss")
    expect(page.locator("#toast")).to_contain_text("Card dismissed")
    page.mouse.move(0, 0)
    expect(card).to_have_count(0)


def test_a_short_card_settles_below_the_new_one_when_its_unit_is_dispatched_again(ready, sign_in):
    page = sign_in(ready.platform, "operator")
    cards = page.locator("#batches > li")
    dispatched(page, ready, "REJECTED")
    expect(cards).to_contain_text("10 MW short")
    dispatched(page, ready)
    page.mouse.move(0, 0)
    expect(cards).to_contain_text(["10 MW confirmed", "Settled"])
    expect(cards.last).to_contain_text("dispatched again")
    ready.cease("manual")
    expect(cards.first).to_contain_text("Ceased by an operator")
    expect(page.locator("#batches")).not_to_contain_text("short")


def test_a_unit_that_ignored_its_stop_is_not_available_and_is_not_said_to_under_deliver(ready, sign_in):
    page = sign_in(ready.platform, "operator")
    ready.run()
    ready.cease("manual")
    ready.platform.go_to(at("07:10"))
    ok(ready.meter(10))
    expect(row(page, ready.id)).to_contain_text("Unavailable")
    expect(row(page, ready.id).get_by_role("button")).to_have_text("Cease again")
    expect(page.locator("#totals")).to_contain_text("0 of 1 units")
    assert ready.view["uninstructed_mw"] == 10
    dui = ready.next("Instruction", lambda: ok(ready.command("dispatch")))["DUI"]
    ok(ready.confirm(dui, "START"))
    ready.platform.put_clock_at(at("07:21"))
    ok(ready.meter(10))
    expect(row(page, ready.id)).to_contain_text("Running")
    assert ready.alarms("under_delivery") == []


def test_an_alarm_stops_saying_that_the_unit_is_dispatched(ready, sign_in):
    page, dui = sign_in(ready.platform, "operator"), ready.run()
    ready.platform.wait(121)
    expect(page.locator("#alarms")).to_contain_text("The unit is dispatched")
    ready.cease("manual")
    ok(ready.confirm(dui, "STOP"))
    expect(page.locator("#alarms")).to_contain_text("The unit cannot be dispatched")
    expect(page.locator("#alarms")).not_to_contain_text("Critical")


def test_a_card_is_not_dismissed_if_it_has_lost_more_than_the_operator_saw(ready):
    operator = Visitor(ready.platform, ready.platform.add_user("operator"))
    quote = {"contract_id": ready.id, "mw": 10, "price": 150}
    number = ok(ready.platform.api("POST", "/batches", {"mw": 10, "units": [quote]}))["id"]
    ready.declare(window(MORNING, 0))
    assert "is now 10 MW short" in operator.post(f"batches/{number}/dismiss", shortfall_mw=0).text
    assert ready.platform.get(f"/batches/{number}")["state"] == "short"

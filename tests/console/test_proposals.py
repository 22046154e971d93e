"""What a proposal, and a BM row on the desk, tell an operator. It is 07:00, and U-1 has 10 MW at £150/MWh."""

import pytest
from playwright.sync_api import expect

from tests.support.bm import BmUnit
from tests.support.margin import forecast
from tests.support.platform import ok
from tests.support.screen import confirm, press, propose, row, serious, ticked, visit
from tests.support.unit import Unit
from tests.support.unit_snapshot import rates
from tests.support.xml import at


def by_need(page, mw, verb="Dispatch…"):
    page.get_by_label("MW", exact=True).fill(str(mw))
    press(page, verb)
    return page.get_by_role("dialog")


def profile(bmu, number):
    return [(each["time"][11:16], each["level"]) for each in bmu.acceptance(number)["points"]]


def test_a_unit_that_a_bid_holds_at_zero_offers_all_of_its_mw_from_zero(ready, sign_in):
    platform = ready.platform
    bmu = BmUnit(platform, "CCGT-1").prepare(50, mel=90, sel=30, nto=2, rure=rates(10, 30, 10), rdre=rates(10))
    ok(bmu.instruct(target_mw=0, minutes=30))
    ok(bmu.answer(1, "confirm"))
    platform.go_to(at("07:06"))
    rungs = [(it["mw"], it["price"]) for it in platform.get("/merit-order") if it["market"] == "BM"]
    assert rungs == [(50, 40), (40, 80)]  # Undoing the bid is paid at the offer price of pair -1.

    page = sign_in(platform, "operator")
    offers = page.locator("#units .available.bm")
    expect(offers).to_contain_text(["40.000 to 50 MW", "80.0050 to 90 MW"])
    dialog = by_need(page, 90)
    expect(dialog).to_contain_text("Exactly the need")
    expect(dialog).to_contain_text("CCGT-1: it adds all 90 MW only until 07:35 GMT, when the bid that it undoes ends.")
    confirm(page, "sent to CCGT-1: 90 MW")
    assert profile(bmu, 2) == [("07:08", 0), ("07:11", 30), ("07:17", 90), ("07:35", 90), ("07:40", 50)]


def test_a_proposal_says_which_units_it_left_out_and_why(ready, provider, sign_in):
    platform = ready.platform
    silent = [Unit(platform, provider, f"IDLE-{number}").id for number in range(5)]
    BmUnit(platform, "FULL-1").prepare(mel=100)
    ready.run()
    page = sign_in(platform, "operator")
    dialog = by_need(page, 20)
    expect(dialog).to_contain_text("No unit can be dispatched now")
    expect(dialog).to_contain_text("Left out: 7 units")
    expect(dialog).to_contain_text("FULL-1: it is committed to 100 MW, and its MEL is 100 MW.")
    expect(dialog).to_contain_text("U-1: it is running under")
    dialog.get_by_text("No MW declared, 5 units: IDLE-0, IDLE-1, IDLE-2 and 2 more").click()
    expect(dialog.get_by_text(f"{', '.join(silent)}: it has declared no MW for this window")).to_be_visible()
    assert serious(page) == []
    page.keyboard.press("Escape")

    by_need(page, 10, "Cease…")
    expect(dialog).to_contain_text("U-1: its minimum non-zero time runs until 07:05:00 GMT.")
    expect(dialog).to_contain_text("FULL-1: a BM unit is brought back with Instruct, not by need.")


def test_a_proposal_and_a_units_own_dialog_warn_that_it_will_soon_be_ceased(ready, sign_in):
    ready.platform.go_to(at("12:40"))
    ok(ready.meter())
    page = sign_in(ready.platform, "operator")
    warning = "U-1: it will be ceased at 13:00:00 GMT, because it has no MW for the window that starts then."
    assert propose(page, 10) == ["U-1"]
    expect(page.locator("#proposal-warnings")).to_have_text(warning)
    page.keyboard.press("Escape")
    press(row(page, "U-1"), "Dispatch")
    expect(page.get_by_role("dialog")).to_contain_text("Dispatch U-1")
    expect(page.locator("#proposal-warnings")).to_have_text(warning)


def test_the_output_of_a_unit_that_ignored_its_stop_is_not_proposed_as_new(ready, sign_in):
    dui = ready.run()
    ready.platform.go_to(at("07:06"))
    ready.cease()
    ok(ready.confirm(dui, "STOP"))
    ready.platform.go_to(at("07:20"))
    ok(ready.meter(10))
    page = sign_in(ready.platform, "operator")
    assert propose(page, 10) == []
    expect(page.locator("#left-out")).to_contain_text("U-1: it is already metering 10 MW with no instruction.")
    assert ready.platform.get("/merit-order") == []
    page.keyboard.press("Escape")
    page.get_by_label("Select U-1").check()
    press(page, "Dispatch selected")
    expect(page.locator("#proposal-warnings")).to_contain_text("already metering 10 MW")


def test_dispatch_beside_a_later_half_hour_covers_that_half_hour(ready, sign_in):
    platform = ready.platform
    bmu = BmUnit(platform, "CCGT-1").prepare(mel=400, nto=2, rure=rates(10), rdre=rates(59))
    forecast(platform, at("07:00"), at("08:30"), 100)
    forecast(platform, at("08:00"), at("08:30"), 218)
    page = sign_in(platform, "operator")
    visit(page, platform, "bm/margin")
    press(page, "Dispatch 118 MW")
    expect(page.get_by_role("dialog")).to_contain_text("118 MW for 08:00–08:30 GMT")
    page.get_by_label("U-1").check()
    expect(page.locator("#proposal-warnings")).to_contain_text("need not be dispatched until 07:50 GMT")
    expect(page.locator("#proposal-warnings")).to_contain_text("CCGT-1: its acceptance is cut at 08:30 GMT")
    page.get_by_label("U-1").uncheck()
    expect(page.get_by_role("dialog")).to_contain_text("Exactly the need")
    confirm(page, "sent to CCGT-1: 118 MW")
    assert profile(bmu, 1) == [("07:48", 100), ("08:00", 218), ("08:30", 218)]
    expect(page.get_by_role("button", name="Dispatch 118 MW")).to_have_count(0)
    assert [each["short"] for each in platform.get("/bm/shortfall")] == [0, 0, 0]


def test_a_margin_dialog_that_was_left_open_sends_nothing_once_its_half_hour_has_ended(ready, sign_in):
    platform = ready.platform
    BmUnit(platform, "FULL-1").prepare(mel=100)
    forecast(platform, at("07:00"), at("07:30"), 110)
    page = sign_in(platform, "operator")
    visit(page, platform, "bm/margin")
    press(page, "Dispatch 10 MW")
    dialog = page.get_by_role("dialog")
    expect(dialog).to_contain_text("Until 07:30 GMT it covers an average of 7 of the 10 MW.")
    platform.go_to(at("07:31"))
    ok(ready.meter())
    dialog.locator("button.primary").click()
    expect(dialog).to_contain_text("Nothing was sent.")
    expect(dialog).to_contain_text("U-1 cannot be dispatched: the half hour ended at 07:30 GMT.")
    assert ready.state == "idle"


@pytest.mark.parametrize(("fpn", "time"), [(100, "08:12"), (0, "08:26")])
def test_an_acceptance_that_the_window_cut_is_carried_on_from_its_reminder(ready, sign_in, fpn, time):
    platform = ready.platform
    bmu = BmUnit(platform, "CCGT-1").prepare(fpn, mel=300, nto=4, ndz=10, rure=rates(10), rdre=rates(20))
    ok(bmu.instruct(target_mw=fpn + 60, minutes=90))
    ok(bmu.answer(1, "confirm"))
    platform.go_to(at(time))
    page = sign_in(platform, "operator")
    reminder = page.locator("#alarms > li").filter(has_text="Acceptance to carry on")
    expect(reminder).to_contain_text(f"ends at 08:30:00 GMT with the unit at {fpn + 60} MW")
    press(reminder, "Carry on…")
    expect(page.get_by_label("Target MW")).to_have_value(str(fpn + 60))
    page.get_by_label("Hold (min)").fill("20")
    expect(page.locator("dialog .points")).to_contain_text("08:50")
    confirm(page, "Acceptance 2 sent")
    assert profile(bmu, 2) == [("08:30", fpn + 60), ("08:50", fpn + 60), ("08:53", fpn)]
    page.mouse.move(0, 0)  # A list keeps its cards while the pointer rests on it.
    expect(reminder).to_have_count(0)


def test_a_dispatched_bm_unit_shows_its_instructed_level(ready, sign_in):
    platform = ready.platform
    BmUnit(platform, "CCGT-1").prepare(nto=2, rure=rates(10))
    page = sign_in(platform, "operator")
    expect(by_need(page, 40)).to_contain_text("Exactly the need")
    assert ticked(page) == ["CCGT-1"]
    confirm(page, "sent to CCGT-1")
    level = page.locator("#units .dispatched.bm")
    for time, mw in ((at("07:00"), 100), (at("07:03"), 110), (at("07:10"), 140)):
        platform.go_to(time)
        expect(level).to_contain_text(f"{mw} MW instructed now")


def test_a_need_with_a_decimal_comma_is_not_read_as_ten_times_as_much(ready, sign_in):
    page = sign_in(ready.platform, "operator")
    page.get_by_label("MW", exact=True).press_sequentially("1,5")
    press(page, "Dispatch…")
    expect(page.get_by_text("'1,5' is not clear")).to_be_visible()


def test_weigh_bm_offers_is_remembered_after_sending_and_after_a_reload(ready, sign_in):
    BmUnit(ready.platform).prepare()
    page = sign_in(ready.platform, "operator")
    weigh = page.get_by_label("Weigh BM offers")
    expect(weigh).to_be_checked()
    propose(page, 10)
    confirm(page, "START sent")
    expect(weigh).not_to_be_checked()
    visit(page, ready.platform, "")
    expect(weigh).not_to_be_checked()
    weigh.check()
    visit(page, ready.platform, "")
    expect(weigh).to_be_checked()

"""Local times in the console's forms, on the nights that the clocks change."""

from playwright.sync_api import expect

from tests.support.bm import BmUnit
from tests.support.screen import confirm, press, serious, visit
from tests.support.visitor import Visitor


def test_a_time_in_the_hour_that_repeats_needs_its_zone(platform, sign_in):
    BmUnit(platform)
    page = sign_in(platform, "operator")
    visit(page, platform, "bm/margin")
    press(page, "Set requirement…")
    zone = page.locator("[name=start_zone]")
    page.get_by_label("From").fill("2026-10-25T00:30")
    expect(zone).to_be_hidden()
    page.get_by_label("From").fill("2026-10-25T01:30")
    page.get_by_label("Until").fill("2026-10-25T03:00")
    page.get_by_label("Operating margin").fill("160")
    page.locator("#dialog-confirm").click()
    expect(page.locator(".field-error")).to_contain_text("01:30 twice that night: choose BST or GMT")
    assert serious(page) == []
    zone.select_option("GMT")
    confirm(page, "saved")
    assert [each["start"] for each in platform.get("/bm/requirements")] == ["2026-10-25T01:30:00Z"]


def test_a_time_that_the_clocks_skip_is_refused(platform):
    operator = Visitor(platform, platform.add_user("operator"))
    form, headers = {"start": "2026-03-29T01:30"}, {"X-CSRF-Token": operator.token}
    refusal = operator.request("POST", "bm/events/do/outage", data=form, headers=headers)
    assert "the clocks do not show 01:30 that day" in refusal.text

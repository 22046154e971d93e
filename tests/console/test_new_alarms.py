"""A new alarm is seen at once, and nothing moves under the pointer or covers a control."""

import pytest
from playwright.sync_api import expect

from tests.support.layout import layout_faults
from tests.support.platform import ok
from tests.support.screen import row, visit
from tests.support.unit import Unit
from tests.support.xml import MORNING, at, window


@pytest.fixture
def units(platform, provider):
    """Seven available units, each with its own provider, so that each one's alarm has its own card."""
    found = []
    for number in range(7):
        platform.add_provider(login := (f"provider {number}", "its s3cret"))
        found.append(Unit(platform, provider, f"U-{number}", login=login))
        found[-1].declare(window(MORNING, 10, 150 + number))
    platform.go_to(at("07:00"))
    for unit in found:
        ok(unit.meter())
    return found


def reject(*units):
    for unit in units:
        ok(unit.confirm(unit.dispatch()["DUI"], "START", "REJECTED"))


def card(page, unit):
    return page.locator("#alarms > li", has_text=unit.login[0])


def point_at(page, element):
    """Return its box."""
    element.hover()
    return element.bounding_box()


@pytest.mark.parametrize("path", ["", "alarms"])
def test_a_new_alarm_goes_to_the_top_of_a_scrolled_list_on_which_the_pointer_rests(platform, units, sign_in, path):
    reject(*units[1:])
    page = sign_in(platform, "operator", viewport={"width": 1280, "height": 600})
    visit(page, platform, path)
    card(page, units[1]).locator(".severity").hover()
    reject(units[0])
    expect(page.locator("#alarms > li").first).to_contain_text("U-0")
    expect(card(page, units[0])).to_be_in_viewport(ratio=0.9)


def test_a_button_under_the_pointer_stays_put_and_the_heading_names_the_new_alarm(platform, units, sign_in):
    reject(*units[1:4])
    page = sign_in(platform, "operator")
    button = card(page, units[3]).get_by_role("button", name="Acknowledge")
    before = point_at(page, button)
    reject(units[0])
    named = page.locator("[data-held=alarms]")
    expect(named).to_have_text("Critical START rejected: U-0")
    expect(named).to_be_in_viewport(ratio=1)
    expect(page.locator("#alarms > li a")).to_have_text(["U-3", "U-0", "U-2", "U-1"])
    assert button.bounding_box() == before
    page.mouse.down()
    page.mouse.up()
    expect(page.locator("#tally")).to_have_text("3 new alarms, 3 critical")
    page.mouse.move(0, 0)
    expect(page.locator("#alarms > li a")).to_have_text(["U-0", "U-2", "U-1"])
    expect(named).to_be_hidden()


def test_a_row_that_grows_does_not_move_the_button_under_the_pointer(platform, units, sign_in):
    page = sign_in(platform, "operator")
    button, growing = row(page, "U-5").get_by_role("button", name="Dispatch"), row(page, "U-4")
    before, height = point_at(page, button), growing.bounding_box()["height"]
    ok(units[4].command("hold", note="The site is testing its protection. " * 4))
    expect(growing).to_contain_text("Held")
    assert growing.bounding_box()["height"] > height
    assert button.bounding_box() == pytest.approx(before, abs=0.1)


def test_ticking_a_unit_does_not_move_the_rows(platform, units, sign_in):
    page = sign_in(platform, "operator")
    before = row(page, "U-1").bounding_box()
    row(page, "U-1").get_by_role("checkbox").check()
    expect(page.locator("#picked-tools")).to_be_visible()
    assert row(page, "U-1").bounding_box() == before
    assert layout_faults(page) == []


def test_neither_a_message_nor_the_not_live_banner_covers_the_alarm_count_or_a_control(platform, units, sign_in):
    reject(*units[:2])
    page = sign_in(platform, "operator")
    other = card(page, units[0]).get_by_role("button", name="Acknowledge")
    card(page, units[1]).get_by_role("button", name="Acknowledge").hover()
    before = other.bounding_box()
    page.locator("#toast").evaluate("(toast) => (toast.textContent = 'A message that takes three lines. '.repeat(8))")
    assert other.bounding_box() == before
    assert layout_faults(page) == []
    platform.stop()
    expect(page.locator("#stale")).to_be_visible()
    assert layout_faults(page) == []

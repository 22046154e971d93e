from playwright.sync_api import expect

from tests.support.bm import BmUnit
from tests.support.platform import ok


def test_an_open_desk_shows_nothing_from_before_a_reset(platform, sign_in):
    BmUnit(platform).prepare()
    page = sign_in(platform, "operator")
    expect(page.get_by_text("on offer")).to_be_visible()
    ok(platform.api("POST", "/sandbox/reset", {}))
    expect(page.get_by_text("on offer")).to_have_count(0)
    expect(page.locator("#feed-state")).to_have_text("Live")
    expect(page.get_by_text("No unit to show")).to_be_visible()

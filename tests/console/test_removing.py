"""The Remove buttons, in a browser."""

from playwright.sync_api import expect

from tests.support.bm import BmUnit
from tests.support.platform import ok
from tests.support.screen import visit


def remove(page, platform, path, name):
    visit(page, platform, path)
    page.get_by_role("button", name=f"Remove {name}").click()
    page.get_by_role("dialog").get_by_role("button", name="Remove").click()


def test_an_admin_is_asked_first_and_is_told_why_a_contract_is_kept(unit, sign_in):
    BmUnit(platform := unit.platform)
    ok(unit.meter())
    page = sign_in(platform, "admin")
    remove(page, platform, "admin/contracts", "U-1")
    expect(page.get_by_role("dialog")).to_contain_text("has a history (readings)")
    remove(page, platform, "bm/units", "BMUNIT01")
    expect(page.get_by_text("There is no BM unit yet")).to_be_visible()
    remove(page, platform, "bm/agents", "TR_AGT")
    expect(page.get_by_text("There is no trading agent yet")).to_be_visible()

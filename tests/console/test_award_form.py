"""Adding, changing and removing one award."""

from playwright.sync_api import expect

from tests.support.platform import ok
from tests.support.screen import confirm, press, serious, visit
from tests.support.xml import DAY

AWARD = f"/contracts/U-1/awards/{DAY}"


def terms(platform):
    award = platform.get(AWARD)
    return award["mw"], award["availability_price"]


def test_a_clerk_adds_changes_and_removes_an_award(platform, unit, sign_in):
    page = sign_in(platform, "settlement")
    visit(page, platform, "settlement")
    page.get_by_role("link", name="Awards").click()
    page.get_by_label("Operational day").fill(str(DAY))
    press(page, "Show day")
    page.wait_for_url(f"**day={DAY}")
    press(page, "Add… the award of U-1")
    mw, price = page.locator("[name=mw]"), page.locator("[name=availability_price]")
    mw.fill("1,000")
    price.fill("4.25")
    page.locator("#dialog-confirm").click()
    expect(page.locator(".field-error")).to_contain_text("Awarded MW: it is 1000, above the")
    assert serious(page) == []
    mw.fill("10")
    confirm(page, f"The award of U-1 for {DAY} is 10 MW at £4.25/MW/h.")
    expect(page.locator("#awards")).to_contain_text("£4.25")

    press(page, "Change… the award of U-1")
    expect(mw).to_have_value("10")
    expect(price).to_have_value("4.25")
    mw.fill("12")
    confirm(page, "is 12 MW at £4.25/MW/h")
    assert terms(platform) == (12, 4.25)

    press(page, "Remove… the award of U-1")
    expect(page.get_by_role("dialog")).to_contain_text("It is 12 MW at £4.25/MW/h.")
    ok(platform.api("PUT", AWARD, {"mw": 12, "availability_price": 6}))
    page.locator("#dialog-confirm").click()
    expect(page.get_by_role("dialog")).to_contain_text("changed after you opened this form")
    assert terms(platform) == (12, 6)
    page.keyboard.press("Escape")
    press(page, "Remove… the award of U-1")
    confirm(page, "is removed")
    assert terms(platform) == (0, 0)

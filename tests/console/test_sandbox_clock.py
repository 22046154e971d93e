"""The sandbox's clock, in a browser."""

from playwright.sync_api import expect

from tests.support.platform import ok
from tests.support.provider import soon
from tests.support.xml import at


def test_a_mistyped_jump_is_stopped_from_its_dialog_or_from_another_page(ready, sign_in):
    platform = ready.platform
    ok(ready.edit(end_date="2060-01-01"))  # Its gates make a jump long.
    page, other = sign_in(platform, "admin"), sign_in(platform, "admin", name="second")
    in_dialog, in_bar = page.locator("dialog [data-stop-jump]"), other.locator(".sandbox [data-stop-jump]")
    page.get_by_role("button", name="Jump to…").click()
    page.get_by_label("Local time").fill("2062-01-14T09:00")
    for button in (in_dialog, in_bar):
        expect(button).to_be_hidden()
        before = platform.now
        page.locator("#dialog-confirm").click()
        soon(lambda since=before: platform.now > since)
        expect(button).to_be_visible()
        button.click()
        expect(page.locator("#dialog-problem")).to_contain_text("The jump was stopped at")
        expect(other.locator("[data-clock=speed]")).to_have_text("paused")
        assert before < platform.now < at("07:00", 3650)

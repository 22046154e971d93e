import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.platform import PASSWORD, lacking
from tests.support.shift import Shift

expect.set_options(timeout=20_000)


@pytest.fixture(scope="module")
def browser():
    """For one module, because Playwright keeps an event loop running in this thread."""
    lightest = os.environ.get("CHROMIUM", "chromium-headless-shell")
    names = (lightest, "chromium", "chromium-browser", "google-chrome")
    if (path := next(filter(None, map(shutil.which, names)), None)) is None:
        lacking("Chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu"])


@pytest.fixture
def shift(request, settings, migrated):
    running = Shift(settings, getattr(request, "param", "09:00"))
    yield running
    running.stop()


@pytest.fixture
def sign_in(browser):
    """Gives a page at the desk. The test fails if a script fails, breaks the policy or reaches for another host."""
    contexts, faults = [], []

    def open_page(platform, role, provider=None, name=None, **options):
        usual = {"viewport": {"width": 1280, "height": 800}, "timezone_id": "Asia/Tokyo"}
        contexts.append(browser.new_context(**usual | options))
        page = contexts[-1].new_page()
        page.on("pageerror", faults.append)
        page.on("dialog", lambda alert: (faults.append(alert.message), alert.dismiss()))
        page.on("console", lambda said: "Content Security Policy" in said.text and faults.append(said.text))
        page.on("request", lambda request: request.url.startswith(platform.url) or faults.append(request.url))
        page.goto(platform.url)
        page.get_by_label("Name").fill(platform.add_user(role, provider, name))
        page.get_by_label("Password").fill(PASSWORD)
        page.keyboard.press("Enter")
        expect(page.locator("#feed-state")).to_have_text("Live")
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert faults == []

import asyncio
import os
import shutil

import pytest
from playwright.sync_api import Locator, Page, expect, sync_playwright

from tests.support.platform import PASSWORD, lacking
from tests.support.screen import wait_until_idle
from tests.support.shift import Shift

expect.set_options(timeout=20_000)


@pytest.fixture(scope="session")
def script_errors():
    """What has gone wrong in any page's scripts during the current test."""
    return []


@pytest.fixture(autouse=True)
def _fail_on_script_errors(script_errors):
    yield
    found = script_errors.copy()
    script_errors.clear()
    assert found == []


def _watched(open_new, errors):
    """Wrap `new_context` or `new_page`, to collect exceptions, unhandled rejections and errors in the console."""

    def on_console(said):
        # The browser also logs each refusal and lost connection, which many tests bring about.
        network = said.text.startswith("Failed to load resource") and "/static/" not in said.location["url"]
        if said.type == "error" and not network:
            errors.append(said.text)

    def opened(**options):
        new = open_new(**options)
        context = getattr(new, "context", new)
        context.on("weberror", lambda thrown: errors.append(thrown.error.stack or thrown.error.message))
        context.on("console", on_console)
        return new

    return opened


def _once_idle(navigate):
    """Wrap `goto` or `reload`, which the page's own reload would otherwise abort."""

    def patiently(page, *arguments, **options):
        wait_until_idle(page)
        return navigate(page, *arguments, **options)

    return patiently


def _until_loaded(click):
    """Wrap `click`. A link's page shows its buttons before it has the scripts that make them work."""

    def patiently(locator, **options):
        click(locator, **options)
        locator.page.wait_for_load_state()

    return patiently


@pytest.fixture(scope="session")
def _chromium(script_errors):
    """Yield the one browser of this process, and Playwright's event loop."""
    lightest = os.environ.get("CHROMIUM", "chromium-headless-shell")
    names = (lightest, "chromium", "chromium-browser", "google-chrome")
    if (path := next(filter(None, map(shutil.which, names)), None)) is None:
        lacking("Chromium")
    with sync_playwright() as playwright, pytest.MonkeyPatch.context() as patch:
        patch.setattr(Page, "goto", _once_idle(Page.goto))
        patch.setattr(Page, "reload", _once_idle(Page.reload))
        patch.setattr(Locator, "click", _until_loaded(Locator.click))
        browser = playwright.chromium.launch(executable_path=path, args=["--disable-gpu"])
        browser.new_context = _watched(browser.new_context, script_errors)
        browser.new_page = _watched(browser.new_page, script_errors)
        loop = asyncio.get_running_loop()
        yield browser, loop
        asyncio._set_running_loop(loop)


@pytest.fixture
def browser(_chromium):
    """Playwright leaves its event loop marked as running in this thread, where other tests run loops of their own."""
    browser, loop = _chromium
    asyncio._set_running_loop(loop)
    yield browser
    asyncio._set_running_loop(None)


@pytest.fixture
def shift(request, settings, migrated):
    running = Shift(settings, getattr(request, "param", "09:00"))
    yield running
    running.stop()


@pytest.fixture
def sign_in(browser):
    """Gives a page at the desk. The test fails if the page raises an alert or reaches for another host."""
    contexts, faults = [], []

    def open_page(platform, role, provider=None, name=None, **options):
        usual = {"viewport": {"width": 1280, "height": 800}, "timezone_id": "Asia/Tokyo"}
        contexts.append(browser.new_context(**usual | options))
        page = contexts[-1].new_page()
        page.on("dialog", lambda alert: (faults.append(alert.message), alert.dismiss()))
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

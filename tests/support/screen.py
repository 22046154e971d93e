"""Finding things on a console page as its user would."""

from axe_playwright_python.base import AXE_SCRIPT
from playwright.sync_api import expect

_IDLE = """() => document.readyState === "complete"
  && !document.querySelector("form[aria-busy], dialog:not([open]) [data-reload-on-close]")
  && (sessionStorage.getItem("said") === null || !document.querySelector("#toast"))"""
"""A page that is about to reload itself keeps its message in `said`, until a page with a toast shows it."""


def wait_until_idle(page):
    """Wait until every form that was sent has had its answer, and any reload that follows is over.

    The live feed can show a form's result before the answer comes, so seeing the result does not prove this.
    """
    if page.url.startswith("http"):
        page.wait_for_function(_IDLE, polling=10)


def row(page, contract_id):
    return page.locator("#units tr").filter(has=page.get_by_role("link", name=contract_id, exact=True))


def press(within, name):
    within.get_by_role("button", name=name).first.click()


def confirm(page, said):
    page.locator("#dialog-confirm").click()
    expect(page.locator("#toast")).to_contain_text(said)


def propose(page, mw, verb="Dispatch…"):
    """From STOR alone. Gives the units that it ticks."""
    for tick in page.get_by_label("Weigh BM offers").all():
        tick.uncheck()
    page.get_by_label("MW", exact=True).fill(str(mw))
    press(page, verb)
    expect(page.get_by_role("dialog")).to_contain_text(f"{mw} MW")
    return ticked(page)


def ticked(page):
    return page.locator("dialog tr:has(:checked) label").all_text_contents()


def listed(page):
    return page.locator("#units .stor:not([hidden]) th").all_text_contents()


def visit(page, platform, path):
    assert page.goto(f"{platform.url}/console/{path}").ok
    expect(page.locator("#feed-state")).to_have_text("Live")


def serious(page):
    """Return the serious and critical accessibility faults that axe finds."""
    wait_until_idle(page)
    if page.evaluate("typeof axe") == "undefined":
        page.evaluate(AXE_SCRIPT)
    # A page is dimmed until its feed says whether it is live, and dimmed text has too little contrast.
    page.wait_for_selector("body:is([data-live], :not([data-feed]))", state="attached")
    return page.evaluate(
        """async () => (await axe.run({ resultTypes: ["violations"] })).violations
          .filter((each) => ["serious", "critical"].includes(each.impact))
          .map((each) => [each.id, each.nodes[0].html])"""
    )

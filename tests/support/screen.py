"""Finding things on a console page as its user would."""

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect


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
    found = Axe().run(page).response["violations"]
    return [(each["id"], each["nodes"][0]["html"]) for each in found if each["impact"] in ("serious", "critical")]

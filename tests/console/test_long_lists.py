"""The server searches, filters, sorts and pages the desk and the other lists of units, over the whole fleet."""

from dataclasses import replace

import pytest
from lxml import html
from playwright.sync_api import expect

from asdp.console import paged_lists
from asdp.console.paged_lists import PAGE_SIZE
from asdp.core.monitoring import alarms
from asdp.core.monitoring.alarms import AlarmKey, Severity
from asdp.stor.contracts import service as contract_service
from tests.support.bm import BmUnit
from tests.support.contract import CONTRACT
from tests.support.platform import ok
from tests.support.screen import confirm, press, row, serious
from tests.support.visitor import Visitor, words

pytestmark = pytest.mark.one_store

NAMES = [f"A{number}--><img>" for number in range(2 * PAGE_SIZE + 9)]


@pytest.fixture
def fleet(ready):
    """U-1 is the only unit with a price, so it is the first in merit order, and it is the last by name."""
    contracts = [replace(CONTRACT, id=name) for name in NAMES]
    ready.platform.database.commit(contract_service.save_contracts, contracts, {}, actor="tests")
    return ready


def test_each_view_covers_the_whole_fleet(fleet):
    visitor = Visitor(fleet.platform, fleet.platform.add_user("admin"))

    def names(query, list_id="units"):
        return [
            each.get("data-unit") for each in html.fromstring(ok(visitor.get(query)).text).get_element_by_id(list_id)
        ]

    assert [name for page in (1, 2, 3) for name in names(f"?page={page}")] == [fleet.id, *sorted(NAMES)]
    assert names("?page=99") == names("?page=3")
    assert names("?sort=unit") == NAMES[:PAGE_SIZE]
    assert names("?sort=unit&descending=true")[:2] == [fleet.id, NAMES[-1]]
    assert names("?sort=price")[0] == names("?sort=price&descending=true")[0] == fleet.id
    assert names("?sort=unit&show=available") == [fleet.id]
    assert names("?q=A208+heartbeat") == names("availability?q=a208", "offers") == [NAMES[-1]]
    assert names("settlement/awards?page=3", "awards") == names("admin/contracts?page=3", "contracts")
    assert names("admin/contracts?page=3", "contracts") == [*sorted(NAMES)[-9:], fleet.id]
    assert visitor.get("?sort=colour").status_code == 422


def test_a_running_stor_unit_is_one_step_away_behind_pages_of_acceptances(ready, monkeypatch):
    monkeypatch.setattr(paged_lists, "PAGE_SIZE", 1)
    for name in ("BM-1", "BM-2"):
        ok(BmUnit(ready.platform, name).prepare().instruct(target_mw=120, minutes=20))
    ready.run()
    operator = Visitor(ready.platform, ready.platform.add_user("operator"))
    assert "On other pages: 1 STOR dispatched 2 dispatched" in words(operator.get(""))
    assert f'aria-label="Cease {ready.id}"' in operator.get("?show=stor-dispatched").text


def test_a_long_desk_keeps_its_ticks_and_its_keys_from_page_to_page(fleet, sign_in):
    page = sign_in(fleet.platform, "operator")
    shown, pager = page.locator("#units tr:visible th"), page.locator("#pager")
    row(page, fleet.id).get_by_role("checkbox").check()
    for key in ("/", *"a99 heartbeat", "Escape", "u"):
        page.keyboard.press(key)
    expect(row(page, NAMES[99]).get_by_role("checkbox")).to_be_focused()
    expect(shown).to_have_text([NAMES[99]])
    page.keyboard.press("Space")
    page.get_by_label("Search units").fill("")
    press(page.locator("thead"), "Unit")
    expect(shown).to_have_text(NAMES[:PAGE_SIZE])
    expect(page.locator("#picked-count")).to_have_text("2 selected, 10 MW")

    row(page, NAMES[PAGE_SIZE - 1]).get_by_role("checkbox").focus()
    page.keyboard.press("ArrowDown")
    expect(row(page, NAMES[PAGE_SIZE]).get_by_role("checkbox")).to_be_focused()
    expect(pager).to_contain_text("101–200 of 210")
    page.keyboard.press("ArrowUp")
    expect(row(page, NAMES[PAGE_SIZE - 1]).get_by_role("checkbox")).to_be_focused()

    fleet.run()
    press(pager, "1 dispatched")
    expect(shown).to_have_text([fleet.id])
    expect(row(page, fleet.id).get_by_role("checkbox")).to_be_checked()
    page.get_by_label("Show").select_option("")
    press(pager, "Last")
    expect(pager).to_contain_text("201–210 of 210")
    assert (page.locator("img").count(), serious(page)) == (0, [])


def test_printing_gives_every_row_that_the_search_finds(fleet, sign_in):
    page = sign_in(fleet.platform, "admin")
    page.get_by_role("link", name="Settlement").click()
    page.get_by_role("link", name="Awards").click()
    page.get_by_label("Search contracts").fill("img")
    expect(page.locator("#pager")).to_contain_text("1–100 of 209")
    shown = (
        "[...document.querySelectorAll('tbody tr')].filter((row) => row.offsetParent).map((row) => row.dataset.unit)"
    )
    page.evaluate(f"addEventListener('beforeprint', () => (window.printed = {shown}))")
    page.pdf()
    assert page.evaluate("printed") == sorted(NAMES)
    assert page.evaluate(shown) == sorted(NAMES)[:PAGE_SIZE]
    expect(page.locator("#pager")).to_be_visible()


def test_a_row_under_the_pointer_can_be_ceased_after_it_has_left_the_view(ready, sign_in):
    page = sign_in(ready.platform, "operator")
    page.get_by_label("Show").select_option("available")
    expect(page.locator("#units")).not_to_have_class("changing")
    row(page, ready.id).hover()
    ready.run()
    expect(row(page, ready.id)).to_contain_text("Running")
    press(row(page, ready.id), "Cease")
    page.get_by_role("radio", name="Emergency").check()
    page.locator("dialog [name=note]").fill("Test")
    confirm(page, "STOP")
    page.mouse.move(0, 0)
    expect(row(page, ready.id)).to_have_count(0)


def test_many_alarms_are_paged_by_the_api_and_acknowledged_together(unit):
    platform = unit.platform
    with platform.database.write() as tx:
        for number in range(900):
            key = AlarmKey(kind="under_delivery", subject=unit.id, about=str(number))
            alarms.raise_alarm(tx, key, f"Number {number}.", party=f"P{number // 120}", severity=Severity.WARNING)
    everything = platform.get("/alarms")
    first = platform.get("/alarms?limit=500")
    assert (len(first), first + platform.get(f"/alarms?limit=500&after={first[-1]['id']}")) == (500, everything)
    assert [alarm["message"] for alarm in everything] == [f"Number {number}." for number in range(900)]

    operator = Visitor(platform, platform.add_user("operator"))
    cards = html.fromstring(ok(operator.get("alarms")).text).get_element_by_id("alarms")
    assert [card.text_content().count("Number") for card in cards] == [60, 100, 100, 100, 100, 100, 10, 10]
    assert "And 110 more." in cards[-1].text_content()
    ids = " ".join(value for card in cards[1:] for value in card.xpath(".//button/@value"))
    assert ok(operator.post("alarms/acknowledge", ids=ids))["said"] == "840 alarms acknowledged."
    assert [alarm["acknowledged_by"] for alarm in platform.get("/alarms")] == ["operator"] * 840 + [None] * 60
    assert platform.get("/audit?limit=1")[0]["details"] == {"alarm": everything[839]["id"], "kind": "under_delivery"}

"""The Prices tab, and a period's stack."""

from datetime import date

import pytest
from lxml import html
from playwright.sync_api import expect

from asdp.bm.settlement.jobs import Settler
from tests.support.bm import BmUnit
from tests.support.bm_settling import move, supply, trade
from tests.support.charts import chart_in, drawn_text, levels
from tests.support.platform import ok
from tests.support.screen import serious, visit
from tests.support.settling import skip_to
from tests.support.visitor import Visitor, words
from tests.support.xml import DAY, at

PRICES, STACK = f"bm/prices?day={DAY}", f"bm/prices/{DAY}/21"


@pytest.fixture
def viewer(platform):
    return lambda: Visitor(platform, platform.add_user("viewer"))


def table(response, key):
    rows = html.fromstring(ok(response).text).xpath(f"//table[@id='{key}']/tbody/tr")
    return [[" ".join(cell.text_content().split()) for cell in row] for row in rows]


def lanes(chart):
    return {
        (each["lane"], round(each["start"], 2), round(each["end"], 2))
        for each in chart["ranges"]
        if each["style"] != "lane"
    }


def test_a_stack_shows_what_each_stage_took_and_what_set_the_price(platform, viewer):
    trade(platform)
    response = viewer().get(STACK)
    assert [row[1:] for row in table(response, "stages")] == [
        *[["−1.833", "11.000"]] * 4,
        ["0.000", "9.167"],
        ["0.000", "1.000"],
    ]
    # The 1.69 MWh at £120 is all NIV tagged, so the price comes from the dear end of the 9.31 MWh at £80.
    assert lanes(chart_in(response.text)) == {
        ("4 NIV", -1.83, 0),
        ("5 PAR", 0, 8.17),
        ("Sets the price", 8.17, 9.17),
        ("4 NIV", 9.17, 11),
    }
    for text in ("System price £80.00", "It was set by 1 buy", "No metered volume was given", "1 MWh sets the price"):
        assert text in words(response)


def test_a_strip_that_is_broken_by_another_stage_is_labelled_with_its_whole_energy(platform, viewer):
    skip_to(platform, at("09:55"))
    for name, price in (("CHEAP-1", 70), ("DEAR-1", 90)):
        move(BmUnit(platform, name).prepare(ladder=((1, 100, price, 0),)), "10:00", 160)
    ok(BmUnit(platform, "TINY-1").prepare().instruct((at("10:00"), 100), (at("10:01"), 101), (at("10:02"), 100)))
    skip_to(platform, at("10:50"))
    ranges = chart_in(viewer().get(STACK).text)["ranges"]
    assert [each["label"] for each in ranges if each["style"] == "par"] == ["21.000 MWh in all", ""]


def test_a_negative_price_is_set_by_sells_and_an_empty_stack_says_so(platform, viewer):
    skip_to(platform, at("09:55"))
    move(BmUnit(platform).prepare(ladder=((-1, -100, 0, -65), (1, 50, 80, 70))), "10:00", 40)
    skip_to(platform, at("11:20"))
    visitor = viewer()
    assert lanes(chart_in(visitor.get(STACK).text)) == {("5 PAR", -10, 0), ("Sets the price", -11, -10)}
    assert min(levels(chart_in(visitor.get(PRICES).text), "System price")) == -65
    rows = table(visitor.get(PRICES), "periods")
    assert rows[20][2:6] == ["−£65.00", "−11.000", "Long", "Sells"]
    assert (rows[0][2], rows[22][2]) == ("No BM unit was registered", "Not yet priced: due at 11:45")
    assert "The stack is empty" in words(visitor.get(f"bm/prices/{DAY}/22"))


def test_a_price_that_is_late_or_out_of_date_says_so_until_it_is_made(platform, viewer, monkeypatch):
    skip_to(platform, at("09:55"))
    move(BmUnit(platform).prepare(), "10:00", 160)
    skip_to(platform, at("10:50"))
    visitor = viewer()
    assert "eing priced" not in words(visitor.get(PRICES))
    with monkeypatch.context() as patch:
        patch.setattr(Settler, "_settle_latest", lambda self, _: self._stale.clear())
        supply(platform, "TLM", nationalGridBmUnit="BMUNIT01", transmissionLossMultiplier=0.98)
        skip_to(platform, at("11:20"))
        rows = table(visitor.get(PRICES), "periods")
        assert (rows[20][-1][:18], rows[21][-1]) == ("Being priced again", "Being priced")
        assert "An input has changed since version 1" in words(visitor.get(STACK))
    platform.stop()
    platform.start()
    platform.wait()
    visitor = Visitor(platform, platform.add_user("operator"))
    assert "eing priced" not in words(visitor.get(PRICES))
    assert "A loss multiplier" in words(visitor.get(STACK))
    assert "This is version 1, which has been replaced" in words(visitor.get(f"{STACK}?version=1"))
    assert visitor.get(f"{STACK}?version=3").status_code == 404


@pytest.mark.parametrize(("day", "count"), [(date(2026, 3, 29), 46), (date(2026, 10, 25), 50)], ids=str)
def test_the_day_of_a_clock_change_has_its_own_number_of_periods(platform, viewer, day, count):
    skip_to(platform, at("23:00", -1, day=day))
    BmUnit(platform)
    skip_to(platform, at("00:20", 1, day=day))
    visitor = viewer()
    assert f"Periods priced {count} of {count}" in words(visitor.get(f"bm/prices?day={day}"))
    last = html.fromstring(ok(visitor.get(f"bm/prices/{day}/{count}")).text)
    assert last.xpath("//a[@rel='next']/@href") == [f"bm/prices/{at('12:00', 1, day=day).date()}/1"]
    assert not visitor.get(f"bm/prices/{day}/{count + 1}").ok


def test_an_open_page_gets_its_price_and_then_its_next_version(platform, sign_in):
    skip_to(platform, at("09:55"))
    move(BmUnit(platform).prepare(), "10:00", 160)
    page = sign_in(platform, "viewer")
    visit(page, platform, PRICES)
    page.get_by_role("link", name="Period 21", exact=True).press("Enter")
    expect(page.locator("#status")).to_contain_text("Not yet priced")
    skip_to(platform, at("10:45"))
    expect(page.locator("#system-price")).to_contain_text("£120.00")
    expect(page.locator("#status")).to_have_text("")
    assert {"£/MWh", "BMUNIT01", "5 PAR", "Sets the price"} <= set(drawn_text(page.locator("mw-chart")))
    ok(platform.api("PUT", f"/price-adjustments/{DAY}", [{"settlement_period": 21, "buy": 2.5, "sell": 0}]))
    platform.wait()
    expect(page.locator("#system-price")).to_contain_text("£122.50")
    expect(page.locator("#versions")).to_contain_text("The price adjustments (NETBSAD)")


@pytest.mark.parametrize("theme", ["light", "dark"])
def test_axe_finds_nothing_serious_on_the_pages_of_bm_settlement(platform, sign_in, theme):
    trade(platform)
    ok(platform.api("POST", "/runs", {"from": str(DAY), "to": str(DAY)}))
    page = sign_in(platform, "admin", color_scheme=theme)
    days = f"settlement/bm/days/BMUNIT01/{DAY}"
    for path in (PRICES, STACK, "bm/prices", "settlement/bm", days, "settlement/runs", "settlement/runs/1"):
        visit(page, platform, path)
        assert serious(page) == [], path

"""Statements, runs and metering files, as a settlement clerk and a provider meet them."""

import re

import pytest
from playwright.sync_api import expect

from tests.support.charts import levels
from tests.support.platform import ok
from tests.support.screen import confirm, press, serious, visit
from tests.support.settling import (
    award,
    by_period,
    file_day,
    level,
    pay_whatever_happens,
    run_between,
    settle,
    skip_to,
    store_readings,
)
from tests.support.unit import Unit
from tests.support.visitor import Visitor
from tests.support.xml import DAY, at

RIVAL = ("rival", "its s3cret")


@pytest.fixture
def earned(ready, provider):
    """£460 for availability and £375 for energy. A rival's unit has an award, and has sent nothing."""
    ready.platform.add_provider(RIVAL)
    pay_whatever_happens(ready.platform)
    for unit in (ready, Unit(ready.platform, provider, "R-1", login=RIVAL)):
        ok(award(unit))
    run_between(ready, at("07:00"), at("08:10"))
    skip_to(ready.platform, at("06:00", 2))
    file_day(ready, level(5, at("07:30"), at("08:00")))
    return ready


def test_a_line_opens_to_its_half_hours_and_a_later_run_says_what_changed(earned, sign_in):
    platform = earned.platform
    page = sign_in(platform, "settlement")
    visit(page, platform, "settlement/runs")
    press(page, "New run")
    confirm(page, "Run 1 is made")
    file_day(earned, level(6, at("07:30"), at("08:00")))
    page.get_by_role("link", name="Statements").click()
    expect(page.locator("#total")).to_have_text("£910.00")
    page.get_by_label("Figures").select_option("1")
    press(page, "Show")
    expect(page.locator("#total")).to_have_text("£835.00")
    assert serious(page) == []
    with page.expect_download() as download:
        page.get_by_role("link", name="Payments CSV").click()
    assert "U-1,2026-01-14,16,20.00,375.00" in download.value.path().read_text()
    with page.expect_response("**/plot?*") as plotted:
        page.get_by_role("link", name="Wed 14 Jan").click()
    plot = plotted.value.json()
    assert (max(levels(plot, "Metered")), max(levels(plot, "Instructed"))) == (5, 10)
    expect(page.locator("#plot .uplot canvas")).to_be_visible()
    row = page.locator("#periods tr").filter(has_text="07:30")
    expect(row).to_contain_text("10 MW × £4.00/MW/h × 30 min")
    expect(row).to_contain_text("2.5 MWh × £150.00")
    expect(page.locator("#deliveries tbody tr").nth(1)).to_contain_text(
        re.compile(r"30\s*2.500000\s*0.000000\s*0.000000\s*5.000000")
    )
    assert serious(page) == []
    settle(platform)
    visit(page, platform, "settlement?run=2")
    expect(page.locator("main")).to_contain_text("+£75.00 since the run before")
    visit(page, platform, "settlement?run=1")
    expect(page.locator("main")).to_contain_text("Run 2 is later")
    visit(page, platform, "settlement/runs/2")
    expect(page.locator("#changes tbody tr")).to_contain_text(
        ["£75.00The metering file for 2026-01-14 went from version 1"]
    )
    assert serious(page) == []


def test_a_printed_statement_is_whole_light_and_has_no_controls(earned, sign_in):
    page = sign_in(earned.platform, "provider", "acme", color_scheme="dark", viewport={"width": 1100, "height": 300})
    visit(page, earned.platform, "settlement")
    page.emulate_media(media="print")
    expect(page.get_by_role("button")).to_have_count(0)
    expect(page.locator("#total")).to_have_css("color", "rgb(21, 27, 34)")
    assert page.evaluate("document.querySelector('.sheet').scrollHeight <= document.body.offsetHeight")


def test_files_that_are_missing_come_first_and_a_provider_sees_nothing_of_another(earned):
    platform = earned.platform
    staff = Visitor(platform, platform.add_user("viewer")).get("settlement/files").text
    assert staff.index(">Missing</b>") < staff.index("R-1") < staff.index("<td>Late") < staff.index("<td>Awaited")
    own = Visitor(platform, platform.add_user("provider", "acme"))
    settle(platform)
    for path in ("", "?run=1", "/files", f"/days/U-1/{DAY}", f"/extracts/payments/{DAY}/{DAY}"):
        text = ok(own.get(f"settlement{path}")).text
        assert ("U-1" in text, "R-1" in text, "rival" in text) == (True, False, False), path
    refused = ("?provider=rival", "/files?provider=rival", f"/days/R-1/{DAY}", f"/days/R-1/{DAY}/plot?run=1")
    assert [own.get(f"settlement{path}").status_code for path in refused] == [403, 403, 404, 404]


@pytest.mark.both_stores
def test_a_clerk_finds_a_disputed_file_from_the_statement_and_accepts_it(ready, sign_in):
    platform = ready.platform
    run_between(ready, at("07:00"), at("08:10"))
    store_readings(ready, at("06:50"), at("08:20"), 0)
    file_day(ready, level(10, at("07:30"), at("08:00")))
    assert (
        "Accept the file" not in Visitor(platform, platform.add_user("provider", "acme")).get("settlement/files").text
    )
    page = sign_in(platform, "settlement")
    visit(page, platform, "settlement")
    expect(page.locator("#total")).to_have_text("£0.00")
    expect(page.locator("main")).to_contain_text("File disputed")
    page.get_by_role("link", name="Wed 14 Jan").click()
    page.get_by_role("link", name="See the metering files").click()
    assert serious(page) == []
    press(page, "Accept the file")
    page.get_by_label("Reason").fill("The telemetry was stuck")
    confirm(page, "is accepted")
    expect(page.locator("main")).to_contain_text("Accepted by settlement")
    page.get_by_role("link", name="Statements").click()
    expect(page.locator("#total")).to_have_text("£750.00")


def test_a_clerk_back_dates_a_payment_setting(ready, sign_in):
    ok(award(ready))
    skip_to(ready.platform, at("06:00", 2))
    page = sign_in(ready.platform, "settlement")
    visit(page, ready.platform, "settlement/settings")
    press(page, "Change… Deduct")
    dialog = page.get_by_role("dialog")
    dialog.get_by_label("Deduct time").select_option("No")
    dialog.get_by_label("From").fill(str(DAY))
    dialog.get_by_label("Reason").fill("Our own link was down")
    press(dialog, "Change it")
    expect(dialog).to_contain_text("The change is back-dated")
    confirm(page, "applies from 2026-01-14")
    expect(page.locator("#history tbody tr")).to_contain_text(["14 Jan 2026"])
    assert (serious(page), by_period(ready, "payments", "availability_gbp")[20]) == ([], 20)

"""Runs, statements and declarations say what happened, and lead to the cause."""

from datetime import timedelta

import pytest
from playwright.sync_api import expect

from tests.support.charts import levels, shown_chart
from tests.support.commands import asdp, environment
from tests.support.platform import ok
from tests.support.screen import press, serious, visit
from tests.support.settling import (
    award,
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
from tests.support.xml import DAY, EVENING, MORNING, at, window

NEXT_DAY = DAY + timedelta(days=1)
RIVAL = ("rival", "its s3cret")


@pytest.fixture
def two_days(ready):
    """£460 on the first day and £280 on the second, both over, and a run of the first."""
    pay_whatever_happens(ready.platform)
    ready.declare(window((at("06:00", 1), at("13:00", 1)), 10, 150))
    for day in (DAY, NEXT_DAY):
        ok(award(ready, day=day))
    skip_to(ready.platform, at("01:00", 2))
    settle(ready.platform)
    return ready


def test_a_run_that_adds_days_says_what_they_are_worth(two_days, sign_in):
    platform = two_days.platform
    env = environment(ASDP_URL=platform.url, ASDP_TOKEN=platform.token)
    said = asdp("settle", "--from", DAY, "--to", NEXT_DAY, env=env).stdout
    assert "none since run 1; 1 new day worth £280.00" in said
    assert [platform.get("/runs/2")[name] for name in ("difference_gbp", "added_days", "added_gbp")] == [0, 1, 280]
    page = sign_in(platform, "settlement")
    visit(page, platform, "settlement/runs/2")
    expect(page.locator("#added")).to_have_text("£280.00 in 1 day")
    expect(page.locator("main")).not_to_contain_text("Nothing has changed")
    visit(page, platform, "settlement/runs")
    expect(page.locator("tbody tr").first).to_contain_text("£280.00 in 1 day")


def test_a_statement_as_known_now_says_how_it_differs_from_the_last_run(two_days, sign_in):
    page = sign_in(two_days.platform, "provider", "acme")
    visit(page, two_days.platform, "settlement")
    expect(page.locator("#since")).to_contain_text("The money is the same as in run 1")
    ok(award(two_days, price=5))
    page.reload()
    expect(page.locator("#since")).to_contain_text("Differs from run 1 by +£115.00")
    expect(page.locator("#since")).to_contain_text("£280.00 is for 1 day that no run has settled")
    page.get_by_role("link", name="Wed 14 Jan").click()
    expect(page.locator("main")).to_contain_text("The award for 2026-01-14 went from version 1")


def test_a_runs_plot_shows_nothing_that_was_learnt_later(ready, sign_in):
    platform = ready.platform
    run_between(ready, at("07:00"), at("08:10"))
    store_readings(ready, at("07:10"), at("07:30"), 7)
    skip_to(platform, at("01:00", 1))
    settle(platform)
    page = sign_in(platform, "settlement")

    def plotted(query):
        visit(page, platform, f"settlement/days/U-1/{DAY}?{query}")
        expect(page.locator("#plot .uplot canvas")).to_be_visible()
        chart = shown_chart(page.locator("#plot"))
        return {name: chart[name] for name in ("lines", "ranges")}

    frozen = plotted("run=1")
    assert (max(levels(frozen, "Metered")), max(levels(frozen, "Instructed"))) == (7, 10)
    store_readings(ready, at("07:30"), at("08:00"), 9)
    assert (plotted("run=1"), max(levels(plotted(""), "Metered"))) == (frozen, 9)
    file_day(ready, level(6, at("07:10"), at("08:00")))
    assert (plotted("run=1"), max(levels(plotted(""), "Metered"))) == (frozen, 6)


@pytest.mark.parametrize("overdue", [False, True])
def test_the_old_holders_missing_file_is_not_held_against_the_new_one(unit, overdue):
    platform = unit.platform
    platform.add_provider(RIVAL)
    skip_to(platform, at("06:00", 2 if overdue else 1))
    assert (str(DAY) in str(unit.alarms("settlement_file_missing"))) is overdue
    ok(unit.edit(provider=RIVAL[0]))
    skip_to(platform, at("07:00", 2))
    assert unit.alarms("settlement_file_missing") == []


def test_the_next_run_names_a_transfer_and_a_new_season(unit, sign_in):
    platform = unit.platform
    platform.add_provider(RIVAL)
    ok(award(unit))
    skip_to(platform, at("06:00", 1))
    settle(platform)
    ok(unit.edit(provider=RIVAL[0]))
    season = {"start_date": str(DAY), "end_date": str(DAY), "working": [["07:00", "12:00"]], "non_working": []}
    ok(platform.api("PUT", "/seasons/short", season))
    settle(platform)
    page = sign_in(platform, "settlement")
    visit(page, platform, "settlement/runs/2")
    expect(page.locator("#transfers")).to_contain_text("U-1 passed from acme to rival on 15 Jan 2026 at 06:00")
    changes = page.locator("#changes")
    expect(changes).to_contain_text("went from awaited to not owed, since the contract has been transferred")
    expect(changes).to_contain_text("The season for 2026-01-14 went from the built-in calendar to short (07:00–12:00)")
    expect(changes).not_to_contain_text("The award")
    expect(changes).not_to_contain_text("The declaration")


def test_an_availability_cell_leads_to_its_message_and_shows_rejections_and_holds(unit, provider, sign_in):
    platform, wrong = unit.platform, Unit(unit.platform, provider, "U-2")
    unit.declare(window(MORNING, 0), window(EVENING, 10, 150))
    unit.declare(window(EVENING, 999, 150))
    wrong.declare(window((at("06:30"), at("13:00")), 10, 150))
    ok(unit.command("hold", note="Works on site"))
    page = sign_in(platform, "operator")
    visit(page, platform, f"availability?day={DAY}")
    first, second = (page.locator(f"#offers tr[data-unit='{name}']") for name in ("U-1", "U-2"))
    expect(first.locator("th")).to_contain_text("Held")
    expect(second.locator("th")).not_to_contain_text("Held")
    expect(first.locator("td", has_text="Rejected")).to_have_text("10 £150.00 Rejected")
    expect(second.locator("td", has_text="Rejected")).to_have_text("Rejected")
    assert serious(page) == []
    for name, said in (("0 MW", "It sets 0 MW for"), ("Rejected", "0 of 1 window accepted")):
        press(first, name)
        expect(page.get_by_role("dialog")).to_contain_text(said)
        press(page, "Close")
    unit.declare(window(EVENING, 9, 150))
    expect(first).not_to_contain_text("Rejected")
    visit(page, platform, f"units/U-2?day={DAY}")
    press(page.locator("#declarations"), "Rejected")
    expect(page.get_by_role("dialog")).to_contain_text("AS_Error")


def test_an_emergency_ceases_reason_is_on_the_units_page_for_staff_alone(ready, sign_in):
    platform = ready.platform
    ready.run()
    ok(ready.command("cease", kind="manual"))
    ok(ready.command("cease", kind="emergency", note="Fire <b>on site</b>"))
    page = sign_in(platform, "viewer")
    visit(page, platform, "units/U-1")
    expect(page.locator("#dispatches div", has_text="(emergency)")).to_contain_text("Reason: Fire <b>on site</b>")
    assert "Fire" not in Visitor(platform, platform.add_user("provider", "acme")).get("units/U-1").text

"""The BM's pages say when a thing applies, and what has become of a report. It is 12:00 on 13 January."""

import re

import pytest
from playwright.sync_api import expect

from tests.support.bm import BmUnit
from tests.support.platform import ok
from tests.support.screen import confirm, press, visit
from tests.support.xml import at, z


@pytest.fixture
def bmu(platform):
    return BmUnit(platform).prepare(mel=300)


def warn(platform, start, end, verb="", **more):
    body = {"kind": "nrapm", "start": z(start), "end": z(end)} | more
    return ok(platform.api("POST", f"/bm/warnings{verb}", body))


def test_a_warning_for_a_later_day_has_its_date_and_is_not_yet_in_force(bmu, sign_in):
    platform = bmu.platform
    assert warn(platform, at("03:00", 7), at("05:00", 7))["state"] == "planned"
    page = sign_in(platform, "operator")
    expect(page.locator("#offers")).to_contain_text("Warning: NRAPM, from Wed 21 Jan 03:00 GMT")
    visit(page, platform, "bm/margin")
    expect(page.locator("#warnings tr")).to_contain_text("Wed 21 Jan 03:00 to 05:00 GMT")
    expect(page.locator("#warnings tr")).to_contain_text("Planned")
    press(page, "Cancel warning")
    expect(page.get_by_role("dialog")).to_contain_text("NRAPM, Wed 21 Jan 03:00 to 05:00 GMT")
    confirm(page, "Warning 1 is cancelled")


def test_superseding_a_warning_names_the_time_that_is_left_uncovered(bmu):
    warn(bmu.platform, at("03:00"), at("06:00"))
    assert warn(bmu.platform, at("03:00"), at("05:00"), "?dry_run=true", supersedes=1)["consequences"] == [
        "Warning 1 is superseded whole, so it no longer covers 2026-01-14T05:00:00Z to 2026-01-14T06:00:00Z."
    ]


def test_the_desk_shows_a_planned_suspension_and_a_planned_outage(bmu, sign_in):
    platform = bmu.platform
    ok(platform.api("POST", "/bm/suspensions", {"start": z(at("13:00", -1))}))
    ok(platform.api("POST", "/bm/outages", {"start": z(at("02:00", 1))}))
    notices = sign_in(platform, "operator").locator("#offers")
    expect(notices).to_contain_text("BM suspension planned, from Tue 13 Jan 13:00 GMT")
    expect(notices).to_contain_text("Gateway outage planned, from Thu 15 Jan 02:00 GMT")
    ok(platform.api("POST", "/bm/outages/2/call-off"))
    platform.go_to(at("13:00", -1))
    expect(notices).to_contain_text("BM suspended")
    expect(notices).not_to_contain_text("planned")


def test_during_an_outage_a_warning_is_said_to_be_held_back(bmu, sign_in):
    platform = bmu.platform
    page = sign_in(platform, "operator")
    visit(page, platform, "bm/margin")
    press(page, "Issue warning")
    dialog = page.get_by_role("dialog")
    expect(dialog).to_contain_text("It is published at once")
    ok(platform.api("POST", "/bm/outages", {}))
    dialog.get_by_label("Until").fill("2026-01-13T18:00")
    confirm(page, "held back from the BMRA")
    for button in ("Supersede", "Cancel warning"):
        press(page, button)
        expect(dialog).to_contain_text("held back from the BMRA")
        expect(dialog).not_to_contain_text("published at once")
        page.keyboard.press("Escape")


def test_a_held_row_shows_the_deadline_of_the_report_that_is_held(bmu, sign_in):
    platform = bmu.platform
    ok(platform.api("POST", "/bm/outages", {"until": z(at("14:00", -1))}))
    warn(platform, at("12:00", -1), at("18:00", -1))
    platform.go_to(at("13:10", -1))
    held = {(it["dataset"], it["stage"]): it["next"] for it in platform.get("/bm/timetable") if it["state"] == "held"}
    page = sign_in(platform, "viewer")
    visit(page, platform, "bm/publications")
    expect(page.locator("#rows tr", has_text="SYSWARN")).to_contain_text("13 Jan 14:01 GMT for 1")
    platform.go_to(at("14:00", -1))
    sent = [it for it in platform.get("/publications?recipient=BMRA") if it["published"] == z(at("14:00", -1))]
    first = {(it["dataset"], it["stage"]): (it["subject"], it["due"]) for it in reversed(sent)}
    assert len(both := held.keys() & first.keys()) > 1  # A report with no rows is held, but never sent.
    assert {key: (held[key]["subject"], held[key]["due"]) for key in both} == {key: first[key] for key in both}


def test_a_superseded_publication_says_so_and_leads_to_the_newest(bmu, sign_in):
    platform = bmu.platform
    ok(platform.api("POST", "/bm/outages", {"start": z(at("02:00"))}))
    ok(platform.api("POST", "/bm/outages/1/end", {"at": z(at("04:00"))}))
    old, new = (it["id"] for it in platform.get("/publications?dataset=OUTAGE"))
    page = sign_in(platform, "viewer")
    visit(page, platform, "bm/publications/sent?dataset=OUTAGE")
    expect(page.get_by_role("link", name="Superseded")).to_have_count(1)
    visit(page, platform, f"bm/publications/{old}")
    page.get_by_role("link", name="Open the newest").click()
    expect(page).to_have_title(re.compile(f"Publication {new}"))
    expect(page.locator("main")).not_to_contain_text("Superseded")

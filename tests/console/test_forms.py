"""What forms make of what is typed, and how they say what is wrong with it."""

from datetime import UTC, date, datetime
from decimal import Decimal

import pytest
from playwright.sync_api import expect

from asdp.console import forms
from tests.support.bm import BmUnit
from tests.support.platform import ok
from tests.support.screen import confirm, press, serious, visit
from tests.support.visitor import Dialog, Visitor
from tests.support.xml import DAY, at

SECOND_0110 = datetime(2026, 10, 25, 1, 10, tzinfo=UTC)


def send(page):
    page.locator("#dialog-confirm").click()


def expect_error(page, name, text):
    field = page.locator(f"dialog [name={name}]")
    expect(field).to_have_attribute("aria-invalid", "true")
    expect(field).to_have_accessible_description(text)
    expect(page.locator(f"dialog label:has([name={name}]) .field-error")).to_be_visible()


def test_errors_are_beside_their_fields_in_plain_words(platform, unit, sign_in):
    BmUnit(platform)
    page = sign_in(platform, "admin")
    visit(page, platform, "bm/units")
    page.locator("[data-open='bm/unit']").click()
    send(page)
    expect_error(page, "name", "Name: it is needed.")

    page.locator("[name=name]").fill("a b")
    expect(page.locator(".field-error")).to_have_count(1)
    page.locator("[name=cec_mw]").fill("10,000")
    send(page)
    expect_error(page, "cec_mw", "Connection Entry Capacity (MW): it must be at most 9,999.")
    expect_error(page, "name", "Name: a BM unit's name is 2 to 32 letters, digits, '-' or '_'.")
    expect(page.locator("[name=name]")).to_be_focused()
    expect(page.locator("#dialog-problem")).to_be_empty()
    assert serious(page) == []

    page.locator("[name=name]").fill("T_NEW-1")
    page.locator("[name=cec_mw]").fill("")
    page.locator("[name=cec_mw]").press_sequentially("1,5")
    send(page)
    expect(page.locator(".field-error")).to_contain_text("'1,5' is not clear")
    page.locator("[name=cec_mw]").fill("1,200")
    confirm(page, "is saved. Connection Entry Capacity (MW): 1200.")
    assert platform.get("/bm/units/T_NEW-1")["cec_mw"] == 1200

    visit(page, platform, "admin/contracts")
    press(page, "Edit U-1")
    page.get_by_label("URL for NACKs").fill("ftp://example.org/")
    send(page)
    expect_error(page, "rtm_nack_url", "URL for NACKs: it is not an http:// or https:// URL.")
    page.locator("[name=rtm_nack_url]").fill(unit.terms["urls"]["rtm_nack"])
    page.get_by_label("Last day").fill("2001-01-01")
    send(page)
    expect_error(page, "end_date", "Last day: it is before “First day”.")


def test_a_telephoned_limit_is_never_guessed_and_is_repeated_back(platform, sign_in):
    platform.go_to(at("07:00"))
    unit = BmUnit(platform, cec_mw=2000)
    page = sign_in(platform, "operator")
    visit(page, platform, "bm/records")
    press(page, "Telephoned revision…")
    values, readback = page.locator("[name=values]"), page.locator(".readback")
    page.locator("[name=end]").fill(f"{DAY}T12:00")
    page.get_by_label("Who called").fill("Shift engineer")
    values.fill("1,200")
    send(page)
    expect(page.locator(".field-error")).to_contain_text("Values: '1,200' could be one number or several")
    values.fill("1 200")
    expect(readback).to_contain_text("MEL of BMUNIT01: a ramp from 1 MW to 200 MW")
    values.fill("1200")
    expect(readback).to_contain_text("1200 MW throughout")
    confirm(page, f"1200 MW throughout. End (local time): {DAY:%a} {DAY.day} {DAY:%b %Y} 12:00 GMT.")
    assert unit.profile("mel", at("07:00"), at("12:00")) == [(at("07:00"), 1200, at("12:00"), 1200, "submitted")]


def test_a_second_line_for_one_special_day_is_refused(platform, sign_in):
    page = sign_in(platform, "admin")
    visit(page, platform, "admin/seasons")
    press(page, "New season")
    for name, value in {"name": "Winter", "start_date": "2026-12-01", "end_date": "2026-12-31"}.items():
        page.locator(f"[name={name}]").fill(value)
    page.locator("[name=special_days]").fill("2026-12-24 10:30-13:30\n2026-12-24 16:00-19:00")
    send(page)
    expect(page.locator(".field-error")).to_contain_text("Special days: 2026-12-24 is on two lines")
    page.locator("[name=special_days]").fill("2026-12-24 10:30-13:30, 4:00pm-7:00pm")
    expect(page.locator(".readback")).to_contain_text("Thu 24 Dec 2026: 10:30–13:30, 16:00–19:00")
    confirm(page, "Season Winter is saved")
    (season,) = platform.get("/seasons")
    assert season["special_days"] == {"2026-12-24": [["10:30", "13:30"], ["16:00", "19:00"]]}


def test_a_prefilled_time_in_the_hour_that_repeats_comes_back_as_the_same_moment(platform, sign_in):
    platform.go_to(SECOND_0110)
    BmUnit(platform)
    page = sign_in(platform, "admin")
    visit(page, platform, "bm/margin")
    page.locator("[data-open^='bm/margin/warning']").first.click()
    page.locator("[name=kind]").select_option(index=1)
    page.get_by_label("Until").fill("2026-10-25T04:00")
    confirm(page, "From: Sun 25 Oct 2026 01:10 GMT.")
    assert [each["start"] for each in platform.get("/bm/warnings")] == ["2026-10-25T01:10:00Z"]

    visit(page, platform, "bm/units/BMUNIT01?as_of=2026-10-25T01:05:00Z")
    press(page, "Show")
    page.wait_for_url("**as_of_zone=GMT")
    expect(page.locator(".notice", has_text="how it stood")).to_contain_text("01:05:00 GMT")

    admin = Visitor(platform, "admin")
    jump = Dialog(admin, admin.get("clock"))
    assert not jump.send()
    assert platform.now == SECOND_0110


@pytest.mark.parametrize(
    ("path", "subject"),
    [
        ("admin/contracts", "contracts"),
        ("admin/seasons", "seasons"),
        ("settlement/runs", "awards"),
        ("bm/margin", "forecast"),
    ],
)
def test_a_dry_run_goes_when_another_file_is_chosen(platform, unit, sign_in, path, subject):
    files = {
        "contracts": Visitor(platform, platform.add_user("admin", name="other")).get("admin/contracts.csv").text,
        "seasons": "Date,Season,WD_NWD,Window 1 Start Time,Window 1 End Time\n2026-12-01,S,WD,06:00,09:00",
        "awards": "Service Delivery From,Service Delivery To,Unit ID,BM/NBM,Contracted MW,Market Clearing Price,"
        f"Status\n{at('05:00').isoformat()},{at('05:00', 1).isoformat()},U-1,NBM,10,4,Accepted",
        "forecast": f"settlementDate,settlementPeriod,transmissionSystemDemand\n{DAY},30,100",
    }
    page = sign_in(platform, "admin")
    visit(page, platform, path)
    page.locator(f"[data-open$='/{subject}']").click()
    choose(page, "first.csv", files[subject])
    press(page, "Dry run")
    expect(page.locator("#report")).to_contain_text("Dry run, so nothing was saved")
    choose(page, "second.csv", "nothing")
    expect(page.locator("#report")).to_be_empty()
    press(page, "Dry run")
    expect(page.locator("#dialog-problem")).not_to_be_empty()
    choose(page, "first.csv", files[subject])
    expect(page.locator("#dialog-problem")).to_be_empty()


def choose(page, name, text):
    page.get_by_label("CSV file").set_input_files({"name": name, "mimeType": "text/csv", "buffer": text.encode()})


def test_only_what_the_dry_run_showed_is_imported(platform, unit, sign_in):
    page = sign_in(platform, "admin")
    text = Visitor(platform, "admin").get("admin/contracts.csv").text
    visit(page, platform, "admin/contracts")
    press(page, "Import CSV")

    held = []
    page.route("**/imports/contracts?*", lambda route: held.append(route), times=1)
    choose(page, "first.csv", text.replace("U-1", "U-2"))
    with page.expect_request("**/imports/contracts?*"):
        press(page, "Dry run")
    choose(page, "second.csv", text)
    held[0].continue_()
    expect(page.locator("dialog form")).not_to_have_attribute("aria-busy", "true")
    expect(page.locator("#report")).to_be_empty()

    press(page, "Dry run")
    expect(page.locator("#report")).to_contain_text("0 changed, 1 unchanged")
    unit.edit(prequalified_mw=77)
    send(page)
    expect(page.locator("#report")).to_contain_text("Nothing was imported")
    assert platform.get("/contracts/U-1")["prequalified_mw"] == 77
    confirm(page, "Imported: 0 added, 1 changed")


def test_the_preview_of_an_instruction_goes_when_its_target_cannot_be_read(platform, sign_in):
    platform.go_to(at("07:00"))
    BmUnit(platform).prepare()
    page = sign_in(platform, "operator")
    visit(page, platform, "bm/acceptances")
    press(page, "Instruct")
    page.locator("#target-mw").fill("150")
    expect(page.locator("#preview table").first).to_be_visible()
    page.locator("#target-mw").fill("15,0")
    expect(page.locator(".field-error")).to_contain_text("Target MW: '15,0' is not clear")
    expect(page.locator("#preview")).to_be_hidden()
    expect(page.locator("#dialog-confirm")).to_be_disabled()
    page.locator("#target-mw").fill("140")
    expect(page.locator("#preview")).to_be_visible()
    expect(page.locator("#dialog-confirm")).to_be_enabled()
    expect(page.locator(".field-error")).to_have_count(0)


@pytest.mark.parametrize(
    "script", ["setTimeout(() => null.x)", "void Promise.reject(new Error('x'))", "console.error('x')"]
)
def test_any_script_error_is_collected_to_fail_its_test(browser, script_errors, script):
    page = browser.new_page()
    page.evaluate(f"() => {{ {script}; return new Promise((done) => setTimeout(() => setTimeout(done))) }}")
    page.close()
    assert len(script_errors) == 1
    script_errors.clear()


@pytest.mark.parametrize(("text", "number"), [("1,200", "1200"), ("−1,200.5", "-1200.5"), (" £4.10 ", "4.1")])
def test_a_number_is_read_as_the_console_writes_it(text, number):
    assert forms.parse_number(text) == Decimal(number)


@pytest.mark.parametrize("text", ["1,5", "0,200", "1,2000", "1.200,5", "1 200", "1_200", "NaN", "-", ""])
def test_a_doubtful_number_is_refused(text):
    with pytest.raises(ValueError, match=r"is not (clear|a number)"):
        forms.parse_number(text)


def test_thousands_in_a_record_s_table_are_not_taken_for_two_cells(platform):
    unit, operator = BmUnit(platform), Visitor(platform, platform.add_user("operator"))
    form = {
        "kind": "ccgt_matrix",
        "unit": unit.name,
        "day": DAY,
        "output_mw": "GT1, 1,200\nST1,90",
        "bands": "1,100, GT1",
    }
    lines = ok(operator.post("bm/records/entry/readback", **form))["lines"]
    assert lines == ["GT1: 1200 MW", "ST1: 90 MW", "Up to 1100 MW: GT1"]
    assert "is not clear" in operator.post("bm/records/entry", **form | {"output_mw": "GT1, 1,5"}).text


def test_points_are_repeated_back_with_their_dates(platform):
    operator = Visitor(platform, platform.add_user("operator"))
    reply = operator.post(f"bm/instruction/readback?near={date(2026, 7, 1)}T22:50:00Z", points="23:55 0\n0005 1,200")
    assert reply.json()["lines"] == ["0 MW at Wed 1 Jul 2026 23:55 BST", "1,200 MW at Thu 2 Jul 2026 00:05 BST"]

"""Providers, contracts and seasons."""

import pytest

from tests.support.platform import fault, ok, reasons
from tests.support.unit import Unit
from tests.support.xml import DAY, LOGIN, MORNING, at, window, z

SEASON = {"start_date": str(DAY), "end_date": str(DAY), "working": [["08:00", "09:00"]], "non_working": []}


def firm_windows(platform):
    return [(each["start"], each["end"]) for each in platform.get(f"/windows?day={DAY}") if each["kind"] == "firm"]


def test_a_contract_reads_back_as_it_was_put_and_can_be_put_again(unit):
    ok(unit.edit(ramp_up_mw_per_min=0.1))
    shown = unit.platform.get("/contracts/U-1")
    assert shown == unit.terms | {"id": "U-1"}
    assert ok(unit.platform.api("PUT", "/contracts/U-1", shown)) == shown


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"provider": "nobody"}, "there is no provider 'nobody'"),
        ({"end_date": "2026-01-13"}, "end_date is before start_date"),
        ({"start_date": "14/01/2026"}, "start_date: it is not a date such as"),
        ({"end_date": "9999-12-31"}, "end_date: its year is outside"),
        ({"prequalified_mw": 2}, "prequalified_mw"),
        ({"ramp_down_mw_per_min": 0}, "ramp_down_mw_per_min"),
        ({"mnzt_min": "NaN"}, "mnzt_min"),
        ({"service_type": "FFR"}, "service_type"),
    ],
)
def test_a_bad_contract_is_refused_with_its_cause_and_changes_nothing(unit, change, cause):
    response = unit.edit(**change)
    assert (response.status_code, cause in response.json()["detail"]) == (422, True), response.text
    assert unit.platform.get("/contracts") == [unit.terms | {"id": "U-1"}]


@pytest.mark.parametrize("url", ["", "file:///x", "http://", "http://a:b@127.0.0.1/", "http://127.0.0.1:99999/"])
def test_a_callback_url_is_http_and_holds_no_login(unit, url):
    response = unit.edit(urls=unit.provider.urls() | {"instruction": url})
    assert (response.status_code, response.json()["detail"].partition(":")[0]) == (422, "urls.instruction")


def test_there_is_no_default_password_and_a_bad_one_is_not_echoed(platform):
    assert "password: Field required" in platform.api("PUT", "/providers/new", {}).json()["detail"]
    response = platform.api("PUT", "/providers/new", {"password": "s3cret\n"})
    assert (response.status_code, "s3cret" in response.text) == (422, False)
    assert platform.get("/providers") == [{"username": "acme", "callback_username": "platform"}]


def test_a_changed_password_takes_over_at_once(unit):
    ok(unit.meter())
    unit.platform.add_provider((LOGIN[0], "a new one"))
    assert fault(unit.meter()) == "Invalid username or password"
    ok(unit.meter(login=(LOGIN[0], "a new one")))


def test_a_contract_passes_to_another_provider_only_with_no_dispatch_and_no_offer_standing(ready):
    rival = ("rival", "their password")
    ready.platform.add_provider(rival)
    dui = ready.dispatch()["DUI"]
    assert reasons(ready.edit(provider="rival")) == ["active_dispatch"]
    ok(ready.confirm(dui, "START", "REJECTED"))
    assert reasons(ready.edit(provider="rival")) == ["standing_declaration"]
    ready.platform.go_to(at("20:30"))
    ok(ready.edit(provider="rival"))
    assert (fault(ready.meter()), ready.meter(login=rival).ok) == ("Invalid ContractID", True)


def test_prequalified_mw_cannot_fall_below_an_offer_that_stands(unit):
    unit.declare(window(MORNING, 15))
    unit.declare(window(MORNING, 10))
    assert reasons(unit.edit(prequalified_mw=9)) == ["standing_declaration"]
    ok(unit.edit(prequalified_mw=10))


def test_a_numbers_trailing_zeros_are_dropped(unit):
    saved = ok(unit.edit(mnzt_min="0e-999999", recovery_min="20." + "0" * 20_000))
    assert (saved["mnzt_min"], saved["recovery_min"]) == (0, 20)


def test_units_come_cheapest_first_and_those_with_no_price_last(platform, provider):
    for contract_id, price in [("A", None), ("B", 100), ("C", -5), ("D", 20)]:
        Unit(platform, provider, contract_id).declare(window(MORNING, 10, price))
    platform.go_to(at("07:00"))
    assert [unit["contract_id"] for unit in platform.get("/units")] == ["C", "D", "B", "A"]


def test_a_season_takes_precedence_until_it_is_removed(unit):
    platform, built_in = unit.platform, firm_windows(unit.platform)
    ok(platform.api("PUT", "/seasons/short", SEASON))
    assert firm_windows(platform) == [(z(at("08:00")), z(at("09:00")))]
    assert reasons(platform.api("PUT", "/seasons/twin", SEASON)) == ["overlapping_season"]
    assert unit.declare(window(MORNING, 10, 150)).window_reasons == ["AS_Error3"]
    ok(platform.api("DELETE", "/seasons/short"))
    assert (firm_windows(platform), platform.get("/seasons")) == (built_in, [])


def test_a_season_that_would_orphan_a_declared_window_is_refused(unit):
    unit.declare(window(MORNING, 10, 150))
    assert reasons(unit.platform.api("PUT", "/seasons/short", SEASON)) == ["orphaned_declaration"]
    ok(unit.platform.api("PUT", "/seasons/short", SEASON | {"working": [["06:00", "13:00"]]}))


@pytest.mark.parametrize(
    ("working", "cause"),
    [
        ([["09:00", "08:00"]], "must end after it starts"),
        ([["06:00", "13:00"], ["12:00", "14:00"]], "starts before the window listed before it"),
        ([["6am", "13:00"]], "working.0.0"),
    ],
)
def test_a_seasons_windows_must_be_in_order(platform, working, cause):
    assert cause in platform.api("PUT", "/seasons/odd", SEASON | {"working": working}).json()["detail"]

"""A form opens with what is stored, and never overwrites a change that its user has not seen."""

from functools import partial

import pytest
from playwright.sync_api import expect

from tests.support.bm import AGENT, BmUnit
from tests.support.margin import alarms_of, forecast, require
from tests.support.platform import PASSWORD, ok
from tests.support.screen import confirm, press, serious, visit
from tests.support.visitor import Dialog, Visitor
from tests.support.xml import DAY, LOGIN, at, z

today = partial(at, days=-1)
SEASON = {"start_date": "2030-01-01", "end_date": "2030-01-31", "working": [], "non_working": []}
FIGURES = {"positive_offer": 110, "positive_bid": 0, "negative_offer": 50, "negative_bid": 0}


@pytest.fixture
def admin(platform):
    return Visitor(platform, platform.add_user("admin"))


def opened(visitor, address, **typed):
    dialog = Dialog(visitor, visitor.get(address))
    for name, value in typed.items():
        dialog.form.fields[name] = value
    return dialog


def save(dialog):
    """Send the form, and agree to its consequences if it has any."""
    return dialog.send() or dialog.send()


def refused(page, why):
    """Press Save, and wait until the form has taken in the refusal."""
    version = page.locator("dialog [name=version]")
    before = version.input_value()
    page.locator("#dialog-confirm").click()
    expect(page.locator("#dialog-problem")).to_contain_text(why)
    expect(version).not_to_have_value(before)


def test_a_second_admins_save_is_refused_and_then_keeps_both_changes(unit, sign_in):
    platform = unit.platform
    platform.add_provider(("other", "another s3cret"))
    first, second = (sign_in(platform, "admin", name=name) for name in ("first", "second"))
    for page in (first, second):
        visit(page, platform, "admin/contracts")
        press(page, "Edit")
        expect(page.get_by_label("Prequalified MW")).to_have_value("20")
    first.get_by_label("Prequalified MW").fill("30")
    first.get_by_role("combobox", name="Provider").select_option("other")
    confirm(first, "is saved")

    second.get_by_label("Telephone").fill("01632 960999")
    refused(second, "prequalified MW from 20 to 30")
    expect(second.get_by_label("Telephone")).to_have_value("01632 960999")
    expect(second.get_by_label("Prequalified MW")).to_have_value("30")
    assert platform.get("/contracts/U-1")["telephone"] == "01632 960001"
    confirm(second, "is saved")
    stored = platform.get("/contracts/U-1")
    assert (stored["provider"], stored["prequalified_mw"], stored["telephone"]) == ("other", 30, "01632 960999")

    visit(first, platform, "admin/audit")
    first.get_by_label("Who acted").fill("SECOND")
    press(first, "Search")
    rows = first.locator("tbody tr")
    expect(rows).to_have_count(2)
    expect(rows.first).to_contain_text("second (user)")
    expect(rows.first).to_contain_text("telephone from 01632 960001 to 01632 960999")
    assert serious(first) == []


def test_saving_only_an_nrapm_keeps_the_margin_requirement_and_its_alarm(platform, sign_in):
    BmUnit(platform).prepare(pn=100, mel=300)
    require(platform, margin_mw=180)
    forecast(platform, today("12:00"), today("14:00"), 140)
    [alarm] = alarms_of(platform, "low_margin")
    page = sign_in(platform, "operator")
    visit(page, platform, "bm/margin")
    press(page, "Set requirement…")
    expect(page.get_by_label("Operating margin")).to_have_value("180")
    page.get_by_label("NRAPM (MW)").fill("0")
    confirm(page, "is saved")
    assert [(each["margin_mw"], each["nrapm_mw"]) for each in platform.get("/bm/requirements")] == [(180, 0)]
    assert [each["id"] for each in alarms_of(platform, "low_margin")] == [alarm["id"]]

    expect(page.get_by_role("button", name="Edit… requirement 2")).to_be_visible()
    press(page, "Edit…")
    expect(page.get_by_label("NRAPM (MW)")).to_have_value("0")
    page.get_by_label("Operating margin").fill("")
    confirm(page, "is saved")
    assert [(each["margin_mw"], each["nrapm_mw"]) for each in platform.get("/bm/requirements")] == [(None, 0)]


def test_passwords_left_alone_are_not_audited_and_a_name_in_another_case_is_queried(platform, sign_in):
    page = sign_in(platform, "admin")
    visit(page, platform, "admin/providers")
    trail = platform.get("/audit")
    press(page, "Change passwords")
    confirm(page, "Nothing was changed")
    assert platform.get("/audit") == trail

    press(page, "New provider…")
    for name, text in {"username": LOGIN[0].swapcase(), "callback_username": "platform"}.items():
        page.locator(f"[name={name}]").fill(text)
    for box in page.locator("[type=password]").all():
        box.fill(PASSWORD)
    refused(page, f"differs only in letter case from that of the provider '{LOGIN[0]}'")
    assert len(platform.get("/providers")) == 1
    confirm(page, "is saved")
    assert len(platform.get("/providers")) == 2


def test_a_new_role_reaches_a_page_that_is_open(platform, sign_in):
    page, other = sign_in(platform, "admin"), sign_in(platform, "admin", name="other")
    link = other.get_by_role("navigation", name="Pages").get_by_role("link", name="Admin")
    expect(link).to_be_visible()
    visit(page, platform, "admin/users")
    press(page, "Change role")
    role = page.get_by_role("combobox", name="Role").first
    expect(role).to_have_value("admin")
    assert serious(page) == []
    role.select_option("viewer")
    confirm(page, "other has the role viewer")
    assert other.request.get(f"{platform.url}/console/admin/users").status == 403
    expect(link).to_be_hidden()
    expect(other.locator("#feed-state")).to_have_text("Live")
    assert platform.get("/audit?subject=other")[0]["details"] == {
        "before": {"role": "admin"},
        "after": {"role": "viewer"},
    }


def test_every_edit_form_changes_nothing_as_it_opens_and_refuses_once_it_is_stale(unit, admin):
    platform, name, now = unit.platform, BmUnit(unit.platform).prepare().name, z(today("12:00"))
    trip = [{"time": z(today(time)), "level": mw} for time, mw in (("12:00", 100), ("12:01", 0), ("12:20", 0))]
    later = {"start": z(at("13:30")), "until": z(at("14:30"))}
    platform.add_user("viewer")
    for method, path, body in (
        ("PUT", "/seasons/s", SEASON | {"special_days": {"2030-01-02": [["06:00", "07:00"]]}}),
        ("POST", "/bm/requirements", {"margin_mw": 100, "allowance_percent": 2.5}),
        ("POST", "/bm/requirements", {"nrapm_mw": 5, "start": later["start"], "end": later["until"]}),
        ("POST", f"/bm/units/{name}/acceptances", {"points": trip, "emergency": True}),
        *(("POST", f"/bm/{each}", later) for each in ("outages", "suspensions", "price-limits")),
        ("PUT", f"/bm/price-limits/1/units/{name}", FIGURES),
        ("POST", "/bm/demand-control", {"method": "disconnection", "mw": 1}),
        ("POST", "/bm/demand-control/1/end", {}),
        ("PUT", "/bm/demand-control/1/disconnected", {"units": []}),
    ):
        ok(platform.api(method, path, body))
    end, local_now = {"at": f"{DAY}T15:00"}, now[:16]
    for address, edit, said in (
        ("admin/contract?edit=U-1", {"mnzt_min": "7"}, "MNZT min from 5 to 7"),
        (f"admin/provider?edit={LOGIN[0]}", {"password": PASSWORD}, "password changed"),
        ("admin/season?edit=s", {"working": "06:00-09:00"}, "working days from none to 06:00–09:00"),
        ("admin/users/viewer/role", {"role": "support"}, "role from viewer to support"),
        (f"bm/unit?edit={name}", {"cec_mw": "900"}, "CEC MW from 2000 to 900"),
        (f"bm/agent?edit={AGENT}", {"password": PASSWORD}, "password changed"),
        ("settlement/settings/down_share", {"down_share": "0.3", "note": "Agreed"}, "to 0.3"),
        ("bm/margin/requirement", {"margin_mw": "150"}, "margin MW from 100 to 150"),
        ("bm/margin/requirement?number=2", {"nrapm_mw": "6"}, "NRAPM MW from 5 to 6"),
        (f"bm/acceptances/{name}/1/vary", {"points": "12:00 100\n12:01 0\n12:20 9"}, "9 MW at"),
        (f"bm/events/do/figures?number=1&unit={name}", {"positive_offer": "90"}, "positive offer from 110 to 90"),
        ("bm/events/do/end_outage?number=1", end, "15:00"),
        ("bm/events/do/end_direction?number=1", end, "15:00"),
        ("bm/events/do/end_suspension?number=2", end, "15:00"),
    ):
        trail = platform.get("/audit")
        save(opened(admin, address))
        assert platform.get("/audit") == trail, address
        mine = opened(admin, address, **edit)
        save(opened(admin, address, **edit))
        trail = platform.get("/audit")
        assert said in mine.send(), address
        assert platform.get("/audit") == trail, address

    none = opened(admin, "bm/events/do/no_disconnection?number=1")
    save(opened(admin, "bm/events/do/disconnection?number=1", unit=name, start=local_now, until=local_now))
    assert f"units from none to {name}" in none.send()
    assert f"{name} is listed from" in opened(admin, "bm/events/do/disconnection?number=1").text


def test_a_form_that_adds_neither_replaces_nor_silently_twins_what_exists(unit, admin):
    platform = unit.platform
    BmUnit(platform)
    ok(platform.api("PUT", "/seasons/s", SEASON))
    require(platform, margin_mw=7, start=z(at("13:30")), end=z(at("14:30")))
    contract = dict(opened(admin, "admin/contract?edit=U-1").form.form_values())
    del contract["edit"], contract["version"]
    trail = platform.get("/audit")
    for address, field, name, typed in (
        ("admin/contract", "contract_id", "U-1", contract),
        ("admin/season", "name", "s", {"start_date": "2031-01-01", "end_date": "2031-01-02"}),
        ("admin/user", "name", "admin", {"password": PASSWORD}),
        ("bm/unit", "name", "BMUNIT01", {"cec_mw": "1"}),
    ):
        assert "already" in opened(admin, address, **typed, **{field: name}).send()
        assert "only in letter case" in opened(admin, address, **typed, **{field: name.swapcase()}).send()
    assert "already" in opened(admin, "bm/agent", name=AGENT.lower(), password=PASSWORD).send()
    assert "only in letter case" in opened(admin, "admin/token", name="TEST admin").send()
    same_times = opened(admin, "bm/margin/requirement", nrapm_mw="1", start=f"{DAY}T13:30", end=f"{DAY}T14:30")
    assert "exists already, with margin MW 7" in same_times.send()
    assert platform.get("/audit") == trail

    exported = admin.get("admin/contracts.csv").content.replace(b"U-1", b"u-1")
    headers = {"Authorization": f"Bearer {platform.token}"}
    report = ok(platform.request("POST", "/api/v1/imports/contracts?dry_run=true", data=exported, headers=headers))
    assert report["notes"] == ["The name 'u-1' differs only in letter case from that of the contract 'U-1'."]


def test_an_edit_does_not_bring_back_what_has_been_removed(unit, admin):
    mine = opened(admin, "admin/contract?edit=U-1")
    ok(unit.platform.api("DELETE", "/contracts/U-1"))
    assert "was removed after you opened this form" in mine.send()
    assert unit.platform.get("/contracts") == []


def test_a_payment_setting_shows_a_later_value_that_a_change_would_replace(platform, admin):
    ok(platform.api("POST", "/payment-settings", {"from": "2026-03-01", "note": "Agreed", "down_share": 0.3}))
    assert "due to be 0.3 from 1 Mar 2026" in opened(admin, "settlement/settings/down_share").text

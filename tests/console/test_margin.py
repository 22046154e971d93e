"""The Margin tab."""

from playwright.sync_api import expect

from tests.support.bm import BmUnit
from tests.support.margin import alarms_of, require
from tests.support.platform import ok
from tests.support.screen import confirm, press, serious, visit
from tests.support.visitor import Visitor
from tests.support.xml import DAY, at


def test_an_operator_goes_from_a_forecast_to_its_shortfall_and_a_warning(platform, sign_in):
    platform.go_to(at("10:00"))
    BmUnit(platform).prepare(pn=100, mel=300)
    require(platform, margin_mw=180)
    page = sign_in(platform, "operator")
    visit(page, platform, "bm/margin")
    rows = "".join(f"{DAY},{period},{140 if 20 < period < 26 else 100}\n" for period in range(11, 49))
    content = f"settlementDate,settlementPeriod,transmissionSystemDemand\n{rows}".encode()
    press(page, "Import forecast…")
    page.get_by_label("CSV file").set_input_files({"name": "a.csv", "mimeType": "text/csv", "buffer": content})
    confirm(page, "38 added")
    assert len(alarms_of(platform, "low_margin")) == 1
    press(page, "Issue warning…")
    page.get_by_label("Until").fill(f"{DAY}T12:30")
    confirm(page, "Warning 1 is issued")
    expect(page.locator("#warnings")).to_contain_text("In force")
    assert serious(page) == []
    press(page, "Dispatch 40 MW…")
    expect(page.get_by_role("dialog")).to_contain_text("BMUNIT01")
    confirm(page, "40 MW")
    expect(page.locator("#shortfall tbody tr").first.locator("td").nth(1)).not_to_have_text("0")
    press(page, "Cancel warning")
    confirm(page, "is cancelled")
    expect(page.locator("#warnings")).to_contain_text("Cancelled")
    press(page, "Set requirement…")
    page.get_by_label("Operating margin").fill("160")
    confirm(page, "saved")
    assert alarms_of(platform, "low_margin") == []


def test_a_boundarys_page_and_an_interconnectors_form_keep_text_as_text(platform):
    platform.go_to(at("10:00"))
    ok(platform.api("PUT", "/bm/boundaries/b6", {"units": [BmUnit(platform).name], "limit_mw": 100}))
    ok(platform.api("PUT", "/bm/interconnectors/LINK", {"import_mw": 500, "export_mw": 400, "users": []}))
    operator = Visitor(platform, platform.add_user("operator"))
    form = {"kind": "capability", "start": f"{DAY}T12:00", "end": f"{DAY}T14:00", "import_mw": 321, "text": "<b>Cable"}
    ok(operator.request("POST", "bm/margin/links/LINK", data=form, headers={"X-CSRF-Token": operator.token}))
    shown = operator.request("GET", "bm/margin?of=Boundary%20B6").text
    assert all(each in shown for each in ("Export limit 100 MW", "321", "&lt;b&gt;Cable"))
    assert operator.request("GET", "bm/margin?of=Boundary%20B7").status_code == 404

"""Every page and dialog: with hostile text, for accessibility, and as an admin uses them."""

import pytest
from playwright.sync_api import expect

from asdp.console.rendering import STATIC
from asdp.core.settings import Settings
from tests.support.platform import InProcess, ok
from tests.support.screen import confirm, press, propose, row, serious, visit
from tests.support.settling import skip_to
from tests.support.unit import Unit
from tests.support.visitor import Visitor
from tests.support.xml import CALLBACK_LOGIN, DAY, EVENING, MORNING, OPTIONAL, at, window

HOSTILE = """"'><img src=x onerror=alert(1)>{{7*7}}&lt;?#%2F"""
PAGES = [
    "",
    "availability",
    "messages",
    "alarms",
    *(f"admin/{name}" for name in ("contracts", "providers", "seasons", "users", "tokens", "audit")),
]


@pytest.fixture
def busy(platform, provider):
    """Hostile text in every name and note, an alarm of each severity, and a batch with a shortfall."""
    quoted = "".join(f"%{byte:02X}" for byte in HOSTILE.encode())
    logins = {"password": "x", "callback_username": HOSTILE, "callback_password": "x"}
    ok(platform.api("PUT", f"/providers/{quoted}", logins))
    names = [quoted, *(f"{quoted}{number}" for number in range(3))]
    for name in names:
        unit = Unit(platform, provider, name, login=(HOSTILE, "x"), telephone=HOSTILE)
        unit.id = name.replace(quoted, HOSTILE)
        unit.declare(window(MORNING, 10, 150))
    season = {"start_date": "2027-01-01", "end_date": "2027-01-02", "working": [], "non_working": []}
    ok(platform.api("PUT", f"/seasons/{quoted}", season))
    platform.go_to(at("07:00"))
    for suffix in ("", "0", "1"):
        ok(unit.meter(contract_id=HOSTILE + suffix))
    unit.meter(contract_id=f"</pre>{HOSTILE}")
    ok(platform.api("POST", f"/units/{quoted}1/hold", {"note": HOSTILE}))
    fault = (
        f'<Envelope xmlns="http://schemas.xmlsoap.org/soap/envelope/"><Body><Fault><faultstring><![CDATA[{HOSTILE}]]>'
    )
    provider.behaviour["Instruction"] = lambda _, it: it.reply(
        500, f"{fault}</faultstring></Fault></Body></Envelope>".encode()
    )
    ok(platform.api("POST", "/batches", {"mw": 10, "units": [{"contract_id": HOSTILE, "mw": 10, "price": 150}]}))
    platform.wait()
    return f"units/{quoted}"


def tour(page, platform, unit_path):
    """Stops at each page, and at each dialog that it opens."""
    for path in [*PAGES, unit_path]:
        visit(page, platform, path)
        yield path
        opened = set()
        for button in page.locator("[data-open], [data-confirm]").all():
            kind = (
                "message"
                if path == "messages" or "open message" in button.text_content()
                else button.text_content()[:9]
            )
            if kind not in opened and (path == "" or kind not in ("Change pa", "Jump to…") or "providers" in path):
                opened.add(kind)
                button.dispatch_event("click")
                expect(page.get_by_role("dialog")).to_be_visible()
                yield f"{path}: {kind}"
                page.keyboard.press("Escape")


@pytest.mark.both_stores
def test_hostile_text_in_every_name_and_note_stays_text(platform, busy, sign_in):
    platform.add_user("provider", HOSTILE, name=f"p{HOSTILE}")
    page = sign_in(platform, "admin", name=HOSTILE)
    visit(page, platform, "admin/tokens")
    press(page, "New token")
    page.get_by_label("Name").fill(HOSTILE)
    page.locator("#dialog-confirm").click()
    expect(page.get_by_role("dialog")).to_contain_text("asdp_")
    stops = []
    for stop in tour(page, platform, busy):
        stops.append(stop)
        assert page.locator("img").count() == 0, stop
        assert ":" in stop or HOSTILE in page.locator("main").text_content(), stop
    assert len(stops) > 30
    visit(page, platform, "")
    ok(platform.api("POST", f"/{busy}0/hold", {"note": f"fed {HOSTILE}"}))
    expect(row(page, f"{HOSTILE}0")).to_contain_text(f"Held: fed {HOSTILE}")
    ok(platform.api("POST", f"/{busy}0/release"))
    assert propose(page, 10) == [f"{HOSTILE}0"]
    confirm(page, f"START sent to {HOSTILE}0")
    page.goto(f"{platform.url}/console/{busy}9")
    expect(page.locator("main")).to_contain_text("onerror=alert(1)")
    assert page.locator("img").count() == 0


@pytest.mark.parametrize("theme", ["light", "dark"])
def test_axe_finds_nothing_serious_on_a_busy_platform(platform, busy, sign_in, theme):
    page = sign_in(platform, "admin", color_scheme=theme)
    expect(page.locator("html")).to_have_attribute("data-theme", theme)
    assert {stop: found for stop in tour(page, platform, busy) if (found := serious(page))} == {}
    platform.stop()
    expect(page.locator("#stale")).to_be_visible()
    assert serious(page) == []


def test_an_empty_live_platform_has_every_page_and_no_sandbox_banner(settings, sign_in):
    platform = InProcess(settings, sandbox=False)
    try:
        page = sign_in(platform, "admin")
        expect(page.get_by_text("No unit to show")).to_be_visible()
        advice = page.get_by_text("Contracts are added under")
        expect(advice).to_be_visible()
        page.get_by_label("Show").select_option("dispatched")
        expect(advice).to_be_hidden()
        visit(page, platform, "admin/contracts")
        advice = page.get_by_text("first, and then its contracts")
        expect(advice).to_be_visible()
        page.get_by_label("Search contracts").fill("x")
        expect(advice).to_be_hidden()
        expect(page.get_by_text("Sandbox")).to_have_count(0)
        expect(page.get_by_role("link", name="Training")).to_have_count(0)
        assert Visitor(platform, "admin").get("training").status_code == 404
        for path in (*PAGES, "settlement", "settlement/runs", "settlement/files"):
            visit(page, platform, path)
            assert serious(page) == [], path
        press(page, "admin admin")
        press(page, "Sign out")
        expect(page.get_by_role("button", name="Sign in")).to_be_visible()
        assert serious(page) == []
    finally:
        platform.stop()


def test_behind_a_path_prefix_its_links_and_its_cookie_have_the_prefix(settings):
    platform = InProcess(Settings(**dict(settings) | {"public_url": "https://grid.example/stor/"}))
    try:
        visitor = Visitor(platform)
        assert visitor.get("alarms").headers["Location"] == "/stor/console/sign-in?next=alarms"
        response = visitor.get("sign-in")
        assert '<base href="/stor/console/">' in response.text
        assert {"Path=/stor/console/", "Secure"} <= set(response.headers["Set-Cookie"].split("; "))
        assert visitor.get(f"{STATIC}/main.js").ok
    finally:
        platform.stop()


def test_availability_shows_what_stands_what_is_still_to_come_and_what_is_too_late(unit, sign_in):
    platform = unit.platform
    unit.declare(window(MORNING, 10, 150), *(window(span, 5) for span in OPTIONAL))
    platform.go_to(at("07:00"))
    page = sign_in(platform, "provider", "acme")
    page.get_by_role("link", name="Availability").click()
    cells = page.locator("#offers td")
    expect(cells).to_have_text(["5, no price", "10 £150.00", "5, no price", "To come", "5, no price", *["To come"] * 5])
    expect(cells.locator(".trouble")).to_have_count(3)
    unit.declare(window(EVENING, 0), window(MORNING, 0))
    platform.go_to(at("00:00", 1))
    expect(cells).to_have_text(
        ["5, no price", "Withdrawn", "5, no price", "0 MW", "5, no price", *["None", "To come"] * 2, "None"]
    )
    page.get_by_role("link", name="Later").click()
    expect(page.get_by_text("No unit in term")).to_be_visible()


def fill(page, **fields):
    for name, value in fields.items():
        page.locator(f"dialog [name={name}]").fill(str(value))


def test_an_admin_sets_up_a_provider_a_contract_and_a_season_and_rotates_a_password(unit, sign_in):
    platform, page = unit.platform, sign_in(unit.platform, "admin")
    visit(page, platform, "admin/providers")
    press(page, "New provider")
    fill(page, username="acme", password="their password", callback_username="us", callback_password="ours")
    page.locator("#dialog-confirm").click()
    expect(page.locator("dialog .problem")).to_have_text("There is a provider 'acme' already.")
    fill(page, username="rival")
    confirm(page, "Provider rival is saved")
    press(page, "Change passwords of acme")
    fill(page, password="a new one")
    confirm(page, "apply at once")
    assert not unit.meter().ok
    assert unit.declare(window(MORNING, 10), login=("acme", "a new one"))["Password"] == CALLBACK_LOGIN[1]

    visit(page, platform, "admin/contracts")
    press(page, "Edit U-1")
    fill(page, mnzt_min=7.5, prequalified_mw=2)
    page.locator("#dialog-confirm").click()
    expect(page.locator(".field-error")).to_have_text("Prequalified MW: it must be at least 3.")
    fill(page, prequalified_mw=20)
    confirm(page, "Contract U-1 is saved")
    assert platform.get("/contracts/U-1") == unit.terms | {"id": "U-1", "mnzt_min": 7.5}
    press(page, "New contract")
    typed = {name: value for name, value in unit.terms.items() if name not in ("provider", "service_type", "urls")}
    fill(page, contract_id="U-2", **typed, **{f"{name}_url": url for name, url in unit.terms["urls"].items()})
    page.get_by_role("dialog").get_by_label("Provider").select_option("rival")
    confirm(page, "Contract U-2 is saved")
    assert platform.get("/contracts/U-2") == unit.terms | {"id": "U-2", "provider": "rival"}

    visit(page, platform, "admin/seasons")
    press(page, "New season")
    fill(page, name="spring", start_date="2026-04-01", end_date="2026-04-30", working="6:00-9:00, 17:00–19:00")
    fill(page, special_days="2026-04-02 10:00-11:00")
    confirm(page, "Season spring is saved")
    saved = platform.get("/seasons")
    assert (saved[0]["working"][0], saved[0]["special_days"]) == (
        ["06:00", "09:00"],
        {"2026-04-02": [["10:00", "11:00"]]},
    )
    press(page, "Edit spring")
    with page.expect_navigation():
        page.locator("#dialog-confirm").click()
    assert platform.get("/seasons") == saved
    press(page, "Remove spring")
    confirm(page, "Season spring is removed")
    visit(page, platform, "admin/audit")
    expect(page.locator("tbody tr").first).to_contain_text("season.remove")


def test_an_admin_makes_and_ends_a_login_and_a_token(platform, sign_in):
    page = sign_in(platform, "admin")
    visit(page, platform, "admin/users")
    press(page, "New user")
    fill(page, name="night desk", password="a long password")
    page.locator("[name=role]").select_option("operator")
    confirm(page, "night desk can sign in")
    visitor = Visitor(platform, "night desk", "a long password")
    press(page, "Remove night desk")
    confirm(page, "night desk is removed")
    assert visitor.get("").status_code == 303
    visit(page, platform, "admin/tokens")
    press(page, "New token")
    fill(page, name="cron")
    page.locator("#dialog-confirm").click()
    token = page.locator("dialog pre").text_content()
    assert platform.api("GET", "/units", token=token).ok
    with page.expect_navigation():
        press(page, "Done")
    press(page, "Revoke cron")
    confirm(page, "Revoked 1 token")
    assert platform.api("GET", "/units", token=token).status_code == 401


def test_contracts_are_downloaded_edited_tried_and_imported(unit, sign_in, tmp_path):
    platform, page = unit.platform, sign_in(unit.platform, "admin")
    visit(page, platform, "admin/contracts")
    with page.expect_download() as download:
        page.get_by_role("link", name="Download CSV").click()
    text = download.value.path().read_text("utf-8-sig").replace("U-1", "U-2")
    press(page, "Import CSV")
    for name, content, shows in [
        ("bad.csv", text.replace(str(DAY), "soon"), "Row 2: start_date"),
        ("good.csv", text, "Add U-2"),
    ]:
        (tmp_path / name).write_text(content)
        page.get_by_label("CSV file").set_input_files(tmp_path / name)
        press(page, "Dry run")
        expect(page.get_by_role("dialog")).to_contain_text(shows)
    assert len(platform.get("/contracts")) == 1
    confirm(page, "Imported: 1 added")
    expect(page.locator("#contracts th")).to_have_text(["U-1", "U-2"])


def test_hostile_text_stays_text_in_settlement(platform, busy, sign_in):
    name = busy.removeprefix("units/")
    ok(platform.api("PUT", f"/contracts/{name}/awards/{DAY}", {"mw": 10, "availability_price": 4}))
    skip_to(platform, at("06:00", 2))
    for price in (5, 6):
        ok(platform.api("POST", "/runs", {"from": str(DAY), "to": str(DAY), "note": HOSTILE}))
        ok(platform.api("PUT", f"/contracts/{name}/awards/{DAY}", {"mw": 10, "availability_price": price}))
    page = sign_in(platform, "settlement", color_scheme="dark")
    for path in ("/runs", "/runs/2", "/files", ""):
        visit(page, platform, f"settlement{path}")
        assert (page.locator("img").count(), HOSTILE in page.locator("main").text_content()) == (0, True), path
        assert serious(page) == [], path
    page.get_by_role("link", name="Wed 14 Jan").first.click()
    expect(page.locator("#plot .uplot canvas")).to_be_visible()
    page.get_by_role("link", name="Back to the statement").click()
    expect(page.get_by_role("heading", level=1)).to_contain_text(HOSTILE)

"""What a live store refuses that a sandbox takes: short passwords, plain callbacks and awards for assumed windows."""

import json
from decimal import Decimal

import pytest

from asdp.bm.register import service as register_service
from asdp.core.auth.login import Login
from asdp.stor.awards import service as award_service
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.contracts import service as contract_service
from asdp.stor.contracts.csv_import import COLUMNS
from asdp.stor.rules.offer import Award
from asdp.time.days import OperationalDay
from tests.support.commands import asdp, environment
from tests.support.platform import PASSWORD, InProcess, ok, reasons
from tests.support.provider import SERVICES
from tests.support.unit import TERMS, Unit
from tests.support.visitor import Visitor
from tests.support.xml import DAY

SHORT, LONG = "elevenchars", "twelve chars"
PLAIN = "http://provider.example/soap"
FAR = DAY.replace(year=2090)
"""No published calendar covers it. A term that starts then also keeps the platform from calling any URL."""
LATER = {"start_date": str(FAR), "end_date": str(FAR)}


@pytest.fixture
def live(settings, migrated):
    running = InProcess(settings, sandbox=False)
    try:
        running.add_provider()
        yield running
    finally:
        running.stop()


def logins(password=LONG, callback_password=LONG):
    return {"password": password, "callback_username": "platform", "callback_password": callback_password}


def refusal(response):
    assert response.status_code == 422, response.text
    return response.text


def upload(platform, subject, text):
    headers = {"Authorization": f"Bearer {platform.token}"}
    return platform.request("POST", f"/api/v1/imports/{subject}", data=text, headers=headers)


def put_contract(platform, url, contract_id="U-1", **terms):
    urls = dict.fromkeys(SERVICES, "https://provider.example/soap") | {"rtm_nack": url}
    return platform.api("PUT", f"/contracts/{contract_id}", TERMS | LATER | {"urls": urls} | terms)


def restart(platform, **changes):
    platform.stop()
    platform.settings = platform.settings.model_copy(update=changes)
    platform.start()


def test_every_way_of_setting_a_password_needs_twelve_characters(live):
    admin = Visitor(live, live.add_user("admin"))
    ways = [
        lambda it: live.api("PUT", "/providers/a", logins(password=it)),
        lambda it: live.api("PUT", "/providers/b", logins(callback_password=it)),
        lambda it: live.api("PUT", "/providers/acme", logins(password=it)),
        lambda it: live.api("PUT", "/bm/agents/A", {"password": it}),
        lambda it: admin.post("admin/provider", username="c", **logins(password=it)),
        lambda it: admin.post("admin/providers/acme/passwords", password=it),
        lambda it: admin.post("admin/providers/acme/passwords", callback_password=it),
        lambda it: admin.post("bm/agent", name="B", password=it),
        lambda it: admin.post("admin/user", name="new", role="viewer", password=it),
        lambda it: admin.post("admin/users/new/password", password=it),
        lambda it: admin.post("password", current=PASSWORD, password=it, again=it),
    ]
    for way in ways:
        said = refusal(way(SHORT))
        assert ("at least 12 characters" in said, SHORT in said) == (True, False)
        ok(way(LONG))


def test_a_store_that_has_never_been_served_counts_as_live(settings):
    def user(*arguments, password):
        return asdp("user", *arguments, "--password-stdin", env=environment(settings), input=password)

    assert "at least 12 characters" in user("create", "me", "--role", "admin", password=SHORT).stderr
    assert user("create", "me", "--role", "admin", password=LONG).returncode == 0
    assert "at least 12 characters" in user("password", "me", password=SHORT).stderr


def test_a_short_password_that_is_already_stored_can_be_put_again_but_not_given_to_another(live):
    secret_key = live.parts.secret_key
    old = contract_service.ProviderCredentials.hash_and_encrypt(
        secret_key, login=Login("old", "x"), callback=Login("platform", "y")
    )
    live.database.commit(contract_service.put_provider, "old", old, actor="tests")
    live.database.commit(
        register_service.put_agent,
        register_service.AgentCredentials.from_login(secret_key, Login("OLD", "x")),
        actor="tests",
    )
    ok(live.request("GET", "/bm/v1/instructions", auth=("OLD", "x")))
    ok(live.api("PUT", "/bm/agents/OLD", {"password": "x"}))
    ok(live.api("PUT", "/providers/old", logins("x", "y")))
    ok(live.api("PUT", "/providers/old", logins("x", LONG)))
    for name, body in (("old", logins("z", LONG)), ("old", logins("x", "y")), ("other", logins("x", LONG))):
        refusal(live.api("PUT", f"/providers/{name}", body))


def test_a_callback_url_needs_tls_beyond_loopback(live):
    for url in (
        PLAIN,
        "HTTP://192.0.2.7/",
        "http://10.0.0.1/",
        "http://localhost.example/",
        "http://127.0.0.1.example/",
    ):
        assert "the rtm_nack URL would send the callback password in clear" in refusal(put_contract(live, url))
    assert live.get("/contracts") == []
    for url in ("http://127.0.0.1:9/", "http://localhost:9/", "http://[::1]:9/", "HTTPS://provider.example/"):
        ok(put_contract(live, url))


def test_an_import_straight_on_the_store_obeys_the_platforms_setting_and_stored_urls_are_kept(live, tmp_path):
    row = TERMS | LATER | {"contract_id": "U-2"} | {f"{name}_url": PLAIN for name in SERVICES}
    (file := tmp_path / "contracts.csv").write_text(f"{','.join(COLUMNS)}\n{','.join(str(row[it]) for it in COLUMNS)}")
    assert "ASDP_ALLOW_PLAIN_CALLBACKS" in asdp("import", "contracts", file, env=environment(live.settings)).stderr
    restart(live, allow_plain_callbacks=True)
    assert asdp("import", "contracts", file, env=environment(live.settings)).returncode == 0
    ok(put_contract(live, PLAIN))
    restart(live, allow_plain_callbacks=False)
    ok(put_contract(live, PLAIN, telephone="01632 960002"))
    refusal(put_contract(live, f"{PLAIN}/v2"))
    live.add_provider(("rival", "their password"))
    assert "in clear" in refusal(put_contract(live, PLAIN, provider="rival"))


def test_an_award_for_assumed_windows_waits_for_its_season(live, provider):
    Unit(live, provider, **LATER)
    path, body, day = f"/contracts/U-1/awards/{FAR}", {"mw": 8, "availability_price": 3}, OperationalDay(FAR)
    header = "Service Delivery From,Service Delivery To,Unit ID,BM/NBM,Contracted MW,Market Clearing Price,Status"
    results = f"{header}\n{day.start},{day.end},U-1,NBM,8,3,Accepted"
    assert reasons(live.api("PUT", path, body)) == ["assumed_windows"]
    assert "register its season" in refusal(upload(live, "awards", results))
    assert live.api("GET", path).status_code == 404
    env = environment(ASDP_URL=live.url, ASDP_TOKEN=live.token)
    assert "No season covers this day" in asdp("windows", "--day", FAR, env=env).stdout
    assert {each["assumed"] for each in json.loads(asdp("windows", "--day", FAR, "--json", env=env).stdout)} == {True}

    ok(live.api("PUT", "/seasons/far", LATER | {"working": [["06:00", "13:00"]], "non_working": [["06:00", "13:00"]]}))
    assert {each["assumed"] for each in live.get(f"/windows?day={FAR}")} == {False}
    assert len(ok(upload(live, "awards", results))["added"]) == 1
    assert live.get(path)["assumed"] is False
    assert reasons(live.api("DELETE", "/seasons/far")) == ["assumed_windows"]


def test_a_stored_award_for_assumed_windows_is_marked_and_can_be_repeated_or_removed(live, provider):
    Unit(live, provider, **LATER)
    stored = Award(contract_id="U-1", day=OperationalDay(FAR), mw=Decimal(8), availability_price=Decimal(3))
    live.database.commit(
        lambda tx: award_service.save_awards(tx, [stored], contract_repository.lock_contracts(tx), actor="tests")
    )
    path = f"/contracts/U-1/awards/{FAR}"
    assert ok(live.api("PUT", path, {"mw": 8, "availability_price": 3}))["assumed"] is True
    assert reasons(live.api("PUT", path, {"mw": 9, "availability_price": 3})) == ["assumed_windows"]
    assert ok(live.api("PUT", path, {"mw": 0}))["version"] == 2


def test_a_sandbox_takes_all_three(platform):
    ok(platform.api("PUT", "/providers/a", logins("x", "y")))
    ok(put_contract(platform, PLAIN))
    assert ok(platform.api("PUT", f"/contracts/U-1/awards/{FAR}", {"mw": 8, "availability_price": 3}))["assumed"]

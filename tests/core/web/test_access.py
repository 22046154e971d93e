"""Tokens, the audit trail, and what a refusal looks like."""

import re

import pytest

from asdp.core.auth import tokens
from tests.support.platform import ok


def test_a_request_with_no_token_is_told_to_send_one(platform):
    bare = platform.request("GET", "/api/v1/units")
    assert (bare.status_code, bare.headers["WWW-Authenticate"]) == (401, "Bearer")
    assert bare.headers["Content-Type"] == "application/problem+json"


def test_the_probes_and_the_docs_need_none_and_the_docs_load_nothing_from_elsewhere(platform):
    assert [platform.request("GET", path).status_code for path in ("/healthz", "/readyz")] == [200, 200]
    links = re.findall(r'(?:src|href)="([^"]+)"', ok(platform.request("GET", "/docs")).text)
    assert len(links) >= 2
    assert all(link.startswith("/") and platform.request("GET", link).ok for link in links)


def test_a_revoked_token_stops_at_once_and_its_actions_stay_in_the_audit_trail(ready):
    platform, token = ready.platform, ready.platform.new_token("operator")
    dui = ok(ready.command("dispatch", token=token))["dui"]
    ok(ready.command("cease", kind="emergency", note="fire on site", token=token))
    platform.database.commit(tokens.revoke, "test operator", actor="tests")
    assert ready.command("hold", token=token).status_code == 401
    assert [
        (each["actor"], each["action"], each["details"]) for each in platform.get("/audit?subject=U-1&limit=2")
    ] == [
        ("test operator", "unit.cease", {"dui": f"E-{dui}", "kind": "emergency", "note": "fire on site"}),
        ("test operator", "unit.dispatch", {"dui": dui, "mw": "10", "price": "150"}),
    ]


def test_an_acknowledged_alarm_stays_open_until_its_cause_clears(unit):
    platform = unit.platform
    platform.wait(86_400)
    (alarm,) = platform.get("/alarms")
    seen = ok(platform.api("POST", f"/alarms/{alarm['id']}/acknowledge", token=platform.new_token("support")))
    assert (seen["acknowledged_by"], platform.get("/alarms")) == ("test support", [seen])
    ok(unit.meter())
    assert platform.get("/alarms") == []
    assert platform.get("/alarms/history")[0]["closed_at"] is not None


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        (b"{", 422, "the body is not JSON"),
        (b"[]", 422, "must be a JSON object"),
        (b'{"knd": "manual"}', 422, "knd: Extra inputs"),
        (b'{"kind": "automatic"}', 422, "kind: Input should be 'normal', 'emergency' or 'manual'"),
        (b'{"note": "\\u0000"}', 422, "note: it holds a NUL"),
        (b'{"note": "\\ud800"}', 422, "note"),
        (b"[" * 100_000, 400, "nested too deeply"),
        ('{"note": "£5"}'.encode("cp1252"), 400, "not UTF-8"),
        (b"9" * 5000, 400, "a number with too many digits"),
        (b" " * (1024 * 1024 + 1), 413, ""),
    ],
    ids=["cut short", "a list", "misspelt", "unknown kind", "NUL", "half a character", "deep", "ANSI", "long", "large"],
)
def test_a_bad_body_gets_a_problem_that_names_its_cause(unit, body, status, cause):
    headers = {"Authorization": f"Bearer {unit.platform.token}", "Content-Type": "application/json"}
    response = unit.platform.request("POST", "/api/v1/units/U-1/cease", data=body, headers=headers)
    assert (response.status_code, response.headers["Content-Type"]) == (status, "application/problem+json")
    assert cause in response.json()["detail"]


def test_what_does_not_exist_is_404(platform):
    paths = [
        "/units/X",
        "/contracts/X",
        "/units/X/dispatches",
        "/messages/9",
        "/extracts/X?from=2026-01-01&to=2026-01-01",
    ]
    assert {platform.api("GET", path).status_code for path in paths} == {404}
    assert platform.api("POST", "/units/X/dispatch").json()["detail"] == "there is no contract 'X'"


def test_an_id_that_no_row_could_have_is_refused(platform):
    paths = [f"/messages/{2**63}", "/batches/-1", f"/messages?before={2**63}"]
    assert {platform.api("GET", path).status_code for path in paths} == {422}

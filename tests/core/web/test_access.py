"""Tokens, roles, the audit trail, and what a refusal looks like."""

import re

import pytest

from asdp.core.auth import tokens
from asdp.core.auth.permissions import STAFF, Role
from tests.support.platform import ok

# Who, besides an admin, may use each route that is not open to every role.
RESTRICTED = {
    "PUT /bm/agents/{}": set(),
    "POST /bm/agents/{}/unlock": {"operator", "support"},
    "PUT /bm/agents/{}/sequence": {"operator", "support"},
    "PUT /bm/units/{}": set(),
    "POST /bm/inputs/{}": {"operator", "settlement"},
    "POST /bm/records": {"operator"},
    "POST /bm/records/{}/withdraw": {"operator"},
    "POST /bm/units/{}/telephoned": {"operator"},
    "POST /bm/warnings": {"operator"},
    "POST /bm/warnings/{}/cancel": {"operator"},
    "PUT /bm/interconnectors/{}": set(),
    "POST /bm/interconnectors/{}/notes": {"operator"},
    "POST /bm/forecasts": {"operator"},
    "PUT /bm/boundaries/{}": {"operator"},
    "DELETE /bm/boundaries/{}": set(),
    "POST /bm/requirements": {"operator"},
    "DELETE /bm/requirements/{}": {"operator"},
    "POST /bm/units/{}/acceptances": {"operator"},
    **{
        f"POST /bm/units/{{}}/acceptances/{{}}/{each}": {"operator"}
        for each in ("confirm", "reject", "withdraw", "vary")
    },
    **{
        f"POST /bm/{kind}{verb}": {"operator"}
        for kind in ("outages", "suspensions")
        for verb in ("", "/{}/end", "/{}/call-off")
    },
    **{f"POST /bm/demand-control{verb}": {"operator"} for verb in ("", "/{}/stages", "/{}/end")},
    "PUT /bm/demand-control/{}/disconnected": {"operator"},
    **{f"POST /bm/price-limits{verb}": {"settlement"} for verb in ("", "/{}/end")},
    "PUT /bm/price-limits/{}/units/{}": {"settlement"},
    **{
        f"POST /bm/claims/{it}": {"operator", "settlement"}
        for it in ("errors", "errors/{}/compensation-claim", "outages")
    },
    **{
        f"POST /bm/claims/{it}": {"settlement"}
        for it in ("errors/{}/decision", "errors/{}/compensation", "outages/{}/decision")
    },
    "POST /units/{}/dispatch": {"operator"},
    "POST /units/{}/cease": {"operator"},
    "POST /units/{}/call": {"operator"},
    "POST /units/{}/hold": {"operator"},
    "POST /units/{}/release": {"operator"},
    "POST /units/{}/clear-error": {"support"},
    "POST /alarms/{}/acknowledge": {"operator", "support"},
    "POST /batches": {"operator"},
    "POST /batches/{}/dismiss": {"operator"},
    "POST /imports/{}": set(),
    "GET /extracts/{}": {"settlement"},
    "PUT /contracts/{}/awards/{}": {"settlement"},
    "PUT /contracts/{}/msid-pairs": {"settlement"},
    "PUT /price-adjustments/{}": {"settlement"},
    "POST /payment-settings": {"settlement"},
    "POST /units/{}/settlement-files/{}/accept": {"settlement"},
    "POST /runs": {"settlement"},
    "GET /runs": {"settlement"},
    "GET /statement": {"settlement"},
    "GET /runs/{}": {"settlement"},
    "GET /restore/logins": set(),
    "POST /restore/confirm": set(),
    "POST /restore/resume": {"operator"},
    "GET /audit": set(),
    "PUT /providers/{}": set(),
    "PUT /contracts/{}": set(),
    **{f"DELETE /{kind}/{{}}": set() for kind in ("providers", "contracts", "bm/agents", "bm/units")},
    "PUT /seasons/{}": set(),
    "DELETE /seasons/{}": set(),
    "POST /clock": set(),
    "POST /clock/stop": set(),
    "GET /sandbox/operator": set(),
    **{f"POST /sandbox/operator/{{}}/{verb}": set() for verb in ("send", "start", "stop")},
    "GET /sandbox/heartbeats": set(),
    **{f"{method} /sandbox/heartbeats/{{}}": set() for method in ("PUT", "DELETE")},
    **{f"{method} /sandbox/faults": set() for method in ("GET", "POST", "DELETE")},
    **{f"{method} /sandbox/faults/{{}}": set() for method in ("GET", "DELETE")},
}


def routes(platform):
    paths = ok(platform.request("GET", "/openapi.json"))["paths"]
    return [
        f"{method.upper()} {re.sub('{.*?}', '{}', path.removeprefix('/api/v1'))}"
        for path, methods in paths.items()
        for method in methods
        if path.startswith("/api/v1")
    ]


def call(platform, route, token):
    method, path = route.split()
    return platform.api(method, path.format("contracts" if "imports" in path else 1, 1), token=token)


def test_each_role_can_use_its_own_routes_and_no_others(platform):
    held = {role.value: platform.new_token(role) for role in STAFF}
    allowed = {
        route: {role for role, token in held.items() if call(platform, route, token).status_code != 403}
        for route in routes(platform)
    }
    assert {route for route in allowed.keys() - RESTRICTED.keys() if route[:3] != "GET"} == {
        "POST /proposals",
        "POST /bm/units/{}/acceptances/preview",
    }
    assert allowed == {route: RESTRICTED.get(route, set(held)) | {"admin"} for route in {*allowed, *RESTRICTED}}


def test_a_providers_token_has_its_own_affairs_the_clock_and_the_calendar_and_nothing_else(platform):
    token = platform.database.commit(tokens.create, "theirs", Role.PROVIDER, party="acme", actor="tests")
    assert {route for route in routes(platform) if call(platform, route, token).status_code != 403} == {
        "GET /windows",
        "GET /seasons",
        "GET /seasons/{}",
        *(f"GET /units{rest}" for rest in ("", "/{}", "/{}/dispatches", "/{}/gates", "/{}/settlement-files")),
        *("GET /runs", "GET /runs/{}", "GET /statement", "GET /extracts/{}"),
        *("GET /alarms", "GET /alarms/changes", "GET /alarms/history", "GET /messages", "GET /messages/{}"),
        "GET /clock",
    }


def test_every_route_needs_a_token(platform):
    assert {call(platform, route, "asdp_guess").status_code for route in routes(platform)} == {401}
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

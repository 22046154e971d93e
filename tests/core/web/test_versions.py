"""`ETag` and `If-Match`, on every route that replaces or removes something."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import pytest

from tests.support.bm import AGENT, BmUnit
from tests.support.platform import ok
from tests.support.xml import DAY, at, z

SEASON = {"start_date": "2030-01-01", "end_date": "2030-01-31", "working": [], "non_working": []}
LOGINS = {"password": "one secret", "callback_username": "platform", "callback_password": "another secret"}
DATES = {"start_date": str(DAY), "end_date": str(DAY)}
PAIR = DATES | {"gsp_group": "_A", "import_msid": "2000000000006", "import_consent": DATES | {"given": True}}
FIGURES = {"positive_offer": 110, "positive_bid": 0, "negative_offer": 50, "negative_bid": 0}
FAULT_PATHS = ("/sandbox/faults", "/sandbox/faults/{fault_id}")


class Case(NamedTuple):
    path: str
    body: Any
    change: Any
    """Fields that make `body` into another, or for a list another list."""
    method: str = "PUT"
    read_at: str = ""

    @property
    def changed(self):
        return self.body | self.change if isinstance(self.body, dict) else self.change


def cases(unit):
    """Return a case for each path in the OpenAPI document, after storing whatever they refer to."""
    platform, name, now = unit.platform, BmUnit(unit.platform).prepare().name, z(at("12:00", -1))
    timed = {
        kind: f"{kind}/{ok(platform.api('POST', kind, {'start': z(at('13:30'))}))['id']}"
        for kind in ("/bm/price-limits", "/bm/outages", "/bm/suspensions")
    }
    trip = [{"time": z(at(time, -1)), "level": mw} for time, mw in (("12:00", 100), ("12:01", 0), ("12:20", 0))]
    ok(platform.api("POST", f"/bm/units/{name}/acceptances", {"points": trip[:2], "emergency": True}))
    ends, accepted = ({"at": z(at("14:00"))}, {"at": z(at("15:00"))}), f"/bm/units/{name}/acceptances/1"
    ok(platform.api("POST", "/bm/demand-control", {"method": "disconnection", "mw": 1}))
    ok(platform.api("POST", "/bm/demand-control/1/end", {}))
    return {
        **{f"{kind}/{{number}}/end": Case(f"{path}/end", *ends, "POST", path) for kind, path in timed.items()},
        "/bm/units/{name}/acceptances/{number}/vary": Case(
            f"{accepted}/vary", {"points": trip[:2]}, {"points": trip}, "POST", accepted
        ),
        "/providers/{username}": Case("/providers/new", LOGINS, {"password": "a third secret"}),
        "/contracts/{contract_id}": Case("/contracts/new", unit.terms, {"prequalified_mw": 30}),
        "/seasons/{name}": Case("/seasons/new", SEASON, {"working": [["06:00", "09:00"]]}),
        "/contracts/{contract_id}/awards/{day}": Case(
            f"/contracts/U-1/awards/{DAY}", {"mw": 5, "availability_price": 4}, {"mw": 6}
        ),
        "/contracts/{contract_id}/msid-pairs": Case("/contracts/U-1/msid-pairs", [PAIR], []),
        "/sandbox/heartbeats/{contract_id}": Case("/sandbox/heartbeats/U-1", {"mw": 1}, {"mw": 2}),
        "/price-adjustments/{day}": Case(f"/price-adjustments/{DAY}", [{"settlement_period": 3, "buy": 9}], []),
        "/payment-settings": Case(
            "/payment-settings", {"from": str(DAY), "note": "Agreed", "down_share": 0.2}, {"down_share": 0.3}, "POST"
        ),
        "/bm/agents/{name}": Case("/bm/agents/NEW", {"password": "one secret"}, {"password": "another secret"}),
        "/bm/agents/{name}/sequence": Case(
            f"/bm/agents/{AGENT}/sequence", {"last_sequence": 5}, {"last_sequence": 6}, read_at=f"/bm/agents/{AGENT}"
        ),
        "/bm/units/{name}": Case("/bm/units/NEW", {"agent": AGENT, "cec_mw": 10}, {"has_edl": False}),
        "/bm/boundaries/{name}": Case("/bm/boundaries/NEW", {"units": [], "limit_mw": 1}, {"units": [name]}),
        "/bm/requirements": Case("/bm/requirements", {"margin_mw": 100}, {"nrapm_mw": 50}, "POST"),
        "/bm/interconnectors/{name}": Case(
            "/bm/interconnectors/NEW", {"import_mw": 5, "export_mw": 4, "users": []}, {"import_mw": 6}
        ),
        "/bm/price-limits/{number}/units/{name}": Case(
            f"/bm/price-limits/1/units/{name}", FIGURES, {"positive_bid": 1}
        ),
        "/bm/demand-control/{number}/disconnected": Case(
            "/bm/demand-control/1/disconnected", {"units": []}, {"units": [{"unit": name, "start": now, "until": now}]}
        ),
    }


def send(platform, method, path, body=None, *, if_match):
    return platform.api(method, path, body, headers={"If-Match": if_match})


def etag(response):
    ok(response)
    return response.headers["ETag"]


def test_every_route_that_replaces_or_removes_refuses_a_stale_version_and_audits_only_real_changes(unit):
    platform, known = unit.platform, cases(unit)
    operations = {
        (method.upper(), path.removeprefix("/api/v1")): {each["name"] for each in operation.get("parameters", ())}
        for path, methods in ok(platform.request("GET", "/openapi.json"))["paths"].items()
        for method, operation in methods.items()
    }
    conditional = {key for key, parameters in operations.items() if "If-Match" in parameters}
    assert {key for key in operations if key[0] in ("PUT", "PATCH", "DELETE")} <= conditional
    assert {path for _, path in conditional} == {*known, "/bm/requirements/{number}", *FAULT_PATHS}

    for template, case in known.items():
        method, path, read_at = case.method, case.path, case.read_at or case.path
        first = etag(platform.api(method, path, case.body))
        assert etag(platform.api("GET", read_at)) == first, path
        trail = platform.get("/audit")
        assert etag(send(platform, method, path, case.body, if_match=first)) == first, path
        assert platform.get("/audit") == trail, path

        second = etag(send(platform, method, path, case.changed, if_match=first))
        entry, *earlier = platform.get("/audit")
        assert (earlier, entry["details"]["before"] != entry["details"]["after"]) == (trail, True), path
        assert send(platform, method, path, case.body, if_match=first).status_code == 412, path
        assert etag(platform.api("GET", read_at)) == second != first, path

        if ("DELETE", template) in conditional or template == "/bm/requirements":
            path += "/2" if template == "/bm/requirements" else ""
            assert send(platform, "DELETE", path, if_match=first).status_code == 412, path
            assert send(platform, "DELETE", path, if_match=second).status_code == 204, path
            assert send(platform, method, case.path, case.body, if_match=second).status_code == 412, path
    assert "secret" not in platform.api("GET", "/audit").text


@pytest.mark.parametrize("path", [path.format(fault_id=1) for path in FAULT_PATHS])
def test_faults_are_not_cleared_on_a_stale_version(platform, path):
    ok(platform.api("POST", "/sandbox/faults", {"service": "Availability", "kind": "error"}))
    assert send(platform, "DELETE", path, if_match='"old"').status_code == 412
    assert send(platform, "DELETE", path, if_match=etag(platform.api("GET", path))).status_code == 204


def test_the_forms_that_a_condition_can_take(platform):
    def put(**headers):
        return platform.api("PUT", "/seasons/s", SEASON, headers={k.replace("_", "-"): v for k, v in headers.items()})

    assert put(If_Match="*").json()["detail"] == "If-Match: there is no season s. Nothing was changed"
    version = etag(put(If_None_Match="*"))
    assert put(If_None_Match="*").status_code == 412
    assert [put(If_Match=each).status_code for each in ("*", f'"old", {version}', f"W/{version}")] == [200] * 3
    assert [put(If_Match=each).status_code for each in ('"old"', "", "\xe9")] == [412] * 3
    unchecked = send(platform, "POST", "/clock", {"advance_s": 0}, if_match=version)
    assert (unchecked.status_code, "no version to check" in unchecked.text) == (422, True)


def test_of_several_edits_made_at_once_on_one_version_only_one_is_saved(unit):
    def statuses(path, headers):
        def put(mw):
            return unit.platform.api("PUT", path, unit.terms | {"prequalified_mw": mw}, headers=headers).status_code

        with ThreadPoolExecutor(6) as threads:
            return sorted(threads.map(put, range(30, 36)))

    version = etag(unit.platform.api("GET", "/contracts/U-1"))
    assert statuses("/contracts/U-1", {"If-Match": version}) == [200] + [412] * 5
    assert statuses("/contracts/U-2", {"If-None-Match": "*"}) == [200] + [412] * 5


def test_a_requirement_keeps_the_figures_that_are_left_out_and_loses_those_that_are_null(platform):
    def require(**figures):
        return platform.api("POST", "/bm/requirements", figures)

    ok(require(margin_mw=500))
    assert [ok(require(nrapm_mw=80))[name] for name in ("margin_mw", "nrapm_mw")] == [500, 80]
    ok(require(margin_mw=None))
    assert [(each["margin_mw"], each["nrapm_mw"]) for each in platform.get("/bm/requirements")] == [(None, 80)]
    assert require(nrapm_mw=None).status_code == 422


def test_a_new_name_that_differs_only_in_letter_case_is_warned_of_once(unit):
    platform = unit.platform
    BmUnit(platform)
    for path, body in {
        "/contracts/Zoë": unit.terms,
        "/providers/Zoë": LOGINS,
        "/seasons/Zoë": SEASON | {"start_date": "2031-01-01", "end_date": "2031-01-01"},
        "/bm/units/Zoe": {"agent": AGENT, "cec_mw": 1},
    }.items():
        folder, _, name = path.rpartition("/")
        assert "warnings" not in ok(platform.api("PUT", path, body))
        twin = f"{folder}/{name.upper()}", SEASON if folder == "/seasons" else body
        [warning] = ok(platform.api("PUT", *twin))["warnings"]
        assert f"{name.upper()!r} differs only in letter case" in warning
        assert repr(name) in warning
        assert "warnings" not in ok(platform.api("PUT", *twin))

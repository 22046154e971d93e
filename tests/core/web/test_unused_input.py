"""No route ignores part of a request. The routes come from the OpenAPI documents, so a new one is tested too."""

import json
import re
from threading import current_thread

import pytest
from fastapi import applications

from asdp.bm.external_data.schemas import CATALOGUE
from tests.support.agent import Agent
from tests.support.bm import add_agent
from tests.support.platform import ok
from tests.support.xml import DAY

pytestmark = pytest.mark.one_store

JSON = {"Content-Type": "application/json"}


def operations(document, prefix):
    """Each route's method, a path for it, and its OpenAPI entry."""
    found = [
        (method.upper(), re.sub("{.*?}", "11", path.removeprefix(prefix).replace("{subject}", "contracts")), entry)
        for path, methods in document["paths"].items()
        for method, entry in methods.items()
        if path.startswith(prefix) and "security" in entry
    ]
    assert len(found) > 10
    return found


def send(platform, method, path, data=None, headers=JSON):
    headers = {"Authorization": f"Bearer {platform.token}"} | headers
    return platform.request(method, f"/api/v1{path}", data=data, headers=headers)


def refusal(response):
    assert (response.status_code, response.headers["Content-Type"]) == (422, "application/problem+json"), response.url
    return response.json()["detail"]


def open_objects(schema, definitions, seen):
    """The titles of the objects in a schema, at any depth, that would take a field that they do not name."""
    if isinstance(schema, list):
        return [title for each in schema for title in open_objects(each, definitions, seen)]
    if not isinstance(schema, dict):
        return []
    if isinstance(reference := schema.get("$ref"), str) and reference not in seen:
        seen.add(reference)
        return open_objects(definitions[reference.rpartition("/")[2]], definitions, seen)
    is_open = schema.get("type") == "object" and schema.get("additionalProperties", True) is True
    is_open &= "patternProperties" not in schema  # A mapping, whose keys are the user's data.
    return [schema.get("title")] * is_open + open_objects(list(schema.values()), definitions, seen)


@pytest.fixture(params=["/api/v1", "/bm/v1"])
def api(request, platform):
    """The routes of the staff's API or of the agents', and a way to call them."""
    if request.param == "/api/v1":
        document = ok(platform.request("GET", "/openapi.json"))
        return operations(document, "/api/v1"), lambda *call: send(platform, *call)
    add_agent(platform)
    document = ok(platform.request("GET", "/bm/v1/openapi.json"))
    return operations(document, "/bm/v1"), lambda *call: Agent(platform).http(*call, headers=JSON)


def test_every_route_refuses_a_query_parameter_that_it_does_not_know_and_takes_its_own(api):
    routes, call = api
    for method, path, entry in routes:
        own = [each["name"] for each in entry.get("parameters", []) if each["in"] == "query"]
        detail = refusal(call(method, f"{path}?dryrun=true"))
        assert detail.startswith("dryrun: there is no such query parameter"), path
        assert set(detail.partition("This route takes ")[2].split(", ")) == set(own or ["none"]), path


def test_every_route_refuses_a_field_that_it_does_not_know(api):
    routes, call = api
    for method, path, entry in routes:
        content = entry.get("requestBody", {}).get("content")
        if content is None:
            assert "this route takes no body" in refusal(call(method, path, '{"dry_run": true}')), path
        elif "application/json" in content:
            body = {"dry_run": True} | ({"kind": "other_data"} if path.endswith("/records") else {})
            listed = content["application/json"]["schema"].get("type") == "array"
            assert "dry_run: Extra inputs" in refusal(call(method, path, json.dumps([body] if listed else body))), path
            assert "only once" in refusal(call(method, path, '{"note": "a", "note": "b"}')), path


def test_no_body_takes_unknown_fields_at_any_depth(platform):
    document = ok(platform.request("GET", "/openapi.json"))
    bodies = [entry.get("requestBody") for _, _, entry in operations(document, "/api/v1")]
    assert open_objects(bodies, document["components"]["schemas"], set()) == []
    for dataset in CATALOGUE:
        row = platform.get(f"/bm/inputs/{dataset}")["row_schema"]
        assert open_objects(row, row.get("$defs"), set()) == []
    assert "UnitView" in open_objects(document["paths"]["/api/v1/units"], document["components"]["schemas"], set())


@pytest.mark.parametrize(
    ("path", "body", "headers", "cause"),
    [
        ("dispatch", '{"mw": 3, "dry_run": true}', JSON, "mw, dry_run: there is no such field"),
        ("dispatch", '{"mw": 3}', {}, "mw: there is no such field"),
        ("dispatch", "mw=3", {"Content-Type": "application/x-www-form-urlencoded"}, "takes no body"),
        ("dispatch", "[3]", JSON, "takes no body"),
        ("dispatch", '{"\\ud800": 3}', JSON, "takes no body"),
        ("dispatch", [b'{"mw"', b": 3}"], JSON, "mw: there is no such field"),
        ("dispatch?dry_run=true", None, {}, "dry_run: there is no such query parameter"),
        ("dispatch?dry_run", None, {}, "dry_run: there is no such query parameter"),
        ("cease?kind=emergency", None, {}, "kind: there is no such query parameter"),
        ("cease", '{"kind": "emergency"}', {"Content-Type": "text/plain"}, "Content-Type: application/json"),
        ("cease", '{"kind": "emergency"}', {}, "Content-Type: application/json"),
        ("cease", '{"kind": "emergency", "kind": "normal"}', JSON, "kind: a field may be given only once"),
    ],
)
def test_an_instruction_that_is_not_wholly_understood_is_not_sent(ready, path, body, headers, cause):
    data = iter(body) if isinstance(body, list) else body
    assert cause in refusal(send(ready.platform, "POST", f"/units/U-1/{path}", data, headers))
    assert ready.view["dui"] is None


@pytest.mark.parametrize("body", [None, "{}", "null", " { }\n"])
def test_an_empty_body_in_any_spelling_is_no_body(ready, body):
    assert ok(send(ready.platform, "POST", "/units/U-1/dispatch", body))["dui"] == ready.view["dui"]


@pytest.mark.parametrize(
    ("query", "cause"),
    [("finel=true", "finel: "), ("contract_id=U-1", "contract_id: "), ("contract=U-1&contract=U-2", "only once")],
)
def test_an_extract_drops_no_filter(unit, query, cause):
    assert cause in refusal(unit.platform.api("GET", f"/extracts/payments?from={DAY}&to={DAY}&{query}"))


def test_what_get_gives_for_a_contract_or_a_season_can_be_put_back(unit):
    platform, firm = unit.platform, [["08:00", "09:00"]]
    ok(
        platform.api(
            "PUT", "/seasons/s", {"start_date": str(DAY), "end_date": str(DAY), "working": firm, "non_working": []}
        )
    )
    for path, shown in (("/contracts/U-1", platform.get("/contracts/U-1")), ("/seasons/s", *platform.get("/seasons"))):
        headers = {"Content-Type": "Application/JSON; charset=UTF-8"}
        assert ok(send(platform, "PUT", path, json.dumps(shown), headers)) == shown


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_an_agents_json_is_checked_in_any_usual_encoding(platform, encoding):
    add_agent(platform)

    def reject(body):
        return refusal(Agent(platform).http("POST", "/instructions/11/11/reject", body.encode(encoding), headers=JSON))

    assert reject('{"£": 1}').startswith("£: Extra inputs")
    assert "only once" in reject('{"note": "£", "note": "b"}')


def test_the_openapi_document_is_not_built_on_the_event_loop(platform, monkeypatch):
    threads, build = [], applications.get_openapi
    monkeypatch.setattr(applications, "get_openapi", lambda **it: threads.append(current_thread()) or build(**it))
    ok(platform.request("GET", "/bm/v1/openapi.json"))
    assert [each is platform._thread for each in threads] == [False]

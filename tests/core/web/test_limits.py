"""Every list, mapping and text that a caller can send has a limit, and every reader stops at its own."""

import json
import re
import tracemalloc

import pytest
from fastapi import FastAPI

from asdp import app
from asdp.bm.external_data.schemas import CATALOGUE, get_row_model
from asdp.bm.gateway.routes import application as agents_api
from asdp.bm.register import unit_file
from asdp.bm.submissions.formats import edt
from asdp.core.errors import Invalid
from asdp.core.files.csv_reader import parse_csv
from asdp.core.soap.envelope import parse_envelope
from asdp.core.soap.faults import Fault
from asdp.stor.awards import csv_import as award_import
from tests.stor.awards.test_awards import HEADER
from tests.support.xml import DAY, at, wrap

CHECKED_BY_DATASET = "InputBody.rows[]"


def is_bounded_text(schema):
    pattern = schema.get("pattern", "")
    fixed_pattern = re.fullmatch(r"\^[^*+]*\$", pattern) and ",}" not in pattern
    return bool({"maxLength", "enum", "const"} & schema.keys() or fixed_pattern or "date" in schema.get("format", ""))


def unbounded(schema, document, where):
    """Yield each place in a JSON Schema that has no limit."""
    if reference := schema.get("$ref"):
        for key in reference.split("/")[1:]:
            schema = (document if key in ("components", "$defs") else schema)[key]
        where = key
    choices = [each for key in ("anyOf", "oneOf", "allOf") for each in schema.get(key, ())]
    inner = [(each, where) for each in (*choices, *schema.get("prefixItems", ()))]
    inner += [(each, f"{where}.{name}") for name, each in schema.get("properties", {}).items()]
    values = (schema.get("items"), schema.get("additionalProperties"), *schema.get("patternProperties", {}).values())
    inner += [(each, f"{where}[]") for each in values if isinstance(each, dict)]
    if "propertyNames" in schema:
        inner.append(({"type": "string"} | schema["propertyNames"], f"{where}'s keys"))
    bounded = {
        "array": "maxItems" in schema,
        "object": schema.get("additionalProperties") is False or {"maxProperties", "propertyNames"} <= schema.keys(),
        "string": is_bounded_text(schema),
        None: bool(choices),
    }
    if not bounded.get(schema.get("type"), True):
        yield where
    for each, place in inner:
        yield from unbounded(each, document, place)


def test_every_list_mapping_and_text_in_both_apis_has_a_limit():
    both = FastAPI()
    both.router.routes += [*app._api_routes(), *agents_api.list_routes(app.MARKETS)]
    document = both.openapi()
    schemas = {}
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            schemas |= {f"{method} {path} {each['name']}": each["schema"] for each in operation.get("parameters", ())}
            bodies = operation.get("requestBody", {}).get("content", {}).values()
            schemas |= {f"{method} {path}": body["schema"] for body in bodies}
    found = {place for where, schema in schemas.items() for place in unbounded(schema, document, where)}
    for dataset in CATALOGUE:
        row = get_row_model(dataset).model_json_schema()
        found.update(unbounded(row, row, dataset))
    assert (len(schemas) > 200, found) == (True, {CHECKED_BY_DATASET})


def test_a_body_full_of_bad_items_gets_a_short_reply(platform):
    season = {"start_date": str(DAY), "end_date": str(DAY), "working": [], "non_working": []}
    bodies = {
        "units.0.contract_id: Field required": ("POST", "/batches", {"mw": 1, "units": [{}] * 250_000}),
        "data.0: give settlementDate": ("POST", "/bm/forecasts", {"data": [{}] * 20_000}),
        "body: List should have at most 50 items, not": ("PUT", f"/price-adjustments/{DAY}", [{}] * 250_000),
        "body: it has 50,000 fields": ("POST", "/proposals", dict.fromkeys(range(50_000), 0)),
        "special_days: it has 50,000 days": (
            "PUT",
            "/seasons/s",
            season | {"special_days": dict.fromkeys(range(50_000), 0)},
        ),
    }
    for cause, request in bodies.items():
        reply = platform.api(*request)
        assert (reply.status_code, cause in reply.json()["detail"], len(reply.content) < 300) == (422, True, True), (
            cause
        )


def test_a_csv_is_not_read_beyond_its_last_allowed_row():
    content = b"name\n" + b"ab\n" * 500_000 + b'"never closed\n\n'
    tracemalloc.start()
    try:
        with pytest.raises(Invalid, match=r"must have 1 to 100$"):
            parse_csv(content, "the file", required=["name"], most=100)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * len(content)
    assert len(parse_csv(b"name\n" + b"ab\n,\n\n" * 100, "the file", required=["name"], most=100).rows) == 100


def test_a_csv_with_a_huge_row_or_too_many_errors_is_refused_briefly():
    with pytest.raises(Invalid, match="line 2: a row has at most 250,000 characters"):
        parse_csv(b"name\n" + b"," * 1_000_000, "the file", required=["name"])
    with pytest.raises(Invalid, match=r"\nRow 51: BM/NBM is blank.\nAnd over 950 more.$"):
        award_import.read(f"{HEADER}\n".encode() + b"STOR\n" * 2000)


def test_other_readers_count_before_they_build():
    with pytest.raises(Invalid, match="more than the limit of 50,000 units"):
        unit_file.parse(json.dumps([{}] * 50_001).encode(), "units.json")
    with pytest.raises(Fault, match="at most 250,000 tags"):
        parse_envelope(wrap("Availability", "<a/>" * 250_000).encode())
    result = edt.validate(b"*\n" * 1_000_001 + b"<EOF>", agent="A", notified=at("12:00"), register=None)
    assert [finding.why for finding in result.findings] == ["The file has more than the limit of 1,000,000 lines."]


def test_xml_that_is_too_deep_is_told_so_even_before_its_body():
    nest = "<a>" * 300 + "</a>" * 300
    for text in (wrap("Availability", nest), wrap("Availability", "").replace("<s:Header>", f"<s:Header>{nest}")):
        with pytest.raises(Fault, match=r"Malformed XML: its elements are nested over the limit of 256 deep$"):
            parse_envelope(text.encode())

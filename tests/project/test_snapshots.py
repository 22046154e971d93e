"""What programs and stores rely on, compared with the files in `snapshots`.

After a deliberate change, run these tests with `--update-snapshots`, and check the difference before you commit it.
Descriptions, titles, schema names and operation ids are left out, since they may be reworded freely.
"""

import hashlib
import json
import zlib
from datetime import timedelta
from pathlib import Path

import pytest
import typer.main
from fastapi.routing import iter_route_contexts
from prometheus_client.parser import text_string_to_metric_families
from sqlalchemy import select
from sqlalchemy.dialects import postgresql
from sqlalchemy.schema import CreateIndex, CreateTable

from asdp.cli.main import app
from asdp.console import application
from asdp.core.columns import metadata
from asdp.core.settings import Settings
from asdp.runs.repository import runs_table
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.settlement.repository import runs
from tests.support.platform import InProcess, ok
from tests.support.settling import settle
from tests.support.stores import of_the_first_release
from tests.support.xml import DAY

FOLDER = Path(__file__).parent / "snapshots"
WORDING = {"description", "title", "summary", "operationId", "tags"}


@pytest.fixture
def snapshot(request):
    """Return a function that compares lines with those of a named file."""

    def compare(name, lines):
        file, lines = FOLDER / f"{name}.txt", list(lines)
        if request.config.getoption("update_snapshots"):
            file.write_text("".join(f"{line}\n" for line in lines), "utf-8")
        assert lines
        assert lines == file.read_text("utf-8").splitlines()

    return compare


def compact(value):
    return json.dumps(value, sort_keys=True, separators=(",", ":"), ensure_ascii=False)


def digest(value):
    return hashlib.sha256(compact(value).encode()).hexdigest()[:10]


def described(document):
    """Yield a line for each route, and then for each object's schema, which is named by a digest of its content."""
    schemas = {}

    def without_wording(node, *, has_field_names=False):
        if isinstance(node, list):
            return [without_wording(each) for each in node]
        if not isinstance(node, dict):
            return node
        if "$ref" in node:
            beside = {key: value for key, value in node.items() if key != "$ref"}
            return without_wording(document["components"]["schemas"][node["$ref"].rpartition("/")[2]] | beside)
        kept = {
            key: without_wording(value, has_field_names=key == "properties" and not has_field_names)
            for key, value in node.items()
            if has_field_names or key not in WORDING
        }
        if "properties" in kept and not has_field_names:
            schemas[digest(kept)] = kept
            return digest(kept)
        return kept

    for path, methods in sorted(document["paths"].items()):
        for method, operation in sorted(methods.items()):
            yield f"{method.upper()} {path} {compact(without_wording(operation))}"
    yield from (f"{name} {compact(schema)}" for name, schema in sorted(schemas.items()))


@pytest.mark.parametrize(("name", "path"), [("staff_api", "/openapi.json"), ("agents_api", "/bm/v1/openapi.json")])
def test_the_openapi_documents(platform, snapshot, name, path):
    snapshot(name, described(ok(platform.request("GET", path))))


def test_the_consoles_addresses(snapshot):
    routes = iter_route_contexts(application.list_routes())
    snapshot("console", sorted(f"{each.path} {method}" for each in routes for method in each.methods))


def flags(command, name):
    yield name
    for each in command.params:
        spelling = each.opts + each.secondary_opts if each.param_type_name == "option" else ["argument"]
        facts = {"required": each.required, "many": each.multiple or each.nargs != 1, "variable": each.envvar}
        facts["default"] = each.default
        given = ", ".join(f"{key} {value}" for key, value in facts.items() if value)
        yield f"{name} {'/'.join(spelling)} {given}".strip()
    for word, each in sorted(getattr(command, "commands", {}).items()):
        yield from flags(each, f"{name} {word}")


def test_every_commands_flags(snapshot):
    snapshot("commands", flags(typer.main.get_command(app), "asdp"))


def test_the_settings(snapshot):
    fields = sorted(Settings.model_fields.items())
    snapshot("settings", (f"ASDP_{name.upper()}={field.default}" for name, field in fields))


@pytest.mark.usefixtures("platform")  # It imports every table.
def test_the_tables(snapshot):
    tables = [table for _, table in sorted(metadata.tables.items())]
    indexes = sorted((index for table in tables for index in table.indexes), key=lambda each: each.name)
    statements = (*map(CreateTable, tables), *map(CreateIndex, indexes))
    snapshot("tables", (" ".join(str(each.compile(dialect=postgresql.dialect())).split()) for each in statements))


def test_the_metrics_names(platform, snapshot):
    families = text_string_to_metric_families(ok(platform.request("GET", "/metrics")).text)
    own = (each for each in families if each.name.startswith("asdp_") and not each.name.endswith("_created"))
    snapshot("metrics", sorted(f"{each.name} {each.type}" for each in own))


@pytest.fixture
def with_history(settings):
    """A platform whose store is the same each time, down to its DUIs."""
    running = InProcess(of_the_first_release(settings))
    yield running
    running.stop()


def test_a_run_as_it_is_stored(with_history, snapshot):
    platform = with_history
    run = settle(platform)
    with platform.database.read() as tx:
        summary = tx.scalar(select(runs_table.c.summary).filter_by(id=run["id"]))
        stored = runs.get_packed_days(tx, run["id"], DAY, contract_repository.list_contract_ids(tx))
    lines = [compact(json.loads(summary))]
    for contract_id, packed in stored.items():
        groups, *other_parts = parts = [json.loads(line) for line in zlib.decompress(packed).splitlines()]
        lines.append(f"{contract_id} {digest(parts)}")
        other_parts[-1]["real_time"] = None
        lines += map(compact, (*groups, *other_parts))
    snapshot("run", lines)


def test_a_days_publications(with_history, snapshot):
    platform = with_history
    last = platform.get("/publications")[-1]["id"]
    platform.go_to(platform.now + timedelta(days=1))
    lines = (
        "{published} {dataset} {recipient} {stage} {subject} version {version} due {due}".format_map(each)
        + f" {len(each['rows'])} rows {digest(each['rows'])}"
        for each in platform.get(f"/publications?after={last}")
    )
    snapshot("publications", sorted(lines))

"""A MkDocs hook that generates the pages in docs/reference from the product itself.

Each of those pages has an introduction, and then a marker that this hook replaces.
"""

import json
import os
import re
import subprocess
import sys
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from enum import EnumType
from functools import cache
from inspect import cleandoc
from tempfile import TemporaryDirectory
from typing import Any, Literal, get_args, get_origin

import requests
import typer.main

from asdp.cli.main import app
from asdp.core.settings import Settings

Json = dict[str, Any]

MARKER = re.compile(r"<!-- generated: (\w+) -->.*", re.DOTALL)
FORMATS = {"date", "date-time", "time", "path", "uri", "ipv4"}
BOUNDS = {
    "minimum": "at least {}",
    "exclusiveMinimum": "above {}",
    "maximum": "at most {}",
    "exclusiveMaximum": "below {}",
    "minLength": "length at least {}",
    "maxLength": "length at most {}",
    "maxItems": "at most {} items",
}


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Replace a page's marker, and the note that follows it, with the generated text."""
    generators = {"commands": commands, "settings": settings, "routes": routes, "datasets": datasets}
    return MARKER.sub(lambda marker: "\n\n".join(generators[marker[1]]()), markdown)


def commands(command: Any = None, name: str = "asdp") -> Iterator[str]:
    """Yield a section for a command, with its arguments and flags, and then one for each of its subcommands."""
    command = command or typer.main.get_command(app)
    subcommands = getattr(command, "commands", {})
    arguments = [_spelling(each) for each in command.params if each.param_type_name == "argument"]
    yield f"## {name}"
    yield f"`{' '.join([name, *(['COMMAND'] if subcommands else arguments)])}`"
    yield _prose(cleandoc(command.help or ""))
    rows = [(f"`{_spelling(each)}`", _parameter_help(each)) for each in command.params if not each.hidden]
    yield _table(("Argument or flag", "Meaning"), rows)
    for word, subcommand in sorted(subcommands.items()):
        yield from commands(subcommand, f"{name} {word}")


def _spelling(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        return (parameter.metavar or parameter.name).upper()
    flag = " / ".join(parameter.opts + parameter.secondary_opts)
    return flag if parameter.is_flag else f"{flag} {parameter.metavar or 'VALUE'}"


def _parameter_help(parameter: Any) -> str:
    annotation = parameter.type_descriptor.annotation
    choices = [each.value for each in annotation] if isinstance(annotation, EnumType) else []
    if get_origin(annotation) is Literal:
        choices = list(get_args(annotation))
    has_default = parameter.default is not None and parameter.default is not False and parameter.default != ""
    return _sentences(
        parameter.help,
        choices and f"One of {', '.join(f'`{each}`' for each in choices)}",
        parameter.required and "Required",
        (parameter.multiple or parameter.nargs != 1) and "Can be repeated",
        has_default and f"Default: `{parameter.default}`",
        parameter.envvar and f"Environment variable: `{parameter.envvar}`",
    )


def settings() -> Iterator[str]:
    """Yield a section for each setting."""
    for name, field in Settings.model_json_schema()["properties"].items():
        yield f"## ASDP_{name.upper()}"
        yield _sentences(_field_help(field), f"Value: {_type(field)}")


def routes() -> Iterator[str]:
    """Yield the routes of both APIs, grouped by their tags, and then the objects that they take and return."""
    objects = {}
    for audience, document in _descriptions()["apis"].items():
        objects |= document["components"]["schemas"]
        by_tag = defaultdict(list)
        for path, operations in document["paths"].items():
            for method, operation in operations.items():
                by_tag[operation.get("tags", ["Other"])[0]].extend(_route(f"{method.upper()} {path}", operation))
        yield f"## {audience}"
        for tag, sections in by_tag.items():
            yield f"### {tag}"
            yield from sections
    yield "## Objects"
    for name, schema in sorted(objects.items()):
        yield f"#### {name}"
        yield _prose(schema.get("description", ""))
        yield _fields(schema) if "properties" in schema else _type(schema)


def _route(title: str, operation: Json) -> Iterator[str]:
    yield f"#### `{title}`"
    yield _prose(_sentences(operation.get("summary")) + " " + operation.get("description", ""))
    rows = [
        (
            f"`{each['name']}`",
            each["in"],
            _type(each["schema"]),
            _field_help(each["schema"] | each, required=each.get("required", False)),
        )
        for each in operation.get("parameters", [])
        if each["in"] != "path"
    ]
    yield _table(("Parameter", "In", "Type", "Meaning"), rows)
    bodies = {"Request body": operation.get("requestBody", {})}
    bodies |= {f"Reply {status}": reply for status, reply in operation["responses"].items() if status.startswith("2")}
    yield _sentences(*(f"{label}: {_content(body['content'])}" for label, body in bodies.items() if "content" in body))


def _content(by_media_type: Json) -> str:
    return " or ".join(
        _type(content.get("schema", {})) if media_type == "application/json" else f"`{media_type}`"
        for media_type, content in by_media_type.items()
    )


def datasets() -> Iterator[str]:
    """Yield a section for each dataset that is supplied to the platform and passed on."""
    for dataset in _descriptions()["datasets"]:
        key = ", ".join(f"`{name}`" for name in dataset["key"])
        yield f"## {dataset['dataset']}"
        yield _sentences(
            f"{dataset['title']} ({dataset['paragraph']})",
            f"Sent to: {', '.join(dataset['recipients'])}",
            key and f"Key: {key}",
        )
        yield _fields(dataset["row_schema"])


def _fields(schema: Json) -> str:
    """Return a table of a JSON Schema object's fields."""
    definitions, required = schema.get("$defs", {}), schema.get("required", ())
    rows = (
        (f"`{name}`", _type(field, definitions) + _or_null(field), _field_help(field, required=name in required))
        for name, field in schema["properties"].items()
    )
    return _table(("Field", "Type", "Meaning"), rows)


def _or_null(field: Json) -> str:
    return " or null" if {"type": "null"} in field.get("anyOf", ()) else ""


def _field_help(field: Json, *, required: bool = False) -> str:
    has_default = field.get("default") not in (None, "", [])
    default = has_default and f"Default: `{json.dumps(field['default'])}`"
    return _sentences(field.get("description"), required and "Required", default)


def _type(schema: Json, definitions: Json | None = None) -> str:
    """Describe a JSON Schema in words. A reference becomes a link, unless `definitions` has its schema."""
    if "$ref" in schema:
        name = schema["$ref"].rpartition("/")[2]
        return _type(definitions[name], definitions) if definitions else f"[{name}](#{name.lower()})"
    if alternatives := schema.get("anyOf") or schema.get("oneOf"):
        return " or ".join(_type(each, definitions) for each in alternatives if each.get("type") != "null")
    if "enum" in schema or "const" in schema:
        return ", ".join(f"`{value}`" for value in schema.get("enum") or [schema["const"]])
    kind = schema["format"] if schema.get("format") in FORMATS else schema.get("type", "any")
    if "items" in schema:
        kind = f"list of {_type(schema['items'], definitions)}"
    bounds = ", ".join(words.format(f"{schema[key]:,.15g}") for key, words in BOUNDS.items() if key in schema)
    return f"{kind} ({bounds})" if bounds else kind


def _sentences(*parts: Any) -> str:
    """Join the parts that are not empty, ending each with a full stop."""
    return " ".join(f"{part.strip().removesuffix('.')}." for part in parts if part)


def _prose(text: str) -> str:
    """Escape what Markdown would take for HTML or emphasis, except in code spans."""
    return re.sub(r"(`.*?`)|<|(?<=EDT)\*", lambda found: found[1] or f"&#{ord(found[0])};", text)


def _table(headings: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> str:
    """Return a Markdown table, or nothing if there are no rows."""
    lines = [" | ".join(_prose(" ".join(cell.split())) for cell in row) for row in rows]
    header = [" | ".join(headings), " | ".join("---" for _ in headings)]
    return "\n".join(f"| {line} |" for line in header + lines) if lines else ""


@cache
def _descriptions() -> Json:
    """Return what a running platform says of its APIs and datasets."""
    with _scratch_platform() as get:
        staff, agents = get("/openapi.json"), get("/bm/v1/openapi.json")
        return {
            "apis": {"Staff API": staff, "Trading agents' API": _with_prefix("Gateway", agents)},
            "datasets": [get(f"/api/v1/bm/inputs/{each['dataset']}") for each in get("/api/v1/bm/inputs")],
        }


def _with_prefix(prefix: str, document: Json) -> Json:
    """Prefix the names of an OpenAPI document's objects, since the two APIs use some names for different things."""
    renamed = json.loads(json.dumps(document).replace("#/components/schemas/", f"#/components/schemas/{prefix}"))
    objects = renamed["components"]["schemas"]
    return renamed | {"components": {"schemas": {prefix + name: schema for name, schema in objects.items()}}}


@contextmanager
def _scratch_platform() -> Iterator[Callable[[str], Any]]:
    """Serve an empty sandbox on loopback, and yield a function that gets JSON from one of its paths."""
    asdp = [sys.executable, "-m", "asdp"]
    with TemporaryDirectory() as folder, requests.Session() as session:
        env = {name: value for name, value in os.environ.items() if not name.startswith("ASDP_")}
        env |= {"ASDP_DATA_DIR": folder, "ASDP_LOG_FORMAT": "json"}
        create = [*asdp, "token", "create", "docs", "--role", "viewer"]
        token = subprocess.run(create, env=env, capture_output=True, text=True, check=True).stdout.strip()
        session.headers["Authorization"] = f"Bearer {token}"
        session.trust_env = False
        serve = [*asdp, "serve", "--sandbox", "--port", "0"]
        with subprocess.Popen(serve, env=env, stderr=subprocess.PIPE, text=True) as server:
            try:
                url = _served_url(server.stderr)
                yield lambda path: session.get(url + path, timeout=120).json()
            finally:
                server.terminate()


def _served_url(log: Iterable[str]) -> str:
    """Read a server's log until it gives its address. Raise with the log if the server stops first."""
    earlier = []
    for line in log:
        if '"serving"' in line:
            return json.loads(line)["url"]
        earlier.append(line)
    raise RuntimeError(f"asdp serve did not start:\n{''.join(earlier)}")

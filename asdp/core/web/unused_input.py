"""Refuse any part of a request that its route would otherwise ignore.

A body's own model refuses the fields that it does not know (see `core.schemas.Body`). This module covers the rest: the
query, a body sent to a route that takes none, a body of another media type, a name that is given twice, and an
`If-Match` that would not be checked.
"""

import json
import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress

from fastapi import HTTPException, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.dependencies.models import Dependant
from fastapi.routing import APIRoute
from pydantic import BaseModel
from starlette.requests import ClientDisconnect

from asdp.core.errors import Invalid
from asdp.core.files import reading
from asdp.core.web.bodies import SMALL_BODY

_JSON = re.compile(r"\s*application/([^;]+\+)?json\s*(;.*)?", re.IGNORECASE)
_NAMES_SHOWN = 10


async def reject_unused_input(request: Request) -> None:
    """Raise `Invalid` if the request holds anything that its route does not read."""
    route: APIRoute = request.scope["route"]
    if request.scope["query_string"]:
        _check_query(request, route)
    if "if-match" in request.headers and request.method != "GET" and not _takes_if_match(route.dependant):
        raise Invalid("If-Match: this route has no version to check, so nothing was done")
    if route.body_field:
        if content := await request.body():
            if not _JSON.fullmatch(request.headers.get("content-type", "")):
                raise Invalid("the body must be JSON, sent as Content-Type: application/json")
            if len(content) > SMALL_BODY:
                await run_in_threadpool(reject_repeated_fields, content)
            else:
                reject_repeated_fields(content)
    elif "requestBody" not in (route.openapi_extra or {}):
        await _check_no_body(request)


def reject_repeated_fields(content: str | bytes) -> None:
    """Raise `Invalid` if a JSON object has a field twice. A parser would silently keep the last."""
    with suppress(ValueError, RecursionError):  # The body's own parser says what is wrong with its syntax.
        reading.parse_json(content)


def _takes_if_match(dependant: Dependant) -> bool:
    declared = any(header.alias == "If-Match" for header in dependant.header_params)
    return declared or any(map(_takes_if_match, dependant.dependencies))


def _check_query(request: Request, route: APIRoute) -> None:
    known = _query_names(route.dependant)
    given = [name for name, _ in request.query_params.multi_items()]
    if unknown := [name for name in given if name not in known]:
        takes = ", ".join(known) or "none"
        raise Invalid(f"{_format_names(unknown)}: there is no such query parameter. This route takes {takes}")
    if twice := [name for name, count in Counter(given).items() if count > 1]:
        raise Invalid(f"{_format_names(twice)}: a query parameter may be given only once")


def _query_names(dependant: Dependant) -> list[str]:
    """Return the query parameters of a route or dependency, and of all that it depends on."""
    names = []
    for parameter in dependant.query_params:
        model = parameter.field_info.annotation
        if isinstance(model, type) and issubclass(model, BaseModel):
            names += [field.alias or name for name, field in model.model_fields.items()]
        else:
            names.append(parameter.alias)
    names += (name for dependency in dependant.dependencies for name in _query_names(dependency))
    return list(dict.fromkeys(names))


async def _check_no_body(request: Request) -> None:
    """Raise `Invalid` if there is a body. `{}` and `null` are allowed, since many clients send them for nothing."""
    if request.method == "GET":  # Only a few reads run at once, so none may wait for a body.
        if int(request.headers.get("content-length", 0)) > len("null"):
            raise Invalid("this route takes no body: give its options in the query")
        return
    content = b""
    try:
        async for chunk in request.stream():
            if len(content := content + chunk) > SMALL_BODY:
                raise Invalid("this route takes no body")
    except ClientDisconnect:
        raise HTTPException(400, "the body was broken off, and nothing was done") from None
    try:
        given = json.loads(content) if content.strip() else None
    except (ValueError, RecursionError):
        raise Invalid("this route takes no body") from None
    if given not in (None, {}):
        fields = f"{_format_names(given)}: there is no such field, because " if isinstance(given, dict) else ""
        raise Invalid(f"{fields}this route takes no body")


def _format_names(names: Iterable[str]) -> str:
    shown = list(dict.fromkeys(names))[:_NAMES_SHOWN]
    return ", ".join(name[:100] for name in shown).encode(errors="replace").decode()

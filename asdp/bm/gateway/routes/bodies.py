"""Read a submission from a request."""

import asyncio
from codecs import BOM_UTF8
from contextlib import closing
from typing import Any, TypeVar

from fastapi import HTTPException, Request
from fastapi.exceptions import RequestValidationError
from pydantic import TypeAdapter, ValidationError
from starlette.requests import ClientDisconnect

from asdp.bm.gateway.gateway import Gateway
from asdp.bm.gateway.uploads import Upload
from asdp.core.web.bodies import SMALL_BODY
from asdp.core.web.unused_input import reject_repeated_fields

T = TypeVar("T")

STALLED_S = 60


async def read(request: Request, upload: Upload) -> int:
    """Gives its size. It raises unless the whole body has come."""
    if request.headers.get("content-encoding", "identity").lower() != "identity":
        raise HTTPException(415, "send the body with no Content-Encoding")
    if (declared := request.headers.get("content-length", "")).isdecimal():
        upload.expect(int(declared))
    size, loop = 0, asyncio.get_running_loop()
    try:
        async with asyncio.timeout(STALLED_S) as deadline:
            async for chunk in request.stream():
                upload.write(chunk)
                size += len(chunk)
                deadline.reschedule(loop.time() + STALLED_S)
    except TimeoutError:
        raise HTTPException(408, f"the body stopped coming for {STALLED_S} s, and nothing was stored") from None
    except ClientDisconnect:
        raise HTTPException(400, "the body was broken off, and nothing was stored") from None
    return size


async def read_json(request: Request, gateway: Gateway, agent: str, model: TypeAdapter[T], *, empty: bytes = b"") -> T:
    """A small body, refused as the framework would refuse it. `empty` stands in where there is none."""
    with closing(gateway.begin_message(agent, limit=SMALL_BODY)) as upload:
        await read(request, upload)
        content = upload.content() or empty
    reject_repeated_fields(content)
    try:
        return model.validate_json(content.removeprefix(BOM_UTF8))
    except ValidationError as error:
        causes = [{"type": "", "loc": ("body", *each["loc"]), "msg": each["msg"]} for each in error.errors()]
        raise RequestValidationError(causes) from None


def documented(media_type: str, *, required: bool = True) -> dict[str, Any]:
    """Return the OpenAPI entry of a route that reads its own body. A route with no such entry refuses any body."""
    return {"requestBody": {"required": required, "content": {media_type: {"schema": {"type": "string"}}}}}

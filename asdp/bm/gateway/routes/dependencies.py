"""What an agent's route is given: the gateway, and the agent that has logged in."""

import asyncio
import base64
from codecs import BOM_UTF8
from contextlib import closing
from typing import Annotated, Any, TypeVar

from fastapi import Depends, HTTPException, Request
from fastapi.exceptions import RequestValidationError
from fastapi.security.http import HTTPAuthorizationCredentials, HTTPBase
from pydantic import TypeAdapter, ValidationError
from starlette.requests import ClientDisconnect

from asdp.bm.gateway.gateway import Gateway, Upload
from asdp.core.auth.login import Login
from asdp.core.web.bodies import SMALL_BODY
from asdp.core.web.unused_input import reject_repeated_fields, reject_unused_input

# FastAPI's HTTPBasic would refuse a password that is not ASCII.
_basic = HTTPBase(scheme="basic", scheme_name="Agent", description="An agent's name and password", auto_error=False)


async def _gateway(request: Request) -> Gateway:
    gateway: Gateway = request.app.state.gateway
    return gateway


AgentGateway = Annotated[Gateway, Depends(_gateway)]


def _agent(*, to_submit: bool) -> Any:
    async def name(
        request: Request, gateway: AgentGateway, given: Annotated[HTTPAuthorizationCredentials | None, Depends(_basic)]
    ) -> str:
        login = _login(given.credentials) if given and given.scheme.lower() == "basic" else None
        address = request.client.host if request.client else ""
        if login and (agent := await gateway.log_in(login, address, to_submit=to_submit)):
            await reject_unused_input(request)
            return agent.name
        why = (
            "the name or the password is wrong"
            if login
            else "send the agent's name and password as Basic authentication"
        )
        raise HTTPException(401, why, {"WWW-Authenticate": 'Basic realm="asdp agents", charset="UTF-8"'})

    return Depends(name)


SubmittingAgent = Annotated[str, _agent(to_submit=True)]
"""The agent's name. A route that declares no body has read none of it when this is checked."""
ControlPoint = Annotated[str, _agent(to_submit=False)]
"""A lock-out stops submissions, and must not stop instructions."""


def _login(encoded: str) -> Login | None:
    try:
        raw = base64.b64decode(encoded, validate=True)
    except ValueError:
        return None
    try:
        text = raw.decode()
    except UnicodeDecodeError:
        text = raw.decode("latin-1")  # As the requests library sends it.
    name, _, password = text.partition(":")
    return Login(name, password)


T = TypeVar("T")

STALLED_S = 60


async def read_body(request: Request, upload: Upload) -> int:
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
        await read_body(request, upload)
        content = upload.content() or empty
    reject_repeated_fields(content)
    try:
        return model.validate_json(content.removeprefix(BOM_UTF8))
    except ValidationError as error:
        causes = [{"type": "", "loc": ("body", *each["loc"]), "msg": each["msg"]} for each in error.errors()]
        raise RequestValidationError(causes) from None


def document_body(media_type: str, *, required: bool = True) -> dict[str, Any]:
    """Return the OpenAPI entry of a route that reads its own body. A route with no such entry refuses any body."""
    return {"requestBody": {"required": required, "content": {media_type: {"schema": {"type": "string"}}}}}

"""Dependencies of the agents' routes: the gateway, the agent's login, and reading a request's body."""

import base64
from contextlib import closing
from functools import partial
from typing import Annotated, Any, TypeVar

from fastapi import Depends, HTTPException, Request
from fastapi.exceptions import RequestValidationError
from fastapi.security.http import HTTPAuthorizationCredentials, HTTPBase
from pydantic import TypeAdapter, ValidationError
from starlette.requests import ClientDisconnect

from asdp.bm.gateway.gateway import Gateway, Purpose, Upload
from asdp.bm.readers import Reader
from asdp.core.auth.login import Login
from asdp.core.files.reading import decode_text
from asdp.core.web.bodies import SMALL_BODY
from asdp.core.web.incoming import client_address, receive_body
from asdp.core.web.server import IS_CLOSED
from asdp.core.web.unused_input import reject_repeated_fields, reject_unused_input

# FastAPI's HTTPBasic would refuse a password that is not ASCII.
_basic = HTTPBase(scheme="basic", scheme_name="Agent", description="An agent's name and password", auto_error=False)

T = TypeVar("T")
STALLED_S = 60
_HOW_TO_LOG_IN = "send the agent's name and password as Basic authentication"


async def _get_gateway(request: Request) -> Gateway:
    gateway: Gateway = request.app.state.gateway
    return gateway


AgentGateway = Annotated[Gateway, Depends(_get_gateway)]


def _require_agent(purpose: Purpose) -> Any:
    async def authenticate(
        request: Request, gateway: AgentGateway, given: Annotated[HTTPAuthorizationCredentials | None, Depends(_basic)]
    ) -> str:
        login = _parse_basic_login(given.credentials) if given and given.scheme.lower() == "basic" else None
        if login and (agent := await gateway.log_in(login, client_address(request.scope), purpose)):
            await reject_unused_input(request)
            return agent.name
        detail = "the name or the password is wrong" if login else _HOW_TO_LOG_IN
        raise HTTPException(401, detail, {"WWW-Authenticate": 'Basic realm="asdp agents", charset="UTF-8"'})

    return Depends(authenticate)


SubmittingAgent = Annotated[str, _require_agent(Purpose.SUBMITTING)]
"""The name of an agent that is logged in and not locked. It is checked before any of the body is read."""
ControlPoint = Annotated[str, _require_agent(Purpose.CONTROL_POINT)]
"""The name of an agent that is logged in, even if it is locked: a lock stops submissions, not instructions."""
ReadingAgent = Annotated[str, _require_agent(Purpose.READING)]
"""The same, but a wrong password does not count against the agent's control point."""


async def _agent_reader(request: Request, agent: ReadingAgent, gateway: AgentGateway) -> Reader:
    return Reader(agent, partial(gateway.read_back, agent, request.scope[IS_CLOSED]))


AGENT_READER: Any = Depends(_agent_reader)


def _parse_basic_login(encoded: str) -> Login | None:
    try:
        raw = base64.b64decode(encoded, validate=True)
    except ValueError:
        return None
    try:
        text = raw.decode()
    except UnicodeDecodeError:
        text = raw.decode("latin-1")  # The requests library sends Latin-1.
    name, _, password = text.partition(":")
    return Login(name, password)


async def read_body(request: Request, upload: Upload) -> int:
    """Read a request's body into an upload, and return its size. Raise unless the whole body arrives."""
    if request.headers.get("content-encoding", "identity").lower() != "identity":
        raise HTTPException(415, "send the body with no Content-Encoding")
    if (declared := request.headers.get("content-length", "")).isdecimal():
        upload.check_size(int(declared))
    try:
        await receive_body(request.receive, upload.write, quiet_s=STALLED_S)
    except TimeoutError:
        raise HTTPException(408, f"the body stopped coming for {STALLED_S} s, and nothing was stored") from None
    except ClientDisconnect:
        raise HTTPException(400, "the body was broken off, and nothing was stored") from None
    return upload.size


async def read_json(request: Request, gateway: Gateway, agent: str, model: TypeAdapter[T], *, empty: bytes = b"") -> T:
    """Read and validate a small JSON body, with the same errors as FastAPI. `empty` is used if there is no body."""
    with closing(gateway.begin_message(agent, limit=SMALL_BODY)) as upload:
        await read_body(request, upload)
        text = decode_text(upload.content() or empty)
    reject_repeated_fields(text)
    try:
        return model.validate_json(text)
    except ValidationError as error:
        causes = [{"type": "", "loc": ("body", *cause["loc"]), "msg": cause["msg"]} for cause in error.errors()]
        raise RequestValidationError(causes) from None


def document_body(media_type: str, max_bytes: int = SMALL_BODY, *, required: bool = True) -> dict[str, Any]:
    """Return the OpenAPI entry of a route that reads its own body. A route with no such entry refuses any body."""
    schema = {"type": "string", "maxLength": max_bytes}
    return {"requestBody": {"required": required, "content": {media_type: {"schema": schema}}}}


OPTIONAL_JSON = document_body("application/json", required=False)

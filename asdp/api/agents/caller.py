"""What an agent's route is given: the gateway, and the agent that has logged in."""

import base64
from typing import Annotated

from fastapi import Depends, HTTPException, Request
from fastapi.security.http import HTTPAuthorizationCredentials, HTTPBase

from asdp.core.login import Login
from asdp.edt.gateway import Gateway

# FastAPI's HTTPBasic would refuse a password that is not ASCII.
_basic = HTTPBase(scheme="basic", scheme_name="Agent", description="An agent's name and password", auto_error=False)


async def _gateway(request: Request) -> Gateway:
    gateway: Gateway = request.app.state.gateway
    return gateway


TheGateway = Annotated[Gateway, Depends(_gateway)]


async def _agent(
    request: Request, gateway: TheGateway, given: Annotated[HTTPAuthorizationCredentials | None, Depends(_basic)]
) -> str:
    login = _login(given.credentials) if given and given.scheme.lower() == "basic" else None
    if login and (agent := await gateway.log_in(login, request.client.host if request.client else "")):
        return agent.name
    why = "the name or the password is wrong" if login else "send the agent's name and password as Basic authentication"
    raise HTTPException(401, why, {"WWW-Authenticate": 'Basic realm="asdp agents", charset="UTF-8"'})


LoggedIn = Annotated[str, Depends(_agent)]
"""The agent's name. A route that declares no body has read none of it when this is checked."""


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

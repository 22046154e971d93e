"""What an agent's route is given: the gateway, and the agent that has logged in."""

import base64
from typing import Annotated, Any

from fastapi import Depends, HTTPException, Request
from fastapi.security.http import HTTPAuthorizationCredentials, HTTPBase

from asdp.bm.gateway.gateway import Gateway
from asdp.core.auth.login import Login
from asdp.core.web.unused_input import reject_unused_input

# FastAPI's HTTPBasic would refuse a password that is not ASCII.
_basic = HTTPBase(scheme="basic", scheme_name="Agent", description="An agent's name and password", auto_error=False)


async def _gateway(request: Request) -> Gateway:
    gateway: Gateway = request.app.state.gateway
    return gateway


TheGateway = Annotated[Gateway, Depends(_gateway)]


def _agent(*, to_submit: bool) -> Any:
    async def name(
        request: Request, gateway: TheGateway, given: Annotated[HTTPAuthorizationCredentials | None, Depends(_basic)]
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


LoggedIn = Annotated[str, _agent(to_submit=True)]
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

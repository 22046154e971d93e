"""What a console route is given: who is asking, checked for their session, their CSRF token and their role."""

import hmac
from dataclasses import dataclass, field
from typing import Annotated, Any
from urllib.parse import quote

from fastapi import Depends, HTTPException, Request, Response

from asdp.console.live_updates import PageFeed, TimedCache
from asdp.core.auth.crypto import PasswordVerifier
from asdp.core.auth.permissions import AGENT, STAFF, Actor, AnyRole, Role
from asdp.core.db.database import Database
from asdp.core.web import routing
from asdp.core.web.app_context import AppContext
from asdp.market import Markets


class SignedOut(Exception):
    """The request has no valid session."""


@dataclass(frozen=True)
class ConsoleState:
    """What every request to the console shares, with its cookies and CSRF tokens."""

    app: AppContext
    markets: Markets
    feed: PageFeed
    secure: bool
    """True if users reach the console by HTTPS."""
    verifier: PasswordVerifier = field(default_factory=PasswordVerifier)
    cache: TimedCache = field(default_factory=TimedCache)

    def cookie(self, request: Request, purpose: str) -> str:
        return request.cookies.get(self._cookie_name(purpose), "")

    def set_cookie(self, request: Request, response: Response, purpose: str, value: str) -> None:
        """Set a cookie, or remove it if the value is empty."""
        response.set_cookie(
            self._cookie_name(purpose),
            value,
            max_age=None if value else 0,
            path=base_path(request),
            secure=self.secure or request.headers.get("X-Forwarded-Proto") == "https",
            httponly=True,
            samesite="lax",
        )

    def csrf_token(self, cookie: str) -> str:
        return self.app.secret_key.sign("csrf", cookie)

    def check_csrf(self, cookie: str, token: str) -> None:
        if not cookie or not hmac.compare_digest(self.csrf_token(cookie).encode(), token.encode()):
            raise HTTPException(403, "this form did not come from the console, or is out of date: reload the page")

    def _cookie_name(self, purpose: str) -> str:
        """Return a name that is unique to this platform: cookies ignore the port, and a sandbox may run beside it."""
        return f"asdp_{purpose}_{self.app.secret_key.sign('cookie', '')[:8]}"


@dataclass(frozen=True)
class RequestContext:
    """A request from a signed-in user."""

    request: Request
    state: ConsoleState
    session_secret: str
    actor: Actor

    @property
    def database(self) -> Database:
        return self.state.app.database

    @property
    def markets(self) -> Markets:
        return self.state.markets

    @property
    def is_operator(self) -> bool:
        return self.actor.has_any((Role.OPERATOR,))


def base_path(request: Request) -> str:
    """Return the console's root, such as /console/."""
    return f"{request.scope['root_path']}/"


def relative_url(request: Request) -> str:
    """Return the request's path and query, relative to the console's root."""
    query = request.scope["query_string"].decode("latin-1")
    return quote(request.scope["path"].removeprefix(base_path(request))) + (f"?{query}" if query else "")


async def _get_state(request: Request) -> ConsoleState:
    state: ConsoleState = request.app.state.console
    return state


CurrentState = Annotated[ConsoleState, Depends(_get_state)]


def _require_role(*roles: AnyRole) -> Any:
    async def authenticate(request: Request, state: CurrentState) -> RequestContext:
        if request.method != "GET":
            state.app.health.reject_if_paused()
        secret = state.cookie(request, "session")
        if (actor := routing.actor_of(request.scope)) is None:
            raise SignedOut
        if request.method != "GET":
            state.check_csrf(secret, request.headers.get("X-CSRF-Token", ""))
        actor.require(*roles)
        return RequestContext(request, state, secret, actor)

    return Depends(authenticate)


Anyone = Annotated[RequestContext, _require_role(*Role)]
"""Staff or a provider. A trading agent is let in only where it is named."""
AnyoneOrAgent = Annotated[RequestContext, _require_role(*Role, AGENT)]
StaffOrAgent = Annotated[RequestContext, _require_role(*STAFF, AGENT)]
Staff = Annotated[RequestContext, _require_role(*STAFF)]
Operator = Annotated[RequestContext, _require_role(Role.OPERATOR)]
Support = Annotated[RequestContext, _require_role(Role.SUPPORT)]
OperatorOrSupport = Annotated[RequestContext, _require_role(Role.OPERATOR, Role.SUPPORT)]
Settlement = Annotated[RequestContext, _require_role(Role.SETTLEMENT)]
SettlementOrProvider = Annotated[RequestContext, _require_role(Role.SETTLEMENT, Role.PROVIDER)]
SettlementOrAgent = Annotated[RequestContext, _require_role(Role.SETTLEMENT, AGENT)]
Admin = Annotated[RequestContext, _require_role()]

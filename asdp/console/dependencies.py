"""Who is asking, whether they may, and what they posted."""

import hmac
from dataclasses import dataclass, field
from typing import Annotated, Any
from urllib.parse import quote

from fastapi import Depends, HTTPException, Request
from fastapi.responses import Response

from asdp.console.live_updates import TimedCache
from asdp.core.auth.crypto import PasswordVerifier
from asdp.core.auth.permissions import STAFF, Actor, Role
from asdp.core.db.database import Database
from asdp.core.web.app_context import AppContext


class SignedOut(Exception):
    pass


@dataclass(frozen=True)
class ConsoleState:
    parts: AppContext
    secure: bool
    verifier: PasswordVerifier = field(default_factory=PasswordVerifier)
    kept: TimedCache = field(default_factory=TimedCache)

    def cookie(self, request: Request, purpose: str) -> str:
        return request.cookies.get(self._cookie_name(purpose), "")

    def set_cookie(self, request: Request, response: Response, purpose: str, value: str) -> None:
        """An empty value removes it."""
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
        return self.parts.secret_key.sign("csrf", cookie)

    def check_csrf(self, cookie: str, token: str) -> None:
        if not cookie or not hmac.compare_digest(self.csrf_token(cookie).encode(), token.encode()):
            raise HTTPException(403, "this form did not come from the console, or is out of date: reload the page")

    def _cookie_name(self, purpose: str) -> str:
        """Cookies ignore the port, and a sandbox may run beside a live platform."""
        return f"asdp_{purpose}_{self.parts.secret_key.sign('cookie', '')[:8]}"


@dataclass(frozen=True)
class RequestContext:
    request: Request
    site: ConsoleState
    secret: str
    actor: Actor

    @property
    def store(self) -> Database:
        return self.site.parts.database


def base_path(request: Request) -> str:
    return f"{request.scope['root_path']}/"


def relative_url(request: Request) -> str:
    """With its query."""
    query = request.scope["query_string"].decode("latin-1")
    return quote(request.scope["path"].removeprefix(base_path(request))) + (f"?{query}" if query else "")


async def _get_state(request: Request) -> ConsoleState:
    site: ConsoleState = request.app.state.site
    return site


CurrentState = Annotated[ConsoleState, Depends(_get_state)]


def _holding(*roles: Role) -> Any:
    async def visit(request: Request, site: CurrentState) -> RequestContext:
        if request.method != "GET":
            site.parts.health.reject_if_paused()
        secret = site.cookie(request, "session")
        actor = await site.parts.token_auth.authenticate_session(secret) if secret else None
        if actor is None:
            raise SignedOut
        if request.method != "GET":
            site.check_csrf(secret, request.headers.get("X-CSRF-Token", ""))
        actor.require(*roles)
        return RequestContext(request, site, secret, actor)

    return Depends(visit)


Anyone = Annotated[RequestContext, _holding(*Role)]
Staff = Annotated[RequestContext, _holding(*STAFF)]
Operator = Annotated[RequestContext, _holding(Role.OPERATOR)]
Support = Annotated[RequestContext, _holding(Role.SUPPORT)]
OperatorOrSupport = Annotated[RequestContext, _holding(Role.OPERATOR, Role.SUPPORT)]
Settlement = Annotated[RequestContext, _holding(Role.SETTLEMENT)]
SettlementOrProvider = Annotated[RequestContext, _holding(Role.SETTLEMENT, Role.PROVIDER)]
Admin = Annotated[RequestContext, _holding()]

"""Who is asking, whether they may, and what they posted."""

import hmac
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Annotated, Any
from urllib.parse import quote

from fastapi import Depends, HTTPException, Request
from fastapi.responses import Response
from starlette.datastructures import FormData

from asdp.console import typed
from asdp.console.field_errors import about
from asdp.console.kept import Kept
from asdp.core.auth.passwords import Verifier
from asdp.core.auth.roles import STAFF, Actor, Role
from asdp.core.db.database import Database
from asdp.core.web.app_context import AppContext

_MAX_FIELDS = 10_000

understood: ContextVar[dict[str, str]] = ContextVar("understood")
"""How this request's times and numbers were read, by field, for its confirmation to repeat back."""


class SignedOut(Exception):
    pass


@dataclass(frozen=True)
class Site:
    parts: AppContext
    secure: bool
    verifier: Verifier = field(default_factory=Verifier)
    kept: Kept = field(default_factory=Kept)

    def cookie(self, request: Request, purpose: str) -> str:
        return request.cookies.get(self._cookie_name(purpose), "")

    def set_cookie(self, request: Request, response: Response, purpose: str, value: str) -> None:
        """An empty value removes it."""
        response.set_cookie(
            self._cookie_name(purpose),
            value,
            max_age=None if value else 0,
            path=base_of(request),
            secure=self.secure or request.headers.get("X-Forwarded-Proto") == "https",
            httponly=True,
            samesite="lax",
        )

    def csrf_token(self, cookie: str) -> str:
        return self.parts.vault.sign("csrf", cookie)

    def check_csrf(self, cookie: str, token: str) -> None:
        if not cookie or not hmac.compare_digest(self.csrf_token(cookie).encode(), token.encode()):
            raise HTTPException(403, "this form did not come from the console, or is out of date: reload the page")

    def _cookie_name(self, purpose: str) -> str:
        """Cookies ignore the port, and a sandbox may run beside a live platform."""
        return f"asdp_{purpose}_{self.parts.vault.sign('cookie', '')[:8]}"


@dataclass(frozen=True)
class Visit:
    request: Request
    site: Site
    secret: str
    actor: Actor

    @property
    def store(self) -> Database:
        return self.site.parts.database


@dataclass(frozen=True)
class Form:
    _data: FormData
    understood: dict[str, str] = field(default_factory=dict)

    def __getitem__(self, name: str) -> str:
        return str(self._data.get(name, ""))

    def every(self, name: str) -> list[str]:
        return [str(value) for value in self._data.getlist(name)]

    def in_order(self, *names: str) -> list[tuple[str, str]]:
        return [(name, str(value)) for name, value in self._data.multi_items() if name in names]

    def items(self) -> list[tuple[str, str]]:
        return self.in_order(*self._data)

    def filled(self, *names: str) -> dict[str, str]:
        """Trimmed, and without those that were left empty."""
        return {name: self[name].strip() for name in names if self[name].strip()}


def base_of(request: Request) -> str:
    return f"{request.scope['root_path']}/"


def path_within(request: Request) -> str:
    """With its query."""
    query = request.scope["query_string"].decode("latin-1")
    return quote(request.scope["path"].removeprefix(base_of(request))) + (f"?{query}" if query else "")


async def _site(request: Request) -> Site:
    site: Site = request.app.state.site
    return site


async def _form(request: Request) -> Form:
    """Return what was posted, with each field that the form lists under `numbers` read and written plainly."""
    posted = await request.form(max_files=0, max_fields=_MAX_FIELDS)
    numbers, interpreted = set(posted.getlist("numbers")), {}

    def plain(name: str, text: str) -> str:
        if name not in numbers or not text.strip():
            return text
        with about(name):
            number = f"{typed.number(text):f}"
        if number != text.strip():
            interpreted[name] = number
        return number

    form = Form(FormData([(name, plain(name, str(text))) for name, text in posted.multi_items()]), interpreted)
    understood.set(form.understood)
    return form


TheSite = Annotated[Site, Depends(_site)]
Posted = Annotated[Form, Depends(_form)]


def _holding(*roles: Role) -> Any:
    async def visit(request: Request, site: TheSite) -> Visit:
        if request.method != "GET":
            site.parts.watch.reject_if_paused()
        secret = site.cookie(request, "session")
        actor = await site.parts.bearers.of_session(secret) if secret else None
        if actor is None:
            raise SignedOut
        if request.method != "GET":
            site.check_csrf(secret, request.headers.get("X-CSRF-Token", ""))
        actor.require(*roles)
        return Visit(request, site, secret, actor)

    return Depends(visit)


Anyone = Annotated[Visit, _holding(*Role)]
Staff = Annotated[Visit, _holding(*STAFF)]
Operator = Annotated[Visit, _holding(Role.OPERATOR)]
Support = Annotated[Visit, _holding(Role.SUPPORT)]
OperatorOrSupport = Annotated[Visit, _holding(Role.OPERATOR, Role.SUPPORT)]
Settlement = Annotated[Visit, _holding(Role.SETTLEMENT)]
SettlementOrProvider = Annotated[Visit, _holding(Role.SETTLEMENT, Role.PROVIDER)]
Admin = Annotated[Visit, _holding()]

"""The console's application: its routes, its security headers and its error replies."""

from functools import cache
from urllib.parse import urlencode

from fastapi import APIRouter, FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, JSONResponse, RedirectResponse, Response
from fastapi.staticfiles import StaticFiles
from pydantic import ValidationError
from starlette.exceptions import HTTPException
from starlette.routing import BaseRoute
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from asdp.console import forms, live_updates
from asdp.console.dependencies import ConsoleState, SignedOut, base_path, relative_url
from asdp.console.pages import (
    admin_contracts,
    admin_seasons,
    admin_users,
    availability,
    desk,
    monitoring,
    sandbox,
    settlement,
    settlement_inputs,
    settlement_runs,
    sign_in,
    slow_reserve,
    unit,
)
from asdp.console.pages.bm import (
    acceptances,
    events,
    instructions,
    margin,
    prices,
    publications,
    records,
    register,
    statements,
    submissions,
)
from asdp.console.pages.bm import unit as bm_unit
from asdp.console.proposals import routes as proposals
from asdp.console.rendering import STATIC, STATIC_DIR, render, sentence
from asdp.core.auth.permissions import Actor
from asdp.core.errors import Problem
from asdp.core.web import error_replies
from asdp.core.web.route_index import RouteIndex
from asdp.time.text import in_local_time

PATH = "/console"
CONTROL_ROOM = (
    "/",
    "/alarms*",
    "/batches*",
    "/proposal",
    "/units/*",
    "/clock/stop",
    "/bm/acceptances*",
    "/bm/instruction*",
    "/bm/margin",
    "/bm/units/*",
)
"""The pages that operators watch and give commands through. Their requests go before all others."""

PAGES = (
    proposals,
    desk,
    monitoring,
    unit,
    availability,
    sandbox,
    sign_in,
    settlement,
    settlement_inputs,
    settlement_runs,
    statements,
    slow_reserve,
    admin_contracts,
    admin_seasons,
    admin_users,
    register,
    bm_unit,
    acceptances,
    instructions,
    submissions,
    records,
    events,
    publications,
    margin,
    prices,
)
_CONTENT_SECURITY_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "form-action 'self'; base-uri 'self'; frame-ancestors 'none'"
)
_SECURITY_HEADERS = [
    (b"content-security-policy", _CONTENT_SECURITY_POLICY.encode()),
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"same-origin"),
    (b"cross-origin-opener-policy", b"same-origin"),
]


@cache
def list_routes() -> list[BaseRoute]:
    """Return every page's routes. They are built once, however many platforms a process starts."""
    router = APIRouter()
    for module in PAGES:
        router.include_router(module.router)
    return router.routes


async def authenticate(state: ConsoleState, scope: Scope) -> Actor | None:
    """Return the user whose session a request has. Static files need none, and so cost no query."""
    secret = state.cookie(Request(scope), "session")
    if not secret or scope["path"].startswith(f"{scope['root_path']}{PATH}/{STATIC}/"):
        return None
    return await state.app.token_auth.authenticate_session(secret)


def create(state: ConsoleState) -> ASGIApp:
    app = FastAPI(openapi_url=None)
    app.state.console = state
    app.router.routes += [RouteIndex(list_routes()), *list_routes()]
    app.mount(f"/{STATIC}", StaticFiles(directory=STATIC_DIR))
    for kind in (SignedOut, Problem, HTTPException, RequestValidationError, ValidationError, Exception):
        app.add_exception_handler(kind, _error_response)
    return _with_headers(app)


async def _error_response(request: Request, error: Exception) -> Response:
    """Reply to an error in the form that the request expects: an event, a redirect, JSON or a page."""
    from_script = "X-CSRF-Token" in request.headers
    if isinstance(error, SignedOut) and live_updates.wants_events(request):
        return live_updates.event_response([live_updates.SIGNED_OUT_EVENT])
    if isinstance(error, SignedOut) and not from_script:
        return RedirectResponse(f"{base_path(request)}sign-in?{urlencode({'next': relative_url(request)})}", 303)
    status, why = _status_and_reason(error, request.scope["path"])
    now = request.app.state.console.app.database.clock.now()
    why = in_local_time(why, now)
    if from_script:
        errors = [
            {"path": field.path, "why": in_local_time(field.why, now), "text": sentence(in_local_time(str(field), now))}
            for field in forms.list_field_errors(error)
        ]
        details = {"problem": sentence(why), "errors": errors, "hidden": getattr(error, "hidden", None)}
        return JSONResponse({name: value for name, value in details.items() if value}, status)
    return HTMLResponse(render("error.html", base=base_path(request), why=sentence(why)), status)


def _status_and_reason(error: Exception, path: str) -> tuple[int, str]:
    if isinstance(error, SignedOut):
        return 401, "you have been signed out, so nothing was done: reload the page"
    if isinstance(error, HTTPException) and error.status_code == 404:
        return 404, "there is no such page"
    if isinstance(error, RequestValidationError | ValidationError):
        return 422, "\n".join(sentence(str(field)) for field in forms.list_field_errors(error))
    return error_replies.explain_error(error, path=path)


def _with_headers(app: ASGIApp) -> ASGIApp:
    """Add the security headers to every reply, and let browsers cache static files only."""

    async def app_with_headers(scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                is_static_file = any(name == b"etag" for name, _ in message["headers"])
                caching = (b"cache-control", b"max-age=31536000, immutable" if is_static_file else b"no-store")
                message["headers"] = [*message["headers"], *_SECURITY_HEADERS, caching]
            await send(message)

        await app(scope, receive, send_with_headers)

    return app_with_headers

"""The console's application: its routes, its headers, and how it says no."""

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
    alarms,
    availability,
    desk,
    messages,
    sandbox,
    settlement,
    settlement_inputs,
    sign_in,
    unit,
)
from asdp.console.pages.bm import (
    acceptances,
    events,
    instructions,
    margin,
    publications,
    records,
    register,
    submissions,
)
from asdp.console.pages.bm import unit as bm_unit
from asdp.console.proposals import routes as proposals
from asdp.console.rendering import STATIC, STATIC_DIR, render, sentence
from asdp.core.errors import Problem
from asdp.core.web import error_replies
from asdp.core.web.app_context import AppContext
from asdp.time.text import in_local_time

PATH = "/console"

PAGES = (
    proposals,
    desk,
    alarms,
    unit,
    availability,
    messages,
    sandbox,
    sign_in,
    settlement,
    settlement_inputs,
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
)
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "form-action 'self'; base-uri 'self'; frame-ancestors 'none'"
)
_HEADERS = [
    (b"content-security-policy", _POLICY.encode()),
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"same-origin"),
    (b"cross-origin-opener-policy", b"same-origin"),
]


@cache
def _routes() -> list[BaseRoute]:
    """Built once, however many platforms a process starts."""
    router = APIRouter()
    for module in PAGES:
        router.include_router(module.router)
    return router.routes


def create(parts: AppContext, feed: live_updates.PageFeed, *, secure: bool) -> ASGIApp:
    """`secure` says that users reach it by HTTPS."""
    app = FastAPI(openapi_url=None)
    app.state.site, app.state.feed = ConsoleState(parts, secure), feed
    app.router.routes += _routes()
    app.mount(f"/{STATIC}", StaticFiles(directory=STATIC_DIR))
    for kind in (SignedOut, Problem, HTTPException, RequestValidationError, ValidationError, Exception):
        app.add_exception_handler(kind, _refuse)
    return _with_headers(app)


async def _refuse(request: Request, error: Exception) -> Response:
    scripted = "X-CSRF-Token" in request.headers
    if isinstance(error, SignedOut) and live_updates.wants_events(request):
        return Response(live_updates.SIGNED_OUT, media_type=live_updates.MEDIA_TYPE)
    if isinstance(error, SignedOut) and not scripted:
        return RedirectResponse(f"{base_path(request)}sign-in?{urlencode({'next': relative_url(request)})}", 303)
    status, why = _explained(error, request.scope["path"])
    now = request.app.state.site.parts.database.clock.now()
    why = in_local_time(why, now)
    if scripted:
        errors = [
            {"path": each.path, "why": in_local_time(each.why, now), "text": sentence(in_local_time(str(each), now))}
            for each in forms.list_field_errors(error)
        ]
        details = {"problem": sentence(why), "errors": errors, "hidden": getattr(error, "hidden", None)}
        return JSONResponse({name: each for name, each in details.items() if each}, status)
    return HTMLResponse(render("error.html", base=base_path(request), why=sentence(why)), status)


def _explained(error: Exception, path: str) -> tuple[int, str]:
    if isinstance(error, SignedOut):
        return 401, "you have been signed out, so nothing was done: reload the page"
    if isinstance(error, HTTPException) and error.status_code == 404:
        return 404, "there is no such page"
    if isinstance(error, RequestValidationError | ValidationError):
        return 422, "\n".join(sentence(str(each)) for each in forms.list_field_errors(error))
    return error_replies.explain_error(error, path=path)


def _with_headers(app: ASGIApp) -> ASGIApp:
    async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                a_file = any(name == b"etag" for name, _ in message["headers"])
                caching = (b"cache-control", b"max-age=31536000, immutable" if a_file else b"no-store")
                message["headers"] = [*message["headers"], *_HEADERS, caching]
            await send(message)

        await app(scope, receive, send_guarded)

    return guarded

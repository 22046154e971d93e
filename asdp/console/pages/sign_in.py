"""Signing in and out, and changing one's own password."""

import asyncio
import secrets
from urllib.parse import quote

from fastapi import APIRouter, Request
from fastapi.responses import HTMLResponse, RedirectResponse, Response

from asdp.console.dependencies import Anyone, ConsoleState, CurrentState, base_path
from asdp.console.forms import PostedForm, errors_for_field
from asdp.console.rendering import render, sentence
from asdp.console.responses import dialog, done
from asdp.core.auth import login_throttle, new_passwords, suspensions, users
from asdp.core.db.database import Transaction
from asdp.core.errors import Forbidden, Invalid, Problem
from asdp.core.names import MAX_NAME_LENGTH

router = APIRouter()


@router.get("/sign-in")
def sign_in_page(request: Request, site: CurrentState) -> Response:
    return _form(request, site)


@router.post("/sign-in")
async def sign_in(request: Request, site: CurrentState, form: PostedForm) -> Response:
    site.check_csrf(site.cookie(request, "sign_in"), form["csrf_token"])
    name = form["name"].strip()
    try:
        password_hash = await _verified(request, site, name, form["password"], "the name or the password is wrong")
    except Problem as problem:
        return _form(request, site, name=name, problem=problem)
    secret = await site.parts.database.commit_async(users.start_session, name, password_hash)
    target = quote(request.query_params.get("next", ""), safe="/?&=%+").lstrip("/")
    response = RedirectResponse(base_path(request) + ("" if ".." in target or "%2e" in target.lower() else target), 303)
    site.set_cookie(request, response, "session", secret)
    return response


@router.post("/sign-out")
def sign_out(visit: Anyone) -> Response:
    visit.store.commit(users.end_session, visit.secret)
    response = done("", reload=True)
    visit.site.set_cookie(visit.request, response, "session", "")
    return response


@router.get("/password")
def password_dialog(visit: Anyone) -> Response:
    return dialog("change_password", actor=visit.actor)


@router.post("/password")
async def change_password(visit: Anyone, form: PostedForm) -> Response:
    name = visit.actor.name
    with errors_for_field("current"):
        await _verified(visit.request, visit.site, name, form["current"], "the current password is wrong")
    if form["password"] != form["again"]:
        raise Invalid("again: it differs from the new password")
    with errors_for_field("password"):
        password_hash = await asyncio.to_thread(new_passwords.hash_user_password, visit.store, form["password"])

    def change(tx: Transaction) -> str:
        users.set_password(tx, name, password_hash, actor=name)
        return users.start_session(tx, name, password_hash)

    response = done("Your password is changed, and your other sessions have ended.", reload=True)
    visit.site.set_cookie(visit.request, response, "session", await visit.store.commit_async(change))
    return response


async def _verified(request: Request, site: ConsoleState, name: str, password: str, otherwise: str) -> str:
    """The stored hash that the password matches."""
    database = site.parts.database
    who = {"address": request.client.host if request.client else "", "name": site.parts.secret_key.sign("name", name)}
    await database.query_async(login_throttle.check, **who)  # So that a flood never reaches the one writer.
    await database.commit_async(login_throttle.record_attempt, **who)
    possible = len(name) <= MAX_NAME_LENGTH and name.isprintable()
    stored = await database.query_async(users.get_password_hash, name) if possible else None
    if not await site.verifier.verify(name=name, stored=stored, password=password) or stored is None:
        raise Invalid(otherwise)
    await database.commit_async(login_throttle.reset, **who)
    if (name, stored) in await database.query_async(suspensions.list_suspended, suspensions.LoginKind.USER):
        raise Forbidden(f"your login is {suspensions.REASON}")
    return stored


def _form(request: Request, site: ConsoleState, *, name: str = "", problem: Problem | None = None) -> Response:
    nonce = site.cookie(request, "sign_in") or secrets.token_urlsafe()
    html = render(
        "sign_in.html",
        base=base_path(request),
        csrf_token=site.csrf_token(nonce),
        sandbox=site.parts.database.clock.sandbox,
        name=name,
        problem=sentence(str(problem)) if problem else "",
    )
    response = HTMLResponse(html, problem.status if problem else 200)
    site.set_cookie(request, response, "sign_in", nonce)
    return response

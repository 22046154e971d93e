"""Signing in and out, and changing one's own password."""

import asyncio
import secrets
from urllib.parse import quote

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse

from asdp.bm.register import service as register_service
from asdp.console.dependencies import Anyone, AnyoneOrAgent, ConsoleState, CurrentState, base_path
from asdp.console.forms import PostedForm, errors_for_field
from asdp.console.rendering import render, sentence
from asdp.console.responses import dialog, done
from asdp.core.auth import login_throttle, new_passwords, suspensions, users
from asdp.core.db.database import Transaction
from asdp.core.errors import Forbidden, Invalid, Problem
from asdp.core.names import MAX_NAME_LENGTH
from asdp.core.web.incoming import client_address

router = APIRouter()


@router.get("/sign-in")
def sign_in_page(request: Request, state: CurrentState) -> Response:
    return _sign_in_form(request, state)


@router.post("/sign-in")
async def sign_in(request: Request, state: CurrentState, form: PostedForm) -> Response:
    state.check_csrf(state.cookie(request, "sign_in"), form["csrf_token"])
    as_agent = bool(form["agent"])
    name = form["name"].strip().upper() if as_agent else form["name"].strip()
    advice = "Tick the box only if you are a trading agent" if as_agent else "If you are a trading agent, tick the box"
    wrong = f"the name or the password is wrong. {advice}"
    try:
        password_hash = await _verify_password(request, state, name, form["password"], wrong, as_agent=as_agent)
    except Problem as problem:
        return _sign_in_form(request, state, name=name, as_agent=as_agent, problem=problem)
    start_session = users.start_agent_session if as_agent else users.start_session
    secret = await state.app.database.commit_async(start_session, name, password_hash)
    target = quote(request.query_params.get("next", ""), safe="/?&=%+").lstrip("/")
    leaves_the_console = ".." in target or "%2e" in target.lower()
    response = RedirectResponse(base_path(request) + ("" if leaves_the_console else target), 303)
    state.set_cookie(request, response, "session", secret)
    return response


@router.post("/sign-out")
def sign_out(ctx: AnyoneOrAgent) -> Response:
    ctx.database.commit(users.end_session, ctx.session_secret)
    response = done("", reload=True)
    ctx.state.set_cookie(ctx.request, response, "session", "")
    return response


@router.get("/password")
def password_dialog(ctx: Anyone) -> Response:
    return dialog("change_password", actor=ctx.actor)


@router.post("/password")
async def change_password(ctx: Anyone, form: PostedForm) -> Response:
    name = ctx.actor.name
    with errors_for_field("current"):
        await _verify_password(ctx.request, ctx.state, name, form["current"], "the current password is wrong")
    if form["password"] != form["again"]:
        raise Invalid("again: it differs from the new password")
    with errors_for_field("password"):
        password_hash = await asyncio.to_thread(new_passwords.hash_user_password, ctx.database, form["password"])

    def change(tx: Transaction) -> str:
        users.set_password(tx, name, password_hash, actor=name)
        return users.start_session(tx, name, password_hash)

    response = done("Your password is changed, and your other sessions have ended.", reload=True)
    ctx.state.set_cookie(ctx.request, response, "session", await ctx.database.commit_async(change))
    return response


async def _verify_password(
    request: Request, state: ConsoleState, name: str, password: str, if_wrong: str, *, as_agent: bool = False
) -> str:
    """Return the stored hash that the password matches. Attempts are rate limited by address and by name."""
    database = state.app.database
    address = client_address(request.scope)
    kind = suspensions.LoginKind.AGENT if as_agent else suspensions.LoginKind.USER
    get_hash = register_service.get_password_hash if as_agent else users.get_password_hash
    attempt = {"address": address, "name": state.app.secret_key.sign("agent's name" if as_agent else "name", name)}
    await database.query_async(login_throttle.check, **attempt)  # So that a flood never reaches the one writer.
    await database.commit_async(login_throttle.record_attempt, **attempt)
    is_valid_name = len(name) <= MAX_NAME_LENGTH and name.isprintable()
    stored = await database.query_async(get_hash, name) if is_valid_name else None
    if not await state.verifier.verify(name=name, stored=stored, password=password) or stored is None:
        raise Invalid(if_wrong)
    await database.commit_async(login_throttle.reset, **attempt)
    if (name, stored) in await database.query_async(suspensions.list_suspended, kind):
        raise Forbidden(f"your login is {suspensions.REASON}")
    return stored


def _sign_in_form(
    request: Request, state: ConsoleState, *, name: str = "", as_agent: bool = False, problem: Problem | None = None
) -> Response:
    nonce = state.cookie(request, "sign_in") or secrets.token_urlsafe()
    html = render(
        "sign_in.html",
        base=base_path(request),
        csrf_token=state.csrf_token(nonce),
        sandbox=state.app.database.clock.sandbox,
        name=name,
        as_agent=as_agent,
        problem=sentence(str(problem)) if problem else "",
    )
    response = HTMLResponse(html, problem.status if problem else 200)
    state.set_cookie(request, response, "sign_in", nonce)
    return response

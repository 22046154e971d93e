"""What a console route returns: a page or its live updates, a dialog, or word that a command is done."""

import asyncio
from collections.abc import Callable, Mapping

from fastapi.responses import HTMLResponse, JSONResponse, Response, StreamingResponse

from asdp.bm.register import service as register_service
from asdp.console import live_updates
from asdp.console.alarm_groups import put_alarms
from asdp.console.dependencies import RequestContext, base_path, relative_url
from asdp.console.forms import Form, interpreted_fields
from asdp.console.live_updates import Fragments
from asdp.console.rendering import render
from asdp.core.auth.permissions import Role
from asdp.core.backup import resume
from asdp.core.db import consequences
from asdp.core.db.database import Transaction
from asdp.core.files.csv_reader import ImportReport
from asdp.core.files.imports import ImportKind, import_file
from asdp.stor.contracts import csv_import


def page(
    visit: RequestContext,
    template: str,
    *,
    changing: Callable[[Transaction, Fragments], None] | None = None,
    fixed: Callable[[Transaction], Mapping[str, object]] | None = None,
    alarm_cards: bool = False,
) -> Response:
    """`changing` adds the page's fragments. It may depend on the visitor's role and provider, and not on their name."""
    request, actor = visit.request, visit.actor
    feed: live_updates.PageFeed = request.app.state.feed

    def build(tx: Transaction) -> Fragments:
        fragments = Fragments()
        if actor.party is None:
            put_alarms(tx, fragments, actor, cards=alarm_cards)
            operator, admin = actor.has_any((Role.OPERATOR,)), actor.role is Role.ADMIN
            fragments.put("restored", "restore.banner", resume.get_status(tx), operator, admin)
        if changing:
            changing(tx, fragments)
        return fragments

    if live_updates.wants_events(request):
        address = request.url.remove_query_params("ticket")
        key, ticket = (address.path, address.query, actor.role, actor.party), request.query_params.get("ticket", "")
        events = feed.stream(key, build, user=actor, session=visit.secret, ticket=ticket)
        return StreamingResponse(events, media_type=live_updates.MEDIA_TYPE, headers={"X-Accel-Buffering": "no"})
    with visit.store.read() as tx:
        fragments, values = build(tx), fixed(tx) if fixed else {}
        balancing = actor.role == Role.ADMIN or (actor.party is None and bool(register_service.list_agents(tx)))
    frame = {
        "base": base_path(request),
        "here": relative_url(request),
        "live": fragments,
        "ticket": feed.remember(fragments),
        "actor": actor,
        "csrf_token": visit.site.csrf_token(visit.secret),
        "clock": live_updates.clock_state(visit.store.clock),
        "sandbox": visit.store.clock.sandbox,
        "balancing": balancing,
        "training": visit.site.parts.drills is not None,
    }
    return HTMLResponse(render(template, **frame, **values))


def dialog(name: str, /, **values: object) -> Response:
    return JSONResponse({"dialog": render(f"dialogs/{name}.html", **values)})


def done(said: str, *, reload: bool = False) -> Response:
    """`reload` is for a page that the feed does not keep current."""
    repeated = {"understood": read} if (read := interpreted_fields.get({})) else {}
    return JSONResponse({"said": said, "reload": reload} | repeated)


_CODE = "confirmation"


def commit_or_ask(
    visit: RequestContext, form: Form, command: Callable[[Transaction], Response], *, question: str, button: str
) -> Response:
    """Return the command's reply, or a dialog that lists its consequences and sends the same form again."""
    try:
        with consequences.write(visit.store, form[_CODE]) as tx:
            return command(tx)
    except consequences.Unconfirmed as unconfirmed:
        return dialog(
            "consequences",
            question=question,
            button=button,
            address=relative_url(visit.request),
            fields=[(name, value) for name, value in form.items() if name != _CODE],
            preview=unconfirmed.preview,
            changed=bool(form[_CODE]),
            now=visit.store.clock.now(),
        )


def import_dialog(
    visit: RequestContext, subject: ImportKind, report: ImportReport | None = None, *, refused: bool = False
) -> Response:
    """Return the dialog, which posts its file to the address that it came from."""
    address = relative_url(visit.request).partition("?")[0]
    return dialog(
        "import", subject=subject, address=address, report=report, refused=refused, columns=csv_import.COLUMNS
    )


async def import_upload(visit: RequestContext, subject: ImportKind, *, dry_run: bool, previewed: str) -> Response:
    """Import the request's body. If that would differ from the dry run on show, save nothing and show a new one."""
    content, name = await visit.request.body(), visit.actor.name
    report = await asyncio.to_thread(
        import_file, visit.store, subject, content, dry_run=dry_run, actor=name, only_as=previewed or None
    )
    if not report.applied:
        return import_dialog(visit, subject, report, refused=not dry_run)
    return done(" ".join([report.summary, *report.notes]), reload=subject is not ImportKind.FORECAST)

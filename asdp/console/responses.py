"""What a console route returns: a page or its live updates, a dialog, or a command's result."""

from collections.abc import Callable, Mapping

from fastapi.concurrency import run_in_threadpool
from fastapi.responses import HTMLResponse, JSONResponse, Response

from asdp.bm.register import service as register_service
from asdp.console import live_updates
from asdp.console.alarm_groups import put_alarms
from asdp.console.charts import Chart
from asdp.console.dependencies import RequestContext, base_path, relative_url
from asdp.console.forms import Form, interpreted_fields
from asdp.console.live_updates import Fragments, PutFragments
from asdp.console.rendering import render
from asdp.core.auth.permissions import Role
from asdp.core.backup import resume
from asdp.core.db import consequences
from asdp.core.db.database import Transaction
from asdp.core.files.csv_reader import ImportReport
from asdp.core.files.imports import CsvImport, import_file
from asdp.stor.contracts.csv_import import COLUMNS

_CONFIRMATION_FIELD = "confirmation"


def page(
    ctx: RequestContext,
    template: str,
    *,
    fragments: PutFragments | None = None,
    values: Callable[[Transaction], Mapping[str, object]] | None = None,
    alarm_cards: bool = False,
) -> Response:
    """Return a page or, if the request asks for events, the stream of its live updates.

    `fragments` adds the parts that are kept up to date. Viewers share those, so they may depend on the user's role and
    provider, and not on their name. They are kept as `asdp.core.db.derived` describes.
    `values` returns the rest of the template's variables.
    """
    request, actor, feed = ctx.request, ctx.actor, ctx.state.feed

    def put(tx: Transaction, live: Fragments) -> None:
        if actor.party is None:
            put_alarms(tx, live, actor, ctx.markets, cards=alarm_cards)
            restore = resume.get_status(tx, ctx.markets.recovery)
            live.put("restored", "restore.banner", restore, ctx.is_operator, actor.role is Role.ADMIN)
        if fragments:
            fragments(tx, live)

    if live_updates.wants_events(request):
        address = request.url.remove_query_params("ticket")
        key = (address.path, address.query, actor.role, actor.party)
        ticket = request.query_params.get("ticket", "")
        return feed.stream(key, put, user=actor, session=ctx.session_secret, ticket=ticket)
    with ctx.database.read() as tx:
        live = feed.build(tx, put)
        page_values = values(tx) if values else {}
        balancing = actor.role == Role.ADMIN or (actor.party is None and bool(register_service.list_agents(tx)))
    layout_values = {
        "base": base_path(request),
        "here": relative_url(request),
        "live": live,
        "ticket": feed.remember(live),
        "actor": actor,
        "csrf_token": ctx.state.csrf_token(ctx.session_secret),
        "clock": live_updates.clock_state(ctx.database.clock),
        "sandbox": ctx.database.clock.sandbox,
        "balancing": balancing,
    }
    return HTMLResponse(render(template, **layout_values, **page_values))


def dialog(name: str, /, **values: object) -> Response:
    """Return templates/dialogs/NAME.html, for the page to open."""
    return JSONResponse({"dialog": render(f"dialogs/{name}.html", **values)})


def done(message: str, *, reload: bool = False) -> Response:
    """Return a command's success, for the page to show. `reload` is for a page that has no live updates."""
    interpreted = interpreted_fields.get({})
    return JSONResponse({"said": message, "reload": reload} | ({"understood": interpreted} if interpreted else {}))


def readback(lines: list[str]) -> Response:
    """Return how a form's entries are being read, for it to show before they are saved."""
    return JSONResponse({"lines": lines})


def chart_response(chart: Chart) -> Response:
    return Response(chart.to_json(), media_type="application/json")


def commit_or_ask(
    ctx: RequestContext, form: Form, command: Callable[[Transaction], Response], *, question: str, button: str
) -> Response:
    """Return the command's reply, or a dialog that lists its consequences and sends the same form again."""
    try:
        with consequences.write(ctx.database, form[_CONFIRMATION_FIELD]) as tx:
            return command(tx)
    except consequences.Unconfirmed as unconfirmed:
        return dialog(
            "consequences",
            question=question,
            button=button,
            address=relative_url(ctx.request),
            fields=[(name, value) for name, value in form.items() if name != _CONFIRMATION_FIELD],
            preview=unconfirmed.preview,
            changed=bool(form[_CONFIRMATION_FIELD]),
            now=ctx.database.clock.now(),
        )


def import_dialog(
    ctx: RequestContext, kind: CsvImport, report: ImportReport | None = None, *, refused: bool = False
) -> Response:
    """Return the CSV import dialog, which posts its file to the address that it came from."""
    address = relative_url(ctx.request).partition("?")[0]
    return dialog("import", subject=kind.name, address=address, report=report, refused=refused, columns=COLUMNS)


async def import_upload(ctx: RequestContext, kind: CsvImport, *, dry_run: bool, previewed: str) -> Response:
    """Import the request's body. If that would differ from the dry run on show, save nothing and show a new one."""
    content = await ctx.request.body()

    def respond() -> Response:
        report = import_file(
            ctx.database, kind, content, dry_run=dry_run, actor=ctx.actor.name, only_as=previewed or None
        )
        if not report.applied:
            return import_dialog(ctx, kind, report, refused=not dry_run)
        return done(" ".join([report.summary, *report.notes]), reload=kind.name != "forecast")

    return await run_in_threadpool(respond)

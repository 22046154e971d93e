"""What a route answers with: a page, that page's feed, or the next step for the script that sent a form."""

from collections.abc import Callable, Mapping

from fastapi.responses import HTMLResponse, JSONResponse, Response, StreamingResponse

from asdp.bm.register.repository import agents
from asdp.console import live
from asdp.console.alarm_groups import put_alarms
from asdp.console.fragments import Fragments
from asdp.console.rendering import render
from asdp.console.visits import Visit, base_of, path_within, understood
from asdp.core.auth.roles import Role
from asdp.core.backup import resume
from asdp.core.db.database import Transaction


def page(
    visit: Visit,
    template: str,
    *,
    changing: Callable[[Transaction, Fragments], None] | None = None,
    fixed: Callable[[Transaction], Mapping[str, object]] | None = None,
    alarm_cards: bool = False,
) -> Response:
    """`changing` adds the page's fragments. It may depend on the visitor's role and provider, and not on their name."""
    request, actor = visit.request, visit.actor
    feed: live.Feed = request.app.state.feed

    def build(tx: Transaction) -> Fragments:
        fragments = Fragments()
        if actor.party is None:
            put_alarms(tx, fragments, actor, cards=alarm_cards)
            operator, admin = actor.has_any((Role.OPERATOR,)), actor.role is Role.ADMIN
            fragments.put("restored", "restore.banner", resume.get_status(tx), operator, admin)
        if changing:
            changing(tx, fragments)
        return fragments

    if live.wanted_by(request):
        address = request.url.remove_query_params("ticket")
        key, ticket = (address.path, address.query, actor.role, actor.party), request.query_params.get("ticket", "")
        events = feed.stream(key, build, user=actor, session=visit.secret, ticket=ticket)
        return StreamingResponse(events, media_type=live.MEDIA_TYPE, headers={"X-Accel-Buffering": "no"})
    with visit.store.read() as tx:
        fragments, values = build(tx), fixed(tx) if fixed else {}
        balancing = actor.role == Role.ADMIN or (actor.party is None and bool(agents.every(tx)))
    frame = {
        "base": base_of(request),
        "here": path_within(request),
        "live": fragments,
        "ticket": feed.remember(fragments),
        "actor": actor,
        "csrf_token": visit.site.csrf_token(visit.secret),
        "clock": live.reading_of(visit.store.clock),
        "sandbox": visit.store.clock.sandbox,
        "balancing": balancing,
        "training": visit.site.parts.drills is not None,
    }
    return HTMLResponse(render(template, **frame, **values))


def dialog(name: str, /, **values: object) -> Response:
    return JSONResponse({"dialog": render(f"dialogs/{name}.html", **values)})


def done(said: str, *, reload: bool = False) -> Response:
    """`reload` is for a page that the feed does not keep current."""
    repeated = {"understood": read} if (read := understood.get({})) else {}
    return JSONResponse({"said": said, "reload": reload} | repeated)

"""Alarms, in groups."""

from fastapi import APIRouter
from fastapi.responses import Response

from asdp.console.alarm_kinds import kind_of
from asdp.console.dependencies import OperatorOrSupport, Staff
from asdp.console.forms import PostedForm
from asdp.console.live_updates import Fragments, fragment
from asdp.console.responses import done, page
from asdp.core.db.database import Transaction
from asdp.core.db.queries import Page
from asdp.core.monitoring import alarms
from asdp.core.schemas import Body, Id

router = APIRouter()

_HISTORY = 50


class _Ids(Body):
    ids: list[Id]


@router.get("/alarms")
def alarms_page(visit: Staff, before: Id | None = None) -> Response:
    def fill(tx: Transaction, live: Fragments) -> None:
        past = alarms.list_all(tx, Page(_HISTORY, before))
        live.put_list("history", (fragment(f"alarm {it.id}", "alarms.past", it, kind_of(it)) for it in past))
        live.put("older", "common.older", "alarms?", past, _HISTORY)

    return page(visit, "alarms.html", changing=fill, alarm_cards=True)


@router.post("/alarms/acknowledge")
def acknowledge(visit: OperatorOrSupport, form: PostedForm) -> Response:
    """Only those that were on the screen, so that one raised since is not silenced unseen."""
    ids = sorted(set(_Ids.model_validate({"ids": form["ids"].split()}).ids))
    for alarm_id in ids:  # One at a time: holding several could deadlock with a dispatch that is clearing them.
        visit.store.commit(alarms.acknowledge, alarm_id, actor=visit.actor.name)
    return done(f"{len(ids):,} alarm{'' if len(ids) == 1 else 's'} acknowledged.")

"""The Alarms page: the open alarms in groups, and the history."""

from fastapi import APIRouter
from fastapi.responses import Response

from asdp.console.dependencies import OperatorOrSupport, Staff
from asdp.console.forms import PostedForm
from asdp.console.live_updates import Fragments, fragment
from asdp.console.responses import done, page
from asdp.core.db.database import Transaction
from asdp.core.db.queries import Page
from asdp.core.monitoring import alarms
from asdp.core.schemas import Body, Id

router = APIRouter()

_PAGE_SIZE = 50


class _AcknowledgeForm(Body):
    ids: list[Id]


@router.get("/alarms")
def alarms_page(ctx: Staff, before: Id | None = None) -> Response:
    def fill(tx: Transaction, live: Fragments) -> None:
        history = alarms.list_all(tx, Page(_PAGE_SIZE, before))
        live.put_list(
            "history",
            (
                fragment(f"alarm {alarm.id}", "alarms.history_row", alarm, ctx.markets.alarm_kind(alarm.kind))
                for alarm in history
            ),
        )
        live.put("older", "common.older_link", "alarms?", history, _PAGE_SIZE)

    return page(ctx, "alarms.html", fragments=fill, alarm_cards=True)


@router.post("/alarms/acknowledge")
def acknowledge(ctx: OperatorOrSupport, form: PostedForm) -> Response:
    """Acknowledge the alarms that were on the screen, and so none that has been raised since."""
    ids = sorted(set(_AcknowledgeForm.model_validate({"ids": form["ids"].split()}).ids))
    for alarm_id in ids:  # One at a time: holding several could deadlock with a dispatch that is clearing them.
        ctx.database.commit(alarms.acknowledge, alarm_id, actor=ctx.actor.name)
    return done(f"{len(ids):,} alarm{'' if len(ids) == 1 else 's'} acknowledged.")

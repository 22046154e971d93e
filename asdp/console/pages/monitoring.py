"""The Alarms page, with the open alarms and their history, and the Messages page, which searches the message log."""

from typing import Annotated
from urllib.parse import urlencode

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel

from asdp.console.dependencies import Anyone, OperatorOrSupport
from asdp.console.forms import PostedForm
from asdp.console.live_updates import Fragments, fragment
from asdp.console.responses import dialog, done, page
from asdp.core.db.database import Transaction
from asdp.core.db.queries import Page
from asdp.core.monitoring import alarms, message_log
from asdp.core.monitoring.message_log import MessageVerdict
from asdp.core.schemas import Body, Id, Text
from asdp.core.soap.redaction import indent_xml
from asdp.stor.contracts import service as contract_service
from asdp.stor.rules.messages import SERVICE_NAMES

router = APIRouter()

_ALARMS_SHOWN = 50
_MESSAGES_SHOWN = 100


class _AcknowledgeForm(Body):
    ids: list[Id]


@router.get("/alarms")
def alarms_page(ctx: Anyone, before: Id | None = None) -> Response:
    def fill(tx: Transaction, live: Fragments) -> None:
        history = alarms.list_all(tx, Page(_ALARMS_SHOWN, before), ctx.state.app.own_alarms(ctx.actor))
        kind_of = ctx.markets.alarm_kind
        rows = (fragment(f"alarm {alarm.id}", "alarms.history_row", alarm, kind_of(alarm.kind)) for alarm in history)
        live.put_list("history", rows)
        live.put("older", "common.older_link", "alarms?", history, _ALARMS_SHOWN)

    return page(ctx, "alarms.html", fragments=fill, alarm_cards=True)


@router.post("/alarms/acknowledge")
def acknowledge(ctx: OperatorOrSupport, form: PostedForm) -> Response:
    """Acknowledge the alarms that were on the screen, and so none that has been raised since."""
    ids = set(_AcknowledgeForm.model_validate({"ids": form["ids"].split()}).ids)
    alarms.acknowledge_many(ctx.database, ids, actor=ctx.actor.name)
    return done(f"{len(ids):,} alarm{'' if len(ids) == 1 else 's'} acknowledged.")


class MessageSearch(BaseModel):
    q: Text = ""
    contract: Text = ""
    provider: Text = ""
    service: Text = ""
    verdict: Text = ""
    before: Id | None = None


@router.get("/messages")
def messages_page(ctx: Anyone, search: Annotated[MessageSearch, Query()]) -> Response:
    party = ctx.actor.party

    def fill(tx: Transaction, live: Fragments) -> None:
        entries = message_log.search(
            tx,
            Page(_MESSAGES_SHOWN, search.before),
            containing=search.q.strip(),
            subject=search.contract.strip() or None,
            seen_by=party,
            party=party or search.provider or None,
            service=search.service or None,
            verdict=search.verdict or None,
        )
        live.put_list("messages", (fragment(f"message {entry.id}", "messages.row", entry, True) for entry in entries))
        address = f"messages?{urlencode(search.model_dump(exclude={'before'}))}&"
        live.put("older", "common.older_link", address, entries, _MESSAGES_SHOWN)

    def values(tx: Transaction) -> dict[str, object]:
        names = [] if party else list(contract_service.callback_usernames(tx))
        return {"search": search, "providers": names, "services": SERVICE_NAMES, "verdicts": list(MessageVerdict)}

    return page(ctx, "messages.html", fragments=fill, values=values)


@router.get("/messages/{message_id}")
def message_dialog(message_id: Id, ctx: Anyone) -> Response:
    entry, xml = ctx.database.query(message_log.get, message_id, seen_by=ctx.actor.party)
    return dialog("message", entry=entry, xml=xml and indent_xml(xml))

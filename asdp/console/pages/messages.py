"""The Messages page: search the message log, and open a message's XML."""

from typing import Annotated
from urllib.parse import urlencode

from fastapi import APIRouter, Query
from fastapi.responses import Response
from pydantic import BaseModel

from asdp.console.dependencies import Anyone
from asdp.console.live_updates import Fragments, fragment
from asdp.console.responses import dialog, page
from asdp.core.db.database import Transaction
from asdp.core.db.queries import Page
from asdp.core.monitoring import message_log
from asdp.core.monitoring.message_log import MessageVerdict
from asdp.core.schemas import Id, Text
from asdp.core.soap.redaction import indent_xml
from asdp.stor.contracts import service as contract_service
from asdp.stor.rules.messages import SERVICE_NAMES

router = APIRouter()

_PAGE_SIZE = 100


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
            Page(_PAGE_SIZE, search.before),
            containing=search.q.strip(),
            subject=search.contract.strip() or None,
            party=party or search.provider or None,
            service=search.service or None,
            verdict=search.verdict or None,
        )
        live.put_list("messages", (fragment(f"message {entry.id}", "messages.row", entry, True) for entry in entries))
        live.put(
            "older",
            "common.older_link",
            f"messages?{urlencode(search.model_dump(exclude={'before'}))}&",
            entries,
            _PAGE_SIZE,
        )

    def values(tx: Transaction) -> dict[str, object]:
        names = [] if party else list(contract_service.callback_usernames(tx))
        return {"search": search, "providers": names, "services": SERVICE_NAMES, "verdicts": list(MessageVerdict)}

    return page(ctx, "messages.html", fragments=fill, values=values)


@router.get("/messages/{message_id}")
def message_dialog(message_id: Id, ctx: Anyone) -> Response:
    entry, xml = ctx.database.query(message_log.get, message_id, party=ctx.actor.party)
    return dialog("message", entry=entry, xml=xml and indent_xml(xml))

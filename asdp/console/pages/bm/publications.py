"""The Publications tab: the timetable of reports to Elexon's agents, and what has been published."""

import json
from collections import Counter
from typing import Annotated, Any
from urllib.parse import urlencode

from fastapi import APIRouter, Query, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel
from pydantic_core import from_json

from asdp.console.dependencies import Staff
from asdp.console.live_updates import Fragments, fragment
from asdp.console.responses import page
from asdp.core.db.database import Transaction
from asdp.core.db.queries import Page
from asdp.core.schemas import Id, Text
from asdp.reporting import service as reporting_service

router = APIRouter(prefix="/bm/publications")

_PAGE_SIZE = 100
_ROWS_SHOWN = 1000
_MAX_CHARACTERS = 1_000_000
"""How many characters of a publication are shown. A day's bid-offer data can run to many times that."""


class PublicationSearch(BaseModel):
    dataset: Text = ""
    recipient: Text = ""
    before: Id | None = None


@router.get("")
def timetable_page(ctx: Staff) -> Response:
    def fill(tx: Transaction, live: Fragments) -> None:
        flows = reporting_service.list_flow_statuses(tx, ctx.markets.timetable)
        outage = ctx.markets.timetable.current_outage(tx)
        live.put("summary", "publications.summary", Counter(flow.state for flow in flows), outage)
        by_key = {f"{flow.paragraph} {flow.dataset} {flow.recipient} {flow.stage}": flow for flow in flows}
        live.put_list("rows", (fragment(key, "publications.flow_row", flow) for key, flow in by_key.items()))

    return page(ctx, "bm/timetable.html", fragments=fill)


@router.get("/sent")
def publications_page(ctx: Staff, search: Annotated[PublicationSearch, Query()]) -> Response:
    def fill(tx: Transaction, live: Fragments) -> None:
        filters = search.model_dump(exclude={"before"})
        listed = reporting_service.search_publications(tx, Page(_PAGE_SIZE, search.before), **filters)
        newest = reporting_service.newer_versions(tx, [publication.id for publication in listed])
        rows = (
            fragment(f"publication {publication.id}", "publications.row", publication, newest.get(publication.id))
            for publication in listed
        )
        live.put_list("rows", rows)
        live.put("older", "common.older_link", f"bm/publications/sent?{urlencode(filters)}&", listed, _PAGE_SIZE)

    def values(tx: Transaction) -> dict[str, object]:
        timetable = ctx.markets.timetable
        return {"search": search, "datasets": timetable.datasets, "recipients": timetable.recipients}

    return page(ctx, "bm/publications.html", fragments=fill, values=values)


@router.get("/{publication_id}")
def publication_page(publication_id: Id, ctx: Staff) -> Response:
    def values(tx: Transaction) -> dict[str, object]:
        publication = reporting_service.get_publication(tx, publication_id)
        text = reporting_service.read_start_of_rows(tx, publication)
        truncated = len(text) > _MAX_CHARACTERS
        rows: list[dict[str, Any]] = from_json(text[:_MAX_CHARACTERS], allow_partial=True)
        if truncated:
            rows = rows[:-1]  # The last may have lost some of its fields.
        columns = list(dict.fromkeys(name for row in rows for name in row))
        return {
            "publication": publication,
            "newest": reporting_service.newer_versions(tx, [publication.id]).get(publication.id),
            "columns": columns,
            "numeric": {name for row in rows for name, value in row.items() if type(value) in (int, float)},
            "rows": [[_format_cell(row.get(name)) for name in columns] for row in rows[:_ROWS_SHOWN]],
            "more": truncated or len(rows) > _ROWS_SHOWN,
        }

    return page(ctx, "bm/publication.html", values=values)


@router.get("/{publication_id}/rows")
def download_rows(publication_id: Id, ctx: Staff) -> Response:
    publication = ctx.database.query(reporting_service.get_publication, publication_id)
    headers = {"Content-Disposition": f'attachment; filename="{publication.dataset}-{publication.id}.json"'}
    rows = reporting_service.stream_rows(ctx.database, publication)
    return StreamingResponse(rows, media_type="application/json", headers=headers)


def _format_cell(value: object) -> str:
    if value is None:
        return "–"
    return value if isinstance(value, str) else json.dumps(value)

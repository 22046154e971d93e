"""The timetable of reports to Elexon's agents, and what has been published."""

import json
from collections import Counter
from typing import Annotated, Any
from urllib.parse import urlencode

from fastapi import APIRouter, Query
from fastapi.responses import Response
from pydantic import BaseModel
from pydantic_core import from_json

from asdp.bm.reports.timetable import DATASETS, RECIPIENTS
from asdp.console.dependencies import Staff
from asdp.console.live_updates import Fragments, fragment
from asdp.console.responses import page
from asdp.core.db.database import Transaction
from asdp.core.db.queries import Page
from asdp.core.schemas import Id, Text
from asdp.reporting import sending, status
from asdp.reporting.repository import publications

router = APIRouter(prefix="/bm/publications")

_SHOWN = 100
_ROWS_SHOWN = 1000
_READ = 1_000_000
"""Characters. A day's bid-offer data can run to many times that."""


class PublicationSearch(BaseModel):
    dataset: Text = ""
    recipient: Text = ""
    before: Id | None = None


@router.get("")
def timetable_page(visit: Staff) -> Response:
    def fill(tx: Transaction, live: Fragments) -> None:
        lines = status.list_flow_statuses(tx)
        live.put("summary", "publications.summary", Counter(it.state for it in lines), sending.outage_now(tx))
        keys = (f"{it.paragraph} {it.dataset} {it.recipient} {it.stage}" for it in lines)
        live.put_list("rows", (fragment(key, "publications.flow_row", it) for key, it in zip(keys, lines, strict=True)))

    return page(visit, "bm/timetable.html", changing=fill)


@router.get("/sent")
def publications_page(visit: Staff, search: Annotated[PublicationSearch, Query()]) -> Response:
    def fill(tx: Transaction, live: Fragments) -> None:
        filters = search.model_dump(exclude={"before"})
        found = publications.search(tx, Page(_SHOWN, search.before), **filters)
        newest = publications.newer_versions(tx, [each.id for each in found])
        rows = (fragment(f"publication {it.id}", "publications.row", it, newest.get(it.id)) for it in found)
        live.put_list("rows", rows)
        live.put("older", "common.older", f"bm/publications/sent?{urlencode(filters)}&", found, _SHOWN)

    def choices(tx: Transaction) -> dict[str, object]:
        return {"search": search, "datasets": DATASETS, "recipients": RECIPIENTS}

    return page(visit, "bm/publications.html", changing=fill, fixed=choices)


@router.get("/{publication_id}")
def publication_page(publication_id: Id, visit: Staff) -> Response:
    def values(tx: Transaction) -> dict[str, object]:
        it = publications.get(tx, publication_id)
        cut = len(it.rows) > _READ
        rows: list[dict[str, Any]] = from_json(it.rows[:_READ], allow_partial=True)[: -1 if cut else None]
        columns = list(dict.fromkeys(name for row in rows for name in row))
        return {
            "it": it,
            "newest": publications.newer_versions(tx, [it.id]).get(it.id),
            "columns": columns,
            "numeric": {name for row in rows for name, value in row.items() if type(value) in (int, float)},
            "rows": [[_cell(row.get(name)) for name in columns] for row in rows[:_ROWS_SHOWN]],
            "more": cut or len(rows) > _ROWS_SHOWN,
        }

    return page(visit, "bm/publication.html", fixed=values)


@router.get("/{publication_id}/rows")
def download_rows(publication_id: Id, visit: Staff) -> Response:
    it = visit.store.query(publications.get, publication_id)
    headers = {"Content-Disposition": f'attachment; filename="{it.dataset}-{it.id}.json"'}
    return Response(it.rows, media_type="application/json", headers=headers)


def _cell(value: object) -> str:
    return "–" if value is None else value if isinstance(value, str) else json.dumps(value)

"""Routes for the feed of published reports, and for the timetable."""

import json
import sys
from collections.abc import Iterator
from dataclasses import asdict
from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request
from fastapi.responses import StreamingResponse
from pydantic import Field

from asdp.core.db.database import Database
from asdp.core.errors import Invalid
from asdp.core.schemas import Body, Id, Text, View
from asdp.core.web.dependencies import Db
from asdp.reporting import service
from asdp.reporting.repository import publications, report_parts
from asdp.reporting.repository.publications import Publication
from asdp.reporting.repository.report_parts import Piece
from asdp.reporting.sources import Timetable
from asdp.time.text import iso

router = APIRouter(tags=["Reports to Elexon"])

_PAGE = 100


async def _timetable(request: Request) -> Timetable:
    timetable: Timetable = request.app.state.markets.timetable
    return timetable


AllFlows = Annotated[Timetable, Depends(_timetable)]


class PublicationQuery(Body):
    dataset: Text | None = Field(default=None, description="A dataset that `GET /bm/timetable` lists, such as BOALF")
    recipient: Text | None = Field(default=None, description="A recipient that `GET /bm/timetable` lists, such as BMRA")
    after: Id = Field(default=0, description="The last `id` that you have dealt with")
    limit: Id | None = Field(default=None, description="The most publications to return. By default there is no limit")
    rows: bool = Field(default=True, description="With `false`, each has a `row_count` in place of its `rows`")


class LastReportView(View):
    id: int
    subject: str
    version: int
    due: datetime
    published: datetime


class NextReportView(View):
    subject: str
    goes: datetime | None = Field(description="When it is sent. Null for data that is passed on when it is supplied")
    due: datetime
    lacks: str | None = Field(description="What it is waiting for someone to supply")
    failed: bool = Field(description="The last attempt to make it failed. It is tried again each minute")


class FlowView(View):
    paragraph: str
    dataset: str
    title: str
    recipient: str
    stage: str
    kind: str = Field(description="scheduled, on_event or passed_on")
    state: service.FlowState
    last: LastReportView | None = Field(description="Of the reports sent, the one with the latest deadline")
    next: NextReportView | None = Field(description="While the state is `held`, the report that has been held longest")


@router.get("/publications", response_class=StreamingResponse)
def list_publications(
    query: Annotated[PublicationQuery, Query()], database: Db, timetable: AllFlows
) -> StreamingResponse:
    """List reports, oldest first: `[{id, dataset, recipient, stage, subject, version, due, published, rows}]`."""
    filters = (("dataset", query.dataset, timetable.datasets), ("recipient", query.recipient, timetable.recipients))
    for what, given, known in filters:
        if given is not None and given not in known:
            raise Invalid(f"there is no {what} {given[:40]!r}; there are {', '.join(known)}")
    return StreamingResponse(
        service.stream_text(database, _list_pieces(database, query)), media_type="application/json"
    )


@router.get("/bm/timetable")
def show_timetable(database: Db, timetable: AllFlows) -> list[FlowView]:
    """List every market's reports, with what each last sent and what it sends next. The late ones come first."""
    return [FlowView.model_validate(status) for status in database.query(service.list_flow_statuses, timetable)]


def _list_pieces(database: Database, query: PublicationQuery) -> Iterator[Piece]:
    """Yield the pieces of the JSON array. It reads a page at a time, with no transaction open between pages."""
    cursor = query.after
    left = sys.maxsize if query.limit is None else query.limit
    filters = {"dataset": query.dataset, "recipient": query.recipient}
    separator = ""
    yield "["
    while page := database.query(publications.list_after, cursor, limit=min(left, _PAGE), **filters):
        for publication in page:
            yield separator
            yield from _to_pieces(publication, with_rows=query.rows)
            separator = ",\n"
        cursor = page[-1].id
        left -= len(page)
    yield "]"


def _to_pieces(publication: Publication, *, with_rows: bool) -> list[Piece]:
    """Return the pieces of a publication's JSON. Its rows are JSON already, and are not parsed."""
    summary = asdict(publication)
    rows = summary.pop("rows")
    start = json.dumps(summary, default=iso, separators=(",", ":"))[:-1]
    if with_rows:
        return [f'{start},"rows":', *report_parts.to_pieces(rows), "}"]
    return [f'{start},"row_count":{report_parts.count_rows(rows)}}}']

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
from asdp.core.schemas import Body, Id, View
from asdp.core.web.dependencies import Db
from asdp.reporting import service
from asdp.reporting.repository import publications
from asdp.reporting.sources import Timetable
from asdp.time.text import iso

router = APIRouter(tags=["Reports to Elexon"])

_PAGE = 100


async def _timetable(request: Request) -> Timetable:
    timetable: Timetable = request.app.state.markets.timetable
    return timetable


AllFlows = Annotated[Timetable, Depends(_timetable)]


class PublicationQuery(Body):
    dataset: str | None = Field(default=None, description="A dataset that `GET /bm/timetable` lists, such as BOALF")
    recipient: str | None = Field(default=None, description="A recipient that `GET /bm/timetable` lists, such as BMRA")
    after: Id = Field(default=0, description="The last `id` that you have dealt with")
    limit: Id | None = Field(default=None, description="The most publications to return. By default there is no limit")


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
    return StreamingResponse(_stream(database, query), media_type="application/json")


@router.get("/bm/timetable")
def show_timetable(database: Db, timetable: AllFlows) -> list[FlowView]:
    """List every market's reports, with what each last sent and what it sends next. The late ones come first."""
    return [FlowView.model_validate(status) for status in database.query(service.list_flow_statuses, timetable)]


def _stream(database: Database, query: PublicationQuery) -> Iterator[str]:
    """Yield the JSON array a page at a time, with no transaction open between pages."""
    cursor = query.after
    left = sys.maxsize if query.limit is None else query.limit
    filters = {"dataset": query.dataset, "recipient": query.recipient}
    separator = ""
    yield "["
    while page := database.query(publications.list_after, cursor, limit=min(left, _PAGE), **filters):
        yield separator + ",\n".join(map(_to_json, page))
        cursor = page[-1].id
        left -= len(page)
        separator = ",\n"
    yield "]"


def _to_json(publication: publications.Publication) -> str:
    """Return a publication as JSON. Its rows are JSON already, and are not parsed."""
    summary = asdict(publication)
    rows = summary.pop("rows")
    return f'{json.dumps(summary, default=iso, separators=(",", ":"))[:-1]},"rows":{rows}}}'

"""What is due to Elexon's agents, what has been sent, and what is late."""

from dataclasses import asdict
from datetime import datetime

from fastapi import APIRouter
from pydantic import Field

from asdp.core.schemas import View
from asdp.core.web.dependencies import Db
from asdp.reporting import status

router = APIRouter(prefix="/bm", tags=["Reports to Elexon"])


class SentView(View):
    id: int
    subject: str
    version: int
    due: datetime
    published: datetime


class NextView(View):
    subject: str
    goes: datetime | None = Field(description="Null for data that is passed on, which goes when it is supplied")
    due: datetime
    lacks: str | None = Field(description="What it is waiting for someone to supply")


class FlowView(View):
    paragraph: str
    dataset: str
    title: str
    recipient: str
    stage: str
    kind: str = Field(description="scheduled, on_event or passed_on")
    state: status.FlowState
    last: SentView | None = Field(description="Of those sent, the one with the latest deadline")
    next: NextView | None = Field(description="While the state is `held`, the report that has been held longest")


@router.get("/timetable")
def show_timetable(database: Db) -> list[FlowView]:
    """Every flow, STOR's among them. The late ones come first."""
    return [FlowView.model_validate(asdict(each)) for each in database.query(status.list_flow_statuses)]

"""Demand forecasts, constraint boundaries, and the margins that are required."""

from dataclasses import asdict
from datetime import datetime

from fastapi import APIRouter
from pydantic import Field

from asdp.bm.margin import planning
from asdp.bm.margin.repository import boundaries, forecasts, requirements
from asdp.bm.margin.rules.margin import NATIONAL
from asdp.bm.margin.schemas.margin import BoundaryBody, ForecastBody, RequirementBody, ShortName
from asdp.bm.register import editable
from asdp.bm.submissions.routes.views import ElexonView, Range
from asdp.core.web.dependencies import Admin, Commit, ConditionalWrite, Db, ETagRead, Operator
from asdp.core.web.values import Id, View
from asdp.time.span import NEVER, Span

router = APIRouter(prefix="/bm", tags=["BM: margin"])


class RevisedView(View):
    changed: int
    unchanged: int


class ForecastView(ElexonView):
    boundary: str
    start: datetime = Field(serialization_alias="startTime")
    national_demand: int | None
    transmission_demand: int | None = Field(serialization_alias="transmissionSystemDemand")
    received: datetime
    actor: str


class BoundaryView(BoundaryBody):
    name: str


class RequirementView(RequirementBody):
    id: int


@router.post("/forecasts")
def post_forecast(body: ForecastBody, database: Db, actor: Operator) -> RevisedView:
    """A figure or a period that is left out stays as it is. Role: operator."""
    changed = len(database.commit(planning.forecast, given := body.forecasts(), actor=actor))
    return RevisedView(changed=changed, unchanged=len(given) - changed)


@router.get("/forecasts")
def list_forecasts(span: Range, database: Db, boundary: ShortName = NATIONAL) -> list[ForecastView]:
    """Every version of each period that starts in the range, with the one that stands last."""
    return [ForecastView(**row._mapping) for row in database.query(forecasts.history, span) if row.boundary == boundary]


@router.get("/boundaries")
def list_boundaries(database: Db) -> list[BoundaryView]:
    return [BoundaryView(**asdict(each)) for each in database.query(boundaries.every).values()]


@router.get("/boundaries/{name}")
def show_boundary(name: ShortName, tagged: ETagRead) -> BoundaryView:
    with tagged.reading(thing := editable.boundary(name)) as tx:
        return BoundaryView(name=name, **thing.require(tx))


@router.put("/boundaries/{name}")
def put_boundary(name: ShortName, body: BoundaryBody, edit: ConditionalWrite, actor: Operator) -> BoundaryView:
    """Role: operator."""
    with edit.writing(editable.boundary(name)) as tx:
        planning.put_boundary(tx, boundary := body.boundary(name), actor=actor)
    return BoundaryView(**asdict(boundary))


@router.delete("/boundaries/{name}", status_code=204)
def remove_boundary(name: ShortName, edit: ConditionalWrite, commit: Commit, actor: Admin) -> None:
    """Its requirements are withdrawn, and its forecasts kept. Role: admin."""
    with edit.writing(editable.boundary(name), commit) as tx:
        planning.remove_boundary(tx, name, actor=actor)


@router.get("/requirements")
def list_requirements(tagged: ETagRead) -> list[RequirementView]:
    """The defaults, and those for periods that have not ended."""
    with tagged.reading(editable.all_requirements()) as tx:
        found = requirements.during(tx, Span(tx.now, NEVER))
    return [RequirementView(id=number, **asdict(each)) for number, each in found.items()]


@router.post("/requirements", status_code=201)
def post_requirement(body: RequirementBody, edit: ConditionalWrite, actor: Operator) -> RequirementView:
    """It replaces any for the same boundary and times, and keeps the figures that are left out. Role: operator.

    `If-Match` takes the list's `ETag`.
    """
    with edit.writing(editable.all_requirements()) as tx:
        number = body.save(tx, actor=actor)
        return RequirementView(id=number, **asdict(requirements.get(tx, number)))


@router.delete("/requirements/{number}", status_code=204)
def withdraw_requirement(number: Id, edit: ConditionalWrite, commit: Commit, actor: Operator) -> None:
    """`If-Match` takes the list's `ETag`. Role: operator."""
    with edit.writing(editable.all_requirements(), commit) as tx:
        planning.withdraw_requirement(tx, number, actor=actor)

"""API routes for forecasts, boundaries, requirements, the margin outlook, system warnings and interconnectors."""

from dataclasses import asdict
from datetime import datetime
from enum import Enum
from functools import partial
from typing import Any

from fastapi import APIRouter, Request
from pydantic import SkipValidation

from asdp.bm.margin import repository, schemas
from asdp.bm.margin.rules.indicators import NATIONAL
from asdp.bm.margin.rules.interconnectors import InterconnectorNote
from asdp.bm.margin.service import interconnectors, outlook, planning, positions, system_warnings
from asdp.bm.margin.service.held_reserve import HeldPeriod, load_held_reserve
from asdp.bm.rules import gates
from asdp.bm.schemas import OptionalNote
from asdp.bm.submissions.schemas import TimeRange
from asdp.core.db import staging
from asdp.core.db.derived import cache_of
from asdp.core.errors import Invalid
from asdp.core.schemas import Id, Time
from asdp.core.web.dependencies import Admin, Db, Operator
from asdp.core.web.editing import Commit, ConditionalWrite, ETagRead
from asdp.core.web.error_replies import validate_body
from asdp.merit_order.sources import OfferSources
from asdp.time.span import DAY, NEVER, Span

router = APIRouter(prefix="/bm")

_MARGIN: list[str | Enum] = ["BM: margin"]
_INTERCONNECTORS: list[str | Enum] = ["BM: interconnectors"]
_MAX_RANGE = 7 * DAY


@router.post("/forecasts", tags=_MARGIN)
def post_forecast(
    body: SkipValidation[schemas.ForecastBody], database: Db, actor: Operator
) -> schemas.ForecastResultView:
    """Save demand forecasts. A figure or a period that is left out stays as it is. Role: operator."""
    forecasts = validate_body(schemas.ForecastBody, body).forecasts()
    plan = partial(planning.plan_forecasts, forecasts=forecasts, actor=actor)
    changed = len(staging.save(database, plan, [planning.FORECASTS_TOPIC]))
    return schemas.ForecastResultView(changed=changed, unchanged=len(forecasts) - changed)


@router.get("/forecasts", tags=_MARGIN)
def list_forecasts(span: TimeRange, database: Db, boundary: schemas.ShortName = NATIONAL) -> list[schemas.ForecastView]:
    """List every version of the forecast for each period that starts in the range, oldest first."""
    rows = database.query(repository.list_forecast_versions, span)
    return [schemas.ForecastView(**row._mapping) for row in rows if row.boundary == boundary]


@router.get("/boundaries", tags=_MARGIN)
def list_boundaries(database: Db) -> list[schemas.BoundaryView]:
    """List the constraint boundaries."""
    return [
        schemas.BoundaryView(**asdict(boundary)) for boundary in database.query(repository.list_boundaries).values()
    ]


@router.get("/boundaries/{name}", tags=_MARGIN)
def show_boundary(name: schemas.ShortName, etag: ETagRead) -> schemas.BoundaryView:
    with etag.reading(editable := planning.editable_boundary(name)) as tx:
        return schemas.BoundaryView(name=name, **editable.require(tx))


@router.put("/boundaries/{name}", tags=_MARGIN)
def put_boundary(
    name: schemas.ShortName, body: schemas.BoundaryBody, edit: ConditionalWrite, actor: Operator
) -> schemas.BoundaryView:
    """Register or replace a constraint boundary. Role: operator."""
    boundary = body.boundary(name)
    with edit.writing(planning.editable_boundary(name)) as tx:
        planning.put_boundary(tx, boundary, actor=actor)
    return schemas.BoundaryView(**asdict(boundary))


@router.delete("/boundaries/{name}", status_code=204, tags=_MARGIN)
def remove_boundary(name: schemas.ShortName, edit: ConditionalWrite, commit: Commit, actor: Admin) -> None:
    """Remove a boundary and withdraw its requirements. Its forecasts are kept. Role: admin."""
    with edit.writing(planning.editable_boundary(name), commit) as tx:
        planning.remove_boundary(tx, name, actor=actor)


@router.get("/requirements", tags=_MARGIN)
def list_requirements(etag: ETagRead) -> list[schemas.RequirementView]:
    """List the default requirements, and those for periods that have not ended."""
    with etag.reading(planning.editable_requirement_list()) as tx:
        requirements = repository.list_requirements(tx, Span(tx.now, NEVER))
    return [schemas.RequirementView(id=number, **asdict(requirement)) for number, requirement in requirements.items()]


@router.post("/requirements", status_code=201, tags=_MARGIN)
def post_requirement(body: schemas.RequirementBody, edit: ConditionalWrite, actor: Operator) -> schemas.RequirementView:
    """Set a requirement, replacing any for the same boundary and times. Role: operator.

    Figures that are left out are kept. `If-Match` takes the list's `ETag`.
    """
    with edit.writing(planning.editable_requirement_list()) as tx:
        number = body.save(tx, actor=actor)
        return schemas.RequirementView(id=number, **asdict(repository.get_requirement(tx, number)))


@router.delete("/requirements/{number}", status_code=204, tags=_MARGIN)
def withdraw_requirement(number: Id, edit: ConditionalWrite, commit: Commit, actor: Operator) -> None:
    """Withdraw a requirement. `If-Match` takes the list's `ETag`. Role: operator."""
    with edit.writing(planning.editable_requirement_list(), commit) as tx:
        planning.withdraw_requirement(tx, number, actor=actor)


@router.get("/margin", tags=_MARGIN)
def show_margin(
    span: TimeRange, request: Request, database: Db, sources: OfferSources, boundary: schemas.ShortName = NATIONAL
) -> list[schemas.MarginPeriodView]:
    """Show the margin in each settlement period that the range touches, for up to 7 days."""
    if span.length > _MAX_RANGE:
        raise Invalid(f"from and to are at most {_MAX_RANGE.days} days apart")
    with database.read() as tx:
        periods = outlook.assess(tx, span, boundary=boundary)[boundary]
        whole, national = gates.whole_periods(span), boundary == NATIONAL
        stor = positions.get_declared_reserve(tx, sources, whole) if national else {}
        load_held = partial(load_held_reserve, markets=request.app.state.markets, span=whole)
        held = cache_of(database).run(tx, load_held).value if national else {}

    def reserve(start: datetime) -> dict[str, Any]:
        directions = held.get(start, HeldPeriod())._asdict().items()
        return {f"{name}_slow_reserve": own._asdict() if national else None for name, own in directions}

    return [
        schemas.MarginPeriodView(
            **asdict(indicators),
            settlement_date=indicators.day.date,
            settlement_period=indicators.period,
            margin_required=margin,
            nrapm_required=nrapm,
            stor_declared=stor.get(indicators.start),
            **reserve(indicators.start),
        )
        for indicators, margin, nrapm, _ in periods
    ]


@router.get("/shortfall", tags=_MARGIN)
def show_shortfall(database: Db, sources: OfferSources) -> list[schemas.PositionView]:
    """Show the imbalance, net of what has been instructed, for each period in the window that has a forecast."""
    with database.read() as tx:
        national = outlook.load_indicators(tx, gates.window(tx.now), boundary=NATIONAL)[NATIONAL]
        periods = positions.list_positions(tx, sources, national)
    return [schemas.PositionView.from_object(position, **asdict(position.span)) for position in periods]


@router.get("/warnings", tags=_MARGIN)
def list_warnings(database: Db, since: Time | None = None) -> list[schemas.WarningView]:
    """List the system warnings that end after `since`, by default now, newest first."""
    return database.query(schemas.list_warning_views, since)


@router.post("/warnings", status_code=201, tags=_MARGIN)
def issue_warning(body: schemas.WarningBody, commit: Commit, actor: Operator) -> schemas.WarningView:
    """Issue a system warning, which may supersede another. Role: operator."""
    return commit(lambda tx: schemas.WarningView.from_warning(body.issue(tx, actor=actor), tx.now))


@router.post("/warnings/{number}/cancel", tags=_MARGIN)
def cancel_warning(number: Id, body: OptionalNote, database: Db, actor: Operator) -> schemas.WarningView:
    """Cancel a system warning. The note is published. Role: operator."""
    with database.write() as tx:
        return schemas.WarningView.from_warning(system_warnings.cancel(tx, number, body.note, actor=actor), tx.now)


@router.get("/interconnectors", tags=_INTERCONNECTORS)
def list_interconnectors(database: Db) -> list[schemas.InterconnectorView]:
    links = database.query(repository.list_interconnectors).values()
    return [schemas.InterconnectorView.model_validate(link, from_attributes=True) for link in links]


@router.get("/interconnectors/{name}", tags=_INTERCONNECTORS)
def show_interconnector(name: schemas.ShortName, etag: ETagRead) -> schemas.InterconnectorView:
    with etag.reading(editable := interconnectors.editable_interconnector(name)) as tx:
        editable.require(tx)
        return schemas.InterconnectorView.model_validate(
            repository.list_interconnectors(tx)[name], from_attributes=True
        )


@router.put("/interconnectors/{name}", tags=_INTERCONNECTORS)
def put_interconnector(
    name: schemas.ShortName, body: schemas.InterconnectorBody, edit: ConditionalWrite, actor: Admin
) -> schemas.InterconnectorView:
    """Register or replace an interconnector. Role: admin."""
    with edit.writing(interconnectors.editable_interconnector(name)) as tx:
        interconnectors.put_interconnector(tx, body.link(name), actor=actor)
    return schemas.InterconnectorView(name=name, **dict(body))


@router.get("/interconnectors/{name}/notes", tags=_INTERCONNECTORS)
def list_interconnector_notes(name: schemas.ShortName, span: TimeRange, database: Db) -> list[InterconnectorNote]:
    """List an interconnector's notes that overlap the range, oldest first."""
    return [note for note in database.query(repository.list_notes, span) if note.link == name]


@router.post("/interconnectors/{name}/notes", status_code=201, tags=_INTERCONNECTORS)
def add_interconnector_note(
    name: schemas.ShortName, body: schemas.InterconnectorNoteBody, database: Db, actor: Operator
) -> InterconnectorNote:
    """Note a capability for a time, or advice to the external operator. Role: operator.

    Where capabilities overlap, the latest applies.
    """
    note = body.note(name)
    database.commit(interconnectors.add_note, note, actor=actor)
    return note

"""Demand forecasts, constraint boundaries, and the margins that are required."""

from dataclasses import asdict
from enum import Enum
from typing import Annotated

from fastapi import APIRouter, Body

from asdp.bm.margin import positions, repository
from asdp.bm.margin.rules.indicators import NATIONAL
from asdp.bm.margin.rules.interconnectors import InterconnectorNote
from asdp.bm.margin.schemas import (
    BoundaryBody,
    BoundaryView,
    ForecastBody,
    ForecastResultView,
    ForecastView,
    InterconnectorBody,
    InterconnectorNoteBody,
    InterconnectorView,
    MarginPeriodView,
    PositionView,
    RequirementBody,
    RequirementView,
    ShortName,
    WarningBody,
    WarningView,
    list_warning_views,
)
from asdp.bm.margin.service import interconnectors, outlook, planning, system_warnings
from asdp.bm.rules import gates
from asdp.bm.schemas import NoteBody
from asdp.bm.submissions.schemas import TimeRange
from asdp.core.errors import Invalid
from asdp.core.schemas import Id, Time
from asdp.core.web.dependencies import Admin, Commit, ConditionalWrite, Db, ETagRead, Operator
from asdp.time.span import DAY, NEVER, Span

router = APIRouter(prefix="/bm")

_MARGIN_TAGS: list[str | Enum] = ["BM: margin"]


@router.post("/forecasts", tags=_MARGIN_TAGS)
def post_forecast(body: ForecastBody, database: Db, actor: Operator) -> ForecastResultView:
    """A figure or a period that is left out stays as it is. Role: operator."""
    changed = len(database.commit(planning.save_forecasts, given := body.forecasts(), actor=actor))
    return ForecastResultView(changed=changed, unchanged=len(given) - changed)


@router.get("/forecasts", tags=_MARGIN_TAGS)
def list_forecasts(span: TimeRange, database: Db, boundary: ShortName = NATIONAL) -> list[ForecastView]:
    """Every version of each period that starts in the range, with the one that stands last."""
    return [
        ForecastView(**row._mapping)
        for row in database.query(repository.list_forecast_versions, span)
        if row.boundary == boundary
    ]


@router.get("/boundaries", tags=_MARGIN_TAGS)
def list_boundaries(database: Db) -> list[BoundaryView]:
    return [BoundaryView(**asdict(each)) for each in database.query(repository.list_boundaries).values()]


@router.get("/boundaries/{name}", tags=_MARGIN_TAGS)
def show_boundary(name: ShortName, tagged: ETagRead) -> BoundaryView:
    with tagged.reading(thing := planning.editable_boundary(name)) as tx:
        return BoundaryView(name=name, **thing.require(tx))


@router.put("/boundaries/{name}", tags=_MARGIN_TAGS)
def put_boundary(name: ShortName, body: BoundaryBody, edit: ConditionalWrite, actor: Operator) -> BoundaryView:
    """Role: operator."""
    with edit.writing(planning.editable_boundary(name)) as tx:
        planning.put_boundary(tx, boundary := body.boundary(name), actor=actor)
    return BoundaryView(**asdict(boundary))


@router.delete("/boundaries/{name}", status_code=204, tags=_MARGIN_TAGS)
def remove_boundary(name: ShortName, edit: ConditionalWrite, commit: Commit, actor: Admin) -> None:
    """Its requirements are withdrawn, and its forecasts kept. Role: admin."""
    with edit.writing(planning.editable_boundary(name), commit) as tx:
        planning.remove_boundary(tx, name, actor=actor)


@router.get("/requirements", tags=_MARGIN_TAGS)
def list_requirements(tagged: ETagRead) -> list[RequirementView]:
    """The defaults, and those for periods that have not ended."""
    with tagged.reading(planning.editable_requirement_list()) as tx:
        found = repository.list_requirements(tx, Span(tx.now, NEVER))
    return [RequirementView(id=number, **asdict(each)) for number, each in found.items()]


@router.post("/requirements", status_code=201, tags=_MARGIN_TAGS)
def post_requirement(body: RequirementBody, edit: ConditionalWrite, actor: Operator) -> RequirementView:
    """It replaces any for the same boundary and times, and keeps the figures that are left out. Role: operator.

    `If-Match` takes the list's `ETag`.
    """
    with edit.writing(planning.editable_requirement_list()) as tx:
        number = body.save(tx, actor=actor)
        return RequirementView(id=number, **asdict(repository.get_requirement(tx, number)))


@router.delete("/requirements/{number}", status_code=204, tags=_MARGIN_TAGS)
def withdraw_requirement(number: Id, edit: ConditionalWrite, commit: Commit, actor: Operator) -> None:
    """`If-Match` takes the list's `ETag`. Role: operator."""
    with edit.writing(planning.editable_requirement_list(), commit) as tx:
        planning.withdraw_requirement(tx, number, actor=actor)


_LONGEST = 7 * DAY


@router.get("/margin", tags=_MARGIN_TAGS)
def show_margin(span: TimeRange, database: Db, boundary: ShortName = NATIONAL) -> list[MarginPeriodView]:
    """Each settlement period that the range touches, for up to 7 days."""
    if span.length > _LONGEST:
        raise Invalid(f"from and to are at most {_LONGEST.days} days apart")
    with database.read() as tx:
        periods = outlook.assess(tx, span, boundary=boundary)[boundary]
        stor = positions.stor_declared(tx, gates.whole_periods(span)) if boundary == NATIONAL else {}
    return [
        MarginPeriodView(
            **asdict(it),
            settlement_date=it.day.date,
            settlement_period=it.period,
            margin_required=margin,
            nrapm_required=nrapm,
            stor_declared=stor.get(it.start),
        )
        for it, margin, nrapm, _ in periods
    ]


@router.get("/shortfall", tags=_MARGIN_TAGS)
def show_shortfall(database: Db) -> list[PositionView]:
    """For each period in the window that has a forecast: the imbalance, net of what has been instructed."""
    with database.read() as tx:
        found = positions.positions(tx, outlook.load_indicators(tx, gates.window(tx.now), boundary=NATIONAL)[NATIONAL])
    return [PositionView(**it._asdict(), **asdict(it.span), short=it.short) for it in found]


@router.get("/warnings", tags=_MARGIN_TAGS)
def list_warnings(database: Db, since: Time | None = None) -> list[WarningView]:
    """Those that end after `since`, or after now. Newest first."""
    return database.query(list_warning_views, since)


@router.post("/warnings", status_code=201, tags=_MARGIN_TAGS)
def issue_warning(body: WarningBody, commit: Commit, actor: Operator) -> WarningView:
    """Issue one, perhaps in place of another. Role: operator."""
    return commit(lambda tx: WarningView.from_warning(body.issue(tx, actor=actor), tx.now))


@router.post("/warnings/{number}/cancel", tags=_MARGIN_TAGS)
def cancel_warning(
    number: Id, body: Annotated[NoteBody, Body(default_factory=NoteBody)], database: Db, actor: Operator
) -> WarningView:
    """The note is published. Role: operator."""
    with database.write() as tx:
        return WarningView.from_warning(system_warnings.cancel(tx, number, body.note, actor=actor), tx.now)


_INTERCONNECTORS_TAGS: list[str | Enum] = ["BM: interconnectors"]


@router.get("/interconnectors", tags=_INTERCONNECTORS_TAGS)
def list_interconnectors(database: Db) -> list[InterconnectorView]:
    return [
        InterconnectorView.model_validate(each, from_attributes=True)
        for each in database.query(repository.list_interconnectors).values()
    ]


@router.get("/interconnectors/{name}", tags=_INTERCONNECTORS_TAGS)
def show_interconnector(name: ShortName, tagged: ETagRead) -> InterconnectorView:
    with tagged.reading(thing := interconnectors.editable_interconnector(name)) as tx:
        thing.require(tx)
        return InterconnectorView.model_validate(repository.list_interconnectors(tx)[name], from_attributes=True)


@router.put("/interconnectors/{name}", tags=_INTERCONNECTORS_TAGS)
def put_interconnector(
    name: ShortName, body: InterconnectorBody, edit: ConditionalWrite, actor: Admin
) -> InterconnectorView:
    """Role: admin."""
    with edit.writing(interconnectors.editable_interconnector(name)) as tx:
        interconnectors.put_interconnector(tx, body.link(name), actor=actor)
    return InterconnectorView(name=name, **dict(body))


@router.get("/interconnectors/{name}/notes", tags=_INTERCONNECTORS_TAGS)
def list_interconnector_notes(name: ShortName, span: TimeRange, database: Db) -> list[InterconnectorNote]:
    return [each for each in database.query(repository.list_notes, span) if each.link == name]


@router.post("/interconnectors/{name}/notes", status_code=201, tags=_INTERCONNECTORS_TAGS)
def add_interconnector_note(
    name: ShortName, body: InterconnectorNoteBody, database: Db, actor: Operator
) -> InterconnectorNote:
    """A capability for a time, of which the latest prevails, or advice to the external operator. Role: operator."""
    database.commit(interconnectors.add_note, note := body.note(name), actor=actor)
    return note

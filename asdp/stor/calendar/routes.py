"""The API for seasons and windows."""

from datetime import datetime

from fastapi import APIRouter
from pydantic import Field

from asdp.core.schemas import Day, Name, View
from asdp.core.web.dependencies import Admin, Db
from asdp.core.web.editing import Commit, ConditionalWrite, ETagRead, WithWarnings
from asdp.stor.calendar import repository, service
from asdp.stor.calendar.schemas import SeasonBody
from asdp.stor.rules.calendar import WindowKind
from asdp.time.days import OperationalDay

router = APIRouter(tags=["Calendar"])


class WindowView(View):
    start: datetime
    end: datetime
    kind: WindowKind
    mw_gate: datetime
    price_gate: datetime
    assumed: bool = Field(description="No season covers this day, so the times are borrowed from another year")


class SavedSeason(WithWarnings, SeasonBody):
    pass


@router.get("/windows")
def list_windows(database: Db, day: Day | None = None) -> list[WindowView]:
    """List an operational day's windows in time order. The default is the present day."""
    operational_day = OperationalDay(day) if day else OperationalDay.containing(database.clock.now())
    windows = database.query(repository.get_calendar).windows(operational_day)
    return [WindowView.model_validate(window) for window in windows]


@router.get("/seasons")
def list_seasons(database: Db) -> list[SeasonBody]:
    """List the registered seasons, which override the built-in calendar."""
    return [SeasonBody.from_season(season) for season in database.query(repository.get_calendar).seasons]


@router.get("/seasons/{name}")
def show_season(name: Name, etag: ETagRead) -> SeasonBody:
    editable = service.editable_season(name)
    with etag.reading(editable) as tx:
        editable.require(tx)
        return SeasonBody.from_season(service.get_seasons(tx)[name])


@router.put("/seasons/{name}", response_model_exclude_unset=True)
def put_season(name: Name, body: SeasonBody, edit: ConditionalWrite, commit: Commit, actor: Admin) -> SavedSeason:
    """Register or change a season. Role: admin.

    It is refused if it overlaps another season, or would change a window that has been declared.
    """
    season = body.to_season(name)
    _close_due_gates(commit)
    with edit.writing(service.editable_season(name), commit) as tx:
        service.put_seasons(tx, [season], actor=actor)
    return SavedSeason.from_season(season).model_copy(update=edit.warnings_field)


@router.delete("/seasons/{name}", status_code=204)
def remove_season(name: Name, edit: ConditionalWrite, commit: Commit, actor: Admin) -> None:
    """Remove a season. Its days then have the built-in calendar's windows. Role: admin."""
    _close_due_gates(commit)
    with edit.writing(service.editable_season(name), commit) as tx:
        service.remove_season(tx, name, actor=actor)


def _close_due_gates(commit: Commit) -> None:
    if not commit.dry_run:
        service.close_due_gates(commit.database)

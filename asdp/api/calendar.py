"""Seasons and windows."""

from datetime import datetime

from fastapi import APIRouter
from pydantic import Field

from asdp.api.context import Admin, Store
from asdp.core.values import Day, Name, View
from asdp.intake.seasons import SeasonBody
from asdp.stor import calendar_edits
from asdp.stor.rules.calendar import WindowKind
from asdp.stor.store import seasons
from asdp.time.days import OperationalDay

router = APIRouter(tags=["Calendar"])


class WindowView(View):
    start: datetime
    end: datetime
    kind: WindowKind
    mw_gate: datetime
    price_gate: datetime
    assumed: bool = Field(description="No season covers this day, so the times are borrowed from another year")


@router.get("/windows")
def list_windows(store: Store, day: Day | None = None) -> list[WindowView]:
    """An operational day's windows, in time order. By default, the present day's."""
    which = OperationalDay(day) if day else OperationalDay.containing(store.clock.now())
    return [WindowView.model_validate(window) for window in store.query(seasons.calendar).windows(which)]


@router.get("/seasons")
def list_seasons(store: Store) -> list[SeasonBody]:
    """The registered seasons, which override the built-in calendar."""
    return [SeasonBody.of(season) for season in store.query(seasons.calendar).seasons]


@router.put("/seasons/{name}")
def put_season(name: Name, body: SeasonBody, store: Store, actor: Admin) -> SeasonBody:
    """Refused if it overlaps another, or would do away with a window that has been declared. Role: admin."""
    season = body.season(name)
    store.commit(calendar_edits.put_seasons, [season], actor=actor)
    return SeasonBody.of(season)


@router.delete("/seasons/{name}", status_code=204)
def remove_season(name: Name, store: Store, actor: Admin) -> None:
    """Remove a season. Its days then have the built-in calendar's windows. Role: admin."""
    store.commit(calendar_edits.remove_season, name, actor=actor)

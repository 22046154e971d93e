"""Seasons and windows."""

from datetime import datetime
from typing import Annotated, Self

from fastapi import APIRouter
from pydantic import AfterValidator, Field

from asdp.api.context import Admin, Store
from asdp.api.values import Dated, Day, Name, View
from asdp.stor import registration
from asdp.stor.rules.calendar import WindowKind
from asdp.stor.rules.seasons import Season, disorder, pattern_as_text, pattern_from_text
from asdp.stor.store import seasons
from asdp.time.days import OperationalDay

router = APIRouter(tags=["Calendar"])


def _in_order(pairs: list[tuple[str, str]]) -> list[tuple[str, str]]:
    if why := disorder(pattern_from_text(pairs)):
        raise ValueError(why)
    return pairs


WallClock = Annotated[str, Field(pattern="^([01][0-9]|2[0-3]):[0-5][0-9]$", examples=["06:00"])]
FirmWindows = Annotated[
    list[tuple[WallClock, WallClock]],
    Field(max_length=48, description="Firm windows in local time, in order from 05:00"),
    AfterValidator(_in_order),
]


class SeasonBody(Dated):
    name: str | None = Field(default=None, description="Ignored, so that what GET gives can be put back")
    working: FirmWindows
    non_working: FirmWindows

    @classmethod
    def of(cls, season: Season) -> Self:
        return cls(
            name=season.name,
            start_date=season.start_date,
            end_date=season.end_date,
            working=pattern_as_text(season.working),
            non_working=pattern_as_text(season.non_working),
        )


class WindowView(View):
    start: datetime
    end: datetime
    kind: WindowKind
    mw_gate: datetime
    price_gate: datetime


@router.get("/windows")
def list_windows(store: Store, day: Day | None = None) -> list[WindowView]:
    """An operational day's windows, in time order. By default, the present day's."""
    which = OperationalDay(day) if day else OperationalDay.containing(store.clock.now())
    return [WindowView.model_validate(window) for window in store.query(seasons.calendar).windows(which)]


@router.get("/seasons")
def list_seasons(store: Store) -> list[SeasonBody]:
    """Those that override the built-in calendar."""
    return [SeasonBody.of(season) for season in store.query(seasons.calendar).seasons]


@router.put("/seasons/{name}")
def put_season(name: Name, body: SeasonBody, store: Store, actor: Admin) -> SeasonBody:
    """Refused if it overlaps another, or would do away with a window that has been declared. Role: admin."""
    season = Season(
        name=name,
        start_date=body.start_date,
        end_date=body.end_date,
        working=pattern_from_text(body.working),
        non_working=pattern_from_text(body.non_working),
    )
    store.commit(registration.put_season, season, actor=actor)
    return SeasonBody.of(season)


@router.delete("/seasons/{name}", status_code=204)
def remove_season(name: Name, store: Store, actor: Admin) -> None:
    """Its days go back to the built-in calendar. Role: admin."""
    store.commit(registration.remove_season, name, actor=actor)

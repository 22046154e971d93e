"""Administration: seasons."""

import re

from fastapi import APIRouter
from fastapi.responses import Response

from asdp.console.replies import dialog, done, page
from asdp.console.visits import Admin, Posted
from asdp.core.cells import read_wall_clock
from asdp.core.errors import Invalid, NotFound, Refused
from asdp.core.names import require_name
from asdp.core.values import Name
from asdp.intake.seasons import SeasonBody
from asdp.stor import calendar_edits
from asdp.stor.store import seasons

router = APIRouter(prefix="/admin")


@router.get("/seasons")
def seasons_page(visit: Admin) -> Response:
    return page(visit, "admin/seasons.html", fixed=lambda tx: {"seasons": seasons.calendar(tx).seasons})


@router.get("/season")
def season_dialog(visit: Admin, edit: Name | None = None) -> Response:
    season = next((each for each in visit.store.query(seasons.calendar).seasons if each.name == edit), None)
    if edit and season is None:
        raise NotFound(f"there is no season {edit!r}")
    return dialog("season", season=season)


@router.post("/season")
def save_season(visit: Admin, form: Posted) -> Response:
    require_name(name := form["edit"] or form["name"].strip())
    lines = (line.strip().partition(" ") for line in form["special_days"].splitlines() if line.strip())
    windows = {
        "working": _windows(form["working"]),
        "non_working": _windows(form["non_working"]),
        "special_days": {day: _windows(text) for day, _, text in lines},
    }
    season = SeasonBody.model_validate(form.filled("start_date", "end_date") | windows).season(name)
    with visit.store.write() as tx:
        if not form["edit"] and any(each.name == name for each in seasons.calendar(tx).seasons):
            raise Refused(f"there is a season {name!r} already", reasons=["name_taken"])
        calendar_edits.put_seasons(tx, [season], actor=visit.actor.name)
    return done(f"Season {name} is saved.", reload=True)


@router.post("/seasons/{name}/remove")
def remove_season(name: Name, visit: Admin) -> Response:
    visit.store.commit(calendar_edits.remove_season, name, actor=visit.actor.name)
    return done(f"Season {name} is removed.", reload=True)


def _windows(text: str) -> list[tuple[str, str]]:
    found = []
    for each in filter(str.strip, text.split(",")):
        try:
            start, end = (f"{read_wall_clock(edge.strip()):%H:%M}" for edge in re.split("[-–]", each))
        except ValueError:
            raise Invalid(f"{each.strip()[:40]!r} is not a window such as 06:00–13:00") from None
        found.append((start, end))
    return found

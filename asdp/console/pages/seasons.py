"""Administration: seasons."""

from fastapi import APIRouter
from fastapi.responses import Response

from asdp.console import season_forms
from asdp.console.field_errors import about
from asdp.console.replies import dialog, done, page
from asdp.console.visits import Admin, Posted
from asdp.core.errors import NotFound, Refused
from asdp.core.names import require_name
from asdp.core.values import Name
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
    with about("name"):
        require_name(name := form["edit"] or form["name"].strip())
    season = season_forms.season(form).season(name)
    with visit.store.write() as tx:
        if not form["edit"] and any(each.name == name for each in seasons.calendar(tx).seasons):
            raise Refused(f"there is a season {name!r} already", reasons=["name_taken"])
        calendar_edits.put_seasons(tx, [season], actor=visit.actor.name)
    return done(f"Season {name} is saved.", reload=True)


@router.post("/seasons/{name}/remove")
def remove_season(name: Name, visit: Admin) -> Response:
    visit.store.commit(calendar_edits.remove_season, name, actor=visit.actor.name)
    return done(f"Season {name} is removed.", reload=True)

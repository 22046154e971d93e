"""Administration: seasons."""

from fastapi import APIRouter
from fastapi.responses import Response

from asdp.console import editing, season_forms
from asdp.console.confirming import commit_or_ask
from asdp.console.field_errors import about
from asdp.console.replies import dialog, done, page
from asdp.console.visits import Admin, Posted
from asdp.core.auth.names import require_name
from asdp.core.db.database import Transaction
from asdp.core.errors import NotFound
from asdp.core.web.values import Name
from asdp.stor.calendar import repository as calendar_repository
from asdp.stor.calendar import service as calendar_service
from asdp.stor.contracts import editable

router = APIRouter(prefix="/admin")


@router.get("/seasons")
def seasons_page(visit: Admin) -> Response:
    return page(visit, "admin/seasons.html", fixed=lambda tx: {"seasons": calendar_repository.calendar(tx).seasons})


@router.get("/season")
def season_dialog(visit: Admin, edit: Name | None = None) -> Response:
    with visit.store.read() as tx:
        season = next((each for each in calendar_repository.calendar(tx).seasons if each.name == edit), None)
        version = editing.version(tx, editable.season(edit)) if edit else editing.EMPTY
    if edit and season is None:
        raise NotFound(f"there is no season {edit!r}")
    return dialog("season", season=season, version=version)


@router.post("/season")
def save_season(visit: Admin, form: Posted) -> Response:
    with about("name"):
        require_name(name := form["edit"] or form["name"].strip())
    season = season_forms.season(form).season(name)

    def command(tx: Transaction) -> Response:
        with editing.saving_in(tx, form, editable.season(name), adding=not form["edit"]) as save:
            calendar_service.put_seasons(tx, [season], actor=visit.actor.name)
        return done(save.said(f"Season {name} is saved."), reload=True)

    return commit_or_ask(visit, form, command, question=f"Save season {name}?", button="Save")


@router.post("/seasons/{name}/remove")
def remove_season(name: Name, visit: Admin, form: Posted) -> Response:
    def command(tx: Transaction) -> Response:
        calendar_service.remove_season(tx, name, actor=visit.actor.name)
        return done(f"Season {name} is removed.", reload=True)

    return commit_or_ask(visit, form, command, question=f"Remove season {name}?", button="Remove")

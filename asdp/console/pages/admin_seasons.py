"""Administration: the Seasons tab and its form."""

import re
from datetime import date

from fastapi import APIRouter, Response
from pydantic import TypeAdapter

from asdp.console import editing
from asdp.console.dependencies import Admin
from asdp.console.forms import Form, PostedForm, errors_for_field
from asdp.console.responses import commit_or_ask, dialog, done, page, readback
from asdp.core.db.database import Transaction
from asdp.core.errors import NotFound
from asdp.core.files.csv_values import parse_time_of_day
from asdp.core.names import require_valid_name
from asdp.core.schemas import Day, Name
from asdp.stor.calendar import service as calendar_service
from asdp.stor.calendar.schemas import SeasonBody

router = APIRouter()

_Windows = list[tuple[str, str]]
_KINDS_OF_DAY = {"working": "Working days", "non_working": "Sundays and bank holidays"}
_DAY = TypeAdapter[date](Day)


@router.get("/admin/seasons")
def seasons_page(ctx: Admin) -> Response:
    return page(ctx, "admin/seasons.html", values=lambda tx: {"seasons": calendar_service.get_calendar(tx).seasons})


@router.get("/admin/season")
def season_dialog(ctx: Admin, edit: Name | None = None) -> Response:
    with ctx.database.read() as tx:
        season = next((stored for stored in calendar_service.get_calendar(tx).seasons if stored.name == edit), None)
        version = editing.version_field(tx, calendar_service.editable_season(edit) if edit else None)
    if edit and season is None:
        raise NotFound(f"there is no season {edit!r}")
    return dialog("season", season=season, version=version)


@router.post("/admin/season")
def save_season(ctx: Admin, form: PostedForm) -> Response:
    name = form["edit"] or form["name"].strip()
    with errors_for_field("name"):
        require_valid_name(name)
    windows = {**_parse_usual_days(form), "special_days": _parse_special_days(form)}
    season = SeasonBody.model_validate({**form.filled("start_date", "end_date"), **windows}).to_season(name)

    def command(tx: Transaction) -> Response:
        with editing.saving_in(tx, form, calendar_service.editable_season(name), adding=not form["edit"]) as save:
            calendar_service.put_seasons(tx, [season], actor=ctx.actor.name)
        return done(save.message(f"Season {name} is saved."), reload=True)

    calendar_service.close_due_gates(ctx.database)
    return commit_or_ask(ctx, form, command, question=f"Save season {name}?", button="Save")


@router.post("/admin/seasons/{name}/remove")
def remove_season(name: Name, ctx: Admin, form: PostedForm) -> Response:
    def command(tx: Transaction) -> Response:
        calendar_service.remove_season(tx, name, actor=ctx.actor.name)
        return done(f"Season {name} is removed.", reload=True)

    calendar_service.close_due_gates(ctx.database)
    return commit_or_ask(ctx, form, command, question=f"Remove season {name}?", button="Remove")


@router.post("/admin/season/readback")
def season_readback(_: Admin, form: PostedForm) -> Response:
    named = {_KINDS_OF_DAY[name]: windows for name, windows in _parse_usual_days(form).items()}
    named |= {f"{day:%a} {day.day} {day:%b %Y}": windows for day, windows in _parse_special_days(form).items()}
    return readback([f"{day}: {', '.join(map('–'.join, times)) or 'no firm window'}" for day, times in named.items()])


def _parse_usual_days(form: Form) -> dict[str, _Windows]:
    windows = {}
    for name in _KINDS_OF_DAY:
        with errors_for_field(name):
            windows[name] = _parse_windows(form[name])
    return windows


def _parse_special_days(form: Form) -> dict[date, _Windows]:
    windows = {}
    with errors_for_field("special_days"):
        for first, *rest in filter(None, map(str.split, form["special_days"].splitlines())):
            day = _DAY.validate_python(first)
            if day in windows:
                raise ValueError(f"{day} is on two lines: put all its windows on one, with commas between them")
            windows[day] = _parse_windows(" ".join(rest))
    return windows


def _parse_windows(text: str) -> _Windows:
    windows = []
    for window in filter(str.strip, text.split(",")):
        try:
            start, end = (f"{parse_time_of_day(edge.strip()):%H:%M}" for edge in re.split("[-–]", window))
        except ValueError:
            raise ValueError(f"{window.strip()[:40]!r} is not a window such as 06:00–13:00") from None
        windows.append((start, end))
    return windows

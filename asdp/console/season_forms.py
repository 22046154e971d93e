"""Read the windows in the season form."""

import re
from datetime import date

from pydantic import TypeAdapter

from asdp.console.field_errors import about
from asdp.console.visits import Form
from asdp.core.files.cells import read_wall_clock
from asdp.core.web.values import Day
from asdp.stor.calendar.schemas import SeasonBody

Windows = list[tuple[str, str]]

_KINDS_OF_DAY = {"working": "Working days", "non_working": "Sundays and bank holidays"}
_day = TypeAdapter[date](Day)


def season(form: Form) -> SeasonBody:
    given = {**form.filled("start_date", "end_date"), **_usual(form), "special_days": _special_days(form)}
    return SeasonBody.model_validate(given)


def in_words(form: Form) -> list[str]:
    """Return a line for each kind of day and each special day."""
    named = {_KINDS_OF_DAY[name]: windows for name, windows in _usual(form).items()}
    named |= {f"{day:%a} {day.day} {day:%b %Y}": windows for day, windows in _special_days(form).items()}
    return [f"{name}: {', '.join(map('–'.join, windows)) or 'no firm window'}" for name, windows in named.items()]


def _usual(form: Form) -> dict[str, Windows]:
    found = {}
    for name in _KINDS_OF_DAY:
        with about(name):
            found[name] = _windows(form[name])
    return found


def _special_days(form: Form) -> dict[date, Windows]:
    found = {}
    with about("special_days"):
        for first, *rest in filter(None, map(str.split, form["special_days"].splitlines())):
            if (day := _day.validate_python(first)) in found:
                raise ValueError(f"{day} is on two lines: put all its windows on one, with commas between them")
            found[day] = _windows(" ".join(rest))
    return found


def _windows(text: str) -> Windows:
    found = []
    for each in filter(str.strip, text.split(",")):
        try:
            start, end = (f"{read_wall_clock(edge.strip()):%H:%M}" for edge in re.split("[-–]", each))
        except ValueError:
            raise ValueError(f"{each.strip()[:40]!r} is not a window such as 06:00–13:00") from None
        found.append((start, end))
    return found

"""Local times as an operator reads and types them. One that is within hours of a known moment needs no date."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime, time

from asdp.bm.acceptances.rules.acceptance import Point
from asdp.bm.acceptances.schemas import MAX_POINTS
from asdp.console import typed
from asdp.console.field_errors import about
from asdp.console.visits import Form
from asdp.time.local import to_local
from asdp.time.span import DAY

_IN_A_SENTENCE = re.compile(r"(?:\d{4}-\d\d-\d\d )?(?<![\d:])([01]\d|2[0-3]):([0-5]\d)Z", re.ASCII)
_POINT = re.compile(r"([01]?\d|2[0-3])[:.]?([0-5]\d) ?(GMT|BST)?[ ,;]+([+−-]?\d[\d,.]*)(?: ?MW)?", re.ASCII)
_MAX_MW = 9999


def localised(sentence: str, near: datetime) -> str:
    """The rules write 14:30Z."""

    def local(found: re.Match[str]) -> str:
        return f"{to_local(_in_utc(time(int(found[1]), int(found[2])), near)):%H:%M %Z}"

    return _IN_A_SENTENCE.sub(local, sentence)


def written(points: Iterable[Point]) -> str:
    return "\n".join(f"{to_local(each.time):%H:%M %Z} {each.level}" for each in points)


def read(text: str, near: datetime) -> list[Point]:
    """Return the point on each line of the Points field: a local time, its zone if that is in doubt, and MW."""
    lines = [" ".join(line.split()) for line in text.splitlines() if line.strip()]
    with about("points"):
        if not 2 <= len(lines) <= MAX_POINTS:
            raise ValueError(f"give from 2 to {MAX_POINTS} points, one on each line")
        return [_point(line, near) for line in lines]


def _point(line: str, near: datetime) -> Point:
    found = _POINT.fullmatch(line.upper())
    if not found or (mw := typed.number(found[4])) % 1 or abs(mw) > _MAX_MW:
        raise ValueError(f"{line[:40]!r} is not a time and whole MW, such as 17:05 120")
    as_gmt = _in_utc(time(int(found[1]), int(found[2])), near)
    return Point(typed.when_shown(as_gmt, found[3], hint="put BST or GMT after it"), int(mw))


def entered(form: Form, name: str) -> datetime:
    """Return the moment in a form's local date and time. In the hour that repeats, the form must give the zone too."""
    with about(name):
        moment = typed.moment(form[name], form[f"{name}_zone"])
    form.understood[name] = typed.in_words(moment)
    return moment


def _in_utc(wall: time, near: datetime) -> datetime:
    same_day = datetime.combine(near.date(), wall, UTC)
    return min(same_day - DAY, same_day, same_day + DAY, key=lambda each: abs(each - near))

"""Local times as an operator reads and types them. One that is within hours of a known moment needs no date."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime, time

from asdp.balancing.rules.instructions.acceptance import Point
from asdp.console.visits import Form
from asdp.core.errors import Invalid
from asdp.intake.acceptances import MAX_POINTS
from asdp.time.local import to_local
from asdp.time.span import DAY, HOUR
from asdp.time.text import parse_time

_IN_A_SENTENCE = re.compile(r"(?:\d{4}-\d\d-\d\d )?(?<![\d:])([01]\d|2[0-3]):([0-5]\d)Z", re.ASCII)
_POINT = re.compile(r"([01]?\d|2[0-3])[:.]?([0-5]\d) ?(GMT|BST)?[ ,;]+([+-]?\d{1,4})(?: ?MW)?", re.ASCII)


def localised(sentence: str, near: datetime) -> str:
    """The rules write 14:30Z."""

    def local(found: re.Match[str]) -> str:
        return f"{to_local(_in_utc(time(int(found[1]), int(found[2])), near)):%H:%M %Z}"

    return _IN_A_SENTENCE.sub(local, sentence)


def written(points: Iterable[Point]) -> str:
    return "\n".join(f"{to_local(each.time):%H:%M %Z} {each.level}" for each in points)


def read(text: str, near: datetime) -> list[Point]:
    """A point on each line: a local time, its zone if that is in doubt, and MW."""
    lines = [" ".join(line.replace("−", "-").split()) for line in text.splitlines() if line.strip()]
    if not 2 <= len(lines) <= MAX_POINTS:
        raise Invalid(f"give from 2 to {MAX_POINTS} points, one on each line")
    return [_point(line, near) for line in lines]


def _point(line: str, near: datetime) -> Point:
    if not (found := _POINT.fullmatch(line.upper())):
        raise Invalid(f"{line[:40]!r} is not a time and whole MW, such as 17:05 120")
    as_gmt = _in_utc(time(int(found[1]), int(found[2])), near)
    return Point(_when_shown(as_gmt, found[3], hint="put BST or GMT after it"), int(found[4]))


def entered(form: Form, name: str) -> datetime:
    """Return the moment in a form's local date and time. In the hour that repeats, the form must give the zone too."""
    try:
        return _when_shown(parse_time(form[name]), form[f"{name}_zone"] or None, hint="choose BST or GMT")
    except (ValueError, Invalid) as error:
        raise Invalid(f"{name}: {error}") from None


def _when_shown(as_gmt: datetime, zone: str | None, *, hint: str) -> datetime:
    """Return the one moment at which the clocks show this time. Raise `Invalid` if there are two, or none."""
    wall = as_gmt.time()
    shown = ((each, to_local(each)) for each in (as_gmt, as_gmt - HOUR))
    moments = [each for each, local in shown if local.time() == wall and zone in (None, local.tzname())]
    if not moments:
        raise Invalid(f"the clocks do not show {wall:%H:%M}{f' {zone}' if zone else ''} that day")
    if moments[1:]:
        raise Invalid(f"the clocks show {wall:%H:%M} twice that night: {hint}")
    return moments[0]


def _in_utc(wall: time, near: datetime) -> datetime:
    same_day = datetime.combine(near.date(), wall, UTC)
    return min(same_day - DAY, same_day, same_day + DAY, key=lambda each: abs(each - near))

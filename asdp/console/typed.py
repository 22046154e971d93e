"""Read the numbers and local times that people type. Each reader raises `ValueError` rather than guess."""

import re
from datetime import datetime
from decimal import Decimal

from asdp.core.files import cells
from asdp.time.local import to_local
from asdp.time.span import HOUR
from asdp.time.text import parse_time

_GROUPED = re.compile(r"[+−-]?£?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", re.ASCII)
_CELL = re.compile(r" *(\d+(?:,\d+)+(?= *(?:[,\t]|$))|[^,\t]+)", re.ASCII)


def number(text: str) -> Decimal:
    """Return one number. Commas may mark thousands, as in 1,200, and nothing else."""
    text = text.strip()
    if "," in text and not _GROUPED.fullmatch(text):
        raise ValueError(
            f"{text[:40]!r} is not clear: use a point for decimals, as in 1.5, and commas only as in 1,200"
        )
    try:
        if len(text.split()) == 1:
            return cells.read_number(text, decimal_comma=False)
    except ValueError:
        pass
    raise ValueError(f"{text[:40]!r} is not a number")


def numbers(text: str) -> list[Decimal]:
    """Return a list of numbers. A comma needs a space after it, because 1,200 could be one number or two."""
    words = [word for each in text.split() if (word := each.strip(","))]
    if joined := next((word[:40] for word in words if "," in word), None):
        how = "write a number with no comma, as in 1200, and put a space after each comma in a list"
        raise ValueError(f"{joined!r} could be one number or several: {how}")
    return [number(word) for word in words]


def cells_of(line: str) -> list[str]:
    """Split a line at its commas and tabs. A cell such as 1,200 stays whole, for `number` to judge."""
    return [cell for each in _CELL.findall(line) if (cell := each.strip())]


def moment(text: str, zone: str = "") -> datetime:
    """Return the moment of a local date and time. `zone` is BST or GMT. Text with an offset of its own keeps it."""
    given = parse_time(text)
    if any(mark in text.strip()[10:] for mark in "Z+-"):
        return given
    return when_shown(given, zone, hint="choose BST or GMT")


def when_shown(as_gmt: datetime, zone: str | None, *, hint: str) -> datetime:
    """Return the one moment at which the clocks show this time. `hint` says what to do if there are two."""
    wall, moments = as_gmt.time(), _showing(as_gmt)
    moments = [each for each in moments if not zone or to_local(each).tzname() == zone]
    if not moments:
        raise ValueError(f"the clocks do not show {wall:%H:%M}{f' {zone[:3]}' if zone else ''} that day")
    if moments[1:]:
        raise ValueError(f"the clocks show {wall:%H:%M} twice that night: {hint}")
    return moments[0]


def prefilled(given: datetime) -> tuple[str, str]:
    """Return the text and zone that `moment` reads as `given`. The zone is empty unless the time is shown twice."""
    local = to_local(given)
    text = f"{local:%Y-%m-%dT%H:%M:%S}".removesuffix(":00")
    return text, f"{local:%Z}" if _showing(parse_time(text))[1:] else ""


def in_words(given: datetime) -> str:
    """Return a moment as it is repeated back, such as Sun 25 Oct 2026 01:10 GMT."""
    local = to_local(given)
    return f"{local:%a} {local.day} {local:%b %Y} {f'{local:%H:%M:%S}'.removesuffix(':00')} {local:%Z}"


def _showing(as_gmt: datetime) -> list[datetime]:
    return [each for each in (as_gmt, as_gmt - HOUR) if to_local(each).time() == as_gmt.time()]

"""Build the profile that takes a unit to a level and holds it there, as soon as its data allows."""

from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

from asdp.balancing.rules import profile
from asdp.balancing.rules.data import Level, Parameter, Segment
from asdp.balancing.rules.instructions import conflicts, ramps, runs
from asdp.balancing.rules.instructions.acceptance import Point, joined
from asdp.balancing.rules.instructions.situation import Situation
from asdp.balancing.rules.profile import nearest
from asdp.time.span import MINUTE, ceil_to

_TRIES = 6


class Fit(NamedTuple):
    points: list[Point]
    reached: datetime | None
    """None if the window ends first."""
    returns: bool
    """False if the window ends before it is back, so that a later acceptance must carry it on."""


def earliest_start(situation: Situation, target: int, not_before: datetime | None = None) -> datetime:
    """Notice runs from the next whole minute, so that a profile is still good a moment after it was built."""
    now = ceil_to(MINUTE, situation.now)
    start = max(now, ceil_to(MINUTE, not_before or now))
    rising = target >= situation.committed_at(start)
    start = max(start, now + situation.whole(Parameter.NTO if rising else Parameter.NTB) * MINUTE)
    if target and not situation.committed_at(start) and not profile.level_at(situation.of(Level.PN), start):
        start = max(start, now + situation.whole(Parameter.NDZ) * MINUTE)
    return start


def fit(situation: Situation, target: int, minutes: int, *, not_before: datetime | None = None) -> Fit | None:
    """It starts later, or holds longer, where notice, MZT or MNZT needs that. None if it cannot start in time."""
    start, found = earliest_start(situation, target, not_before), None
    for _ in range(_TRIES):
        if start >= situation.window_end:
            return None
        found = _trapezium(situation, start, target, minutes)
        if lacking := [Parameter(each.code.upper()) for each in conflicts.notice(situation, found.points)]:
            start = ceil_to(MINUTE, situation.now) + max(map(situation.whole, lacking)) * MINUTE
            continue
        short = next(iter(runs.too_short(situation, joined(found.points))), None)
        if short is None:
            break
        if found.reached is None or short.span.end <= found.reached:
            start += short.minutes_short * MINUTE
        elif short.span.start <= found.reached:
            minutes += short.minutes_short
        else:  # It would be back too briefly before its FPN's next change, so it holds on until that.
            minutes += short.span.length // MINUTE + (found.points[-1].time - found.points[-2].time) // MINUTE
    return found


def _trapezium(situation: Situation, start: datetime, target: int, minutes: int) -> Fit:
    first = Point(start, nearest(situation.committed_at(start)))
    there = [first, *_ramp(situation, first, target)]
    leaves = Point(there[-1].time + minutes * MINUTE, target)
    back = _way_back(situation, leaves)
    points = [*there, *([leaves] if minutes else []), *back]
    reached = there[-1].time if there[-1].time <= situation.window_end else None
    if points[-1].time <= situation.window_end and len(points) > 1:
        return Fit(points, reached, returns=True)
    # A ramp down that the window would cut short is left to the acceptance that carries this one on.
    held = [*there, Point(max(situation.window_end, there[-1].time), target)]
    return Fit(list(_until(held, situation.window_end)), reached, returns=False)


def _ramp(situation: Situation, point: Point, target: int) -> Iterator[Point]:
    for minutes, level in ramps.in_whole_minutes(situation.dynamics, point.level, target):
        yield (point := Point(point.time + minutes * MINUTE, level))


def _way_back(situation: Situation, leaves: Point) -> list[Point]:
    """To the first minute at which it can meet what it was committed to, which may itself be moving."""
    end = leaves.time
    while True:
        way = list(_ramp(situation, leaves, nearest(situation.committed_at(end))))
        if not way:
            return [] if end == leaves.time else [Point(end, leaves.level)]
        if way[-1].time <= end or end > situation.window_end:
            return [*way[:-1], Point(max(end, way[-1].time), way[-1].level)]
        end += MINUTE


def _until(points: list[Point], end: datetime) -> Iterator[Point]:
    yield points[0]
    for line in (each for each in joined(points) if each.start < end):
        kept: Segment = profile.cut(line, line.start, min(line.end, end))
        yield Point(kept.end, kept.level_to)

"""Build the profile that takes a unit to a level and holds it there, as soon as its data allows."""

import math
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from fractions import Fraction
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from asdp.bm.acceptances.rules import conflicts, ramps
from asdp.bm.acceptances.rules.acceptance import Point, to_segments
from asdp.bm.acceptances.rules.unit_snapshot import UnitSnapshot
from asdp.bm.rules import profile
from asdp.bm.rules.data import Level, Parameter, Segment
from asdp.bm.rules.profile import round_mw
from asdp.time.span import MINUTE, Span, ceil_to

_TRIES = 6
_LevelAt = Callable[[datetime], int]


class BuiltProfile(NamedTuple):
    points: list[Point]
    reached: datetime | None
    """None if the window ends first."""
    leaves: datetime
    """When it stops holding."""
    returns: bool
    """False if the window ends before it is back, so that a later acceptance must carry it on."""


def earliest_start(situation: UnitSnapshot, target: int, not_before: datetime | None = None) -> datetime:
    """Notice runs from the next whole minute, so that a profile is still good a moment after it was built."""
    now = ceil_to(MINUTE, situation.now)
    start = max(now, ceil_to(MINUTE, not_before or now))
    rising = target >= _starting_level(situation, start)
    start = max(start, now + situation.parameter(Parameter.NTO if rising else Parameter.NTB) * MINUTE)
    if target and not _starting_level(situation, start) and not profile.level_at(situation.levels_of(Level.PN), start):
        start = max(start, now + situation.parameter(Parameter.NDZ) * MINUTE)
    return start


def _starting_level(situation: UnitSnapshot, start: datetime) -> Fraction:
    """Return the committed level, or the last level of an acceptance that ends then, so as to carry that on."""
    return situation.committed_at(start, just_before=any(each[-1].end == start for each in situation.accepted))


def build_to_level(
    situation: UnitSnapshot, target: int, minutes: int, *, not_before: datetime | None = None
) -> BuiltProfile | None:
    """It starts later, or holds longer, where notice, MZT or MNZT needs that. None if it cannot start in time."""
    start = earliest_start(situation, target, not_before)
    return _fitted(situation, start, minutes, partial(_trapezium, situation, target))


def build_above(situation: UnitSnapshot, mw: int, minutes: int, *, start: datetime) -> BuiltProfile | None:
    """As `build_to_level`, for a profile that stays `mw` above the committed level, however that moves."""
    return _fitted(situation, start, minutes, partial(_parallel, situation, mw))


def build_above_until(situation: UnitSnapshot, mw: int, end: datetime, *, start: datetime) -> BuiltProfile | None:
    """As `build_above`, holding until `end`. Return None if the unit cannot reach its level before then."""
    trial = build_above(situation, mw, 1, start=start)
    if trial is None or trial.reached is None or trial.reached >= end:
        return None
    return build_above(situation, mw, (end - trial.reached) // MINUTE, start=start)


def build_above_during(situation: UnitSnapshot, mw: int, span: Span, *, earliest: datetime) -> BuiltProfile | None:
    """As `build_above`, starting just in time to hold throughout `span`, or else at `earliest`."""
    start = max(earliest, span.start)
    for _ in range(_TRIES):
        trial = build_above(situation, mw, 1, start=start)
        late = (trial.reached if trial and trial.reached else situation.window_end) - span.start
        if start == earliest or late < MINUTE:
            break
        start = max(earliest, start - late)
    return build_above_until(situation, mw, span.end, start=start)


def _fitted(
    situation: UnitSnapshot, start: datetime, minutes: int, build: Callable[[datetime, int], BuiltProfile]
) -> BuiltProfile | None:
    found = None
    for _ in range(_TRIES):
        if start >= situation.window_end:
            return None
        found = build(start, minutes)
        if lacking := [Parameter(each.code.upper()) for each in conflicts.check_notice(situation, found.points)]:
            start = ceil_to(MINUTE, situation.now) + max(map(situation.parameter, lacking)) * MINUTE
            continue
        short = next(iter(conflicts.find_short_runs(situation, to_segments(found.points))), None)
        if short is None:
            break
        if found.reached is None or short.span.end <= found.reached:
            start += short.minutes_short * MINUTE
        elif short.span.start <= found.reached:
            minutes += short.minutes_short
        else:  # It would be back too briefly before its FPN's next change, so it holds on until that.
            minutes += short.span.length // MINUTE + (found.points[-1].time - found.points[-2].time) // MINUTE
    return found


def _trapezium(situation: UnitSnapshot, target: int, start: datetime, minutes: int) -> BuiltProfile:
    first = Point(start, round_mw(_starting_level(situation, start)))
    there = [first, *_ramp(situation, first, target)]
    leaves = Point(there[-1].time + minutes * MINUTE, target)
    back = _way_to(situation, leaves, lambda end: round_mw(situation.committed_at(end)))
    points = [*there, *([leaves] if minutes else []), *back]
    reached = there[-1].time if there[-1].time <= situation.window_end else None
    if points[-1].time <= situation.window_end and len(points) > 1:
        return BuiltProfile(points, reached, leaves.time, returns=True)
    # A ramp down that the window would cut short is left to the acceptance that carries this one on.
    held = [*there, Point(max(situation.window_end, there[-1].time), target)]
    return BuiltProfile(list(_until(held, situation.window_end)), reached, situation.window_end, returns=False)


def _parallel(situation: UnitSnapshot, mw: int, start: datetime, minutes: int) -> BuiltProfile:
    """Its two ends are rounded up, so that no part of a MW is a bid."""
    at, before, end = situation.committed_at, partial(situation.committed_at, just_before=True), situation.window_end
    there = _crossing(situation, mw, start, lambda time: math.ceil(at(time)), lambda time: round_mw(before(time)) + mw)
    reached = there[-1].time
    if reached >= end:
        return BuiltProfile(list(_until(there, end)), None, end, returns=False)
    soonest = reached + minutes * MINUTE
    back = _crossing(situation, mw, soonest, lambda time: round_mw(at(time)) + mw, lambda time: math.ceil(before(time)))
    returns = back[-1].time <= end
    leaves = back[0].time if returns else end
    held = [*there, *_following(situation, Span(reached, leaves), mw)]
    return BuiltProfile(_without_repeats([*held, *back] if returns else held[:-1]), reached, leaves, returns)


def _crossing(situation: UnitSnapshot, mw: int, start: datetime, first: _LevelAt, last: _LevelAt) -> list[Point]:
    """Return a ramp between two moving levels. It waits for any turn of the committed level that it cannot follow."""
    while True:
        point = Point(start, first(start))
        way = [point, *_way_to(situation, point, last, earliest=start + MINUTE)]
        turns = _corners(situation, Span(start, way[-1].time))[1:-1]
        if not turns or turns[0] >= situation.window_end or stays_within(situation, way, mw):
            return way
        start = turns[0]


def stays_within(situation: UnitSnapshot, points: Sequence[Point], mw: int) -> bool:
    """Return whether the points are never below the committed level, nor a whole MW more than `mw` above it."""
    return all(
        0 <= profile.exact_level(line, time) - situation.committed_at(time, just_before=time == end) < mw + 1
        for line in to_segments(points)
        for start, end in pairwise(_corners(situation, Span(line.start, line.end)))
        for time in (start, end)
    )


def _corners(situation: UnitSnapshot, span: Span) -> list[datetime]:
    """Return the span's ends, and the times between them at which the committed level may turn."""
    inner = (time for line in profile.clip(situation.committed, span) for time in (line.start, line.end))
    return sorted({span.start, *inner, span.end})


def _following(situation: UnitSnapshot, span: Span, mw: int) -> Iterator[Point]:
    """Yield a point `mw` above each side of each corner of the committed level."""
    for time in _corners(situation, span):
        for just_before in (True, False):
            yield Point(time, round_mw(situation.committed_at(time, just_before=just_before)) + mw)


def _without_repeats(points: list[Point]) -> list[Point]:
    """Drop repeated points, and those in the middle of a flat stretch."""
    distinct = list(dict.fromkeys(points))
    turns = (b for (a, b), (_, c) in pairwise(pairwise(distinct)) if not a.level == b.level == c.level)
    return [distinct[0], *turns, distinct[-1]]


def _ramp(situation: UnitSnapshot, point: Point, target: int) -> Iterator[Point]:
    for minutes, level in ramps.whole_minute_legs(situation.dynamics, point.level, target):
        yield (point := Point(point.time + minutes * MINUTE, level))


def _way_to(
    situation: UnitSnapshot, leaves: Point, level_at: _LevelAt, *, earliest: datetime | None = None
) -> list[Point]:
    """Return the ramp to the first minute at which the unit can meet a level that may itself be moving."""
    end = earliest or leaves.time
    while True:
        way = list(_ramp(situation, leaves, level_at(end)))
        if not way:
            return [] if end == leaves.time else [Point(end, leaves.level)]
        if way[-1].time <= end or end > situation.window_end:
            return [*way[:-1], Point(max(end, way[-1].time), way[-1].level)]
        end += MINUTE


def _until(points: list[Point], end: datetime) -> Iterator[Point]:
    yield points[0]
    for line in (each for each in to_segments(points) if each.start < end):
        kept: Segment = profile.cut(line, line.start, min(line.end, end))
        yield Point(kept.end, kept.level_to)

"""Build the profile that takes a unit to a level and holds it there, as soon as its data allows."""

import math
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from asdp.bm.acceptances.rules import conflicts, ramps
from asdp.bm.acceptances.rules.acceptance import Point, to_segments
from asdp.bm.acceptances.rules.unit_snapshot import UnitSnapshot
from asdp.bm.rules import profile
from asdp.bm.rules.data import Level, Parameter
from asdp.bm.rules.profile import Mw, round_mw
from asdp.time.span import MINUTE, Span, ceil_to

_MAX_ATTEMPTS = 6
_LevelAt = Callable[[datetime], int]


class BuiltProfile(NamedTuple):
    """A profile that ramps to a level, holds it, and ramps back."""

    points: list[Point]
    reached: datetime | None
    """When it reaches the level. None if the window ends first."""
    leaves: datetime
    """When it leaves the level."""
    returns: bool
    """False if the window ends before it is back, so that a later acceptance must carry it on."""
    keeps_times: bool = False
    """True if it is known to keep to the unit's notices and minimum times."""


def earliest_start(snapshot: UnitSnapshot, target: int, not_before: datetime | None = None) -> datetime:
    """Return the first minute at which the unit's notice lets it move towards `target`.

    Notice runs from the next whole minute, so that a profile is still valid a moment after it was built.
    """
    now = ceil_to(MINUTE, snapshot.now)
    start = max(now, ceil_to(MINUTE, not_before or now))
    rising = target >= _starting_level(snapshot, start)
    start = max(start, now + snapshot.parameter(Parameter.NTO if rising else Parameter.NTB) * MINUTE)
    if target and not _starting_level(snapshot, start) and not profile.level_at(snapshot.levels_of(Level.PN), start):
        start = max(start, now + snapshot.parameter(Parameter.NDZ) * MINUTE)
    return start


def _starting_level(snapshot: UnitSnapshot, start: datetime) -> Mw:
    """Return the committed level, or the last level of an acceptance that ends then, so as to carry that on."""
    return snapshot.committed_at(start, just_before=any(pairs[-1].end == start for pairs in snapshot.accepted))


def build_to_level(
    snapshot: UnitSnapshot, target: int, minutes: int, *, not_before: datetime | None = None
) -> BuiltProfile | None:
    """Return a profile that holds `target` for `minutes`, or None if it cannot start within the window.

    It starts later, or holds for longer, where the unit's notice, MZT or MNZT requires that.
    """
    start = earliest_start(snapshot, target, not_before)
    return _adjust_timing(snapshot, start, minutes, partial(_build_flat, snapshot, target))


def build_above(snapshot: UnitSnapshot, mw: int, minutes: int, *, start: datetime) -> BuiltProfile | None:
    """Return a profile that stays `mw` above the committed level, however that moves. See `build_to_level`."""
    return _adjust_timing(snapshot, start, minutes, partial(_build_parallel, snapshot, mw))


def build_above_until(snapshot: UnitSnapshot, mw: int, end: datetime, *, start: datetime) -> BuiltProfile | None:
    """Return a profile that adds `mw` until `end`, or None if the unit cannot reach that level before then."""
    trial = build_above(snapshot, mw, 1, start=start)
    if trial is None or trial.reached is None or trial.reached >= end:
        return None
    return build_above(snapshot, mw, (end - trial.reached) // MINUTE, start=start)


def build_above_during(snapshot: UnitSnapshot, mw: int, span: Span, *, earliest: datetime) -> BuiltProfile | None:
    """Return a profile that starts just in time to add `mw` throughout `span`, but not before `earliest`."""
    start = max(earliest, span.start)
    for _ in range(_MAX_ATTEMPTS):
        trial = build_above(snapshot, mw, 1, start=start)
        late = (trial.reached if trial and trial.reached else snapshot.window_end) - span.start
        if start == earliest or late < MINUTE:
            break
        start = max(earliest, start - late)
    return build_above_until(snapshot, mw, span.end, start=start)


def _adjust_timing(
    snapshot: UnitSnapshot, start: datetime, minutes: int, build: Callable[[datetime, int], BuiltProfile]
) -> BuiltProfile | None:
    """Build a profile again and again, starting later or holding for longer, until it keeps to the unit's times."""
    built = None
    for _ in range(_MAX_ATTEMPTS):
        if start >= snapshot.window_end:
            return None
        built = build(start, minutes)
        if lacking := [Parameter(conflict.code.upper()) for conflict in conflicts.check_notice(snapshot, built.points)]:
            start = ceil_to(MINUTE, snapshot.now) + max(map(snapshot.parameter, lacking)) * MINUTE
            continue
        short = next(iter(conflicts.find_short_runs(snapshot, to_segments(built.points))), None)
        if short is None:
            return built._replace(keeps_times=True)
        if built.reached is None or short.span.end <= built.reached:
            start += short.minutes_short * MINUTE
        elif short.span.start <= built.reached:
            minutes += short.minutes_short
        else:  # It would be back too briefly before its FPN's next change, so it holds on until that.
            minutes += short.span.length // MINUTE + (built.points[-1].time - built.points[-2].time) // MINUTE
    return built


def _build_flat(snapshot: UnitSnapshot, target: int, start: datetime, minutes: int) -> BuiltProfile:
    """Return a profile that ramps to `target`, stays level, and ramps back to the committed level."""
    first = Point(start, round_mw(_starting_level(snapshot, start)))
    outward = [first, *_ramp(snapshot, first, target)]
    leaves = Point(outward[-1].time + minutes * MINUTE, target)
    back = _ramp_to_meet(snapshot, leaves, lambda end: round_mw(snapshot.committed_at(end)))
    points = [*outward, *([leaves] if minutes else []), *back]
    reached = outward[-1].time if outward[-1].time <= snapshot.window_end else None
    if points[-1].time <= snapshot.window_end and len(points) > 1:
        return BuiltProfile(points, reached, leaves.time, returns=True)
    # A ramp down that the window would cut short is left to the acceptance that carries this one on.
    points = [*outward, Point(max(snapshot.window_end, outward[-1].time), target)]
    return BuiltProfile(list(_truncate(points, snapshot.window_end)), reached, snapshot.window_end, returns=False)


def _build_parallel(snapshot: UnitSnapshot, mw: int, start: datetime, minutes: int) -> BuiltProfile:
    """Return a profile `mw` above the committed level. Its ends are rounded up, so that no part of a MW is a bid."""
    at, before = snapshot.committed_at, partial(snapshot.committed_at, just_before=True)
    ramp = partial(_ramp_between, snapshot, mw)
    end = snapshot.window_end
    outward = ramp(start, lambda time: math.ceil(at(time)), lambda time: round_mw(before(time)) + mw)
    reached = outward[-1].time
    if reached >= end:
        return BuiltProfile(list(_truncate(outward, end)), None, end, returns=False)
    back = ramp(reached + minutes * MINUTE, lambda time: round_mw(at(time)) + mw, lambda time: math.ceil(before(time)))
    returns = back[-1].time <= end
    leaves = back[0].time if returns else end
    points = [*outward, *_points_above(snapshot, Span(reached, leaves), mw)]
    return BuiltProfile(_without_repeats([*points, *back] if returns else points[:-1]), reached, leaves, returns)


def _ramp_between(snapshot: UnitSnapshot, mw: int, start: datetime, first: _LevelAt, last: _LevelAt) -> list[Point]:
    """Return a ramp between two moving levels. It waits for any turn of the committed level that it cannot follow."""
    while True:
        point = Point(start, first(start))
        ramp = [point, *_ramp_to_meet(snapshot, point, last, earliest=start + MINUTE)]
        turns = _corners(snapshot, Span(start, ramp[-1].time))[1:-1]
        if not turns or turns[0] >= snapshot.window_end or stays_within(snapshot, ramp, mw):
            return ramp
        start = turns[0]


def stays_within(snapshot: UnitSnapshot, points: Sequence[Point], mw: int) -> bool:
    """Return whether the points are never below the committed level, nor a whole MW more than `mw` above it."""
    return all(
        0 <= profile.exact_level(line, time) - snapshot.committed_at(time, just_before=time == end) < mw + 1
        for line in to_segments(points)
        for start, end in pairwise(_corners(snapshot, Span(line.start, line.end)))
        for time in (start, end)
    )


def _corners(snapshot: UnitSnapshot, span: Span) -> list[datetime]:
    """Return the span's ends, and the times between them at which the committed level may turn."""
    inner = (time for line in profile.clip(snapshot.committed, span) for time in (line.start, line.end))
    return sorted({span.start, *inner, span.end})


def _points_above(snapshot: UnitSnapshot, span: Span, mw: int) -> Iterator[Point]:
    """Yield a point `mw` above each side of each corner of the committed level."""
    for time in _corners(snapshot, span):
        for just_before in (True, False):
            yield Point(time, round_mw(snapshot.committed_at(time, just_before=just_before)) + mw)


def _without_repeats(points: list[Point]) -> list[Point]:
    """Drop repeated points, and those in the middle of a flat line."""
    distinct = list(dict.fromkeys(points))
    turns = (b for (a, b), (_, c) in pairwise(pairwise(distinct)) if not a.level == b.level == c.level)
    return [distinct[0], *turns, distinct[-1]]


def _ramp(snapshot: UnitSnapshot, point: Point, target: int) -> Iterator[Point]:
    for minutes, level in ramps.whole_minute_legs(snapshot.dynamics, point.level, target):
        point = Point(point.time + minutes * MINUTE, level)
        yield point


def _ramp_to_meet(
    snapshot: UnitSnapshot, leaves: Point, level_at: _LevelAt, *, earliest: datetime | None = None
) -> list[Point]:
    """Return the ramp to the first minute at which the unit can meet a level that may itself be moving."""
    end = earliest or leaves.time
    level, ramp = leaves.level, []
    while True:
        if level != (level := level_at(end)):
            ramp = list(_ramp(snapshot, leaves, level))
        if not ramp:
            return [] if end == leaves.time else [Point(end, leaves.level)]
        if ramp[-1].time <= end or end > snapshot.window_end:
            return [*ramp[:-1], Point(max(end, ramp[-1].time), ramp[-1].level)]
        end += MINUTE


def _truncate(points: list[Point], end: datetime) -> Iterator[Point]:
    yield points[0]
    for line in to_segments(points):
        if line.start < end:
            kept = profile.cut(line, line.start, min(line.end, end))
            yield Point(kept.end, kept.level_to)

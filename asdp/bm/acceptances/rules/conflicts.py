"""Check an instruction against its unit's data.

A hard error forbids it. A conflict with the unit's limits or dynamic parameters (Q5.2.1) can be overridden.
"""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from fractions import Fraction
from itertools import accumulate, chain, pairwise
from math import lcm
from operator import sub
from typing import NamedTuple

from asdp.bm.acceptances.rules import ramps
from asdp.bm.acceptances.rules.acceptance import Point, to_segments
from asdp.bm.acceptances.rules.unit_snapshot import (
    ALL_TIME,
    Profile,
    UnitSnapshot,
    delivery_period,
    kept,
    latest_segment_at,
)
from asdp.bm.rules import gates, profile
from asdp.bm.rules.data import Level, Parameter, Segment
from asdp.bm.rules.profile import Mw, round_mw
from asdp.merit_order.rules.offers import Reason
from asdp.time.span import MINUTE, Span, just_after
from asdp.time.text import format_span

_HALF = Fraction(1, 2)


class ShortRun(NamedTuple):
    """A time at zero that is under the unit's MZT, or a time running that is under its MNZT."""

    kind: Parameter
    span: Span
    minutes_short: int


class _Stretch(NamedTuple):
    """Minutes whose mean MW change evenly: `first / per` in the first, and `step / per` more in each of the rest."""

    minutes: int
    first: int
    step: int
    per: int


def profile_error(points: Sequence[Point]) -> str | None:
    """Return why the points are not a valid profile, or None if they are."""
    if any(point.time.second or point.time.microsecond for point in points):
        return "the times of an acceptance are whole minutes"
    if any(second.time < first.time for first, second in pairwise(points)):
        return "the points must be in time order"
    if len(points) < 2 or points[0].time == points[1].time or points[-2].time == points[-1].time:
        return "an acceptance has two points or more, and neither begins nor ends with a step"
    if any(first.time == third.time for first, third in zip(points, points[2:], strict=False)):
        return "at most two points share a time"
    return None


def hard_errors(snapshot: UnitSnapshot, span: Span, *, emergency: bool = False) -> Iterator[Reason]:
    """Yield each reason why no instruction can be issued for this span."""
    if span.start < snapshot.time:
        yield Reason("before_acceptance_time", f"it starts at {span.start:%H:%MZ}, which has passed (Q5.3.1)")
    if span.end > snapshot.window_end:
        yield Reason("beyond_window", f"the gates have closed only as far as {snapshot.window_end:%H:%MZ} (Q5.3.1)")
    for suspension in snapshot.suspended:
        if suspension.overlaps(span):
            overlap = format_span(suspension.within(span))
            yield Reason("suspended", f"the Balancing Mechanism is suspended for {overlap} (Q5.4)")
    if not emergency:
        yield from _missing_data(snapshot, span)


def _missing_data(snapshot: UnitSnapshot, span: Span) -> Iterator[Reason]:
    """Yield the hard errors that do not apply to an emergency instruction."""
    if not snapshot.unit.has_edl:
        yield Reason("no_edl", "it has no EDL, so it takes emergency instructions only")
    if snapshot.file_waiting_since and span.end > (final := gates.window_end(snapshot.file_waiting_since)):
        yield Reason("fpn_pending", f"a file that may change its FPN from {final:%H:%MZ} is still being judged")
    closed = span.within(Span(snapshot.time, snapshot.window_end))
    if gaps := profile.gaps(snapshot.levels_of(Level.PN), closed):
        yield Reason("no_fpn", f"it has no FPN for {format_span(gaps[0])}")
    if gaps := profile.gaps(snapshot.pair_sets, closed):
        yield Reason("no_bid_offer_data", f"it has no bid-offer data for {format_span(gaps[0])}")


def find_conflicts(snapshot: UnitSnapshot, points: Sequence[Point]) -> list[Reason]:
    """Return the first conflict of each kind."""
    by_code: dict[str, Reason] = {}
    for conflict in each_conflict(snapshot, points):
        by_code.setdefault(conflict.code, conflict)
    return list(by_code.values())


def each_conflict(snapshot: UnitSnapshot, points: Sequence[Point], *, times: bool = True) -> Iterator[Reason]:
    """Yield the conflicts, making each check only when it is reached. `times` are the notices and minimum times."""
    levels = (_check_start, _check_maximum_limits, _check_stable_limits)
    of_times = (check_notice, _check_minimum_times) if times else ()
    for check in (*levels, _check_ramp_rates, *of_times, _check_delivery_volume):
        yield from check(snapshot, points)


def _check_start(snapshot: UnitSnapshot, points: Sequence[Point]) -> Iterator[Reason]:
    time, level = points[0]
    if not snapshot.is_committed(time, level):
        source = "an earlier acceptance" if latest_segment_at(snapshot.accepted, time) else "its FPN"
        committed = round_mw(snapshot.committed_at(time))
        yield Reason("start_level", f"it starts from {level} MW at {time:%H:%MZ}, where {source} has {committed} MW")


def _check_maximum_limits(snapshot: UnitSnapshot, points: Sequence[Point]) -> Iterator[Reason]:
    """Check the Maximum Export and Import Limits (MEL and MIL). A unit already beyond one may be brought back.

    The unit's capacity is the limit where it has declared none, and also caps its MEL.
    """
    cec = snapshot.unit.cec_mw
    span = Span(points[0].time, points[-1].time)
    capacity = f"its Connection Entry Capacity of {cec.normalize():f} MW"
    for kind, sign in ((Level.MEL, 1), (Level.MIL, -1)):
        declared = snapshot.levels_of(kind)
        for time, level, limit in _beyond_limit(snapshot, points, declared, sign):
            yield Reason(kind.lower(), f"{level} MW at {time:%H:%MZ} is beyond its {kind} of {limit} MW")
        most = sign * int(cec)
        undeclared = [Segment(gap.start, most, gap.end, most) for gap in profile.gaps(declared, span)]
        for time, level, _ in _beyond_limit(snapshot, points, undeclared, sign):
            yield Reason("cec", f"{level} MW at {time:%H:%MZ} is beyond {capacity}, and it has no {kind} then")
    too_high = (mel for mel in snapshot.levels_of(Level.MEL) if max(mel.level_from, mel.level_to) > cec)
    capped = [Segment(mel.start, int(cec), mel.end, int(cec)) for mel in too_high]
    for time, level, _ in _beyond_limit(snapshot, points, capped, 1):
        yield Reason("cec", f"{level} MW at {time:%H:%MZ} is beyond {capacity}")


def _beyond_limit(
    snapshot: UnitSnapshot, points: Sequence[Point], limits: Profile, sign: int
) -> Iterator[tuple[datetime, int, int]]:
    """Yield each time at which the points take the unit further past a limit, with their level and the limit's."""
    for line in to_segments(points):
        for limit in (limit for limit in limits if limit.start < line.end and line.start < limit.end):
            if max(sign * line.level_from, sign * line.level_to) <= min(sign * limit.level_from, sign * limit.level_to):
                continue
            shared = Span(max(line.start, limit.start), min(line.end, limit.end))
            for time in (shared.end, *shared.every(MINUTE)):
                level = round_mw(profile.exact_level(line, time))
                most = round_mw(profile.exact_level(limit, time))
                further = sign * (level - snapshot.committed_at(time)) > 0
                if sign * level > sign * most and further and not snapshot.is_committed(time, level):
                    yield time, level, most


def _check_stable_limits(snapshot: UnitSnapshot, points: Sequence[Point]) -> Iterator[Reason]:
    """Check the Stable Export and Import Limits (SEL and SIL).

    The unit may pass through the range between zero and a limit, but may neither stay nor turn there.
    """
    limits = (*snapshot.levels_of(Level.SEL), *snapshot.levels_of(Level.SIL))
    widest = max((abs(level) for limit in limits for level in (limit.level_from, limit.level_to)), default=0)
    flat = (line for line in to_segments(points) if line.level_from == line.level_to and abs(line.level_to) < widest)
    stays = [Point(time, line.level_from) for line in flat for time in Span(line.start, line.end).every(MINUTE)]
    turns = [b for (a, b), (_, c) in pairwise(pairwise(points)) if (b.level - a.level) * (c.level - b.level) < 0]
    for time, level in sorted({*stays, *turns}):
        kind = Level.SEL if level > 0 else Level.SIL
        limit = profile.level_at(snapshot.levels_of(kind), time) or 0
        if 0 < abs(level) < abs(limit) and not snapshot.is_committed(time, level):
            yield Reason(kind.lower(), f"it cannot run at {level} MW at {time:%H:%MZ}: its {kind} is {limit} MW")


def _check_ramp_rates(snapshot: UnitSnapshot, points: Sequence[Point]) -> Iterator[Reason]:
    """Check each ramp, to the nearest MW (Q5.1.10). A step passes if it would take under half a minute."""
    for first, last in pairwise(points):
        if first.level == last.level:
            continue
        minutes = (last.time - first.time) // MINUTE
        if ramps.whole_minutes(snapshot.dynamics, first.level, last.level) <= minutes or _is_unchanged(
            snapshot, first, last
        ):
            continue
        rising = last.level > first.level
        nearly = last.level - _HALF if rising else last.level + _HALF
        if ramps.minutes_between(snapshot.dynamics, first.level, nearly) > (minutes or _HALF):
            needed = float(ramps.minutes_between(snapshot.dynamics, first.level, last.level))
            yield Reason(
                "run_up_rate" if rising else "run_down_rate",
                f"{first.level} MW to {last.level} MW from {first.time:%H:%MZ} takes {needed:.1f} min at its "
                f"run-{'up' if rising else 'down'} rates, and it is given {minutes} min",
            )


def _is_unchanged(snapshot: UnitSnapshot, first: Point, last: Point) -> bool:
    return snapshot.is_committed(*first) and snapshot.is_committed(*last) and snapshot.follows(Segment(*first, *last))


def check_notice(snapshot: UnitSnapshot, points: Sequence[Point]) -> Iterator[Reason]:
    """Check that the unit has its notice (NTO, NTB and NDZ) for each minute in which it leaves its committed level."""
    start, end = points[0].time, points[-1].time
    notice_ends = snapshot.time + max(snapshot.parameter(Parameter.NTO), snapshot.parameter(Parameter.NTB)) * MINUTE
    from_zero = Span(start, min(snapshot.time + snapshot.parameter(Parameter.NDZ) * MINUTE, end))
    if from_zero.end > max(start, notice_ends) and not _never_at_zero(snapshot.committed, from_zero):
        notice_ends = from_zero.end
    lines = to_segments(points)
    for minute in Span(start, min(notice_ends, end)).every(MINUTE):
        line = profile.piece_at(lines, minute)
        assert line
        given = (minute - snapshot.time) // MINUTE
        for kind in _notices_needed(snapshot, line, minute):
            if given < (needed := snapshot.parameter(kind)):
                why = f"it has {given} min of notice to move at {minute:%H:%MZ}, and its {kind} is {needed} min"
                yield Reason(kind.lower(), why)


def _never_at_zero(lines: Profile, span: Span) -> bool:
    within = profile.clip(lines, span)
    return all(line.level_from * line.level_to > 0 for line in within) and not profile.gaps(within, span)


def _notices_needed(snapshot: UnitSnapshot, line: Segment, minute: datetime) -> Iterator[Parameter]:
    end = minute + MINUTE
    committed = snapshot.committed_at(end, just_before=True)
    change = profile.exact_level(line, end) - committed
    if not profile.are_close(change, 0) or (change and not committed):
        yield Parameter.NTO if change > 0 else Parameter.NTB
        at_start = snapshot.committed_at(minute), profile.exact_level(line, minute)
        if not (committed or any(at_start) or _mean_fpn(snapshot, minute)):
            yield Parameter.NDZ


def _check_delivery_volume(snapshot: UnitSnapshot, points: Sequence[Point]) -> Iterator[Reason]:
    """Check the MDV, which limits offers (or bids, if it is negative) in any MDP. Earlier acceptances count too."""
    period = delivery_period(snapshot.dynamics)
    if not period:
        return
    mdv = snapshot.parameter(Parameter.MDV)
    layers = [to_segments(points), *snapshot.accepted]
    lines = chain(*layers, snapshot.levels_of(Level.PN))
    levels = [0, *(level for line in lines for level in (line.level_from, line.level_to))]
    if (max(levels) - min(levels)) * period <= abs(mdv) * 60:  # It cannot deliver that much, so skip the slow sum.
        return
    sign = -1 if mdv < 0 else 1
    start = points[0].time
    stretches = [
        *_stretches_before(snapshot, start, period),
        *_stretches(snapshot, layers, Span(start, points[-1].time)),
    ]
    scale = lcm(*(stretch.per for stretch in stretches))
    means: list[int] = []
    for minutes, first, step, per in stretches:
        first, step = sign * first * scale // per, sign * step * scale // per
        means += range(first, first + minutes * step, step) if step else [first] * minutes
    totals = [0, *accumulate([mean if mean > 0 else 0 for mean in means])]
    mwh = round_mw(Fraction(max(map(sub, totals[period:], totals)), 60 * scale))
    if mwh > abs(mdv):
        yield Reason("mdv", f"it would deliver {sign * mwh} MWh in {period} min, and its MDV is {mdv} MWh")


@kept
def _stretches_before(snapshot: UnitSnapshot, end: datetime, minutes: int) -> list[_Stretch]:
    return list(_stretches(snapshot, snapshot.accepted, Span(end - minutes * MINUTE, end)))


def _stretches(snapshot: UnitSnapshot, layers: Sequence[Profile], span: Span) -> Iterator[_Stretch]:
    """Yield how far the layers are above the FPN throughout the span, cut wherever either of them turns."""
    lines = profile.prevailing(layers, span)
    fpn = profile.clip(snapshot.levels_of(Level.PN), Span(lines[0].start, span.end)) if lines else []
    turns = {time for line in (*lines, *fpn) for time in (line.start, line.end)}
    for start, end in pairwise(sorted({span.start, *turns, span.end})):
        minutes = (end - start) // MINUTE
        if line := latest_segment_at(layers, start):
            both = line, profile.piece_at(snapshot.levels_of(Level.PN), start)
            scale, ((first, last), (fpn_first, fpn_last)) = profile.scaled_levels(both, start, end)
            above, rise = first - fpn_first, last - fpn_last - first + fpn_first
            yield _Stretch(minutes, 2 * minutes * above + rise, 2 * rise, per=2 * minutes * scale)
        else:
            yield _Stretch(minutes, 0, 0, per=1)


def _mean_fpn(snapshot: UnitSnapshot, minute: datetime) -> Mw:
    line = profile.piece_at(snapshot.levels_of(Level.PN), minute)
    return profile.mean_of_minute(line, minute) if line else 0


def _check_minimum_times(snapshot: UnitSnapshot, points: Sequence[Point]) -> Iterator[Reason]:
    for kind, span, short in find_short_runs(snapshot, to_segments(points)):
        state = "be off" if kind is Parameter.MZT else "run"
        minutes = span.length // MINUTE
        why = f"it would {state} for {minutes} min from {span.start:%H:%MZ}, and its {kind} is {minutes + short} min"
        yield Reason(kind.lower(), why)


def find_short_runs(snapshot: UnitSnapshot, pairs: Profile) -> list[ShortRun]:
    """Return the breaches of the Minimum Zero and Non-Zero Times (MZT and MNZT, BC1.A.1.5) that the pairs would cause.

    Pairs that run to the end of the window are assumed to be carried on by a later acceptance.
    """
    if not (snapshot.parameter(Parameter.MZT) or snapshot.parameter(Parameter.MNZT)):
        return []
    known = Span(ALL_TIME.start, pairs[-1].end) if pairs[-1].end >= snapshot.window_end else ALL_TIME
    existing = _committed_runs(snapshot)
    return [
        ShortRun(kind, span, short)
        for kind, span in _runs(profile.prevailing([pairs, snapshot.committed], known))
        if (kind, span) not in existing and (short := snapshot.parameter(kind) - span.length // MINUTE) > 0
    ]


@kept
def _committed_runs(snapshot: UnitSnapshot) -> set[tuple[Parameter, Span]]:
    return set(_runs(snapshot.committed))


def _runs(lines: Profile) -> Iterator[tuple[Parameter, Span]]:
    """Yield each time at zero and each time running whose start and end are both known, with its parameter."""
    for sign in (1, -1):
        running = _running_spans(lines, sign)
        yield from ((Parameter.MZT, Span(first.end, second.start)) for first, second in pairwise(running))
        for run in running:
            if lines[0].start < run.start and run.end < lines[-1].end and not profile.gaps(lines, _around(run)):
                yield Parameter.MNZT, run


def _around(span: Span) -> Span:
    return Span(span.start - timedelta.resolution, just_after(span.end))


def _running_spans(lines: Profile, sign: int) -> list[Span]:
    """Return when the unit exports, or imports if `sign` is -1. Touching zero for an instant ends a run."""
    starts: list[datetime] = []
    ends: list[datetime] = []
    was_running = False
    for line in lines:
        first, last = sign * line.level_from, sign * line.level_to
        if first > 0 or last > 0:
            start, end = _above_zero(line, first, last)
            if was_running and first > 0 and ends[-1] == start:
                ends[-1] = end
            else:
                starts.append(start)
                ends.append(end)
        was_running = last > 0
    return list(map(Span, starts, ends))


def _above_zero(line: Segment, first: int, last: int) -> tuple[datetime, datetime]:
    if first >= 0 and last >= 0:
        return line.start, line.end
    crossing = line.start + round((line.end - line.start) / MINUTE * first / (first - last)) * MINUTE
    return (line.start, crossing) if first > 0 else (crossing, line.end)

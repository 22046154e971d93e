"""What stands in an instruction's way. A bar forbids it. A conflict with the unit's data (Q5.2.1) can be overridden."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from fractions import Fraction
from itertools import accumulate, pairwise
from typing import NamedTuple

from asdp.bm.acceptances.rules import ramps
from asdp.bm.acceptances.rules.acceptance import Conflict, Point, to_segments
from asdp.bm.acceptances.rules.unit_snapshot import ALL_TIME, Profile, UnitSnapshot, delivery_period, latest_segment_at
from asdp.bm.rules import gates, profile
from asdp.bm.rules.data import Level, Parameter, Segment
from asdp.bm.rules.profile import round_mw
from asdp.time.span import MINUTE, Span, merge_spans
from asdp.time.text import format_span

_HALF = Fraction(1, 2)


def hard_errors(situation: UnitSnapshot, span: Span, *, emergency: bool = False) -> Iterator[Conflict]:
    if span.start < situation.time:
        yield Conflict("before_acceptance_time", f"it starts at {span.start:%H:%MZ}, which has passed (Q5.3.1)")
    if span.end > situation.window_end:
        yield Conflict("beyond_window", f"the gates have closed only as far as {situation.window_end:%H:%MZ} (Q5.3.1)")
    for each in (each for each in situation.suspended if each.overlaps(span)):
        yield Conflict("suspended", f"the Balancing Mechanism is suspended for {format_span(each.within(span))} (Q5.4)")
    if emergency:
        return
    if not situation.unit.has_edl:
        yield Conflict("no_edl", "it has no EDL, so it takes emergency instructions only")
    if situation.file_waiting_since and span.end > (final := gates.window_end(situation.file_waiting_since)):
        yield Conflict("fpn_pending", f"a file that may change its FPN from {final:%H:%MZ} is still being judged")
    closed = span.within(Span(situation.time, situation.window_end))
    for gap in profile.gaps(situation.levels_of(Level.PN), closed)[:1]:
        yield Conflict("no_fpn", f"it has no FPN for {format_span(gap)}")
    for gap in profile.gaps(situation.pair_sets, closed)[:1]:
        yield Conflict("no_bid_offer_data", f"it has no bid-offer data for {format_span(gap)}")


def find_conflicts(situation: UnitSnapshot, points: Sequence[Point]) -> list[Conflict]:
    """Return the first conflict of each kind."""
    found: dict[str, Conflict] = {}
    for check in (_start, _maximum_limits, _stable_limits, _rates, check_notice, _minimum_times, _delivery_volume):
        for conflict in check(situation, points):
            found.setdefault(conflict.code, conflict)
    return list(found.values())


def _start(situation: UnitSnapshot, points: Sequence[Point]) -> Iterator[Conflict]:
    time, level = points[0]
    if not situation.is_committed(time, level):
        source = "an earlier acceptance" if latest_segment_at(situation.accepted, time) else "its FPN"
        held = round_mw(situation.committed_at(time))
        yield Conflict("start_level", f"it starts from {level} MW at {time:%H:%MZ}, where {source} has {held} MW")


def _maximum_limits(situation: UnitSnapshot, points: Sequence[Point]) -> Iterator[Conflict]:
    """A unit that is already beyond its limit may be brought back towards it.

    Its capacity is the limit where it has declared none, and also caps its MEL.
    """
    cec, span = situation.unit.cec_mw, Span(points[0].time, points[-1].time)
    capacity = f"its Connection Entry Capacity of {cec.normalize():f} MW"
    for kind, sign in ((Level.MEL, 1), (Level.MIL, -1)):
        declared, most = situation.levels_of(kind), sign * int(cec)
        for time, level, limit in _beyond(situation, points, declared, sign):
            yield Conflict(kind.lower(), f"{level} MW at {time:%H:%MZ} is beyond its {kind} of {limit} MW")
        undeclared = [Segment(gap.start, most, gap.end, most) for gap in profile.gaps(declared, span)]
        for time, level, _ in _beyond(situation, points, undeclared, sign):
            yield Conflict("cec", f"{level} MW at {time:%H:%MZ} is beyond {capacity}, and it has no {kind} then")
    too_high = (it for it in situation.levels_of(Level.MEL) if max(it.level_from, it.level_to) > cec)
    capped = [Segment(it.start, int(cec), it.end, int(cec)) for it in too_high]
    for time, level, _ in _beyond(situation, points, capped, 1):
        yield Conflict("cec", f"{level} MW at {time:%H:%MZ} is beyond {capacity}")


def _beyond(
    situation: UnitSnapshot, points: Sequence[Point], limits: Profile, sign: int
) -> Iterator[tuple[datetime, int, int]]:
    """Yield each time at which the points take the unit further past a limit, with their level and the limit's."""
    for line in to_segments(points):
        for limit in (it for it in limits if it.start < line.end and line.start < it.end):
            if max(sign * line.level_from, sign * line.level_to) <= min(sign * limit.level_from, sign * limit.level_to):
                continue
            shared = Span(max(line.start, limit.start), min(line.end, limit.end))
            for time in (shared.end, *shared.every(MINUTE)):
                level, most = round_mw(profile.exact_level(line, time)), round_mw(profile.exact_level(limit, time))
                further = sign * (level - situation.committed_at(time)) > 0
                if sign * level > sign * most and further and not situation.is_committed(time, level):
                    yield time, level, most


def _stable_limits(situation: UnitSnapshot, points: Sequence[Point]) -> Iterator[Conflict]:
    """It may pass through the unstable range, and may neither stay nor turn there."""
    flat = (each for each in to_segments(points) if each.level_from == each.level_to)
    held = [Point(time, it.level_from) for it in flat for time in Span(it.start, it.end).every(MINUTE)]
    turns = [b for (a, b), (_, c) in pairwise(pairwise(points)) if (b.level - a.level) * (c.level - b.level) < 0]
    for time, level in sorted({*held, *turns}):
        kind = Level.SEL if level > 0 else Level.SIL
        limit = profile.level_at(situation.levels_of(kind), time) or 0
        if 0 < abs(level) < abs(limit) and not situation.is_committed(time, level):
            yield Conflict(kind.lower(), f"it cannot run at {level} MW at {time:%H:%MZ}: its {kind} is {limit} MW")


def _rates(situation: UnitSnapshot, points: Sequence[Point]) -> Iterator[Conflict]:
    """To the nearest MW (Q5.1.10). A step passes if it would take under half a minute."""
    for first, last in pairwise(points):
        unchanged = situation.is_committed(*first) and situation.is_committed(*last)
        if first.level == last.level or (unchanged and situation.follows(Segment(*first, *last))):
            continue
        rising, minutes = last.level > first.level, (last.time - first.time) // MINUTE
        nearly = last.level - _HALF if rising else last.level + _HALF
        if ramps.minutes_between(situation.dynamics, first.level, nearly) > (minutes or _HALF):
            needed = float(ramps.minutes_between(situation.dynamics, first.level, last.level))
            yield Conflict(
                "run_up_rate" if rising else "run_down_rate",
                f"{first.level} MW to {last.level} MW from {first.time:%H:%MZ} takes {needed:.1f} min at its "
                f"run-{'up' if rising else 'down'} rates, and it is given {minutes} min",
            )


def check_notice(situation: UnitSnapshot, points: Sequence[Point]) -> Iterator[Conflict]:
    """Each minute in which it leaves what it was committed to needs its notice."""
    longest = max(map(situation.parameter, (Parameter.NDZ, Parameter.NTO, Parameter.NTB)))
    soon, pairs = Span(points[0].time, min(situation.time + longest * MINUTE, points[-1].time)), to_segments(points)
    for minute in soon.every(MINUTE):
        line, end = profile.piece_at(pairs, minute), minute + MINUTE
        assert line
        held = situation.committed_at(end, just_before=True)
        change = profile.exact_level(line, end) - held
        if abs(change) >= 1 or (change and not held):
            idle = not any(
                (held, situation.committed_at(minute), _fpn_at(situation, minute), profile.exact_level(line, minute))
            )
            for kind in (Parameter.NTO if change > 0 else Parameter.NTB, *([Parameter.NDZ] if idle else [])):
                given, needed = (minute - situation.time) // MINUTE, situation.parameter(kind)
                if given < needed:
                    why = f"it has {given} min of notice to move at {minute:%H:%MZ}, and its {kind} is {needed} min"
                    yield Conflict(kind.lower(), why)


def _minimum_times(situation: UnitSnapshot, points: Sequence[Point]) -> Iterator[Conflict]:
    for kind, span, short in find_short_runs(situation, to_segments(points)):
        state, minutes = "be off" if kind is Parameter.MZT else "run", span.length // MINUTE
        why = f"it would {state} for {minutes} min from {span.start:%H:%MZ}, and its {kind} is {minutes + short} min"
        yield Conflict(kind.lower(), why)


def _delivery_volume(situation: UnitSnapshot, points: Sequence[Point]) -> Iterator[Conflict]:
    """MDV limits offers, or bids if it is negative, in any MDP. Earlier acceptances count towards it."""
    most, period = situation.parameter(Parameter.MDV), delivery_period(situation.dynamics)
    if not period:
        return
    sign, layers = -1 if most < 0 else 1, [to_segments(points), *situation.accepted]
    levels = [
        each
        for layer in (*layers, situation.levels_of(Level.PN))
        for it in layer
        for each in (it.level_from, it.level_to)
    ]
    if (max(*levels, 0) - min(*levels, 0)) * period <= abs(most) * 60:
        return
    minutes = list(Span(points[0].time - period * MINUTE, points[-1].time).every(MINUTE))
    so_far = [Fraction(0), *accumulate(max(sign * _beyond_fpn(situation, layers, it), Fraction(0)) for it in minutes)]
    volume = max(later - earlier for earlier, later in zip(so_far, so_far[period:], strict=False)) / 60
    if round_mw(volume) > abs(most):
        yield Conflict(
            "mdv", f"it would deliver {sign * round_mw(volume)} MWh in {period} min, and its MDV is {most} MWh"
        )


def _beyond_fpn(situation: UnitSnapshot, layers: Sequence[Profile], minute: datetime) -> Fraction:
    """The mean over that minute."""
    if line := latest_segment_at(layers, minute):
        return profile.mean_of_minute(line, minute) - _fpn_at(situation, minute)
    return Fraction(0)


def _fpn_at(situation: UnitSnapshot, minute: datetime) -> Fraction:
    line = profile.piece_at(situation.levels_of(Level.PN), minute)
    return profile.mean_of_minute(line, minute) if line else Fraction(0)


class ShortRun(NamedTuple):
    kind: Parameter
    span: Span
    minutes_short: int


def find_short_runs(situation: UnitSnapshot, pairs: Profile) -> list[ShortRun]:
    """Those that the pairs bring about. Pairs that run to the end of the window are taken to be extended in time."""
    if not (situation.parameter(Parameter.MZT) or situation.parameter(Parameter.MNZT)):
        return []
    open_ended = pairs[-1].end >= situation.window_end
    result = profile.prevailing(
        [pairs, situation.committed], Span(ALL_TIME.start, pairs[-1].end) if open_ended else ALL_TIME
    )
    before = set(_runs(situation.committed))
    return [
        ShortRun(kind, span, short)
        for kind, span in _runs(result)
        if (kind, span) not in before and (short := situation.parameter(kind) - span.length // MINUTE) > 0
    ]


def _runs(whole: Profile) -> Iterator[tuple[Parameter, Span]]:
    """Only those whose start and end are both known."""
    known = merge_spans(Span(each.start, each.end) for each in whole)
    for sign in (1, -1):
        running = _running(whole, sign)
        yield from ((Parameter.MZT, Span(first.end, second.start)) for first, second in pairwise(running))
        for run in running:
            if any(each.start < run.start and run.end < each.end for each in known):
                yield Parameter.MNZT, run


def _running(whole: Profile, sign: int) -> list[Span]:
    """When it exports, or imports. Touching zero for an instant ends a run."""
    found: list[Span] = []
    goes_on = False
    for line in whole:
        first, last = sign * line.level_from, sign * line.level_to
        if first > 0 or last > 0:
            span = _above_zero(line, first, last)
            if goes_on and first > 0 and found[-1].end == span.start:
                span = Span(found.pop().start, span.end)
            found.append(span)
        goes_on = last > 0
    return found


def _above_zero(line: Segment, first: int, last: int) -> Span:
    if first >= 0 and last >= 0:
        return Span(line.start, line.end)
    crossing = line.start + round((line.end - line.start) / MINUTE * first / (first - last)) * MINUTE
    return Span(line.start, crossing) if first > 0 else Span(crossing, line.end)

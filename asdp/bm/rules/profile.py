"""Arithmetic on profiles: lists of segments or pair sets, in time order, that do not overlap."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime, timedelta
from fractions import Fraction
from functools import lru_cache
from math import lcm
from operator import add, attrgetter
from typing import TypeVar

from asdp.bm.rules.data import PairSet, Segment
from asdp.time.span import MINUTE, Span

Mw = Fraction | int
"""An exact level. It is an `int` where it can be, which is many times quicker. Divide it with `Fraction`."""
Piece = TypeVar("Piece", Segment, PairSet)
_Either = TypeVar("_Either", bound=Segment | PairSet)
_Version = TypeVar("_Version")
Run = tuple[datetime, datetime, Sequence[Piece]]
"""The start and end of a time that no stronger version covers, and one version's uncut pieces in that time."""

_START, _END = attrgetter("start"), attrgetter("end")


def round_mw(mw: Mw) -> int:
    """Round to whole MW, with a half going away from zero (Q5.1.10)."""
    return _round(mw.numerator, mw.denominator)


def _round(numerator: int, denominator: int) -> int:
    whole = (2 * abs(numerator) + denominator) // (2 * denominator)
    return whole if numerator >= 0 else -whole


def are_close(first: Mw, second: Mw) -> bool:
    """Return whether two levels are less than 1 MW apart."""
    return -1 < first - second < 1


def exact_level(segment: Segment, moment: datetime) -> Mw:
    """Return a segment's MW at a moment, unrounded."""
    return segment.level_from if segment.level_from == segment.level_to else _divide(*_level(segment, moment))


def scaled_levels(
    segments: Sequence[Segment | None], start: datetime, end: datetime
) -> tuple[int, list[tuple[int, int]]]:
    """Return a scale, and each segment's exact MW at the two times multiplied by it. None counts as zero.

    The scale makes them all whole numbers, which are many times quicker than fractions.
    """
    ratios = [(*_level(each, start), *_level(each, end)) if each else (0, 1, 0, 1) for each in segments]
    scale = lcm(*[max(first_per, last_per) for _, first_per, _, last_per in ratios])
    return scale, [(first * scale // per, last * scale // last_per) for first, per, last, last_per in ratios]


def _divide(numerator: int, denominator: int) -> Mw:
    return Fraction(numerator, denominator) if numerator % denominator else numerator // denominator


def _level(segment: Segment, moment: datetime) -> tuple[int, int]:
    """Return a segment's MW at a moment, as a numerator and a denominator."""
    start, level_from, end, level_to, _ = segment
    if level_from == level_to or moment == start:
        return level_from, 1
    minutes = (end - start) // MINUTE
    return level_from * minutes + (moment - start) // MINUTE * (level_to - level_from), minutes


def cut(piece: Piece, start: datetime, end: datetime) -> Piece:
    """Return the part of a piece between two times that lie within it."""
    if start == piece.start and end == piece.end:
        return piece
    if isinstance(piece, PairSet):
        return PairSet(start, end, piece.pairs, piece.origin)
    if piece.level_from == piece.level_to:
        return Segment(start, piece.level_from, end, piece.level_to, piece.origin)
    return Segment(start, _round(*_level(piece, start)), end, _round(*_level(piece, end)), piece.origin)


def shift(piece: Piece, by: timedelta) -> Piece:
    """Return a piece moved to a later time."""
    start, end = _later(piece.start, by), _later(piece.end, by)
    if isinstance(piece, PairSet):
        return PairSet(start, end, piece.pairs, piece.origin)
    return Segment(start, piece.level_from, end, piece.level_to, piece.origin)


_later = lru_cache(maxsize=4096)(add)
"""Adds a length to a time. Equal results are one object, which is quicker to look up than a new one."""


def prevailing(versions: Iterable[Sequence[Piece]], span: Span) -> list[Piece]:
    """Merge versions of a profile, strongest first, so that each shows only where no stronger one has data."""
    return join(visible_runs(versions, span, touching), span)


def visible_runs(
    versions: Iterable[_Version], span: Span, pieces_in: Callable[[_Version, Span], Sequence[Piece]]
) -> list[Run[Piece]]:
    """Return what shows of each version, strongest first. `pieces_in` gives a version's pieces that overlap a span."""
    runs: list[Run[Piece]] = []
    uncovered = [span] if span.start < span.end else []
    for version in versions:
        remaining = []
        for gap in uncovered:
            if pieces := pieces_in(version, gap):
                runs.append((gap.start, gap.end, pieces))
                remaining += gaps(pieces, gap)
            else:
                remaining.append(gap)
        if not (uncovered := remaining):
            break
    return runs


def join(runs: Sequence[Run[Piece]], span: Span) -> list[Piece]:
    """Return the profile that runs make within a span. A piece is cut only once, so roundings do not add up."""
    start, end = span.start, span.end
    joined: list[Piece] = []
    for first, last, pieces in runs:
        if first < end and start < last:
            joined += _clip(pieces, first if first > start else start, last if last < end else end)
    if len(runs) > 1:
        joined.sort(key=_START)
    return joined


def clip(profile: Sequence[Piece], span: Span) -> list[Piece]:
    """Return the part of a profile that lies within a span."""
    return _clip(profile, span.start, span.end)


def _clip(profile: Sequence[Piece], start: datetime, end: datetime) -> list[Piece]:
    pieces = list(profile[bisect_right(profile, start, key=_END) : bisect_left(profile, end, key=_START)])
    if pieces:
        if (first := pieces[0]).start < start:
            pieces[0] = cut(first, start, min(first.end, end))
        if (last := pieces[-1]).end > end:
            pieces[-1] = cut(last, last.start, end)
    return pieces


def gaps(profile: Sequence[Segment | PairSet], span: Span) -> list[Span]:
    """Return the parts of a span that a profile does not cover."""
    uncovered, reached = [], span.start
    for piece in touching(profile, span):
        if piece.start > reached:
            uncovered.append(Span(reached, piece.start))
        reached = piece.end
    return [*uncovered, Span(reached, span.end)] if reached < span.end else uncovered


def piece_at(profile: Sequence[Piece], moment: datetime) -> Piece | None:
    index = bisect_right(profile, moment, key=_END)
    return profile[index] if index < len(profile) and profile[index].start <= moment else None


def level_at(profile: Sequence[Segment], moment: datetime) -> int | None:
    """Return the level at a moment, to the nearest MW. At a step, this is the level after the step."""
    segment = piece_at(profile, moment)
    if segment is None:
        return None
    return segment.level_from if segment.level_from == segment.level_to else _round(*_level(segment, moment))


def corner_levels(profile: Sequence[Segment], span: Span) -> list[int]:
    """Return the levels at both ends of each segment that lies within a span."""
    lines = touching(profile, span)
    if len(lines) == 1 and lines[0].level_from == lines[0].level_to:
        return [lines[0].level_from] * 2
    return [level for line in clip(lines, span) for level in (line.level_from, line.level_to)]


def mean_of_minute(segment: Segment, minute: datetime) -> Mw:
    """Return a segment's mean MW over the minute that starts at `minute`."""
    (first, per), (last, other_per) = _level(segment, minute), _level(segment, minute + MINUTE)
    return _divide(first * other_per + last * per, 2 * per * other_per)


def touching(profile: Sequence[_Either], span: Span) -> Sequence[_Either]:
    """Return the pieces that overlap a span, uncut."""
    return profile[bisect_right(profile, span.start, key=_END) : bisect_left(profile, span.end, key=_START)]

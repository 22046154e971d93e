"""The prevailing profile: later data overrides earlier data, for the minutes that it covers.

A profile is in time order, and its pieces do not overlap.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from datetime import datetime
from fractions import Fraction
from operator import attrgetter
from typing import TypeVar

from asdp.bm.rules.data import PairSet, Segment
from asdp.time.span import MINUTE, Span

Piece = TypeVar("Piece", Segment, PairSet)
_Either = TypeVar("_Either", bound=Segment | PairSet)
_START, _END = attrgetter("start"), attrgetter("end")


def round_mw(mw: Fraction) -> int:
    """Q5.1.10: a half goes away from zero."""
    whole = int(abs(mw) + Fraction(1, 2))
    return whole if mw >= 0 else -whole


def exact_level(segment: Segment, moment: datetime) -> Fraction:
    if segment.level_from == segment.level_to:
        return Fraction(segment.level_from)
    share = Fraction((moment - segment.start) // MINUTE, (segment.end - segment.start) // MINUTE)
    return segment.level_from + share * (segment.level_to - segment.level_from)


def cut(piece: Piece, start: datetime, end: datetime) -> Piece:
    """The part between two of its own times."""
    if (start, end) == (piece.start, piece.end):
        return piece
    if isinstance(piece, PairSet) or piece.level_from == piece.level_to:
        return piece._replace(start=start, end=end)
    return Segment(start, round_mw(exact_level(piece, start)), end, round_mw(exact_level(piece, end)), piece.origin)


def prevailing(layers: Iterable[Sequence[Piece]], span: Span) -> list[Piece]:
    """Layers come strongest first. A piece is cut once, so roundings do not add up."""
    found: list[Piece] = []
    uncovered = [span] if span.start < span.end else []
    for layer in layers:
        if not uncovered:
            break
        showing = [each for gap in uncovered for each in clip(layer, gap)]
        if showing:
            found += showing
            uncovered = [left for gap in uncovered for left in gaps(showing, gap)]
    return sorted(found, key=_START)


def clip(profile: Sequence[Piece], span: Span) -> list[Piece]:
    return [cut(it, max(it.start, span.start), min(it.end, span.end)) for it in _touching(profile, span)]


def gaps(profile: Sequence[Segment | PairSet], span: Span) -> list[Span]:
    """The parts of the span that a profile does not cover."""
    found, reached = [], span.start
    for piece in _touching(profile, span):
        if piece.start > reached:
            found.append(Span(reached, piece.start))
        reached = piece.end
    return [*found, Span(reached, span.end)] if reached < span.end else found


def piece_at(profile: Sequence[Piece], moment: datetime) -> Piece | None:
    place = bisect_right(profile, moment, key=_END)
    return profile[place] if place < len(profile) and profile[place].start <= moment else None


def _touching(profile: Sequence[_Either], span: Span) -> Sequence[_Either]:
    return profile[bisect_right(profile, span.start, key=_END) : bisect_left(profile, span.end, key=_START)]


def level_at(profile: Sequence[Segment], moment: datetime) -> int | None:
    """To the nearest MW. At a step, it is the level after it."""
    segment = piece_at(profile, moment)
    return round_mw(exact_level(segment, moment)) if segment else None


def mean_of_minute(segment: Segment, minute: datetime) -> Fraction:
    return (exact_level(segment, minute) + exact_level(segment, minute + MINUTE)) / 2

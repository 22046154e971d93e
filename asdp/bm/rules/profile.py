"""Arithmetic on profiles: lists of segments or pair sets, in time order, that do not overlap."""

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
    """Round to whole MW, with a half going away from zero (Q5.1.10)."""
    whole = int(abs(mw) + Fraction(1, 2))
    return whole if mw >= 0 else -whole


def exact_level(segment: Segment, moment: datetime) -> Fraction:
    """Return a segment's MW at a moment, unrounded."""
    if segment.level_from == segment.level_to:
        return Fraction(segment.level_from)
    share = Fraction((moment - segment.start) // MINUTE, (segment.end - segment.start) // MINUTE)
    return segment.level_from + share * (segment.level_to - segment.level_from)


def cut(piece: Piece, start: datetime, end: datetime) -> Piece:
    """Return the part of a piece between two times that lie within it."""
    if (start, end) == (piece.start, piece.end):
        return piece
    if isinstance(piece, PairSet) or piece.level_from == piece.level_to:
        return piece._replace(start=start, end=end)
    return Segment(start, round_mw(exact_level(piece, start)), end, round_mw(exact_level(piece, end)), piece.origin)


def prevailing(versions: Iterable[Sequence[Piece]], span: Span) -> list[Piece]:
    """Merge versions of a profile, strongest first, so that each shows only where no stronger one has data.

    A piece is cut only once, so roundings do not add up.
    """
    pieces: list[Piece] = []
    uncovered = [span] if span.start < span.end else []
    for version in versions:
        if not uncovered:
            break
        visible = [piece for gap in uncovered for piece in clip(version, gap)]
        if visible:
            pieces += visible
            uncovered = [left for gap in uncovered for left in gaps(visible, gap)]
    return sorted(pieces, key=_START)


def clip(profile: Sequence[Piece], span: Span) -> list[Piece]:
    """Return the part of a profile that lies within a span."""
    return [cut(piece, max(piece.start, span.start), min(piece.end, span.end)) for piece in _touching(profile, span)]


def gaps(profile: Sequence[Segment | PairSet], span: Span) -> list[Span]:
    """Return the parts of a span that a profile does not cover."""
    uncovered, reached = [], span.start
    for piece in _touching(profile, span):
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
    return round_mw(exact_level(segment, moment)) if segment else None


def mean_of_minute(segment: Segment, minute: datetime) -> Fraction:
    """Return a segment's mean MW over the minute that starts at `minute`."""
    return (exact_level(segment, minute) + exact_level(segment, minute + MINUTE)) / 2


def _touching(profile: Sequence[_Either], span: Span) -> Sequence[_Either]:
    return profile[bisect_right(profile, span.start, key=_END) : bisect_left(profile, span.end, key=_START)]

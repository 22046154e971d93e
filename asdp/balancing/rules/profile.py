"""The prevailing profile: later data overrides earlier data, for the minutes that it covers."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from fractions import Fraction
from operator import attrgetter
from typing import TypeVar

from asdp.balancing.rules.data import PairSet, Segment
from asdp.time.span import MINUTE, Span

Piece = TypeVar("Piece", Segment, PairSet)


def nearest(mw: Fraction) -> int:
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
    return Segment(start, nearest(exact_level(piece, start)), end, nearest(exact_level(piece, end)), piece.origin)


def prevailing(layers: Iterable[Sequence[Piece]], span: Span) -> list[Piece]:
    """Layers come strongest first, each in time order. A piece is cut once, so roundings do not add up."""
    found: list[Piece] = []
    uncovered = [span] if span.start < span.end else []
    for layer in layers:
        if not uncovered:
            break
        showing = [each for gap in uncovered for each in within(layer, gap)]
        if showing:
            found += showing
            uncovered = [left for gap in uncovered for left in gaps(showing, gap)]
    return sorted(found, key=attrgetter("start"))


def within(profile: Iterable[Piece], span: Span) -> list[Piece]:
    start, end = span.start, span.end
    return [cut(it, max(it.start, start), min(it.end, end)) for it in profile if it.start < end and start < it.end]


def gaps(profile: Iterable[Segment | PairSet], span: Span) -> list[Span]:
    """The parts of the span that a profile, in time order, does not cover."""
    found, reached = [], span.start
    for piece in profile:
        if piece.start >= span.end:
            break
        if piece.start > reached:
            found.append(Span(reached, piece.start))
        reached = max(reached, piece.end)
    return [*found, Span(reached, span.end)] if reached < span.end else found


def covering(profile: Iterable[Piece], moment: datetime) -> Piece | None:
    return next((each for each in profile if each.start <= moment < each.end), None)


def level_at(profile: Iterable[Segment], moment: datetime) -> int | None:
    """To the nearest MW. At a step, it is the level after it."""
    segment = covering(profile, moment)
    return nearest(exact_level(segment, moment)) if segment else None


def mean_of_minute(segment: Segment, minute: datetime) -> Fraction:
    return (exact_level(segment, minute) + exact_level(segment, minute + MINUTE)) / 2

"""Exact straight lines of MW, in whole numbers, and how settlement fills the gaps between them (BSC T3.2 to T3.4)."""

from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from fractions import Fraction
from functools import lru_cache
from math import gcd
from typing import Any

PERIOD_SECONDS = 1800
Line = tuple[int, int, int]
"""An offset, a slope and a positive divisor, in lowest terms. The MW at a time is (offset + slope × time) ÷ divisor."""
Piece = tuple[int, int, Line]
"""A start and an end, in seconds since 1970, and the line between them."""
ZERO: Line = (0, 0, 1)


class OverlapError(ValueError):
    """Two rows give different levels for the same time."""

    def __init__(self, seconds: int) -> None:
        super().__init__(f"two rows give different levels from {to_moment(seconds):%Y-%m-%dT%H:%MZ}")


@lru_cache(maxsize=8192)
def to_seconds(moment: datetime) -> int:
    return int(moment.timestamp())


def to_moment(seconds: int) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


def through(start: int, first: int, end: int, last: int, divisor: int = 1) -> Line:
    """Return the line from one level to another, each of which is first divided by `divisor`."""
    offset, slope, divisor = first * end - last * start, last - first, (end - start) * divisor
    common = gcd(offset, slope, divisor)
    return offset // common, slope // common, divisor // common


def from_rows(rows: Iterable[Sequence[Any]]) -> list[Piece]:
    """Return pieces in time order, from rows in any order that begin with a start, its level, an end and its level.

    A row that repeats all or part of another counts once, and one with no length is ignored. Raise `OverlapError` if
    rows overlap and disagree.
    """
    found = []
    for row in rows:
        start, first, end, last = to_seconds(row[0]), row[1], to_seconds(row[2]), row[3]
        if start < end:
            found.append((start, end, (first, 0, 1) if first == last else through(start, first, end, last)))
    if len(found) < 2:
        return found
    found.sort()
    pieces = [found[0]]
    for piece in found[1:]:
        start, reached, line = pieces[-1]
        if piece[0] <= reached and piece[2] == line:
            pieces[-1] = start, max(reached, piece[1]), line
        elif piece[0] < reached:
            raise OverlapError(piece[0])
        else:
            pieces.append(piece)
    return pieces


def clip(pieces: Sequence[Piece], start: int, end: int) -> list[Piece]:
    """Return the parts of pieces that lie between two times."""
    if start >= end:
        return []
    return [
        (first if first > start else start, last if last < end else end, line)
        for first, last, line in pieces
        if first < end and start < last
    ]


def bridge(pieces: list[Piece]) -> list[Piece]:
    """Return the pieces with a straight line across each gap between them (T3.2.1, T3.3.1, T3.4.2)."""
    joined = pieces[:1]
    for piece in pieces[1:]:
        _, start, before = joined[-1]
        end, _, after = piece
        if start < end:
            first, last = (before[0] + before[1] * start) * after[2], (after[0] + after[1] * end) * before[2]
            joined.append((start, end, through(start, first, end, last, before[2] * after[2])))
        joined.append(piece)
    return joined


def fill_period(pieces: Sequence[Piece], start: int) -> list[Piece]:
    """Return pieces that cover the settlement period from `start`.

    The level is zero before the period's first piece (T3.2.3), and stays where its last piece ends (T3.2.2, T3.3.2).
    """
    end = start + PERIOD_SECONDS
    filled = bridge(clip(pieces, start, end))
    if not filled:
        return [(start, end, ZERO)]
    if start < filled[0][0]:
        filled.insert(0, (start, filled[0][0], ZERO))
    _, reached, (offset, slope, divisor) = filled[-1]
    if reached < end:
        level = offset + slope * reached
        filled.append((reached, end, through(reached, level, end, level, divisor)))
    return filled


def energy_mwh(pieces: Iterable[Piece]) -> Fraction:
    areas = (
        Fraction((2 * offset + slope * (start + end)) * (end - start), 7200 * divisor)
        for start, end, (offset, slope, divisor) in pieces
    )
    return sum(areas, Fraction(0))

"""Levels over time, as straight pieces that do not overlap (SR4)."""

from bisect import bisect_left, bisect_right
from collections.abc import Container, Iterable, Iterator, Sequence
from datetime import date
from fractions import Fraction
from operator import itemgetter, le
from typing import Any, NamedTuple

from asdp.slow_reserve.rules.days import FOR_EVER, WINDOW, service_day
from asdp.slow_reserve.rules.exact import MAYBE, NO, YES, Exact, Truth, exact
from asdp.slow_reserve.rules.inputs import Dynamic, Level, Rates

_START, _RANK = itemgetter(0), itemgetter(4)


class Piece(NamedTuple):
    """A line whose value at time t is `base` + `slope` × t. A `base` of None is unknown.

    A profile's pieces can start or end between seconds, and a dynamic value's `base` can be `Rates`.
    """

    start: Any
    end: Any
    base: Any
    slope: Exact = 0
    owner: int = 0
    """For a non-BM profile, the instruction's place in the unit's list."""

    def at(self, time: Exact) -> Any:
        """Return the value at a time, as an integer if it is whole. Fractions' own operators are ten times slower."""
        if not self.slope:
            return self.base
        (base, base_over), (slope, slope_over) = self.base.as_integer_ratio(), self.slope.as_integer_ratio()
        numerator, denominator = base * slope_over + slope * base_over * time, base_over * slope_over
        return Fraction(numerator, denominator) if numerator % denominator else numerator // denominator


class Gap(NamedTuple):
    """A time with no level: `YES` if none was submitted, and `MAYBE` if the files do not say."""

    truth: Truth
    start: int = 0
    end: int = 0


NO_GAP = Gap(NO)


class EveryDay:
    """The days of an input that is complete, so that whatever is absent from it was not submitted."""

    def __contains__(self, day: object) -> bool:
        return True


def days_of(starts: Iterable[int]) -> set[date]:
    """Return the service days in which some row starts (SR2)."""
    return {service_day(index * WINDOW) for index in {start // WINDOW for start in starts}}


class Curve:
    """Pieces in order of time. Between them, there is no level."""

    def __init__(self, pieces: list[Piece]) -> None:
        self.pieces = pieces
        self.starts = [piece.start for piece in pieces]
        self.ends = [piece.end for piece in pieces]

    def piece_at(self, time: Exact) -> Piece | None:
        index = bisect_right(self.starts, time) - 1
        return self.pieces[index] if index >= 0 and time < self.ends[index] else None

    def at(self, time: Exact, absent: Exact | None = None) -> Any:
        piece = self.piece_at(time)
        return absent if piece is None else piece.at(time)

    def within(self, start: Exact, end: Exact) -> list[Piece]:
        """Return the whole pieces that overlap a span."""
        return self.pieces[bisect_right(self.ends, start) : bisect_left(self.starts, end)]

    def covering(self, start: int, end: int) -> Iterator[tuple[int, int, Piece | None]]:
        """Yield each part of a span, with its piece if it has one."""
        for piece in self.within(start, end):
            if piece.start > start:
                yield start, piece.start, None
            yield max(start, piece.start), min(end, piece.end), piece
            start = piece.end
        if start < end:
            yield start, end, None

    def is_known(self, start: int, end: int) -> bool:
        """Say whether there is a known level throughout a span."""
        for first, last, base, _, _ in self.within(start, end):
            if first > start or base is None:
                return False
            start = last
        return start >= end

    def extremes(self, start: int, end: int) -> tuple[Exact, Exact]:
        """Return the lowest and highest levels of the pieces in a span where the level is known."""
        pieces = self.within(start, end)
        levels = [piece.at(piece.start) for piece in pieces] + [piece.at(piece.end) for piece in pieces if piece.slope]
        return min(levels), max(levels)


class Baseline(Curve):
    """A baseline or PN, which knows the days on which a missing level was not submitted (SR2)."""

    def __init__(self, rows: Sequence[Level], *, complete: bool) -> None:
        super().__init__(to_pieces(rows, repeats_replace=True))
        self.days: Container[date] = EveryDay() if complete else days_of(map(_START, rows))

    def gaps(self, start: int, end: int) -> Iterator[Gap]:
        """Yield the gaps in a span that lies within one service day."""
        for first, last, piece in self.covering(start, end):
            if piece is None:
                yield Gap(YES if service_day(start) in self.days else MAYBE, first, last)
            elif piece.base is None:
                yield Gap(MAYBE, first, last)

    def gaps_by_window(self, windows: range) -> dict[int, Gap]:
        """Return the first and surest gap of each window that has one."""
        found: dict[int, Gap] = {}
        if self.is_known(windows.start, windows.stop):
            return found
        for first, last, piece in self.covering(windows.start, windows.stop):
            if piece is None or piece.base is None:
                for start in range(first - first % WINDOW, last, WINDOW):
                    found[start] = max(self.gaps(start, start + WINDOW), key=_START)
        return found


def to_pieces(rows: Sequence[Level], *, repeats_replace: bool = False) -> list[Piece]:
    """Return the lines that count. With `repeats_replace`, a row removes all of an earlier one with the same start."""
    rows = [row for row in rows if row[0] < row[1]]
    ordered = sorted(rows, key=_START)
    if all(map(le, map(itemgetter(1), ordered), map(_START, ordered[1:]))):
        return _joined(ordered)
    if repeats_replace:
        rows = _last_of_each_start(rows)
    return overlaid(line(*row[:4]) for row in sorted(rows, key=_RANK))


def _last_of_each_start(rows: Sequence[Level]) -> list[Level]:
    last = {row.start: index for index, row in enumerate(rows)}
    return [rows[index] for index in sorted(last.values())]


def _joined(rows: Sequence[Level]) -> list[Piece]:
    """Return the lines of rows that do not overlap, with one piece for as long as the level stays the same."""
    spans: list[list[Any]] = []
    last: list[Any] = [None] * 4
    for start, end, level_from, level_to, _ in rows:
        if start == last[1] and level_from == level_to == last[2] == last[3]:
            last[1] = end
        else:
            last = [start, end, level_from, level_to]
            spans.append(last)
    return [line(*span) for span in spans]


def line(start: int, end: int, level_from: Any, level_to: Any, owner: int = 0) -> Piece:
    if level_from is None or level_to is None:
        return Piece(start, end, None, 0, owner)
    first = exact(level_from)
    if level_from == level_to:
        return Piece(start, end, first, 0, owner)
    last = exact(level_to)
    length = end - start
    return Piece(start, end, Fraction(first * end - last * start, length), Fraction(last - first, length), owner)


def overlaid(pieces: Iterable[Piece]) -> list[Piece]:
    """Return what remains when each piece replaces the earlier ones over its own span."""
    kept: list[Piece] = []
    for piece in pieces:
        if not kept or kept[-1].end <= piece.start:
            kept.append(piece)
            continue
        first = bisect_right(kept, piece.start, key=itemgetter(1))
        stop = bisect_left(kept, piece.end, key=_START)
        covered = kept[first:stop]
        before = [old._replace(end=piece.start) for old in covered[:1] if old.start < piece.start]
        after = [old._replace(start=piece.end) for old in covered[-1:] if old.end > piece.end]
        kept[first:stop] = [*before, piece, *after]
    return kept


def held(values: Sequence[Dynamic]) -> Curve:
    """Return a dynamic value's curve: each holds from its time until the next."""
    latest = dict(values)
    times = sorted(latest)
    pieces = []
    for start, end in zip(times, [*times[1:], FOR_EVER], strict=False):
        value = latest[start]
        pieces.append(Piece(start, end, value if value is None or isinstance(value, Rates) else exact(value)))
    return Curve(pieces)

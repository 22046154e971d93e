"""The profile: the MW instructed in one product's direction, and its runs (SR7)."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import pairwise
from math import ceil
from operator import itemgetter
from typing import NamedTuple

from asdp.slow_reserve.rules.curves import Curve, Piece, line, overlaid
from asdp.slow_reserve.rules.days import TICK, next_tick, service_day, windows
from asdp.slow_reserve.rules.exact import MAYBE, NO, YES, Exact, Truth, at_least, exact
from asdp.slow_reserve.rules.inputs import Instruction, Product

_INSTANT = Fraction(1, 4)
"""How long the last point of an unfinished instruction is known for: past its tick, but not to its second's middle."""

_START, _END = itemgetter(0), itemgetter(1)


class Run(NamedTuple):
    """An unbroken time in which the profile is above 0."""

    start: Exact
    end: Exact


class Rise(NamedTuple):
    """A run's rising ticks, from `first` to `last` inclusive. `last` may be its check tick."""

    first: int
    last: int
    is_rising: Truth
    is_check: Truth


class Profile(Curve):
    """The pieces in which the profile is above 0 or unknown. Elsewhere it is 0."""

    def __init__(self, pieces: list[Piece]) -> None:
        super().__init__(pieces)
        self.runs = _runs([piece for piece in pieces if piece.base is not None])
        self.longest_runs = _runs(pieces)
        """The runs that there would be if the profile were above 0 wherever it is unknown."""

    def rises(self, start: int, end: int) -> Iterator[Rise]:
        """Yield the rise of each run that overlaps a span."""
        for run in _overlapping(self.runs, start, end):
            first = next_tick(ceil(run.start))
            if first == run.start and not self.at(first):
                first += TICK
            if first < run.end:
                may_have_begun_earlier = _overlapping(self.longest_runs, *run)[0].start < run.start
                is_rising = MAYBE if may_have_begun_earlier else YES
                last, is_check = self._stops_rising(first, run.end)
                yield Rise(first, last, is_rising, min(is_rising, is_check))

    def _stops_rising(self, tick: int, end: Exact) -> tuple[int, Truth]:
        while True:
            piece = self.pieces[bisect_right(self.starts, tick) - 1]
            if piece.slope > 0:
                tick = next_tick(ceil(piece.end)) - TICK
            is_check = at_least(piece.at(tick), self.at(tick + TICK, absent=0))
            if is_check or tick + TICK >= end:
                return tick, is_check
            tick += TICK

    def runs_across(self, boundary: int) -> tuple[Run | None, Run | None]:
        """Return the run that began before a time and continues at it: as far as it is known, and at its longest."""
        known, longest = (_overlapping(runs, boundary, boundary) for runs in (self.runs, self.longest_runs))
        return known[0] if known else None, longest[0] if longest else None

    def is_recovering(self, time: int, recovery_s: Exact | None) -> Truth:
        """Say whether a time is less than the recovery time after the end of a run (SR9)."""
        if recovery_s is None:
            ended = (self.runs and self.runs[0].end <= time) or any(
                piece.base is None for piece in self.pieces[: bisect_right(self.starts, time)]
            )
            return MAYBE if ended else NO
        since = time - recovery_s
        if any(run.end <= time and self.at(run.end, 0) is not None for run in _overlapping(self.runs, since, time)):
            return YES
        return MAYBE if recovery_s and any(piece.base is None for piece in self.within(since, time)) else NO


def _overlapping(runs: list[Run], start: Exact, end: Exact) -> list[Run]:
    return runs[bisect_right(runs, start, key=_END) : bisect_left(runs, end, key=_START)]


def _runs(pieces: list[Piece]) -> list[Run]:
    runs: list[Run] = []
    for piece in pieces:
        if runs and runs[-1].end == piece.start and piece.at(piece.start) != 0:
            runs[-1] = Run(runs[-1].start, piece.end)
        else:
            runs.append(Run(piece.start, piece.end))
    return runs


def instructed_profile(instructions: Sequence[Instruction], product: Product) -> Profile:
    """Return a non-BM unit's profile. Where instructions overlap, the one that starts later counts."""
    accepted = [
        (instruction.points[0].time, owner, instruction.points)
        for owner, instruction in enumerate(instructions)
        if instruction.product == product and instruction.rejected_at is None and instruction.points
    ]
    pieces, unknown = [], []
    for _, owner, signed in sorted(accepted):
        points = [(time, None if mw is None else mw.copy_abs()) for time, mw in signed]
        pieces += [
            line(start, end, first, last, owner)
            for (start, first), (end, last) in pairwise(points)
            if start < end and not first == last == 0
        ]
        end, last = points[-1]
        if last != 0:
            pieces.append(Piece(end, end + _INSTANT, None if last is None else exact(last), 0, owner))
            unknown.append(Piece(end + _INSTANT, windows(service_day(end)).stop, None))
    return Profile(overlaid(pieces + unknown))


def accepted_profile(acceptances: Curve, pn: Curve, product: Product) -> Profile:
    """Return a BM unit's profile: how far its accepted level is from its PN in the product's direction, if at all."""
    pieces = []
    for accepted in acceptances.pieces:
        for start, end, notified in pn.covering(accepted.start, accepted.end):
            if notified is None or notified.base is None or accepted.base is None:
                pieces.append(Piece(start, end, None))
            else:
                base, slope = accepted.base - notified.base, accepted.slope - notified.slope
                pieces += _above_zero(Piece(start, end, product.sign * base, product.sign * slope))
    return Profile(pieces)


def _above_zero(piece: Piece) -> list[Piece]:
    if not piece.slope:
        return [piece] if piece.base > 0 else []
    crossing = Fraction(-piece.base, piece.slope)
    zero = crossing.numerator if crossing.denominator == 1 else crossing
    start, end = (max(piece.start, zero), piece.end) if piece.slope > 0 else (piece.start, min(piece.end, zero))
    return [Piece(start, end, piece.base, piece.slope)] if start < end else []

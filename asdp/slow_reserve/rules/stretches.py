"""Apply a test at every tick, while working it out only once for each stretch in which its answer cannot change."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from asdp.slow_reserve.rules.curves import Curve, Piece
from asdp.slow_reserve.rules.days import TICK, WINDOW, next_tick
from asdp.slow_reserve.rules.exact import Exact
from asdp.slow_reserve.rules.results import Finding

Outcome = tuple[object, tuple[Finding, ...]]
"""The answers to the comparisons that a test made, and its findings.

Where levels slope, the test is tried at two ticks. If the answers are equal, the ticks between are taken to have the
same findings. So an answer may change only once along a straight line, unless another changes too.
"""

Test = Callable[..., Outcome]


class Stretch(NamedTuple):
    """Ticks with the same findings. The findings' figures are those of the first tick."""

    start: int
    end: int
    findings: tuple[Finding, ...]


def scan(curves: Sequence[Curve], start: int, end: int, test: Test, absent: Exact | None = None) -> Iterator[Stretch]:
    """Yield the stretches of a span in which a test of the curves' values finds something."""
    cuts = {start, end}
    changing = []
    pieces: list[Piece | None] = []
    for index, curve in enumerate(curves):
        within = curve.within(start, end)
        pieces.append(within[0] if within else None)
        if within and (within[0].start > start or within[0].end < end or within[0].slope):
            changing.append((index, curve))
            cuts.update(next_tick(time) for piece in within for time in piece[:2] if start < time < end)
    values = [absent if piece is None else piece.base for piece in pieces]
    for first, stop in pairwise(sorted(cuts)):
        sloping = []
        for index, curve in changing:
            piece = curve.piece_at(first)
            values[index] = absent if piece is None else piece.base
            if piece is not None and piece.slope:
                sloping.append((index, piece))
        if sloping:
            yield from _scan_slopes(values, sloping, first, stop, test)
        elif findings := test(*values)[1]:
            yield Stretch(first, stop, findings)


def _scan_slopes(
    values: list[Any], sloping: list[tuple[int, Piece]], start: int, end: int, test: Test
) -> Iterator[Stretch]:
    def outcome(tick: int) -> Outcome:
        for index, piece in sloping:
            values[index] = piece.at(tick)
        return test(*values)

    def halve(first: int, at_first: Outcome, stop: int, at_stop: Outcome) -> Iterator[Stretch]:
        if stop - first > TICK and at_first[0] != at_stop[0]:
            middle = next_tick((first + stop) // 2)
            at_middle = outcome(middle)
            yield from halve(first, at_first, middle, at_middle)
            yield from halve(middle, at_middle, stop, at_stop)
        elif at_first[1]:
            yield Stretch(first, stop, at_first[1])

    cuts = [start, *range(start - start % WINDOW + WINDOW, end, WINDOW), end]
    for (first, at_first), (stop, at_stop) in pairwise((tick, outcome(tick)) for tick in cuts):
        yield from halve(first, at_first, stop, at_stop)

"""Minimum zero and non-zero times (BC1.A.1.5), as a new profile would leave them."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from asdp.bm.acceptances.rules.situation import ALWAYS, Profile, Situation
from asdp.bm.rules import profile
from asdp.bm.rules.data import Parameter, Segment
from asdp.time.span import MINUTE, Span, merged


class ShortRun(NamedTuple):
    kind: Parameter
    span: Span
    minutes_short: int


def too_short(situation: Situation, pairs: Profile) -> list[ShortRun]:
    """Those that the pairs bring about. Pairs that run to the end of the window are taken to be extended in time."""
    if not (situation.whole(Parameter.MZT) or situation.whole(Parameter.MNZT)):
        return []
    open_ended = pairs[-1].end >= situation.window_end
    result = profile.prevailing(
        [pairs, situation.committed], Span(ALWAYS.start, pairs[-1].end) if open_ended else ALWAYS
    )
    before = set(_runs(situation.committed))
    return [
        ShortRun(kind, span, short)
        for kind, span in _runs(result)
        if (kind, span) not in before and (short := situation.whole(kind) - span.length // MINUTE) > 0
    ]


def _runs(whole: Profile) -> Iterator[tuple[Parameter, Span]]:
    """Only those whose start and end are both known."""
    known = merged(Span(each.start, each.end) for each in whole)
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

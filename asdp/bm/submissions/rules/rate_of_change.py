"""BC1.A.1.1: how fast a physical notification may change. A breach is a warning, since it may have been agreed."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

from asdp.bm.rules.data import Segment
from asdp.time.span import MINUTE, Span
from asdp.time.text import iso

CODE = "BC1.A.1.1"


def fastest_allowed(change_mw: int) -> int | None:
    """In MW a minute."""
    return None if change_mw <= 300 else 50 if change_mw < 1000 else 40


def breaches(profile: Sequence[Segment]) -> Iterator[tuple[Span, str]]:
    """Changes are related while they follow one another, with no pause, in one direction."""
    for direction, related in groupby(_with_steps(profile), _direction):
        moves = list(related)
        change = abs(moves[-1].level_to - moves[0].level_from)
        if direction and (limit := fastest_allowed(change)):
            fast = [
                it for it in moves if abs(it.level_to - it.level_from) > limit * max((it.end - it.start) // MINUTE, 1)
            ]
            if fast:
                span, first = Span(moves[0].start, moves[-1].end), fast[0]
                mw, minutes = abs(first.level_to - first.level_from), (first.end - first.start) // MINUTE
                pace = f"{mw} MW in {minutes} min" if minutes else f"{mw} MW at once"
                allowed = f"A change of {change} MW may go at {limit} MW a minute."
                yield span, f"The PN moves {pace} at {iso(first.start)}. {allowed}"


def _with_steps(profile: Iterable[Segment]) -> Iterator[Segment]:
    """A step is a move that takes no time, and a gap is a pause."""
    last = None
    for segment in profile:
        if last and last.end < segment.start:
            yield Segment(last.end, 0, segment.start, 0)
        elif last and last.level_to != segment.level_from:
            yield Segment(last.end, last.level_to, last.end, segment.level_from)
        yield (last := segment)


def _direction(move: Segment) -> int:
    return (move.level_to > move.level_from) - (move.level_to < move.level_from)

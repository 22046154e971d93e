"""Limits on how fast a physical notification may change (BC1.A.1.1).

A breach is only a warning, since a faster change may have been agreed.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby

from asdp.bm.rules.data import Level, Segment, SubmissionFinding, UnitData
from asdp.time.span import MINUTE, Span
from asdp.time.text import iso

CODE = "BC1.A.1.1"


def fastest_allowed(change_mw: int) -> int | None:
    """Return the limit in MW a minute for a change of this size, or None if there is no limit."""
    if change_mw <= 300:
        return None
    return 50 if change_mw < 1000 else 40


def breaches(profile: Sequence[Segment]) -> Iterator[tuple[Span, str]]:
    """Yield the span of each change that is too fast, and why. A change is a run of moves in one direction."""
    for direction, run in groupby(_with_steps(profile), _direction):
        moves = list(run)
        change = abs(moves[-1].level_to - moves[0].level_from)
        limit = fastest_allowed(change) if direction else None
        if limit is None:
            continue
        for move in moves:
            mw = abs(move.level_to - move.level_from)
            minutes = (move.end - move.start) // MINUTE
            if mw > limit * max(minutes, 1):
                speed = f"{mw} MW in {minutes} min" if minutes else f"{mw} MW at once"
                allowed = f"A change of {change} MW may go at {limit} MW a minute."
                yield Span(moves[0].start, moves[-1].end), f"The PN moves {speed} at {iso(move.start)}. {allowed}"
                break


def warnings_on_submission(accepted: Mapping[str, UnitData]) -> list[SubmissionFinding]:
    return [
        SubmissionFinding(CODE, why, unit)
        for unit, data in accepted.items()
        for _, why in breaches(sorted(data.levels.get(Level.PN, ())))
    ]


def _with_steps(profile: Iterable[Segment]) -> Iterator[Segment]:
    """Yield a profile's segments, adding one of no length for each step, and a flat one for each gap."""
    previous = None
    for segment in profile:
        if previous and previous.end < segment.start:
            yield Segment(previous.end, 0, segment.start, 0)
        elif previous and previous.level_to != segment.level_from:
            yield Segment(previous.end, previous.level_to, previous.end, segment.level_from)
        yield segment
        previous = segment


def _direction(move: Segment) -> int:
    return (move.level_to > move.level_from) - (move.level_to < move.level_from)

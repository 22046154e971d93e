"""Section 4 of the validation rules: how the times of one unit's records fit together.

Each check takes ranges as `(start, end)`, in order of start, and gives the places of those that fail.
"""

from collections.abc import Iterator, Sequence
from datetime import datetime

from asdp.bm.submissions.rules.validation.bounds import written
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import MINUTE

Times = tuple[datetime, datetime]

_LEFT_OF_PERIOD = [SETTLEMENT_PERIOD - (minute * MINUTE) % SETTLEMENT_PERIOD for minute in range(60)]


def on_boundary(moment: datetime) -> bool:
    return moment.minute % 30 == 0


def overlaps(ranges: Sequence[Times]) -> Iterator[tuple[int, str]]:
    """Each range that shares time with another, once."""
    furthest, blamed = 0, -1
    for place in range(1, len(ranges)):
        if ranges[place][0] < ranges[furthest][1]:
            if blamed < furthest:
                yield furthest, _overlap(ranges[furthest], ranges[place])
            yield place, _overlap(ranges[place], ranges[furthest])
            blamed = place
        if ranges[place][1] > ranges[furthest][1]:
            furthest = place


def crossings(ranges: Sequence[Times]) -> Iterator[tuple[int, str]]:
    """Each range that runs into a second settlement period, which then has no record to start it."""
    for place, (start, end) in enumerate(ranges):
        if end - start > (left := _LEFT_OF_PERIOD[start.minute]):
            yield place, f"It runs to {written(end)}, past the end of its settlement period at {written(start + left)}."


def part_periods(ranges: Sequence[Times]) -> Iterator[tuple[int, str]]:
    """Each range beside a gap within a settlement period. Whole periods may be left out."""
    reached = None
    furthest = 0
    for place, (start, end) in enumerate(ranges):
        if reached is None or start > reached:
            if reached and not on_boundary(reached):
                yield furthest, _gap("after", reached)
            if not on_boundary(start):
                yield place, _gap("before", start)
        if reached is None or end > reached:
            reached, furthest = end, place
    if reached and not on_boundary(reached):
        yield furthest, _gap("after", reached)


def _overlap(own: Times, other: Times) -> str:
    return "{} to {} overlaps {} to {}, in the same submission.".format(*map(written, (*own, *other)))


def _gap(side: str, moment: datetime) -> str:
    return f"Settlement periods must be covered whole, and there is a gap {side} {written(moment)}."

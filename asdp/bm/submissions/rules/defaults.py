"""Section 6 of the validation rules: what fills the gaps in the next operational day."""

from collections.abc import Iterator, Sequence
from datetime import timedelta

from asdp.bm.rules import profile
from asdp.bm.rules.data import Segment
from asdp.bm.rules.profile import Piece
from asdp.time.days import OperationalDay
from asdp.time.span import DAY, HOUR, Span


def copy_sources(day: OperationalDay) -> list[tuple[Span, timedelta]]:
    """The table in 6.2: each part of a day, and how much earlier the data that it copies is."""
    if day.span.length > DAY:
        return [(day.span, 25 * HOUR)]
    if (day - 1).span.length < DAY:
        last_hour = day.end - HOUR
        return [(Span(day.start, last_hour), 23 * HOUR), (Span(last_hour, day.end), 47 * HOUR)]
    return [(day.span, DAY)]


def span_needed(day: OperationalDay) -> Span:
    """The day, and all that it may copy."""
    return Span(min(part.start - back for part, back in copy_sources(day)), day.end)


def fill_by_copying(held: Sequence[Piece], day: OperationalDay) -> Iterator[Piece]:
    """Rule C, and D_BOD_1. Where there is nothing to copy, the gap stays."""
    for part, back in copy_sources(day):
        for gap in profile.gaps(held, part):
            for piece in profile.clip(held, Span(gap.start - back, gap.end - back)):
                yield piece._replace(start=piece.start + back, end=piece.end + back)


def fill_with_zero(held: Sequence[Segment], day: OperationalDay) -> Iterator[Segment]:
    """Rule Z."""
    return (Segment(gap.start, 0, gap.end, 0) for gap in profile.gaps(held, day.span))

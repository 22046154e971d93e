"""Fill the gaps in the next operational day's data (section 6 of the validation rules)."""

from collections.abc import Iterator, Sequence
from datetime import timedelta

from asdp.bm.rules import profile
from asdp.bm.rules.data import Segment
from asdp.bm.rules.profile import Piece
from asdp.time.days import OperationalDay
from asdp.time.span import DAY, HOUR, Span


def copy_sources(day: OperationalDay) -> list[tuple[Span, timedelta]]:
    """Return each part of a day, and how much earlier the data that it copies is (the table in 6.2)."""
    if day.span.length > DAY:
        return [(day.span, 25 * HOUR)]
    if (day - 1).span.length < DAY:
        last_hour = day.end - HOUR
        return [(Span(day.start, last_hour), 23 * HOUR), (Span(last_hour, day.end), 47 * HOUR)]
    return [(day.span, DAY)]


def span_needed(day: OperationalDay) -> Span:
    """Return the span of the day and of all the data that it may copy."""
    return Span(min(part.start - shift for part, shift in copy_sources(day)), day.end)


def fill_by_copying(existing: Sequence[Piece], day: OperationalDay) -> Iterator[Piece]:
    """Fill a day's gaps from the day before (rule C, and D_BOD_1). With nothing to copy, a gap stays."""
    for part, shift in copy_sources(day):
        for gap in profile.gaps(existing, part):
            for piece in profile.clip(existing, Span(gap.start - shift, gap.end - shift)):
                yield profile.shift(piece, shift)


def fill_with_zero(existing: Sequence[Segment], day: OperationalDay) -> Iterator[Segment]:
    """Fill a day's gaps with 0 MW (rule Z)."""
    return (Segment(gap.start, 0, gap.end, 0) for gap in profile.gaps(existing, day.span))

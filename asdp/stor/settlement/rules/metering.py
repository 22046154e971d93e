"""A contract's mean MW in each minute, from real-time readings (rulings 38 and 47)."""

from collections.abc import Container, Sequence
from datetime import date, datetime
from decimal import Decimal

from asdp.stor.rules.contract import ContractHistory
from asdp.stor.rules.parameters import PARAMETERS
from asdp.stor.settlement.rules.amounts import ZERO
from asdp.time.days import SETTLEMENT_PERIOD, OperationalDay
from asdp.time.span import MINUTE, Span

MinuteMeans = Sequence[Decimal | None]
Readings = Sequence[Decimal | None]
"""The reading at each tick that `readings_needed` gives for some whole minutes, or None where none came."""

PERIOD_MINUTES = SETTLEMENT_PERIOD // MINUTE
_TICKS_PER_MINUTE = MINUTE // PARAMETERS.reading_interval
_TICKS_HELD = PARAMETERS.heartbeat_limit // PARAMETERS.reading_interval


def unfiled_is_provisional(period: Span, filed: Container[date], history: ContractHistory, until: datetime) -> bool:
    """Return whether a period that no file covers may still change. If no file is owed, it is final when it ends."""
    days = {OperationalDay.containing(period.start), OperationalDay.containing(period.end)}
    awaited = any(day.date not in filed and history.owes_file(day) for day in days)
    return until < period.end or (awaited and history.in_term(period.start))


def readings_needed(span: Span) -> Span:
    """Return the span of the readings that can affect the means of a span's minutes."""
    return Span(span.start - PARAMETERS.heartbeat_limit, span.end + PARAMETERS.reading_interval)


def minute_means(readings: Readings) -> list[Decimal | None]:
    """Return each minute's mean, or None for a minute with no reading.

    A reading covers the time before its stamp, so one on the minute belongs to the minute before.
    """
    by_minute = zip(*[iter(readings[_TICKS_HELD + 1 :])] * _TICKS_PER_MINUTE, strict=True)
    known = ([mw for mw in minute if mw is not None] for minute in by_minute)
    return [sum(values, ZERO) / len(values) if values else None for values in known]


def held_means(readings: Readings, means: MinuteMeans) -> list[Decimal | None]:
    """Return these `minute_means`, where a minute with no reading keeps the last one while the heartbeat lasts."""
    held = list(means)
    for index, mean in enumerate(means):
        if mean is None:
            oldest = (index + 1) * _TICKS_PER_MINUTE  # The tick that is one heartbeat's limit before the minute's end.
            recent = [mw for mw in readings[oldest : oldest + _TICKS_HELD] if mw is not None]
            held[index] = recent[-1] if recent else None
    return held

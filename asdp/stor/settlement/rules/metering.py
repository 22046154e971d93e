"""A contract's mean MW in each minute of a settlement day (rulings 38 and 47)."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from itertools import groupby
from typing import NamedTuple, cast

from asdp.stor.rules.contract import ContractHistory
from asdp.stor.rules.parameters import PARAMETERS
from asdp.time.days import OperationalDay
from asdp.time.span import MINUTE, Span

MinuteMeans = Sequence[Decimal | None]


class PeriodMetering(NamedTuple):
    """One period."""

    means: MinuteMeans
    filed: bool
    """They are from settlement files, which cover all of it."""

    @property
    def known(self) -> Sequence[Decimal]:
        return (
            cast("Sequence[Decimal]", self.means) if self.filed else [each for each in self.means if each is not None]
        )


@dataclass(frozen=True, slots=True)
class Meter:
    periods: Sequence[PeriodMetering]


def filed_periods(means: MinuteMeans) -> list[PeriodMetering | None]:
    """From a day's filed minutes. None for a period that they do not cover: a gap always reaches one of its ends."""
    halves = (means[first : first + 30] for first in range(0, len(means), 30))
    return [None if half[0] is None or half[-1] is None else PeriodMetering(half, filed=True) for half in halves]


def unfiled_is_provisional(
    period: Span, filed: Container[OperationalDay], tenures: ContractHistory, until: datetime
) -> bool:
    """True if a period that no file covers may yet change. Where no file is owed, it is final when it ends."""
    days = {OperationalDay.containing(period.start), OperationalDay.containing(period.end)}
    awaited = any(day not in filed and tenures.owes_file(day) for day in days)
    return until < period.end or (awaited and tenures.in_term(period.start))


def minute_means(readings: Mapping[datetime, Decimal], span: Span) -> list[Decimal | None]:
    """Return each minute's mean of these real-time readings, which are oldest first. None for a minute with none."""
    return _means(readings, span, held_for=timedelta(0))


def held_means(readings: Mapping[datetime, Decimal], span: Span) -> list[Decimal | None]:
    """As `minute_means`, but a minute with no reading keeps the last one for as long as a heartbeat lasts."""
    return _means(readings, span, held_for=PARAMETERS.heartbeat_limit)


def _means(readings: Mapping[datetime, Decimal], span: Span, *, held_for: timedelta) -> list[Decimal | None]:
    means: list[Decimal | None] = [None] * (span.length // MINUTE)
    # A reading is about the time before its stamp, so one on the minute belongs to the minute before.
    for place, same_minute in groupby(readings.items(), lambda each: -((span.start - each[0]) // MINUTE) - 1):
        stamps, values = zip(*same_minute, strict=True)
        if 0 <= place < len(means):
            means[place] = sum(values, Decimal(0)) / len(values)
        held_until = (stamps[-1] + held_for - span.start) // MINUTE
        for later in range(max(place + 1, 0), min(held_until, len(means))):
            means[later] = values[-1]
    return means


def readings_needed(span: Span) -> Span:
    return Span(span.start - PARAMETERS.heartbeat_limit, span.end + PARAMETERS.reading_interval)

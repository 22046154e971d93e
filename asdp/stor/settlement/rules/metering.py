"""A contract's mean MW in each minute of a settlement day (rulings 38 and 47)."""

from collections.abc import Container, Mapping, Sequence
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
    """The mean MW in each minute of one settlement period."""

    means: MinuteMeans
    filed: bool
    """Whether the means are from metering files, which then cover the whole period."""

    @property
    def known(self) -> Sequence[Decimal]:
        return cast("Sequence[Decimal]", self.means) if self.filed else [mw for mw in self.means if mw is not None]


def filed_periods(means: MinuteMeans) -> list[PeriodMetering | None]:
    """Divide filed minutes into periods, with None for a period that files do not wholly cover.

    Only a period's first and last minutes are checked, since a gap always reaches one of them.
    """
    periods = (means[first : first + 30] for first in range(0, len(means), 30))
    return [None if mw[0] is None or mw[-1] is None else PeriodMetering(mw, filed=True) for mw in periods]


def unfiled_is_provisional(
    period: Span, filed: Container[OperationalDay], history: ContractHistory, until: datetime
) -> bool:
    """Return whether a period that no file covers may still change. If no file is owed, it is final when it ends."""
    days = {OperationalDay.containing(period.start), OperationalDay.containing(period.end)}
    awaited = any(day not in filed and history.owes_file(day) for day in days)
    return until < period.end or (awaited and history.in_term(period.start))


def minute_means(readings: Mapping[datetime, Decimal], span: Span) -> list[Decimal | None]:
    """Return each minute's mean of these real-time readings, which are oldest first. None for a minute with none."""
    return _means(readings, span, held_for=timedelta(0))


def held_means(readings: Mapping[datetime, Decimal], span: Span) -> list[Decimal | None]:
    """Return `minute_means`, except that a minute with no reading keeps the last one while the heartbeat lasts."""
    return _means(readings, span, held_for=PARAMETERS.heartbeat_limit)


def _means(readings: Mapping[datetime, Decimal], span: Span, *, held_for: timedelta) -> list[Decimal | None]:
    means: list[Decimal | None] = [None] * (span.length // MINUTE)
    # A reading covers the time before its stamp, so one on the minute belongs to the minute before.
    for index, same_minute in groupby(readings.items(), lambda reading: -((span.start - reading[0]) // MINUTE) - 1):
        stamps, values = zip(*same_minute, strict=True)
        if 0 <= index < len(means):
            means[index] = sum(values, Decimal(0)) / len(values)
        held_until = (stamps[-1] + held_for - span.start) // MINUTE
        for later in range(max(index + 1, 0), min(held_until, len(means))):
            means[later] = values[-1]
    return means


def readings_needed(span: Span) -> Span:
    """Return the span of the readings that can affect the means of a span's minutes."""
    return Span(span.start - PARAMETERS.heartbeat_limit, span.end + PARAMETERS.reading_interval)

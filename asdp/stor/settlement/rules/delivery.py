"""What a dispatch instructed and delivered, its baseline, and the check of its file (rulings 43, 44 and 49)."""

from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from itertools import groupby
from statistics import median
from typing import NamedTuple, Self

from asdp.stor.rules.dispatch import Dispatch, DispatchProfile, dispatch_profile
from asdp.stor.settlement.rules.amounts import ZERO, exact_sum
from asdp.stor.settlement.rules.metering import PERIOD_MINUTES, MinuteMeans, Readings, held_means, minute_means
from asdp.time.days import SETTLEMENT_PERIOD, OperationalDay
from asdp.time.span import MINUTE, Span, ceil_to, floor_to

BASELINE_MINUTES = 5
FILE_TOLERANCE = Fraction(1, 10)
"""The share of the instructed energy by which a file may exceed the real-time readings."""
_ZERO_MWH = Fraction(0)


@dataclass(slots=True, kw_only=True)
class InstructedDispatch:
    """A dispatch, with the power that it instructed."""

    entry_id: int
    dispatch: Dispatch
    tendered: bool
    """Whether it started in a firm window of an awarded day."""
    power: DispatchProfile
    minutes: Span
    """The whole minutes that its profile touches. There are none unless its START was accepted."""
    active_span: Span | None
    """The whole minutes from its START until it is back at zero. None for a failed START that was never ceased."""
    response_minute: datetime | None
    cease_minute: datetime | None

    @classmethod
    def from_dispatch(cls, entry_id: int, dispatch: Dispatch, *, tendered: bool, until: datetime) -> Self:
        """Work out a dispatch's instructed power. One that has not been ceased counts as far as `until`."""
        power = dispatch_profile(dispatch)
        at_zero = power.last_minute_ends
        end = max(at_zero or until, power.rises) if dispatch.start_accepted else power.rises
        was_active = dispatch.start_accepted or dispatch.ceased
        return cls(
            entry_id=entry_id,
            dispatch=dispatch,
            tendered=tendered,
            power=power,
            minutes=Span(power.rises, end),
            active_span=Span(floor_to(MINUTE, dispatch.started), at_zero or end) if was_active else None,
            response_minute=_response_minute(dispatch),
            cease_minute=_cease_minute(dispatch),
        )

    def mwh(self, period: Span) -> Fraction:
        """Return the energy instructed within a span."""
        return self.power.mwh(self.minutes.within(period))

    def touches(self, span: Span) -> bool:
        """Return whether the dispatch started in a span, or instructs power in it."""
        return self.dispatch.started in span or self.minutes.overlaps(span)


class MeteringComparison(NamedTuple):
    """Energy in MWh over the minutes that have both a filed value and a real-time reading."""

    instructed: Fraction = _ZERO_MWH
    by_file: Fraction = _ZERO_MWH
    by_readings: Fraction = _ZERO_MWH

    @classmethod
    def total(cls, parts: Iterable["MeteringComparison"]) -> "MeteringComparison":
        return cls(*map(exact_sum, zip(*parts, strict=True)))

    @property
    def file_too_high(self) -> bool:
        return self.by_file - self.by_readings > self.instructed * FILE_TOLERANCE


class PeriodDelivery(NamedTuple):
    """What one dispatch delivered in one settlement period."""

    counted_min: int
    """The instructed minutes whose output is known."""
    counted: Decimal
    """The MW-minutes metered in them, before the baseline is taken off."""
    beyond_limit: Decimal
    """The MW-minutes left out, because no minute counts for more than the dispatched MW either way."""
    disputed_min: int
    """The counted minutes that are paid on real-time readings, in place of a file that those contradict."""
    instructed_mwh: Fraction
    delivered_mwh: Fraction
    comparison: MeteringComparison | None


@dataclass(slots=True, kw_only=True)
class DispatchMetering:
    """A contract's metering before, during and after one dispatch."""

    span: Span
    """Whole periods, from those of the baseline to the last that has begun."""
    filed: MinuteMeans
    readings: Readings
    """The readings for the minutes from the first of the baseline, as far as they are needed and have passed."""
    baseline_minutes: Sequence[datetime]
    later: Sequence[InstructedDispatch]
    """The contract's next dispatches, oldest first."""
    accepted: Container[date]
    """The operational days whose files settlement staff have accepted."""


@dataclass(slots=True, kw_only=True)
class DispatchDelivery:
    """What a dispatch delivered, over its whole length."""

    baseline_mw: Decimal
    readings_baseline_mw: Decimal
    """The baseline of the minutes that are disputed."""
    periods: dict[datetime, PeriodDelivery]
    """Its delivery in each period, by the period's start."""
    instructed_mwh: Fraction
    delivered_mwh: Fraction
    comparison: MeteringComparison | None
    mw_at_response_time: Decimal | None
    mw_at_cease_time: Decimal | None
    disputed_days: list[OperationalDay]
    """The days whose files the real-time readings contradict during this dispatch."""


def baseline_minutes(dispatch: Dispatch, earlier: Sequence[InstructedDispatch]) -> list[datetime]:
    """Return the starts of the last five whole minutes up to the START that lie outside every earlier dispatch."""
    busy = [span for other in earlier if (span := other.active_span)]
    minutes: list[datetime] = []
    minute = floor_to(MINUTE, dispatch.started) - MINUTE
    while len(minutes) < BASELINE_MINUTES:
        if inside := [span.start for span in busy if minute in span]:
            minute = min(inside)
        else:
            minutes.append(minute)
        minute -= MINUTE
    return minutes[::-1]


def measurement_span(instructed: InstructedDispatch) -> Span:
    """Return the time from a dispatch's START to the end of the last minute that is used to measure it."""
    dispatch = instructed.dispatch
    ends = [minute + MINUTE for minute in (instructed.response_minute, instructed.cease_minute) if minute]
    last = [instructed.minutes.end] if instructed.minutes.length else []
    return Span(dispatch.started, max([dispatch.started + timedelta.resolution, *last, *ends]))


def calculate_delivery(instructed: InstructedDispatch, metering: DispatchMetering) -> DispatchDelivery:
    """Work out a dispatch's energy in each period. A minute shared with a later dispatch counts for the later."""
    metered = _MeteredMinutes(instructed, metering)
    next_begins = next((later.minutes.start for later in metering.later if later.minutes.length), metering.span.end)
    own = metered.indexes(instructed.minutes)
    unshared_end = min(own.stop, metered.index(next_begins))
    # Each period's instructed minutes, by the index of the period's first minute.
    firsts = range(own.start - own.start % PERIOD_MINUTES, own.stop, PERIOD_MINUTES) if own else ()
    indexes = {first: range(max(first, own.start), min(first + PERIOD_MINUTES, unshared_end)) for first in firsts}
    checked = {first: both for first, minutes in indexes.items() if (both := metered.with_both_sources(minutes))}
    compared = {first: metered.compare(minutes) for first, minutes in checked.items()}
    comparison = MeteringComparison.total(compared.values()) if compared else None

    # If the file shows too much, its minutes are disputed, except on days whose files staff have accepted.
    if comparison and comparison.file_too_high:
        unaccepted = [
            [index for index in minutes if metered.file_day(index).date not in metering.accepted]
            for minutes in checked.values()
        ]
        if MeteringComparison.total(map(metered.compare, unaccepted)).file_too_high:
            metered.dispute([index for minutes in unaccepted for index in minutes])

    parts = [metered.delivery(first, minutes, compared.get(first)) for first, minutes in indexes.items()]
    return DispatchDelivery(
        baseline_mw=metered.baseline,
        readings_baseline_mw=metered.readings_baseline,
        periods=dict(zip(map(metered.time, indexes), parts, strict=True)),
        instructed_mwh=exact_sum([part.instructed_mwh for part in parts]),
        delivered_mwh=exact_sum([part.delivered_mwh for part in parts]),
        comparison=comparison,
        mw_at_response_time=metered.mw_above_baseline(instructed.response_minute),
        mw_at_cease_time=metered.mw_above_baseline(instructed.cease_minute),
        disputed_days=sorted(set(map(metered.file_day, metered.disputed))),
    )


class _MeteredMinutes:
    """A dispatch's metering by file and by real-time readings. An index counts minutes from the span's start."""

    def __init__(self, instructed: InstructedDispatch, metering: DispatchMetering) -> None:
        self._instructed = instructed
        self._metering = metering
        self._baseline_indexes = list(map(self.index, metering.baseline_minutes))
        means = minute_means(metering.readings)
        self._real_time = self._in_place(means)
        self.readings_baseline = self._median(self._real_time, otherwise=ZERO)
        self.baseline = self._median(metering.filed, otherwise=self.readings_baseline)
        self.disputed: set[int] = set()
        # Each minute's output and baseline, as they are paid.
        self._baselines = [self.baseline] * len(metering.filed)
        self._paid = self._in_place(held_means(metering.readings, means))
        self._filed: list[Decimal | None] = [None] * len(metering.filed)
        for first in range(0, len(metering.filed), PERIOD_MINUTES):
            period = slice(first, first + PERIOD_MINUTES)
            # A period is paid on files only if they cover all of it. A gap always reaches one of its ends.
            if metering.filed[first] is not None and metering.filed[period.stop - 1] is not None:
                self._paid[period] = self._filed[period] = metering.filed[period]

    def index(self, minute: datetime) -> int:
        return (minute - self._metering.span.start) // MINUTE

    def indexes(self, minutes: Span) -> range:
        return range(max(self.index(minutes.start), 0), min(self.index(minutes.end), len(self._paid)))

    def time(self, index: int) -> datetime:
        return self._metering.span.start + index * MINUTE

    def with_both_sources(self, indexes: range) -> list[int]:
        if not self._metering.readings:
            return []
        return [index for index in indexes if self._filed[index] is not None and self._real_time[index] is not None]

    def file_day(self, index: int) -> OperationalDay:
        """Return the day whose file holds a minute. A file stamps each minute with its end."""
        return OperationalDay.containing(self.time(index + 1))

    def compare(self, indexes: Sequence[int]) -> MeteringComparison:
        """Return both sources' delivered energy in these minutes of one period, each on its own baseline."""
        instructed = exact_sum(list(map(self._instructed.mwh, self._consecutive_spans(indexes))))

        def delivered(means: MinuteMeans, baseline: Decimal) -> Fraction:
            above = [mw - baseline for index in indexes if (mw := means[index]) is not None]
            return _capped_mwh(instructed, self._sum_within_limit(above))

        by_file = delivered(self._filed, self.baseline)
        by_readings = delivered(self._real_time, self.readings_baseline)
        return MeteringComparison(instructed, by_file, by_readings)

    def dispute(self, indexes: Sequence[int]) -> None:
        """Pay these minutes on real-time readings."""
        self.disputed.update(indexes)
        for index in indexes:
            self._paid[index], self._baselines[index] = self._real_time[index], self.readings_baseline

    def delivery(self, first: int, indexes: range, comparison: MeteringComparison | None) -> PeriodDelivery:
        """Return the delivery in these minutes of the period that begins at `first`."""
        paid, baselines = self._paid, self._baselines
        counted = [mw for index in indexes if (mw := paid[index]) is not None]
        above = [mw - baselines[index] for index in indexes if (mw := paid[index]) is not None]
        start = self.time(first)
        instructed = self._instructed.mwh(Span(start, start + SETTLEMENT_PERIOD))
        limited = self._sum_within_limit(above)
        return PeriodDelivery(
            counted_min=len(counted),
            counted=sum(counted, ZERO),
            beyond_limit=sum(above, ZERO) - limited,
            disputed_min=len(self.disputed.intersection(indexes)) if self.disputed else 0,
            instructed_mwh=instructed,
            delivered_mwh=_capped_mwh(instructed, limited),
            comparison=comparison,
        )

    def mw_above_baseline(self, minute: datetime | None) -> Decimal | None:
        """Return a minute's MW above the baseline, or None if it is not metered or a later dispatch had begun."""
        if minute is None or minute not in self._metering.span:
            return None
        for later in self._metering.later:
            if later.dispatch.start_accepted and later.dispatch.started < minute + MINUTE:
                return None
        index = self.index(minute)
        return None if (mw := self._paid[index]) is None else mw - self._baselines[index]

    def _in_place(self, means: MinuteMeans) -> list[Decimal | None]:
        """Return the span's minutes, with these means from the baseline's first minute onwards."""
        minutes: list[Decimal | None] = [None] * len(self._metering.filed)
        first = self._baseline_indexes[0]
        minutes[first : first + len(means)] = means
        return minutes

    def _sum_within_limit(self, above: Sequence[Decimal]) -> Decimal:
        high = self._instructed.dispatch.mw
        low = -high
        return sum([high if mw > high else low if mw < low else mw for mw in above], ZERO)

    def _median(self, means: MinuteMeans, *, otherwise: Decimal) -> Decimal:
        known = [mw for index in self._baseline_indexes if (mw := means[index]) is not None]
        return median(known) if known else otherwise

    def _consecutive_spans(self, indexes: Sequence[int]) -> Iterator[Span]:
        """Yield each run of consecutive minutes."""
        for _, run in groupby(enumerate(indexes), lambda item: item[1] - item[0]):
            together = [index for _, index in run]
            yield Span(self.time(together[0]), self.time(together[-1] + 1))


def _capped_mwh(instructed_mwh: Fraction, mw_minutes: Decimal) -> Fraction:
    """Convert MW-minutes to MWh, limited to between zero and the instructed energy."""
    numerator, denominator = mw_minutes.as_integer_ratio()
    return min(Fraction(max(numerator, 0), denominator * 60), instructed_mwh)


def _response_minute(dispatch: Dispatch) -> datetime | None:
    """Return the first whole minute after the response time, or None if the dispatch was ceased before its end."""
    minute = _first_whole_minute(dispatch.started, dispatch.dynamics.response_time_min)
    cut_short = dispatch.ceased is not None and dispatch.ceased < minute + MINUTE
    return minute if dispatch.start_accepted and not cut_short else None


def _cease_minute(dispatch: Dispatch) -> datetime | None:
    """Return the first whole minute after the cease time, or None if the dispatch has not run and been ceased."""
    if not dispatch.start_accepted or dispatch.ceased is None:
        return None
    return _first_whole_minute(dispatch.ceased, dispatch.dynamics.cease_time_min)


def _first_whole_minute(stamp: datetime, minutes_allowed: Decimal) -> datetime:
    return ceil_to(MINUTE, stamp + int(minutes_allowed * 60_000_000) * timedelta.resolution)

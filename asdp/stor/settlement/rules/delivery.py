"""What a dispatch instructed and delivered, its baseline, and the check of its file (rulings 43, 44 and 49)."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from itertools import groupby
from statistics import median
from typing import NamedTuple, Self

from asdp.stor.rules.dispatch import Dispatch, DispatchProfile, dispatch_profile
from asdp.stor.settlement.rules.amounts import ZERO
from asdp.stor.settlement.rules.metering import MinuteMeans, filed_periods, held_means, minute_means
from asdp.time.days import SETTLEMENT_PERIOD, OperationalDay
from asdp.time.span import MINUTE, Span, ceil_to, floor_to

BASELINE_MINUTES = 5
FILE_TOLERANCE = Fraction(1, 10)
"""The share of the instructed energy by which a file may exceed the real-time readings."""
_ZERO_MWH = Fraction(0)


@dataclass(frozen=True, slots=True, kw_only=True)
class InstructedDispatch:
    """A dispatch, with the power that it instructed."""

    entry_id: int
    dispatch: Dispatch
    tendered: bool
    """Whether it started in a firm window of an awarded day."""
    power: DispatchProfile
    minutes: Span
    """The whole minutes that its profile touches. There are none unless its START was accepted."""

    @classmethod
    def from_dispatch(cls, entry_id: int, dispatch: Dispatch, *, tendered: bool, until: datetime) -> Self:
        """Work out a dispatch's instructed power. One that has not been ceased counts as far as `until`."""
        power = dispatch_profile(dispatch)
        end = max(power.last_minute_ends or until, power.rises) if dispatch.start_accepted else power.rises
        return cls(entry_id=entry_id, dispatch=dispatch, tendered=tendered, power=power, minutes=Span(power.rises, end))

    def mwh(self, period: Span) -> Fraction:
        """Return the energy instructed within a span."""
        return self.power.mwh(self.minutes.within(period))

    def touches(self, span: Span) -> bool:
        """Return whether the dispatch started in a span, or instructs power in it."""
        return self.dispatch.started in span or self.minutes.overlaps(span)

    @property
    def active_span(self) -> Span | None:
        """The whole minutes from its START until it is back at zero. None for a failed START that was never ceased."""
        if not (self.dispatch.start_accepted or self.dispatch.ceased):
            return None
        return Span(floor_to(MINUTE, self.dispatch.started), self.power.last_minute_ends or self.minutes.end)


class MeteringComparison(NamedTuple):
    """Energy in MWh over the minutes that have both a filed value and a real-time reading."""

    instructed: Fraction = _ZERO_MWH
    by_file: Fraction = _ZERO_MWH
    by_readings: Fraction = _ZERO_MWH

    @classmethod
    def total(cls, parts: Iterable["MeteringComparison"]) -> "MeteringComparison":
        return cls(*(sum(column, _ZERO_MWH) for column in zip(*parts, strict=True)))

    @property
    def file_too_high(self) -> bool:
        return self.by_file - self.by_readings > self.instructed * FILE_TOLERANCE


class PaidMinute(NamedTuple):
    """One minute's output, as it is paid."""

    mw: Decimal
    baseline_mw: Decimal
    disputed: bool = False
    """Whether real-time readings are used in place of a file that they contradict."""

    @property
    def above_baseline(self) -> Decimal:
        return self.mw - self.baseline_mw


class PeriodDelivery(NamedTuple):
    """What one dispatch delivered in one settlement period."""

    counted: list[PaidMinute]
    """The instructed minutes whose output is known."""
    beyond_limit: Decimal
    """The MW-minutes left out, because no minute counts for more than the dispatched MW either way."""
    instructed_mwh: Fraction
    delivered_mwh: Fraction
    comparison: MeteringComparison | None


@dataclass(frozen=True, slots=True, kw_only=True)
class DispatchMetering:
    """A contract's metering before, during and after one dispatch."""

    span: Span
    """Whole periods, from those of the baseline to the last that has begun."""
    until: datetime
    """The last whole minute that has passed."""
    filed: MinuteMeans
    readings: Mapping[datetime, Decimal]
    baseline_minutes: Sequence[datetime]
    later: Sequence[InstructedDispatch]
    """The contract's next dispatches, oldest first."""
    accepted: Callable[[OperationalDay], bool]
    """Returns whether settlement staff have accepted a day's file."""


@dataclass(frozen=True, slots=True, kw_only=True)
class DispatchDelivery:
    """What a dispatch delivered, over its whole length."""

    baseline_mw: Decimal
    periods: dict[datetime, PeriodDelivery]
    """Its delivery in each period, by the period's start."""
    mw_at_response_time: Decimal | None
    mw_at_cease_time: Decimal | None
    disputed_days: list[OperationalDay]
    """The days whose files the real-time readings contradict during this dispatch."""

    @property
    def instructed_mwh(self) -> Fraction:
        return sum((period.instructed_mwh for period in self.periods.values()), _ZERO_MWH)

    @property
    def delivered_mwh(self) -> Fraction:
        return sum((period.delivered_mwh for period in self.periods.values()), _ZERO_MWH)

    @property
    def comparison(self) -> MeteringComparison | None:
        parts = [period.comparison for period in self.periods.values() if period.comparison]
        return MeteringComparison.total(parts) if parts else None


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
    ends = [minute + MINUTE for minute in (_response_minute(dispatch), _cease_minute(dispatch)) if minute]
    last = [instructed.minutes.end] if instructed.minutes.length else []
    return Span(dispatch.started, max([dispatch.started + timedelta.resolution, *last, *ends]))


def calculate_delivery(instructed: InstructedDispatch, metering: DispatchMetering) -> DispatchDelivery:
    """Work out a dispatch's energy in each period. A minute shared with a later dispatch counts for the later."""
    metered = _MeteredMinutes(instructed, metering)
    next_begins = next((later.minutes.start for later in metering.later if later.minutes.length), metering.span.end)
    unshared = instructed.minutes.within(Span(metering.span.start, next_begins))
    periods = [Span(start, start + SETTLEMENT_PERIOD) for start in metering.span.every(SETTLEMENT_PERIOD)]
    indexes = {span: metered.indexes(unshared.within(span)) for span in periods if span.overlaps(instructed.minutes)}
    checked = {period: list(filter(metered.has_both_sources, minutes)) for period, minutes in indexes.items()}
    compared = {period: metered.compare(minutes) for period, minutes in checked.items() if minutes}

    # If the file shows too much, its minutes are disputed, except on days whose files staff have accepted.
    disputed: list[int] = []
    if MeteringComparison.total(compared.values()).file_too_high:
        unaccepted = [
            [index for index in minutes if not metering.accepted(metered.file_day(index))]
            for minutes in checked.values()
        ]
        if MeteringComparison.total(map(metered.compare, unaccepted)).file_too_high:
            disputed = [index for minutes in unaccepted for index in minutes]
    metered.disputed = frozenset(disputed)

    return DispatchDelivery(
        baseline_mw=metered.baseline,
        periods={span.start: metered.delivery(span, minutes, compared.get(span)) for span, minutes in indexes.items()},
        mw_at_response_time=metered.mw_above_baseline(_response_minute(instructed.dispatch)),
        mw_at_cease_time=metered.mw_above_baseline(_cease_minute(instructed.dispatch)),
        disputed_days=sorted(set(map(metered.file_day, disputed))),
    )


class _MeteredMinutes:
    """A dispatch's metering by file and by real-time readings. An index counts minutes from the span's start."""

    def __init__(self, instructed: InstructedDispatch, metering: DispatchMetering) -> None:
        self._instructed = instructed
        self._metering = metering
        span = metering.span
        past = span.within(Span(span.start, metering.until))
        to_come = [None] * ((span.end - past.end) // MINUTE)
        self._real_time = minute_means(metering.readings, past) + to_come
        periods = filed_periods(metering.filed)
        self._filed = [mw for period in periods for mw in (period.means if period else [None] * 30)]
        complete = all(mw is not None for mw in self._filed)
        self._real_time_held = self._real_time if complete else held_means(metering.readings, past) + to_come
        self._readings_baseline = self._median(self._real_time, otherwise=ZERO)
        self.baseline = self._median(metering.filed, otherwise=self._readings_baseline)
        self.disputed = frozenset[int]()

    def indexes(self, minutes: Span) -> range:
        return range(len(self._filed))[minutes.minute_slice(self._metering.span)]

    def has_both_sources(self, index: int) -> bool:
        return self._filed[index] is not None and self._real_time[index] is not None

    def file_day(self, index: int) -> OperationalDay:
        """Return the day whose file holds a minute. A file stamps each minute with its end."""
        return OperationalDay.containing(self._time(index + 1))

    def compare(self, indexes: Sequence[int]) -> MeteringComparison:
        """Return both sources' delivered energy in these minutes of one period, each on its own baseline."""
        instructed = sum(map(self._instructed.mwh, self._consecutive_spans(indexes)), _ZERO_MWH)

        def delivered(means: MinuteMeans, baseline: Decimal) -> Fraction:
            above = (mw - baseline for index in indexes if (mw := means[index]) is not None)
            return _capped_mwh(instructed, self._sum_within_limit(above))

        by_file = delivered(self._filed, self.baseline)
        by_readings = delivered(self._real_time, self._readings_baseline)
        return MeteringComparison(instructed, by_file, by_readings)

    def delivery(self, period: Span, indexes: range, comparison: MeteringComparison | None) -> PeriodDelivery:
        counted = [minute for index in indexes if (minute := self._paid_minute(index))]
        above = [minute.above_baseline for minute in counted]
        instructed = self._instructed.mwh(period)
        limited = self._sum_within_limit(above)
        beyond_limit = sum(above, ZERO) - limited
        return PeriodDelivery(counted, beyond_limit, instructed, _capped_mwh(instructed, limited), comparison)

    def mw_above_baseline(self, minute: datetime | None) -> Decimal | None:
        """Return a minute's MW above the baseline, or None if it is not metered or a later dispatch had begun."""
        if minute is None or minute not in self._metering.span:
            return None
        later = (instructed.dispatch for instructed in self._metering.later)
        if any(dispatch.start_accepted and dispatch.started < minute + MINUTE for dispatch in later):
            return None
        paid = self._paid_minute(self._index(minute))
        return paid.above_baseline if paid else None

    def _paid_minute(self, index: int) -> PaidMinute | None:
        if index in self.disputed and (real_time_mw := self._real_time[index]) is not None:
            return PaidMinute(real_time_mw, self._readings_baseline, disputed=True)
        mw = self._real_time_held[index] if self._filed[index] is None else self._filed[index]
        return None if mw is None else PaidMinute(mw, self.baseline)

    def _sum_within_limit(self, above: Iterable[Decimal]) -> Decimal:
        limit = self._instructed.dispatch.mw
        return sum((max(-limit, min(mw, limit)) for mw in above), ZERO)

    def _median(self, means: MinuteMeans, *, otherwise: Decimal) -> Decimal:
        known = [mw for minute in self._metering.baseline_minutes if (mw := means[self._index(minute)]) is not None]
        return median(known) if known else otherwise

    def _consecutive_spans(self, indexes: Sequence[int]) -> Iterator[Span]:
        """Yield each run of consecutive minutes."""
        for _, run in groupby(enumerate(indexes), lambda item: item[1] - item[0]):
            together = [index for _, index in run]
            yield Span(self._time(together[0]), self._time(together[-1] + 1))

    def _index(self, minute: datetime) -> int:
        return (minute - self._metering.span.start) // MINUTE

    def _time(self, index: int) -> datetime:
        return self._metering.span.start + index * MINUTE


def _capped_mwh(instructed_mwh: Fraction, mw_minutes: Decimal) -> Fraction:
    """Convert MW-minutes to MWh, limited to between zero and the instructed energy."""
    return min(max(Fraction(mw_minutes) / 60, _ZERO_MWH), instructed_mwh)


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
    return ceil_to(MINUTE, stamp + timedelta(microseconds=int(minutes_allowed * 60_000_000)))

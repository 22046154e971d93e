"""What a dispatch delivered: its baseline, its energy, and the check of its file (rulings 44 and 49)."""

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


@dataclass(frozen=True, slots=True, kw_only=True)
class InstructedDispatch:
    entry_id: int
    dispatch: Dispatch
    tendered: bool
    power: DispatchProfile
    minutes: Span
    """Those that its profile touches. There are none unless its START was accepted."""

    @classmethod
    def from_dispatch(cls, entry_id: int, dispatch: Dispatch, *, tendered: bool, until: datetime) -> Self:
        """One that is not yet ceased counts as far as `until`."""
        power = dispatch_profile(dispatch)
        end = max(power.last_minute_ends or until, power.rises) if dispatch.start_accepted else power.rises
        return cls(entry_id=entry_id, dispatch=dispatch, tendered=tendered, power=power, minutes=Span(power.rises, end))

    def mwh(self, period: Span) -> Fraction:
        return self.power.mwh(self.minutes.within(period))

    def touches(self, span: Span) -> bool:
        """True if it started in the span, or instructs power in it."""
        return self.dispatch.started in span or self.minutes.overlaps(span)

    @property
    def life(self) -> Span | None:
        """The whole minutes from its START until it is back at zero. A failed START has them only if it was ceased."""
        if not (self.dispatch.start_accepted or self.dispatch.ceased):
            return None
        return Span(floor_to(MINUTE, self.dispatch.started), self.power.last_minute_ends or self.minutes.end)


BASELINE_MINUTES = 5
FILE_TOLERANCE = Fraction(1, 10)
"""The share of the instructed energy by which a file may exceed the real-time readings."""

_NONE = Fraction(0)


class MeteringComparison(NamedTuple):
    """Energy in MWh over the minutes that have both a filed value and a real-time reading."""

    instructed: Fraction = _NONE
    by_file: Fraction = _NONE
    by_readings: Fraction = _NONE

    @classmethod
    def total(cls, parts: Iterable["MeteringComparison"]) -> "MeteringComparison":
        return cls(*(sum(column, _NONE) for column in zip(*parts, strict=True)))

    @property
    def file_too_high(self) -> bool:
        return self.by_file - self.by_readings > self.instructed * FILE_TOLERANCE


class PaidMinute(NamedTuple):
    """One minute's output, as it is paid."""

    mw: Decimal
    baseline_mw: Decimal
    disputed: bool = False
    """The real-time readings stand in for a file that they contradict."""

    @property
    def above(self) -> Decimal:
        return self.mw - self.baseline_mw


class PeriodDelivery(NamedTuple):
    """One dispatch in one period."""

    counted: list[PaidMinute]
    """Those of its minutes whose output is known."""
    beyond_limit: Decimal
    """The MW-minutes left out, because no minute counts for more than the dispatched MW either way."""
    instructed_mwh: Fraction
    delivered_mwh: Fraction
    comparison: MeteringComparison | None


@dataclass(frozen=True, slots=True, kw_only=True)
class DispatchMetering:
    """A contract's metering round one dispatch."""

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
    """True if settlement staff have accepted that day's file."""


@dataclass(frozen=True, slots=True, kw_only=True)
class DispatchDelivery:
    baseline_mw: Decimal
    periods: dict[datetime, PeriodDelivery]
    """By each period's start."""
    mw_at_response_time: Decimal | None
    mw_at_cease_time: Decimal | None
    disputed_days: list[OperationalDay]
    """The days whose files are not believed for this dispatch."""

    @property
    def instructed_mwh(self) -> Fraction:
        return sum((each.instructed_mwh for each in self.periods.values()), _NONE)

    @property
    def delivered_mwh(self) -> Fraction:
        return sum((each.delivered_mwh for each in self.periods.values()), _NONE)

    @property
    def comparison(self) -> MeteringComparison | None:
        parts = [each.comparison for each in self.periods.values() if each.comparison]
        return MeteringComparison.total(parts) if parts else None


def baseline_minutes(dispatch: Dispatch, earlier: Sequence[InstructedDispatch]) -> list[datetime]:
    """Return the starts of the last five whole minutes up to the START that lie outside every earlier dispatch."""
    busy = [life for each in earlier if (life := each.life)]
    found, minute = list[datetime](), floor_to(MINUTE, dispatch.started) - MINUTE
    while len(found) < BASELINE_MINUTES:
        if inside := [each.start for each in busy if minute in each]:
            minute = min(inside)
        else:
            found.append(minute)
        minute -= MINUTE
    return found[::-1]


def measurement_span(instructed: InstructedDispatch) -> Span:
    """Return the time from its START to the end of the last minute that says anything about it."""
    dispatch = instructed.dispatch
    ends = [minute + MINUTE for minute in (_response_minute(dispatch), _cease_minute(dispatch)) if minute]
    last = [instructed.minutes.end] if instructed.minutes.length else []
    return Span(dispatch.started, max([dispatch.started + timedelta.resolution, *last, *ends]))


def calculate_delivery(instructed: InstructedDispatch, evidence: DispatchMetering) -> DispatchDelivery:
    """Work out a dispatch's energy in each period. A minute that a later dispatch also touches counts for that one."""
    meter = _Meter(instructed, evidence)
    handed_on = next((each.minutes.start for each in evidence.later if each.minutes.length), evidence.span.end)
    own = instructed.minutes.within(Span(evidence.span.start, handed_on))
    periods = [Span(start, start + SETTLEMENT_PERIOD) for start in evidence.span.every(SETTLEMENT_PERIOD)]
    places = {each: meter.places(own.within(each)) for each in periods if each.overlaps(instructed.minutes)}
    checked = {period: [it for it in some if meter.checkable(it)] for period, some in places.items()}
    compared = {period: meter.compare(some) for period, some in checked.items() if some}

    doubted = list[int]()
    if MeteringComparison.total(compared.values()).file_too_high:
        unaccepted = [[it for it in some if not evidence.accepted(meter.file_of(it))] for some in checked.values()]
        if MeteringComparison.total(map(meter.compare, unaccepted)).file_too_high:
            doubted = [place for some in unaccepted for place in some]
    meter.disputed = frozenset(doubted)

    return DispatchDelivery(
        baseline_mw=meter.baseline,
        periods={period.start: meter.delivery(period, some, compared.get(period)) for period, some in places.items()},
        mw_at_response_time=meter.above(_response_minute(instructed.dispatch)),
        mw_at_cease_time=meter.above(_cease_minute(instructed.dispatch)),
        disputed_days=sorted(set(map(meter.file_of, doubted))),
    )


class _Meter:
    """A dispatch's two sources of metering. A place is the number of a minute in the evidence's span."""

    def __init__(self, instructed: InstructedDispatch, evidence: DispatchMetering) -> None:
        self._instructed, self._evidence, span = instructed, evidence, evidence.span
        past = span.within(Span(span.start, evidence.until))
        to_come = [None] * ((span.end - past.end) // MINUTE)
        self._heard = minute_means(evidence.readings, past) + to_come
        self._filed = [mw for each in filed_periods(evidence.filed) for mw in (each.means if each else [None] * 30)]
        complete = all(mw is not None for mw in self._filed)
        self._held = self._heard if complete else held_means(evidence.readings, past) + to_come
        self._readings_baseline = self._median(self._heard, otherwise=ZERO)
        self.baseline = self._median(evidence.filed, otherwise=self._readings_baseline)
        self.disputed = frozenset[int]()

    def places(self, minutes: Span) -> range:
        return range(len(self._filed))[minutes.minute_slice(self._evidence.span)]

    def checkable(self, place: int) -> bool:
        return self._filed[place] is not None and self._heard[place] is not None

    def file_of(self, place: int) -> OperationalDay:
        """Return the day whose file holds a minute. A file stamps each minute with its end."""
        return OperationalDay.containing(self._time(place + 1))

    def compare(self, places: Sequence[int]) -> MeteringComparison:
        """Return both sources' delivered energy in these minutes of one period, each on its own baseline."""
        instructed = sum(map(self._instructed.mwh, self._unbroken(places)), _NONE)
        by_file, by_readings = (
            _within(instructed, self._limited(mw - baseline for it in places if (mw := source[it]) is not None))
            for source, baseline in ((self._filed, self.baseline), (self._heard, self._readings_baseline))
        )
        return MeteringComparison(instructed, by_file, by_readings)

    def delivery(self, period: Span, places: range, comparison: MeteringComparison | None) -> PeriodDelivery:
        counted = [minute for place in places if (minute := self._paid(place))]
        above = [each.above for each in counted]
        instructed, limited = self._instructed.mwh(period), self._limited(above)
        return PeriodDelivery(counted, sum(above, ZERO) - limited, instructed, _within(instructed, limited), comparison)

    def above(self, minute: datetime | None) -> Decimal | None:
        """Return a minute's MW above the baseline, or None if it is not metered or a later dispatch had begun."""
        if minute is None or minute not in self._evidence.span:
            return None
        if any(it.dispatch.start_accepted and it.dispatch.started < minute + MINUTE for it in self._evidence.later):
            return None
        paid = self._paid(self._place(minute))
        return paid.above if paid else None

    def _paid(self, place: int) -> PaidMinute | None:
        if place in self.disputed and (heard := self._heard[place]) is not None:
            return PaidMinute(heard, self._readings_baseline, disputed=True)
        mw = self._held[place] if self._filed[place] is None else self._filed[place]
        return None if mw is None else PaidMinute(mw, self.baseline)

    def _limited(self, above: Iterable[Decimal]) -> Decimal:
        limit = self._instructed.dispatch.mw
        return sum((max(-limit, min(each, limit)) for each in above), ZERO)

    def _median(self, means: MinuteMeans, *, otherwise: Decimal) -> Decimal:
        known = [mw for each in self._evidence.baseline_minutes if (mw := means[self._place(each)]) is not None]
        return median(known) if known else otherwise

    def _unbroken(self, places: Sequence[int]) -> Iterator[Span]:
        """Yield each run of consecutive minutes."""
        for _, run in groupby(enumerate(places), lambda each: each[1] - each[0]):
            together = [place for _, place in run]
            yield Span(self._time(together[0]), self._time(together[-1] + 1))

    def _place(self, minute: datetime) -> int:
        return (minute - self._evidence.span.start) // MINUTE

    def _time(self, place: int) -> datetime:
        return self._evidence.span.start + place * MINUTE


def _within(instructed_mwh: Fraction, mw_minutes: Decimal) -> Fraction:
    return min(max(Fraction(mw_minutes) / 60, _NONE), instructed_mwh)


def _response_minute(dispatch: Dispatch) -> datetime | None:
    """None where it was ceased before that minute was over."""
    minute = _first_whole_minute(dispatch.started, dispatch.dynamics.response_time_min)
    cut_short = dispatch.ceased is not None and dispatch.ceased < minute + MINUTE
    return minute if dispatch.start_accepted and not cut_short else None


def _cease_minute(dispatch: Dispatch) -> datetime | None:
    if not dispatch.start_accepted or dispatch.ceased is None:
        return None
    return _first_whole_minute(dispatch.ceased, dispatch.dynamics.cease_time_min)


def _first_whole_minute(stamp: datetime, minutes_allowed: Decimal) -> datetime:
    return ceil_to(MINUTE, stamp + timedelta(microseconds=int(minutes_allowed * 60_000_000)))

"""A contract's volumes and money in each settlement period (rulings 43 to 49)."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, fields
from datetime import date, datetime
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise
from operator import attrgetter
from typing import Any, NamedTuple, Self

from asdp.decimals import PLACES, ZERO_GBP, rounded, rounded_units
from asdp.stor.rules.calendar import Calendar
from asdp.stor.rules.contract import ContractHistory
from asdp.stor.rules.offer import Award
from asdp.stor.settlement.rules.amounts import ZERO, exact_sum, round_gbp
from asdp.stor.settlement.rules.availability import AvailabilityPayment, AwardedWindow, availability_payment
from asdp.stor.settlement.rules.delivery import MeteringComparison, PeriodDelivery
from asdp.stor.settlement.rules.filed_values import FiledValues
from asdp.stor.settlement.rules.metering import PERIOD_MINUTES, MinuteMeans, unfiled_is_provisional
from asdp.stor.settlement.rules.payment_settings import PaymentSettings
from asdp.stor.settlement.rules.performance import MeasuredDispatch
from asdp.time.days import SETTLEMENT_PERIOD, OperationalDay, SettlementDay
from asdp.time.span import MINUTE, Span

_MILLIONTH = Decimal(1).scaleb(-PLACES)
_Deliveries = list[tuple[MeasuredDispatch, PeriodDelivery]]


@dataclass(slots=True, kw_only=True)
class SettlementInputs:
    """Everything that one contract's settlement day is calculated from."""

    contract_id: str
    day: SettlementDay
    span: Span
    """The day's span."""
    until: datetime
    """The last whole minute that has passed."""
    settings: PaymentSettings
    history: ContractHistory
    filed: FiledValues
    file_versions: dict[date, int]
    read_means: Callable[[Span], MinuteMeans]
    """Returns the means of a span's minutes that have passed, from real-time readings. With none, it returns none."""
    dispatches: Sequence[MeasuredDispatch]
    """The dispatches that started on the day or instruct power in it, oldest first."""
    calendar: Calendar
    firm_windows: list[Span]
    """The firm windows of both operational days that it touches."""
    awards: Sequence[Award]
    """The award for the operational day that starts on this date, and the day before's if its window runs on."""
    windows: Sequence[AwardedWindow]
    locks: Sequence[Span]
    """When the unit was locked after an ERROR."""
    heartbeat_gaps: Sequence[Span]
    reach: Span
    """The time whose records these inputs came from."""
    awaits_a_deadline: bool
    """Whether time alone will change a dispatch in `reach`."""

    def is_provisional(self, period: Span, *, filed: bool) -> bool:
        """Return whether a period awaits its file, or the outcome of a dispatch that could lose its window's pay."""
        for window in self.windows:
            if window.undecided and window.span.overlaps(period):
                return True
        return not filed and unfiled_is_provisional(period, self.file_versions, self.history, self.until)


@dataclass(slots=True, kw_only=True)
class DispatchShare:
    """One dispatch's part of a period."""

    dui: str
    price: Decimal
    baseline_mw: Decimal
    instructed_mwh: Decimal
    counted_min: int
    """The instructed minutes whose output is known."""
    counted_mwh: Decimal
    """The energy metered in those minutes, before the baseline is taken off."""
    delivered_mwh: Decimal
    beyond_limit_mwh: Decimal = ZERO
    """The energy left out, because no minute counts for more than the dispatched MW either way."""
    disputed_min: int = 0
    """The counted minutes that are paid on real-time readings, because those contradict the file."""
    disputed_baseline_mw: Decimal = ZERO

    @property
    def baseline_mwh(self) -> Decimal:
        usual = self.baseline_mw * (self.counted_min - self.disputed_min)
        return rounded(usual + self.disputed_baseline_mw * self.disputed_min, over=60)


@dataclass(slots=True, kw_only=True)
class PeriodPayment:
    """One contract's payments in one settlement period, and the energy that they are for."""

    provider: str
    provisional: bool
    availability: AvailabilityPayment | None
    instructed_mwh: Decimal = ZERO
    delivered_mwh: Decimal = ZERO
    utilisation_gbp: Decimal = ZERO_GBP
    shares: tuple[DispatchShare, ...] = ()
    file_mwh: Decimal | None = field(default=None, compare=False)
    rtm_mwh: Decimal | None = field(default=None, compare=False)
    """With `file_mwh`, the delivered energy by each source, in the instructed minutes that both cover."""

    @property
    def disputed(self) -> bool:
        return bool(self.shares) and any(share.disputed_min for share in self.shares)

    @property
    def availability_gbp(self) -> Decimal:
        return self.availability.gbp if self.availability else ZERO_GBP

    @property
    def gbp(self) -> Decimal:
        return self.availability_gbp + self.utilisation_gbp

    def payment_fields(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in PeriodPayment.__annotations__}


@dataclass(slots=True, kw_only=True)
class SettledPeriod(PeriodPayment):
    """One period's payments and metered volume."""

    number: int
    metered_mwh: Decimal
    metered_min: int
    """The minutes whose output is known. The rest add nothing."""


@dataclass(slots=True, kw_only=True)
class PeriodGroup(PeriodPayment):
    """Consecutive periods that are paid alike. Its amounts are those of each period."""

    first: int
    count: int

    @property
    def numbers(self) -> range:
        return range(self.first, self.first + self.count)


class MeteredVolumes(NamedTuple):
    """The metering of each period of a day, from the first."""

    millionths: list[int]
    """The energy, in millionths of a MWh."""
    minutes: list[int]
    """The minutes whose output is known. The rest add nothing."""

    @property
    def mwh(self) -> list[Decimal]:
        return [_MILLIONTH * energy for energy in self.millionths]


def calculate_groups(inputs: SettlementInputs) -> Iterator[PeriodGroup]:
    """Yield the periods that have begun, and that are in the contract's term or have instructed power."""
    deliveries: dict[datetime, _Deliveries] = {}
    for measured in inputs.dispatches:
        for start, part in measured.delivered.periods.items():
            deliveries.setdefault(start, []).append((measured, part))
    periods = inputs.day.periods
    all_filed = inputs.filed.covers(inputs.span)
    for index, following in pairwise(_group_boundaries(inputs, deliveries, all_filed=all_filed)):
        span = periods[index]
        version = inputs.history.at(span.start)
        delivered = deliveries.get(span.start)
        in_term = span.start in version.term
        if in_term or delivered:
            group = PeriodGroup(
                first=index + 1,
                count=following - index,
                provider=version.provider,
                provisional=inputs.is_provisional(span, filed=all_filed or inputs.filed.covers(span)),
                availability=_availability(inputs, span) if in_term and inputs.windows else None,
            )
            yield _add_energy(group, delivered) if delivered else group


def _group_boundaries(inputs: SettlementInputs, dispatched: Collection[datetime], *, all_filed: bool) -> list[int]:
    """Return the index of each period that may be paid otherwise than the one before, then the number that have begun.

    Each time at which an input changes must be listed here. A period with such a time inside it stands alone.
    """
    day = inputs.span
    changes = [inputs.until, *dispatched, *[start + SETTLEMENT_PERIOD for start in dispatched]]
    if not all_filed:
        changes.append(OperationalDay(inputs.day.date).start - MINUTE)  # The first minute of that day's file.
    for version in inputs.history.versions:
        changes += version.since, version.term.start, version.term.end
    for window in inputs.windows:
        changes += window.span.start, window.span.end, window.withdrawn_from
    for span in (*inputs.locks, *inputs.heartbeat_gaps) if inputs.windows else ():
        changes += span.start, span.end
    begun = min((inputs.until - day.start) // SETTLEMENT_PERIOD + 1, day.length // SETTLEMENT_PERIOD)
    offsets = [moment - day.start for moment in set(changes) if day.start < moment < day.end]
    before = [offset // SETTLEMENT_PERIOD for offset in offsets]
    after = [-(-offset // SETTLEMENT_PERIOD) for offset in offsets]
    return sorted({index for index in (0, *before, *after, begun) if 0 <= index <= begun})


def calculate_metering(inputs: SettlementInputs) -> tuple[MeteredVolumes, dict[int, MinuteMeans]]:
    """Return a day's volumes: from its files, or from real-time readings in the periods that files do not cover.

    The second result has each minute's mean in the periods that were metered by readings, by their numbers.
    """
    periods = inputs.day.periods
    volumes = MeteredVolumes(inputs.filed.period_energies(inputs.span), [PERIOD_MINUTES] * len(periods))
    real_time: dict[int, MinuteMeans] = {}
    if inputs.filed.covers(inputs.span):
        return volumes, real_time
    unfiled = [index for index, span in enumerate(periods) if not inputs.filed.covers(span)]
    means = inputs.read_means(Span(periods[unfiled[0]].start, periods[unfiled[-1]].end))
    for index in unfiled:
        first = (index - unfiled[0]) * PERIOD_MINUTES
        minutes = means[first : first + PERIOD_MINUTES]
        known = [mw for mw in minutes if mw is not None]
        volumes.millionths[index] = rounded_units(sum(known, ZERO), over=60) if known else 0
        volumes.minutes[index] = len(known)
        if known:
            real_time[index + 1] = [*minutes, *[None] * (PERIOD_MINUTES - len(minutes))]
    return volumes, real_time


def _availability(inputs: SettlementInputs, span: Span) -> AvailabilityPayment | None:
    so_far = span if span.end <= inputs.until else Span(span.start, inputs.until)
    deduct = inputs.settings.deduct_lost_heartbeat
    return availability_payment(
        so_far, inputs.windows, locks=inputs.locks, heartbeat_gaps=inputs.heartbeat_gaps, deduct=deduct
    )


def _add_energy(group: PeriodGroup, delivered: _Deliveries) -> PeriodGroup:
    parts = [part for _, part in delivered]
    group.instructed_mwh = rounded(exact_sum([part.instructed_mwh for part in parts]))
    group.delivered_mwh = rounded(exact_sum([part.delivered_mwh for part in parts]))
    pounds = [part.delivered_mwh * Fraction(measured.instructed.dispatch.price) for measured, part in delivered]
    group.utilisation_gbp = round_gbp(exact_sum(pounds))
    group.shares = tuple([_dispatch_share(measured, part) for measured, part in delivered])
    if compared := [part.comparison for part in parts if part.comparison]:
        total = MeteringComparison.total(compared)
        group.file_mwh = rounded(total.by_file)
        group.rtm_mwh = rounded(total.by_readings)
    return group


def _dispatch_share(measured: MeasuredDispatch, part: PeriodDelivery) -> DispatchShare:
    dispatch = measured.instructed.dispatch
    return DispatchShare(
        dui=dispatch.dui,
        price=dispatch.price,
        baseline_mw=measured.delivered.baseline_mw,
        instructed_mwh=rounded(part.instructed_mwh),
        counted_min=part.counted_min,
        counted_mwh=rounded(part.counted, over=60),
        delivered_mwh=rounded(part.delivered_mwh),
        beyond_limit_mwh=rounded(part.beyond_limit, over=60),
        disputed_min=part.disputed_min,
        disputed_baseline_mw=measured.delivered.readings_baseline_mw if part.disputed_min else ZERO,
    )


@dataclass(slots=True)
class Totals:
    """Sums of periods. Nothing is rounded again, so a total always equals the sum of its rows."""

    periods: int = 0
    provisional_periods: int = 0
    awarded_min: Decimal = ZERO
    paid_min: Decimal = ZERO
    no_heartbeat_min: Decimal = ZERO
    instructed_mwh: Decimal = ZERO
    delivered_mwh: Decimal = ZERO
    availability_gbp: Decimal = ZERO_GBP
    utilisation_gbp: Decimal = ZERO_GBP

    @classmethod
    def of(cls, parts: Sequence["Totals"]) -> "Totals":
        """Return the sum of several totals."""
        sums: list[Any] = [sum(map(attrgetter(item.name), [cls(), *parts])) for item in fields(cls)]
        return cls(*sums)

    @property
    def gbp(self) -> Decimal:
        return self.availability_gbp + self.utilisation_gbp

    def add(self, groups: Iterable[PeriodGroup]) -> Self:
        for group in groups:
            count = group.count
            self.periods += count
            self.provisional_periods += group.provisional * count
            if paid := group.availability:
                self.awarded_min += paid.awarded_min * count
                self.paid_min += paid.paid_min * count
                self.no_heartbeat_min += paid.no_heartbeat_min * count
                self.availability_gbp += paid.gbp * count
            if group.shares:
                self.instructed_mwh += group.instructed_mwh * count
                self.delivered_mwh += group.delivered_mwh * count
                self.utilisation_gbp += group.utilisation_gbp * count
        return self

"""A contract's volumes and money in each settlement period (rulings 43 to 49)."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from typing import Self

from asdp.decimals import rounded
from asdp.stor.rules.calendar import Calendar
from asdp.stor.rules.contract import ContractHistory
from asdp.stor.rules.offer import Award
from asdp.stor.settlement.rules.amounts import ZERO, ZERO_GBP, round_gbp
from asdp.stor.settlement.rules.availability import AvailabilityPayment, AwardedWindow, availability_payment
from asdp.stor.settlement.rules.delivery import MeteringComparison, PeriodDelivery
from asdp.stor.settlement.rules.metering import PeriodMetering, unfiled_is_provisional
from asdp.stor.settlement.rules.payment_settings import PaymentSettings
from asdp.stor.settlement.rules.performance import MeasuredDispatch
from asdp.time.days import OperationalDay, SettlementDay
from asdp.time.span import Span


@dataclass(frozen=True, slots=True, kw_only=True)
class SettlementInputs:
    """Everything that one contract's settlement day is calculated from."""

    contract_id: str
    day: SettlementDay
    until: datetime
    """The last whole minute that has passed."""
    settings: PaymentSettings
    history: ContractHistory
    metering: Sequence[PeriodMetering]
    file_versions: Mapping[OperationalDay, int]
    dispatches: Sequence[MeasuredDispatch]
    """The dispatches that started on the day or instruct power in it, oldest first."""
    calendar: Calendar
    awards: Sequence[Award]
    """The award for the operational day that starts on this date, and the day before's if its window runs on."""
    windows: Sequence[AwardedWindow]
    locks: Sequence[Span]
    """When the unit was locked after an ERROR."""
    heartbeat_gaps: Sequence[Span]

    def is_provisional(self, period: Span) -> bool:
        """Return whether a period awaits its file, or the outcome of a dispatch that could lose its window's pay."""
        if any(window.undecided and window.span.overlaps(period) for window in self.windows):
            return True
        filed = self.metering[self.day.period_number(period.start) - 1].filed
        return not filed and unfiled_is_provisional(period, self.file_versions, self.history, self.until)


@dataclass(frozen=True, slots=True, kw_only=True)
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
class SettledPeriod:
    """One contract's volumes and payments in one settlement period."""

    number: int
    provider: str
    metered_mwh: Decimal
    metered_min: int
    """The minutes whose output is known. The rest add nothing."""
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
        return any(share.disputed_min for share in self.shares)

    @property
    def availability_gbp(self) -> Decimal:
        return self.availability.gbp if self.availability else ZERO_GBP

    @property
    def gbp(self) -> Decimal:
        return self.availability_gbp + self.utilisation_gbp


def calculate_periods(inputs: SettlementInputs) -> Iterator[SettledPeriod]:
    """Yield each period that has begun, and that is in the contract's term or has instructed power."""
    awarded = {number for window in inputs.windows for number in inputs.day.period_numbers(window.span)}
    for number, (span, metered) in enumerate(zip(inputs.day.periods, inputs.metering, strict=True), 1):
        if inputs.until < span.start:
            return
        version = inputs.history.at(span.start)
        delivered = [
            (measured, part) for measured in inputs.dispatches if (part := measured.delivered.periods.get(span.start))
        ]
        in_term = span.start in version.term
        if in_term or delivered:
            known = metered.known
            period = SettledPeriod(
                number=number,
                provider=version.provider,
                metered_mwh=rounded(sum(known, ZERO), over=60),
                metered_min=len(known),
                provisional=(number in awarded or not metered.filed) and inputs.is_provisional(span),
                availability=_availability(inputs, span) if in_term and number in awarded else None,
            )
            yield _add_energy(period, delivered) if delivered else period


def _availability(inputs: SettlementInputs, span: Span) -> AvailabilityPayment | None:
    so_far = span if span.end <= inputs.until else Span(span.start, inputs.until)
    deduct = inputs.settings.deduct_lost_heartbeat
    return availability_payment(
        so_far, inputs.windows, locks=inputs.locks, heartbeat_gaps=inputs.heartbeat_gaps, deduct=deduct
    )


def _add_energy(period: SettledPeriod, delivered: list[tuple[MeasuredDispatch, PeriodDelivery]]) -> SettledPeriod:
    zero = Fraction(0)
    parts = [part for _, part in delivered]
    period.instructed_mwh = rounded(sum((part.instructed_mwh for part in parts), zero))
    period.delivered_mwh = rounded(sum((part.delivered_mwh for part in parts), zero))
    pounds = (part.delivered_mwh * Fraction(measured.instructed.dispatch.price) for measured, part in delivered)
    period.utilisation_gbp = round_gbp(sum(pounds, zero))
    period.shares = tuple(_dispatch_share(measured, part) for measured, part in delivered)
    if compared := [part.comparison for part in parts if part.comparison]:
        total = MeteringComparison.total(compared)
        period.file_mwh = rounded(total.by_file)
        period.rtm_mwh = rounded(total.by_readings)
    return period


def _dispatch_share(measured: MeasuredDispatch, part: PeriodDelivery) -> DispatchShare:
    dispatch = measured.instructed.dispatch
    disputed = [minute for minute in part.counted if minute.disputed]
    return DispatchShare(
        dui=dispatch.dui,
        price=dispatch.price,
        baseline_mw=measured.delivered.baseline_mw,
        instructed_mwh=rounded(part.instructed_mwh),
        counted_min=len(part.counted),
        counted_mwh=rounded(sum((minute.mw for minute in part.counted), ZERO), over=60),
        delivered_mwh=rounded(part.delivered_mwh),
        beyond_limit_mwh=rounded(part.beyond_limit, over=60),
        disputed_min=len(disputed),
        disputed_baseline_mw=disputed[0].baseline_mw if disputed else ZERO,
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

    @property
    def gbp(self) -> Decimal:
        return self.availability_gbp + self.utilisation_gbp

    def add(self, periods: Iterable[SettledPeriod]) -> Self:
        for period in periods:
            self.periods += 1
            self.provisional_periods += period.provisional
            if period.availability:
                self.awarded_min += period.availability.awarded_min
                self.paid_min += period.availability.paid_min
                self.no_heartbeat_min += period.availability.no_heartbeat_min
                self.availability_gbp += period.availability.gbp
            if period.shares:
                self.instructed_mwh += period.instructed_mwh
                self.delivered_mwh += period.delivered_mwh
                self.utilisation_gbp += period.utilisation_gbp
        return self

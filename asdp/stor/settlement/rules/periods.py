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
from asdp.stor.settlement.rules.amounts import NO_POUNDS, ZERO, pennies
from asdp.stor.settlement.rules.availability import AvailabilityPayment, AwardedWindow, availability_payment
from asdp.stor.settlement.rules.delivery import MeteringComparison, PeriodDelivery
from asdp.stor.settlement.rules.metering import Meter, unfiled_is_provisional
from asdp.stor.settlement.rules.payment_settings import PaymentSettings
from asdp.stor.settlement.rules.performance import MeasuredDispatch
from asdp.time.days import OperationalDay, SettlementDay
from asdp.time.span import Span


@dataclass(frozen=True, slots=True, kw_only=True)
class SettlementInputs:
    contract_id: str
    day: SettlementDay
    until: datetime
    """The last whole minute that has passed."""
    policy: PaymentSettings
    tenures: ContractHistory
    meter: Meter
    file_versions: Mapping[OperationalDay, int]
    dispatches: Sequence[MeasuredDispatch]
    """Those that started on the day or instruct power in it, oldest first."""
    calendar: Calendar
    awards: Sequence[Award]
    """For the operational day that starts on this date, and for the one before if a firm window runs on from it."""
    windows: Sequence[AwardedWindow]
    locks: Sequence[Span]
    outages: Sequence[Span]

    def provisional(self, period: Span) -> bool:
        """True while a period awaits its file, or the outcome of a dispatch that could lose its window's pay."""
        if any(each.undecided and each.span.overlaps(period) for each in self.windows):
            return True
        filed = self.meter.periods[self.day.period_number(period.start) - 1].filed
        return not filed and unfiled_is_provisional(period, self.file_versions, self.tenures, self.until)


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
    """What was metered in those, before the baseline is taken off."""
    delivered_mwh: Decimal
    beyond_limit_mwh: Decimal = ZERO
    """What is left out, because no minute counts for more than the dispatched MW either way."""
    disputed_min: int = 0
    """The counted minutes that are paid on real-time readings, because those contradict the file."""
    disputed_baseline_mw: Decimal = ZERO

    @property
    def baseline_mwh(self) -> Decimal:
        usual = self.baseline_mw * (self.counted_min - self.disputed_min)
        return rounded(usual + self.disputed_baseline_mw * self.disputed_min, over=60)


@dataclass(slots=True, kw_only=True)
class SettledPeriod:
    number: int
    provider: str
    metered_mwh: Decimal
    metered_min: int
    """The minutes whose output is known. The rest add nothing."""
    provisional: bool
    availability: AvailabilityPayment | None
    instructed_mwh: Decimal = ZERO
    delivered_mwh: Decimal = ZERO
    utilisation_gbp: Decimal = NO_POUNDS
    shares: tuple[DispatchShare, ...] = ()
    file_mwh: Decimal | None = field(default=None, compare=False)
    rtm_mwh: Decimal | None = field(default=None, compare=False)
    """These two are the delivered energy by each source, in the instructed minutes that both cover."""

    @property
    def disputed(self) -> bool:
        return any(each.disputed_min for each in self.shares)

    @property
    def availability_gbp(self) -> Decimal:
        return self.availability.gbp if self.availability else NO_POUNDS

    @property
    def gbp(self) -> Decimal:
        return self.availability_gbp + self.utilisation_gbp


def calculate_periods(case: SettlementInputs) -> Iterator[SettledPeriod]:
    """Those that have begun, and are in term or have instructed power."""
    awarded = {number for each in case.windows for number in case.day.period_numbers(each.span)}
    for number, (span, metered) in enumerate(zip(case.day.periods, case.meter.periods, strict=True), 1):
        if case.until < span.start:
            return
        tenure = case.tenures.at(span.start)
        delivered = [(each, part) for each in case.dispatches if (part := each.delivered.periods.get(span.start))]
        in_term = span.start in tenure.term
        if in_term or delivered:
            known = metered.known
            period = SettledPeriod(
                number=number,
                provider=tenure.provider,
                metered_mwh=rounded(sum(known, ZERO), over=60),
                metered_min=len(known),
                provisional=(number in awarded or not metered.filed) and case.provisional(span),
                availability=_availability(case, span) if in_term and number in awarded else None,
            )
            yield _with_energy(period, delivered) if delivered else period


def _availability(case: SettlementInputs, span: Span) -> AvailabilityPayment | None:
    so_far, deduct = span if span.end <= case.until else Span(span.start, case.until), case.policy.deduct_lost_heartbeat
    return availability_payment(so_far, case.windows, locks=case.locks, outages=case.outages, deduct=deduct)


def _with_energy(period: SettledPeriod, delivered: list[tuple[MeasuredDispatch, PeriodDelivery]]) -> SettledPeriod:
    none, parts = Fraction(0), [part for _, part in delivered]
    period.instructed_mwh = rounded(sum((part.instructed_mwh for part in parts), none))
    period.delivered_mwh = rounded(sum((part.delivered_mwh for part in parts), none))
    period.utilisation_gbp = pennies(
        sum((part.delivered_mwh * Fraction(each.instructed.dispatch.price) for each, part in delivered), none)
    )
    period.shares = tuple(_share(each, part) for each, part in delivered)
    if compared := [part.comparison for part in parts if part.comparison]:
        total = MeteringComparison.total(compared)
        period.file_mwh, period.rtm_mwh = rounded(total.by_file), rounded(total.by_readings)
    return period


def _share(measured: MeasuredDispatch, part: PeriodDelivery) -> DispatchShare:
    dispatch, disputed = measured.instructed.dispatch, [each for each in part.counted if each.disputed]
    return DispatchShare(
        dui=dispatch.dui,
        price=dispatch.price,
        baseline_mw=measured.delivered.baseline_mw,
        instructed_mwh=rounded(part.instructed_mwh),
        counted_min=len(part.counted),
        counted_mwh=rounded(sum((each.mw for each in part.counted), ZERO), over=60),
        delivered_mwh=rounded(part.delivered_mwh),
        beyond_limit_mwh=rounded(part.beyond_limit, over=60),
        disputed_min=len(disputed),
        disputed_baseline_mw=disputed[0].baseline_mw if disputed else ZERO,
    )


@dataclass(slots=True)
class Totals:
    periods: int = 0
    provisional_periods: int = 0
    awarded_min: Decimal = ZERO
    paid_min: Decimal = ZERO
    no_heartbeat_min: Decimal = ZERO
    instructed_mwh: Decimal = ZERO
    delivered_mwh: Decimal = ZERO
    availability_gbp: Decimal = NO_POUNDS
    utilisation_gbp: Decimal = NO_POUNDS

    @property
    def gbp(self) -> Decimal:
        return self.availability_gbp + self.utilisation_gbp

    def add(self, periods: Iterable[SettledPeriod]) -> Self:
        for each in periods:
            self.periods += 1
            self.provisional_periods += each.provisional
            if each.availability:
                self.awarded_min += each.availability.awarded_min
                self.paid_min += each.availability.paid_min
                self.no_heartbeat_min += each.availability.no_heartbeat_min
                self.availability_gbp += each.availability.gbp
            if each.shares:
                self.instructed_mwh += each.instructed_mwh
                self.delivered_mwh += each.delivered_mwh
                self.utilisation_gbp += each.utilisation_gbp
        return self

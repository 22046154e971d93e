"""A contract's volumes and money in each settlement period (rulings 43 to 47)."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from asdp.settlement.rules.amounts import NO_POUNDS, ZERO, pennies, rounded
from asdp.settlement.rules.availability import Availability, availability
from asdp.settlement.rules.case import Case
from asdp.settlement.rules.energy import Delivery, deliveries
from asdp.time.span import Span


@dataclass(frozen=True, slots=True, kw_only=True)
class Share:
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

    @property
    def baseline_mwh(self) -> Decimal:
        return rounded(self.baseline_mw * self.counted_min, over=60)


@dataclass(slots=True, kw_only=True)
class Period:
    number: int
    provider: str
    metered_mwh: Decimal
    metered_min: int
    """The minutes whose output is known. The rest add nothing."""
    provisional: bool
    availability: Availability | None
    instructed_mwh: Decimal = ZERO
    delivered_mwh: Decimal = ZERO
    utilisation_gbp: Decimal = NO_POUNDS
    shares: tuple[Share, ...] = ()

    @property
    def availability_gbp(self) -> Decimal:
        return self.availability.gbp if self.availability else NO_POUNDS

    @property
    def gbp(self) -> Decimal:
        return self.availability_gbp + self.utilisation_gbp


def periods(case: Case) -> Iterator[Period]:
    """Those that have begun, and are in term or have instructed power."""
    dispatched = {number for each, _ in case.dispatches for number in case.day.period_numbers(each.minutes)}
    awarded = {number for each in case.windows for number in case.day.period_numbers(each.span)}
    for number, (span, metered) in enumerate(zip(case.day.periods, case.meter.periods, strict=True), 1):
        if case.until < span.start:
            return
        tenure = case.tenures.at(span.start)
        delivered = list(deliveries(span, metered.means, case.dispatches)) if number in dispatched else []
        in_term = span.start in tenure.term
        if in_term or delivered:
            known = metered.known
            period = Period(
                number=number,
                provider=tenure.provider,
                metered_mwh=rounded(sum(known, ZERO), over=60),
                metered_min=len(known),
                provisional=not metered.filed and case.provisional(span),
                availability=_availability(case, span) if in_term and number in awarded else None,
            )
            yield _with_energy(period, delivered) if delivered else period


def _availability(case: Case, span: Span) -> Availability | None:
    so_far, deduct = span if span.end <= case.until else Span(span.start, case.until), case.policy.deduct_lost_heartbeat
    return availability(so_far, case.windows, locks=case.locks, outages=case.outages, deduct=deduct)


def _with_energy(period: Period, delivered: list[Delivery]) -> Period:
    none = Fraction(0)
    period.instructed_mwh = rounded(sum((each.instructed_mwh for each in delivered), none))
    period.delivered_mwh = rounded(sum((each.delivered_mwh for each in delivered), none))
    period.utilisation_gbp = pennies(
        sum((each.delivered_mwh * Fraction(each.instructed.dispatch.price) for each in delivered), none)
    )
    period.shares = tuple(
        Share(
            dui=each.instructed.dispatch.dui,
            price=each.instructed.dispatch.price,
            baseline_mw=each.baseline_mw,
            instructed_mwh=rounded(each.instructed_mwh),
            counted_min=len(each.counted),
            counted_mwh=rounded(sum(each.counted, ZERO), over=60),
            delivered_mwh=rounded(each.delivered_mwh),
        )
        for each in delivered
    )
    return period

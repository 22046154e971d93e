"""Pure rules for exceptional events: outages and suspensions, historic price limits, and demand control."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from enum import StrEnum
from statistics import median_low
from typing import NamedTuple

from asdp.bm.rules.data import Pair, PairSet
from asdp.time import business_days
from asdp.time.days import SETTLEMENT_PERIOD, SettlementDay
from asdp.time.span import Span, floor_to, just_after

HISTORIC_DAYS = 30
CDCA_BUSINESS_DAYS = 5


class InterruptionKind(StrEnum):
    OUTAGE = "outage"
    SUSPENSION = "suspension"


@dataclass(frozen=True, slots=True, kw_only=True)
class Interruption:
    """An outage of the gateway (Q1.2.1), or a suspension of the Balancing Mechanism (Q5.4)."""

    id: int
    kind: str
    start: datetime
    until: datetime
    """`NEVER` while its end is not known. It equals `start` if the interruption was called off."""
    notice_given: datetime
    note: str
    arrived: int = 0
    """How many submissions were received during an outage before it was recorded."""
    review_at: datetime | None = None
    """When the job must next act on it: at its start, and then at its end."""

    @property
    def span(self) -> Span:
        return Span(self.start, self.until)

    def state(self, now: datetime) -> str:
        if not self.span.length:
            return "called_off"
        if now < self.start:
            return "planned"
        return "in_force" if now < self.until else "ended"


class PriceLimits(NamedTuple):
    """A unit's highest offer price and lowest bid price, for its positive and its negative pairs.

    A limit is None where the unit has no history.
    """

    positive_offer: Decimal | None
    positive_bid: Decimal | None
    negative_offer: Decimal | None
    negative_bid: Decimal | None
    by_panel: bool = False


@dataclass(frozen=True, slots=True, kw_only=True)
class PriceLimitDirection:
    """A direction that historic price limits apply to some BM units for a time (Q5.5)."""

    id: int
    given_on: date
    start: datetime
    until: datetime
    historic_first: date
    historic_last: date
    note: str
    limits: dict[str, PriceLimits]
    next_period: datetime
    """The first settlement period whose bid-offer data has yet to be checked."""
    revised: frozenset[datetime] = frozenset()
    """The periods for which the SAA holds revised data."""

    @property
    def span(self) -> Span:
        return Span(self.start, self.until)

    @property
    def finished(self) -> bool:
        """Whether no period is left to check, or to send again."""
        return self.next_period >= self.until and all(period < self.next_period for period in self.revised)


class PriceLimitBreach(NamedTuple):
    period: datetime
    submitted: Pair
    revised: Pair


def historic_period(given_on: date) -> tuple[date, date]:
    """Return the first and last settlement dates of the default historic period (Q5.5.2(c)(i))."""
    day = SettlementDay(given_on)
    return (day - HISTORIC_DAYS).date, (day - 1).date


def median_limits(history: Sequence[PairSet]) -> PriceLimits:
    """Return the median prices of pairs 1 and -1, counting each settlement period once (Q5.5.1(a)).

    Of an even number of prices, Q5.5.2(d) drops the highest, which leaves the lower of the middle two.
    """

    def medians(number: int) -> tuple[Decimal | None, Decimal | None]:
        offers: list[Decimal] = []
        bids: list[Decimal] = []
        for start, end, pairs, _ in history:
            for pair in pairs:
                if pair.number == number:
                    periods = math.ceil((end - start) / SETTLEMENT_PERIOD)
                    offers += [pair.offer] * periods
                    bids += [pair.bid] * periods
        return (median_low(offers), median_low(bids)) if offers else (None, None)

    return PriceLimits(*medians(1), *medians(-1))


def apply_limits(pair: Pair, limits: PriceLimits) -> Pair:
    """Return the pair with its prices brought within the limits (Q5.5.3(b)).

    With no history, the only price allowed is zero (Q5.5.1(b)).
    """
    most = limits.positive_offer if pair.number > 0 else limits.negative_offer
    least = limits.positive_bid if pair.number > 0 else limits.negative_bid
    return pair._replace(
        offer=Decimal(0) if most is None else min(pair.offer, most),
        bid=Decimal(0) if least is None else max(pair.bid, least),
    )


def find_breaches(pair_sets: Sequence[PairSet], limits: PriceLimits) -> Iterator[PriceLimitBreach]:
    """Yield each pair, in each period, whose prices are beyond the limits (Q5.5.3(a))."""
    for pair_set in pair_sets:
        changed = [(pair, revised) for pair in pair_set.pairs if (revised := apply_limits(pair, limits)) != pair]
        yield from (PriceLimitBreach(period, *change) for period in _periods(pair_set) for change in changed)


def _periods(pair_set: PairSet) -> Iterator[datetime]:
    return Span(pair_set.start, pair_set.end).every(SETTLEMENT_PERIOD)


class DemandControlMethod(StrEnum):
    """A way of reducing demand (Q6.9.2)."""

    DISCONNECTION = "disconnection"
    VOLTAGE_REDUCTION = "voltage_reduction"
    LOW_FREQUENCY = "low_frequency"


class DemandControlStage(NamedTuple):
    time: datetime
    method: DemandControlMethod
    mw: int
    """The further reduction that this stage gives."""
    dso: str | None
    """The distribution system operator that was instructed."""
    smaf: bool
    """The System Management Action Flag."""


class Disconnection(NamedTuple):
    unit: str
    start: datetime
    until: datetime


@dataclass(frozen=True, slots=True, kw_only=True)
class DemandControlEvent:
    id: int
    stages: Sequence[DemandControlStage]
    until: datetime | None = None
    disconnected: Sequence[Disconnection] | None = None
    """None until they have been recorded. An empty list means that there were none."""

    @property
    def start(self) -> datetime:
        return self.stages[0].time

    @property
    def mw(self) -> int:
        return sum(stage.mw for stage in self.stages)

    @property
    def disconnects(self) -> bool:
        return any(stage.method is not DemandControlMethod.VOLTAGE_REDUCTION for stage in self.stages)

    @property
    def cdca_by(self) -> date | None:
        """The last day for naming the disconnected BM units to the Central Data Collection Agent (Q6.2A.1)."""
        if self.until is None or not self.disconnects:
            return None
        return business_days.add_business_days(SettlementDay.containing(self.until).date, CDCA_BUSINESS_DAYS)

    def impacted_periods(self, now: datetime) -> list[datetime]:
        """Return the starts of the periods that the event has affected so far (Q6.9.6).

        An end on the half hour belongs to the period that it closes.
        """
        end = max(self.until or now, just_after(self.start))
        return list(Span(floor_to(SETTLEMENT_PERIOD, self.start), end).every(SETTLEMENT_PERIOD))

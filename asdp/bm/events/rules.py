"""Historic price limits (Q5.5)."""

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


class PriceLimits(NamedTuple):
    """The most for an offer and the least for a bid, in positive and in negative pairs. None has no history."""

    positive_offer: Decimal | None
    positive_bid: Decimal | None
    negative_offer: Decimal | None
    negative_bid: Decimal | None
    by_panel: bool = False


@dataclass(frozen=True, slots=True, kw_only=True)
class PriceLimitDirection:
    id: int
    given_on: date
    start: datetime
    until: datetime
    historic_first: date
    historic_last: date
    note: str
    limits: dict[str, PriceLimits]
    next_period: datetime
    """The first whose data has yet to be checked."""
    revised: frozenset[datetime] = frozenset()
    """The periods for which the SAA holds revised data."""

    @property
    def span(self) -> Span:
        return Span(self.start, self.until)

    @property
    def finished(self) -> bool:
        return self.next_period >= self.until and all(each < self.next_period for each in self.revised)


class PriceLimitBreach(NamedTuple):
    period: datetime
    submitted: Pair
    revised: Pair


def historic_period(given_on: date) -> tuple[date, date]:
    """Q5.5.2(c)(i): its first and last settlement dates."""
    day = SettlementDay(given_on)
    return (day - HISTORIC_DAYS).date, (day - 1).date


def median_limits(history: Sequence[PairSet]) -> PriceLimits:
    """Q5.5.1(a): each period has one vote. Q5.5.2(d) drops the highest of an even number, leaving the lower middle."""
    found: list[Decimal | None] = []
    for number in (1, -1):
        votes = [pair for held in history for _ in _periods(held) for pair in held.pairs if pair.number == number]
        found += [median_low(it.offer for it in votes), median_low(it.bid for it in votes)] if votes else [None, None]
    return PriceLimits(found[0], found[1], found[2], found[3])


def apply_limits(pair: Pair, limits: PriceLimits) -> Pair:
    """Q5.5.3(b). With no history, Q5.5.1(b) allows a price of zero and no other."""
    most, least = (
        (limits.positive_offer, limits.positive_bid)
        if pair.number > 0
        else (limits.negative_offer, limits.negative_bid)
    )
    return pair._replace(
        offer=Decimal(0) if most is None else min(pair.offer, most),
        bid=Decimal(0) if least is None else max(pair.bid, least),
    )


def find_breaches(pair_sets: Sequence[PairSet], limits: PriceLimits) -> Iterator[PriceLimitBreach]:
    """Q5.5.3(a)."""
    for held in pair_sets:
        changed = [(pair, revised) for pair in held.pairs if (revised := apply_limits(pair, limits)) != pair]
        yield from (PriceLimitBreach(period, *each) for period in _periods(held) for each in changed)


def _periods(held: PairSet) -> Iterator[datetime]:
    return Span(held.start, held.end).every(SETTLEMENT_PERIOD)


CDCA_BUSINESS_DAYS = 5


class DemandControlMethod(StrEnum):
    """Q6.9.2."""

    DISCONNECTION = "disconnection"
    VOLTAGE_REDUCTION = "voltage_reduction"
    LOW_FREQUENCY = "low_frequency"


class DemandControlStage(NamedTuple):
    time: datetime
    method: DemandControlMethod
    mw: int
    """What this stage adds."""
    dso: str | None
    smaf: bool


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
    """None until somebody has said, even that there were none."""

    @property
    def start(self) -> datetime:
        return self.stages[0].time

    @property
    def mw(self) -> int:
        return sum(each.mw for each in self.stages)

    @property
    def disconnects(self) -> bool:
        return any(each.method is not DemandControlMethod.VOLTAGE_REDUCTION for each in self.stages)

    @property
    def cdca_by(self) -> date | None:
        """Q6.2A.1: the last day for naming the disconnected BM units."""
        if self.until is None or not self.disconnects:
            return None
        return business_days.add_business_days(SettlementDay.containing(self.until).date, CDCA_BUSINESS_DAYS)

    def impacted_periods(self, now: datetime) -> list[datetime]:
        """Q6.9.6, or those so far. An end on the half hour belongs to the period that it closes."""
        end = max(self.until or now, just_after(self.start))
        return list(Span(floor_to(SETTLEMENT_PERIOD, self.start), end).every(SETTLEMENT_PERIOD))


class InterruptionKind(StrEnum):
    OUTAGE = "outage"
    SUSPENSION = "suspension"


@dataclass(frozen=True, slots=True, kw_only=True)
class Interruption:
    id: int
    kind: str
    start: datetime
    until: datetime
    """`NEVER` while its end is not known. It is `start` for one that was called off."""
    notice_given: datetime
    note: str
    arrived: int = 0
    """Submissions that had been taken in an outage before it was recorded."""
    review_at: datetime | None = None
    """Its start until that has been acted on, and then its end."""

    @property
    def span(self) -> Span:
        return Span(self.start, self.until)

    def state(self, now: datetime) -> str:
        if not self.span.length:
            return "called_off"
        return "planned" if now < self.start else "in_force" if now < self.until else "ended"

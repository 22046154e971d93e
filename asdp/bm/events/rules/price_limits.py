"""Historic price limits (Q5.5)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from statistics import median_low
from typing import NamedTuple

from asdp.bm.rules.data import Pair, PairSet
from asdp.time.days import SETTLEMENT_PERIOD, SettlementDay
from asdp.time.span import Span

HISTORIC_DAYS = 30


class Limits(NamedTuple):
    """The most for an offer and the least for a bid, in positive and in negative pairs. None has no history."""

    positive_offer: Decimal | None
    positive_bid: Decimal | None
    negative_offer: Decimal | None
    negative_bid: Decimal | None
    by_panel: bool = False


@dataclass(frozen=True, slots=True, kw_only=True)
class Direction:
    id: int
    given_on: date
    start: datetime
    until: datetime
    historic_first: date
    historic_last: date
    note: str
    limits: dict[str, Limits]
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


class Breach(NamedTuple):
    period: datetime
    submitted: Pair
    revised: Pair


def historic_period(given_on: date) -> tuple[date, date]:
    """Q5.5.2(c)(i): its first and last settlement dates."""
    day = SettlementDay(given_on)
    return (day - HISTORIC_DAYS).date, (day - 1).date


def medians(history: Sequence[PairSet]) -> Limits:
    """Q5.5.1(a): each period has one vote. Q5.5.2(d) drops the highest of an even number, leaving the lower middle."""
    found: list[Decimal | None] = []
    for number in (1, -1):
        votes = [pair for held in history for _ in _periods(held) for pair in held.pairs if pair.number == number]
        found += [median_low(it.offer for it in votes), median_low(it.bid for it in votes)] if votes else [None, None]
    return Limits(found[0], found[1], found[2], found[3])


def limited(pair: Pair, limits: Limits) -> Pair:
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


def breaches(pair_sets: Sequence[PairSet], limits: Limits) -> Iterator[Breach]:
    """Q5.5.3(a)."""
    for held in pair_sets:
        changed = [(pair, revised) for pair in held.pairs if (revised := limited(pair, limits)) != pair]
        yield from (Breach(period, *each) for period in _periods(held) for each in changed)


def _periods(held: PairSet) -> Iterator[datetime]:
    return Span(held.start, held.end).every(SETTLEMENT_PERIOD)

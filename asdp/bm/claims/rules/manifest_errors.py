"""Claims of manifest error (Q7)."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from enum import StrEnum
from fractions import Fraction
from typing import NamedTuple

from asdp.bm.acceptances.rules.volumes import Volume, rounded
from asdp.time import business_days
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import HOUR, Span

CLAIM_WITHIN = 4 * HOUR
FEE_GBP = Decimal(5000)
COMPENSATION_BUSINESS_DAYS = 5


class Claimant(StrEnum):
    PARTY = "party"
    OPERATOR = "operator"


class ErrorPair(NamedTuple):
    period: datetime
    number: int


@dataclass(frozen=True, slots=True, kw_only=True)
class ErrorClaim:
    id: int
    claimant: Claimant
    agent: str
    """The unit's, which stands for its Lead Party."""
    unit: str
    acceptance: int
    pairs: Sequence[ErrorPair]
    received: datetime
    statement: str
    fee_gbp: Decimal
    decided_on: date | None = None
    decision_note: str = ""
    adjusted_price: Decimal | None = None
    """Only if it was upheld."""
    compensation_claimed: datetime | None = None
    compensation_statement: str = ""
    claimed_mwh: Decimal | None = None
    avoidable_cost_gbp: Decimal | None = None
    compensation_mwh: Decimal | None = None
    compensation_gbp: Decimal | None = None
    lapsed: bool = False
    """Its acceptance has been annulled, withdrawn or rejected since. Q7.1.1 needs an acceptance."""

    @property
    def span(self) -> Span:
        return Span(self.pairs[0].period, self.pairs[-1].period + SETTLEMENT_PERIOD)

    @property
    def state(self) -> str:
        if self.adjusted_price is None and self.decided_on:
            return "dismissed"
        if self.lapsed:
            return "lapsed"
        if self.adjusted_price is None:
            return "open"
        if self.compensation_gbp is None:
            return "compensation_claimed" if self.compensation_claimed else "upheld"
        return "compensated"

    @property
    def compensation_by(self) -> date | None:
        """Q7.6.1: the last day for claiming it."""
        if self.decided_on is None or self.adjusted_price is None or self.lapsed:
            return None
        return business_days.after(self.decided_on, COMPENSATION_BUSINESS_DAYS)


def is_in_time(acceptance_time: datetime, received: datetime) -> bool:
    """Q7.2.1 and Q7.2.2."""
    return received <= acceptance_time + CLAIM_WITHIN


def pair_of(volume: Volume) -> ErrorPair:
    return ErrorPair(volume.period, volume.pair.number)


def adjusted_price(replacements: Sequence[tuple[Decimal, Decimal]]) -> Decimal:
    """Q7.5.2(a)(iii), from the price and MWh of each pair that would have been accepted instead."""
    return rounded(
        Fraction(sum(price * mwh for price, mwh in replacements)) / Fraction(sum(it for _, it in replacements)), 2
    )


def repriced(taken: Iterable[Volume], pairs: Collection[ErrorPair], price: Decimal) -> list[Volume]:
    """Q7.5.1: both prices of each error pair become the adjusted price."""
    return [it._replace(pair=it.pair._replace(offer=price, bid=price)) if pair_of(it) in pairs else it for it in taken]


def at_panel_prices(taken: list[Volume], claims: Iterable[ErrorClaim]) -> list[Volume]:
    """Return the volumes with the price of each upheld claim applied in turn."""
    for each in claims:
        if each.adjusted_price is not None:
            taken = repriced(taken, each.pairs, each.adjusted_price)
    return taken


def cost(taken: Iterable[Volume]) -> Decimal:
    """Return the total cost of the volumes."""
    return sum((each.cost_gbp for each in taken), Decimal(0))


def compensation_volume(determined: Decimal, *, accepted: Decimal, claimed: Decimal) -> Decimal:
    """Q7.6.2(c). It lies between zero and the net accepted volume, so bids are limited as offers are."""
    within = min(max(determined, min(accepted, Decimal(0))), max(accepted, Decimal(0)))
    return min(max(within, -abs(claimed)), abs(claimed))


def compensation(avoidable_cost: Decimal, mwh: Decimal, price: Decimal) -> Decimal:
    """Q7.6.2(a)."""
    return rounded(Fraction(max(avoidable_cost - mwh * price, Decimal(0))), 2)

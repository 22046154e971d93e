"""Claims of manifest error (Q7)."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from enum import StrEnum
from fractions import Fraction
from typing import NamedTuple

from asdp.bm.acceptances.rules.volumes import AcceptedVolume
from asdp.decimals import rounded
from asdp.time import business_days
from asdp.time.days import GATE_CLOSURE, SETTLEMENT_PERIOD, SettlementDay
from asdp.time.span import HOUR, Span, ceil_to

ERROR_CLAIM_TIME_LIMIT = 4 * HOUR
ERROR_CLAIM_FEE_GBP = Decimal(5000)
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
        return business_days.add_business_days(self.decided_on, COMPENSATION_BUSINESS_DAYS)


def is_in_time(acceptance_time: datetime, received: datetime) -> bool:
    """Q7.2.1 and Q7.2.2."""
    return received <= acceptance_time + ERROR_CLAIM_TIME_LIMIT


def error_pair(volume: AcceptedVolume) -> ErrorPair:
    return ErrorPair(volume.period, volume.pair.number)


def adjusted_price(replacements: Sequence[tuple[Decimal, Decimal]]) -> Decimal:
    """Q7.5.2(a)(iii), from the price and MWh of each pair that would have been accepted instead."""
    return rounded(
        Fraction(sum(price * mwh for price, mwh in replacements)) / Fraction(sum(it for _, it in replacements)), 2
    )


def reprice(taken: Iterable[AcceptedVolume], pairs: Collection[ErrorPair], price: Decimal) -> list[AcceptedVolume]:
    """Q7.5.1: both prices of each error pair become the adjusted price."""
    return [
        it._replace(pair=it.pair._replace(offer=price, bid=price)) if error_pair(it) in pairs else it for it in taken
    ]


def apply_panel_prices(taken: list[AcceptedVolume], claims: Iterable[ErrorClaim]) -> list[AcceptedVolume]:
    """Return the volumes with the price of each upheld claim applied in turn."""
    for each in claims:
        if each.adjusted_price is not None:
            taken = reprice(taken, each.pairs, each.adjusted_price)
    return taken


def total_cost(taken: Iterable[AcceptedVolume]) -> Decimal:
    """Return the total cost of the volumes."""
    return sum((each.cost_gbp for each in taken), Decimal(0))


def compensation_volume(determined: Decimal, *, accepted: Decimal, claimed: Decimal) -> Decimal:
    """Q7.6.2(c). It lies between zero and the net accepted volume, so bids are limited as offers are."""
    within = min(max(determined, min(accepted, Decimal(0))), max(accepted, Decimal(0)))
    return min(max(within, -abs(claimed)), abs(claimed))


def compensation_amount(avoidable_cost: Decimal, mwh: Decimal, price: Decimal) -> Decimal:
    """Q7.6.2(a)."""
    return rounded(Fraction(max(avoidable_cost - mwh * price, Decimal(0))), 2)


FULL_NOTICE = 12 * HOUR
UNCOMPENSATED = 2 * HOUR
OUTAGE_CLAIM_BUSINESS_DAYS = 10


@dataclass(frozen=True, slots=True, kw_only=True)
class OutageClaim:
    id: int
    outage_id: int
    agent: str
    received: datetime
    statement: str
    decided_on: date | None = None
    decision_note: str = ""
    compensation_gbp: Decimal | None = None

    @property
    def state(self) -> str:
        return "open" if self.decided_on is None else "compensated" if self.compensation_gbp else "dismissed"


def compensation_period(outage: Span, notice_given: datetime) -> Span | None:
    """Q8.1.1(a)."""
    start = outage.start + UNCOMPENSATED if outage.start - notice_given >= FULL_NOTICE else outage.start
    return Span(start, outage.end) if start < outage.end else None


def relevant_periods(compensated: Span) -> list[datetime]:
    """Q8.1.1(b): those whose gates closed in it."""
    gates = Span(ceil_to(SETTLEMENT_PERIOD, compensated.start), compensated.end).every(SETTLEMENT_PERIOD)
    return [each + GATE_CLOSURE for each in gates]


def outage_claim_deadline(compensated: Span) -> date:
    """Q8.2.1: the last day."""
    return business_days.add_business_days(SettlementDay.containing(compensated.end).date, OUTAGE_CLAIM_BUSINESS_DAYS)

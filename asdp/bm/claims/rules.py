"""Pure rules for claims of manifest error (Q7), and for compensation after an outage (Q8)."""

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
OUTAGE_CLAIM_BUSINESS_DAYS = 10
FULL_NOTICE = 12 * HOUR
UNCOMPENSATED = 2 * HOUR
"""How much of an outage earns no compensation, if it had `FULL_NOTICE`."""


class Claimant(StrEnum):
    PARTY = "party"
    OPERATOR = "operator"


class ErrorPair(NamedTuple):
    """A bid-offer pair, in one settlement period, that is claimed to be in error."""

    period: datetime
    number: int


@dataclass(frozen=True, slots=True, kw_only=True)
class _Claim:
    id: int
    agent: str
    """The trading agent, which stands for the Lead Party."""
    received: datetime
    statement: str
    decided_on: date | None = None
    decision_note: str = ""
    compensation_gbp: Decimal | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class ErrorClaim(_Claim):
    """A claim that a bid or an offer was submitted, or accepted, in manifest error."""

    claimant: Claimant
    unit: str
    acceptance: int
    pairs: Sequence[ErrorPair]
    fee_gbp: Decimal
    adjusted_price: Decimal | None = None
    """The Panel's price. None unless the claim was upheld."""
    compensation_claimed: datetime | None = None
    compensation_statement: str = ""
    claimed_mwh: Decimal | None = None
    avoidable_cost_gbp: Decimal | None = None
    compensation_mwh: Decimal | None = None
    lapsed: bool = False
    """Whether its acceptance has stopped counting since the claim. Q7.1.1 needs an acceptance."""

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
        """The last day for claiming compensation (Q7.6.1), or None if none can be claimed."""
        if self.decided_on is None or self.adjusted_price is None or self.lapsed:
            return None
        return business_days.add_business_days(self.decided_on, COMPENSATION_BUSINESS_DAYS)


def is_in_time(acceptance_time: datetime, received: datetime) -> bool:
    """Return whether an error claim was received within its time limit (Q7.2.1 and Q7.2.2)."""
    return received <= acceptance_time + ERROR_CLAIM_TIME_LIMIT


def error_pair(volume: AcceptedVolume) -> ErrorPair:
    return ErrorPair(volume.period, volume.pair.number)


def adjusted_price(replacements: Sequence[tuple[Decimal, Decimal]]) -> Decimal:
    """Return the mean price, weighted by MWh, of the pairs that would have been accepted instead (Q7.5.2(a)(iii))."""
    cost = sum(price * mwh for price, mwh in replacements)
    return rounded(Fraction(cost) / Fraction(sum(mwh for _, mwh in replacements)), 2)


def reprice(volumes: Iterable[AcceptedVolume], pairs: Collection[ErrorPair], price: Decimal) -> list[AcceptedVolume]:
    """Return the volumes, with both prices of each error pair replaced by the adjusted price (Q7.5.1)."""
    return [
        volume._replace(pair=volume.pair._replace(offer=price, bid=price)) if error_pair(volume) in pairs else volume
        for volume in volumes
    ]


def apply_panel_prices(volumes: list[AcceptedVolume], claims: Iterable[ErrorClaim]) -> list[AcceptedVolume]:
    """Return the volumes with the price of each upheld claim applied in turn."""
    for claim in claims:
        if claim.adjusted_price is not None:
            volumes = reprice(volumes, claim.pairs, claim.adjusted_price)
    return volumes


def compensation_volume(determined: Decimal, *, accepted: Decimal, claimed: Decimal) -> Decimal:
    """Return the MWh to compensate, within what was accepted and what was claimed (Q7.6.2(c)).

    It lies between zero and the net accepted volume, so bids are limited as offers are.
    """
    within = min(max(determined, min(accepted, Decimal(0))), max(accepted, Decimal(0)))
    return min(max(within, -abs(claimed)), abs(claimed))


def compensation_amount(avoidable_cost: Decimal, mwh: Decimal, price: Decimal) -> Decimal:
    """Return the part of the avoidable cost that the adjusted price leaves unpaid (Q7.6.2(a))."""
    return rounded(Fraction(max(avoidable_cost - mwh * price, Decimal(0))), 2)


@dataclass(frozen=True, slots=True, kw_only=True)
class OutageClaim(_Claim):
    outage_id: int

    @property
    def state(self) -> str:
        if self.decided_on is None:
            return "open"
        return "compensated" if self.compensation_gbp else "dismissed"


def compensation_period(outage: Span, notice_given: datetime) -> Span | None:
    """Return the part of an outage that earns compensation, if any does (Q8.1.1(a))."""
    start = outage.start + UNCOMPENSATED if outage.start - notice_given >= FULL_NOTICE else outage.start
    return Span(start, outage.end) if start < outage.end else None


def relevant_periods(compensated: Span) -> list[datetime]:
    """Return the starts of the settlement periods whose gates closed in the compensation period (Q8.1.1(b))."""
    gates = Span(ceil_to(SETTLEMENT_PERIOD, compensated.start), compensated.end).every(SETTLEMENT_PERIOD)
    return [gate + GATE_CLOSURE for gate in gates]


def outage_claim_deadline(compensated: Span) -> date:
    """Return the last day for claiming compensation for an outage (Q8.2.1)."""
    return business_days.add_business_days(SettlementDay.containing(compensated.end).date, OUTAGE_CLAIM_BUSINESS_DAYS)

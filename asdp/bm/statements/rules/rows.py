"""The rows of a settled day. Each is a row of an extract, and a run stores it as a list.

So a field may be added only at the end, with a default. Money is rounded to the penny as it goes into a `Cashflow` or a
`Delivery`, and never again: every total is a sum of those rows. What is paid to a unit is positive.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date, datetime
from decimal import Decimal
from typing import NamedTuple

from asdp.decimals import ZERO_GBP

ZERO = Decimal(0)


class SystemPrice(NamedTuple):
    settlement_date: date
    settlement_period: int
    start: datetime
    system_price: Decimal
    net_imbalance_volume: Decimal
    derivation: str
    buy_price_adjustment: Decimal
    sell_price_adjustment: Decimal
    reserve_scarcity_price: Decimal
    market_price: Decimal | None
    replacement_price: Decimal | None
    offer_mwh: Decimal
    bid_mwh: Decimal
    adjustment_buy_mwh: Decimal
    adjustment_sell_mwh: Decimal
    assumed: str | None
    """The codes of what was assumed, joined by `;`."""


class StackAction(NamedTuple):
    settlement_date: date
    settlement_period: int
    side: str
    sequence_number: int
    id: str
    acceptance: int | None
    pair: int | None
    cadl_flag: bool
    so_flag: bool
    stor_flag: bool
    emergency_flag: bool
    repriced: bool
    original_price: Decimal | None
    final_price: Decimal | None
    volume: Decimal
    dmat_adjusted_volume: Decimal
    arbitrage_adjusted_volume: Decimal
    niv_adjusted_volume: Decimal
    par_adjusted_volume: Decimal
    loss_multiplier: Decimal


class Cashflow(NamedTuple):
    """What one acceptance took from one pair in a period. `agent` is the one that the acceptance was issued to."""

    unit: str
    settlement_date: date
    settlement_period: int
    agent: str
    acceptance: int
    pair: int
    offer_mwh: Decimal
    bid_mwh: Decimal
    offer_price: Decimal
    bid_price: Decimal
    loss_multiplier: Decimal
    offer_gbp: Decimal
    bid_gbp: Decimal
    cashflow_gbp: Decimal


class Delivery(NamedTuple):
    """A unit's non-delivery in a period, of the acceptances that were issued to one agent."""

    unit: str
    settlement_date: date
    settlement_period: int
    agent: str
    assumed: str | None
    judged: bool = False
    """Without a metered volume it is false, and the figures are None."""
    expected_mwh: Decimal | None = None
    metered_mwh: Decimal | None = None
    non_delivered_offer_mwh: Decimal | None = None
    non_delivered_bid_mwh: Decimal | None = None
    system_price: Decimal | None = None
    """None unless some energy was not delivered."""
    non_delivery_gbp: Decimal | None = None


class AgentRows(NamedTuple):
    """One agent's day, in order of unit and period."""

    cashflows: list[Cashflow]
    deliveries: list[Delivery]

    def of_unit(self, unit: str | None) -> "AgentRows":
        if unit is None:
            return self
        return AgentRows(
            [row for row in self.cashflows if row.unit == unit], [row for row in self.deliveries if row.unit == unit]
        )


class Totals(NamedTuple):
    periods: int = 0
    """Each unit's periods with an accepted volume."""
    not_judged_periods: int = 0
    offer_mwh: Decimal = ZERO
    bid_mwh: Decimal = ZERO
    offer_gbp: Decimal = ZERO_GBP
    bid_gbp: Decimal = ZERO_GBP
    undelivered_mwh: Decimal = ZERO
    """Offers and bids alike count as positive."""
    charges_gbp: Decimal = ZERO_GBP

    @classmethod
    def of(cls, parts: Iterable["Totals"]) -> "Totals":
        return cls._make(map(sum, zip(cls(), *parts, strict=True)))

    @classmethod
    def of_rows(cls, cashflows: Sequence[Cashflow], deliveries: Sequence[Delivery]) -> "Totals":
        judged = [row for row in deliveries if row.judged]
        return cls(
            periods=len(deliveries),
            not_judged_periods=len(deliveries) - len(judged),
            offer_mwh=sum([row.offer_mwh for row in cashflows], ZERO),
            bid_mwh=sum([row.bid_mwh for row in cashflows], ZERO),
            offer_gbp=sum([row.offer_gbp for row in cashflows], ZERO_GBP),
            bid_gbp=sum([row.bid_gbp for row in cashflows], ZERO_GBP),
            undelivered_mwh=sum(
                [(row.non_delivered_offer_mwh or ZERO) - (row.non_delivered_bid_mwh or ZERO) for row in judged], ZERO
            ),
            charges_gbp=sum([row.non_delivery_gbp or ZERO_GBP for row in judged], ZERO_GBP),
        )

    @property
    def none_judged(self) -> bool:
        return 0 < self.periods == self.not_judged_periods

    @property
    def non_delivery_mwh(self) -> Decimal | None:
        return None if self.none_judged else self.undelivered_mwh

    @property
    def non_delivery_gbp(self) -> Decimal | None:
        return None if self.none_judged else self.charges_gbp

    @property
    def cashflow_gbp(self) -> Decimal:
        return self.offer_gbp + self.bid_gbp

    @property
    def gbp(self) -> Decimal:
        return self.offer_gbp + self.bid_gbp + self.charges_gbp


class UnitDay(NamedTuple):
    """A line of a statement."""

    agent: str
    unit: str
    totals: Totals
    assumed: list[str]


def add_up(agent: str, rows: AgentRows) -> list[UnitDay]:
    """Return the totals of each of an agent's units."""
    by_unit = defaultdict[str, AgentRows](lambda: AgentRows([], []))
    for cashflow in rows.cashflows:
        by_unit[cashflow.unit].cashflows.append(cashflow)
    for delivery in rows.deliveries:
        by_unit[delivery.unit].deliveries.append(delivery)
    return [UnitDay(agent, unit, Totals.of_rows(*own), _codes(own.deliveries)) for unit, own in by_unit.items()]


def _codes(deliveries: Iterable[Delivery]) -> list[str]:
    return sorted({code for text in {row.assumed for row in deliveries} if text for code in text.split(";")})

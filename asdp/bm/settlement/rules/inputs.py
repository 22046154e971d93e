"""What settlement is worked out from. Times are in UTC, levels are whole MW, and prices are in £/MWh."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from decimal import Decimal
from fractions import Fraction
from types import MappingProxyType
from typing import NamedTuple

from asdp.bm.rules.data import PairSet, Segment

Price = Decimal | Fraction
"""An exact price. It is a `Fraction` where it comes from a division."""
NO_LOSSES = Decimal(1)
"""The transmission loss multiplier (TLM) that changes nothing."""


class InputError(ValueError):
    """A unit's rows cannot be right. The message names the unit and the cause."""


class BidOffer(NamedTuple):
    """One row of bid-offer data (BOD). It may cover several periods, or part of one."""

    start: datetime
    level_from: int
    end: datetime
    level_to: int
    number: int
    offer: Decimal
    bid: Decimal


def bid_offers(pair_sets: Iterable[PairSet]) -> list[BidOffer]:
    """Return the platform's own pairs as rows."""
    return [
        BidOffer(each.start, pair.mw, each.end, pair.mw, pair.number, pair.offer, pair.bid)
        for each in pair_sets
        for pair in each.pairs
    ]


class Acceptance(NamedTuple):
    """A bid-offer acceptance, with all of its rows of BOALF."""

    number: int
    accepted_at: datetime
    segments: Sequence[Segment]
    so_flag: bool = False
    stor_flag: bool = False
    emergency_flag: bool = False


class UnitData(NamedTuple):
    """A BM unit's data. Rows may come in any order, and one that is repeated counts once.

    CADL needs the acceptances that come within 15 minutes of a period, as well as those in it.
    """

    name: str
    fpn: Sequence[Segment]
    bid_offers: Sequence[BidOffer]
    acceptances: Sequence[Acceptance]


class Adjustment(NamedTuple):
    """A balancing action taken outside the Balancing Mechanism: one row of DISBSAD."""

    id: str
    volume_mwh: Decimal
    """Positive for a buy."""
    cost_gbp: Decimal | None
    so_flag: bool = False
    stor_flag: bool = False


class MarketIndex(NamedTuple):
    """One provider's market index data (MID)."""

    price: Decimal
    volume_mwh: Decimal


class PeriodData(NamedTuple):
    """A settlement period, and its inputs besides PNs, pairs and acceptances. None means that one was not given."""

    start: datetime
    adjustments: Sequence[Adjustment] | None = None
    buy_price_adjustment: Decimal | None = None
    sell_price_adjustment: Decimal | None = None
    market_index: Sequence[MarketIndex] = ()
    loss_of_load_probability: Decimal | None = None
    """The final figure, or else the latest indicative one (T3.13.2)."""
    in_stor_window: bool | None = None
    loss_multipliers: Mapping[str, Decimal] = MappingProxyType({})
    """By unit, as are the fields below."""
    metered_mwh: Mapping[str, Decimal] = MappingProxyType({})
    balancing_services_mwh: Mapping[str, Decimal] = MappingProxyType({})
    """Energy that a unit was to deliver for other services (ABSVD), which adds to its expected volume (T4.3.2)."""
    adjusted_prices: Mapping[tuple[str, int], Decimal] = MappingProxyType({})
    """By unit and pair number: the price that an upheld manifest error claim puts in place of both (Q7.5.1)."""


class Action(NamedTuple):
    """A system action: the input columns of one row of the settlement stack."""

    id: str
    """A unit's name, or an adjustment's id."""
    acceptance: int | None
    """None for an adjustment, as is `pair`."""
    pair: int | None
    volume: Fraction
    """In MWh, and positive for a buy."""
    original_price: Price | None
    cadl_flag: bool = False
    so_flag: bool = False
    stor_flag: bool = False
    loss_multiplier: Decimal = NO_LOSSES
    reserve_scarcity_price: Decimal | None = None
    """The least that a STOR buy is priced at. None where it does not apply, as outside a STOR window."""
    emergency_flag: bool = False

    @property
    def is_adjustment(self) -> bool:
        return self.acceptance is None and self.pair is None

    @property
    def losses(self) -> Decimal:
        """The multiplier that weights it in the price. Losses do not apply to an adjustment (T4.4.2)."""
        return NO_LOSSES if self.is_adjustment else self.loss_multiplier

    @property
    def is_buy(self) -> bool:
        """A published volume can be rounded to zero, and then goes by its pair."""
        return (self.volume.numerator or self.pair or 0) > 0

    @property
    def is_flagged(self) -> bool:
        """True if it is first-stage flagged (Annex T-1, 3 to 5)."""
        return self.cadl_flag or self.so_flag or self.emergency_flag

    @property
    def price(self) -> Price | None:
        """The price at which it is ranked: for a STOR buy, no less than the reserve scarcity price (T3.14)."""
        price, floor = self.original_price, self.reserve_scarcity_price
        if self.stor_flag and price is not None and floor is not None and self.is_buy:
            return max(price, floor)
        return price

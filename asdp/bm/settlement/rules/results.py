"""What settlement works out. Every figure is exact: round it with `asdp.decimals.rounded` to show or store it."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime
from decimal import Decimal
from enum import StrEnum
from fractions import Fraction
from itertools import groupby
from math import lcm
from operator import itemgetter
from typing import NamedTuple

from asdp.bm.rules.data import Pair
from asdp.bm.settlement.rules.inputs import Action, Price
from asdp.bm.settlement.rules.parameters import Parameters

Share = Fraction | int
"""From 0 to 1."""
ZERO = Fraction(0)


class Assumed(StrEnum):
    """What is assumed in place of each input that can be missing: what was missing, ", so ", and what was done."""

    PARAMETERS = "The day is before the single price of 5 November 2015, so that day's rules are used"
    ADJUSTMENTS = "No DISBSAD was given, so no action outside the Balancing Mechanism is counted"
    PRICE_ADJUSTMENT = "No price adjustment (NETBSAD) was given, so it is taken as £0"
    MARKET_PRICE = "The market price was needed and no market index data has any volume, so it is taken as £0"
    LOSS_OF_LOAD = "No loss of load probability was given, so the reserve scarcity price is taken as £0"
    STOR_WINDOW = "STOR's windows were not given, so the period is taken to be in one"
    LOSS_MULTIPLIER = "No transmission loss multiplier was given, so it is taken as 1"
    FPN = "No PN was given, so it is taken as 0 MW"
    FPN_GAP = "Part of the period has no PN, so the gap is filled as BSC T3.2 says"
    PAIRS = "No bid-offer pair was given, so accepted volumes are priced at £0"
    METERED_VOLUME = "No metered volume was given, so non-delivery is not judged"


class Assumption(NamedTuple):
    """An input that was missing. `str` gives a sentence."""

    kind: StrEnum
    """One of `Assumed`, or a caller's own sentence of the same form."""
    units: tuple[str, ...] = ()
    """The units that lack the input, or none if it belongs to the whole period."""

    def __str__(self) -> str:
        named = ", ".join(self.units[:3]) + (f" and {len(self.units) - 3:,} more" if len(self.units) > 3 else "")
        missing, _, instead = self.kind.partition(", so ")
        return f"{missing} for {named}, so {instead}." if named else f"{self.kind}."


class Tagging(NamedTuple):
    """What became of an action: the share of its volume that is left after each step, and its price."""

    de_minimis: Share
    arbitrage: Share
    niv: Share
    par: Share
    final_price: Price
    """As published, this is 0 for an action that has no price and was not repriced."""
    unpriced: bool = False
    """True if it is second-stage flagged: it lost its price in classification, or never had one."""


class StackRow(NamedTuple):
    """An action, with the columns that Insights' settlement stack adds to it."""

    sequence_number: int
    """From 1 on each side, cheapest to the system first."""
    action: Action
    tagging: Tagging

    @property
    def dmat_adjusted_volume(self) -> Fraction:
        return _part(self.action.volume, self.tagging.de_minimis)

    @property
    def arbitrage_adjusted_volume(self) -> Fraction:
        return _part(self.action.volume, self.tagging.arbitrage)

    @property
    def niv_adjusted_volume(self) -> Fraction:
        return _part(self.action.volume, self.tagging.niv)

    @property
    def par_adjusted_volume(self) -> Fraction:
        return _part(self.action.volume, self.tagging.par)

    @property
    def repriced(self) -> bool:
        return self.tagging.unpriced and bool(self.tagging.niv)

    @property
    def final_price(self) -> Price:
        return self.tagging.final_price

    @property
    def tlm_adjusted_volume(self) -> Fraction:
        return _part(product(self.action.volume, self.action.losses), self.tagging.par) if self.tagging.par else ZERO

    @property
    def tlm_adjusted_cost(self) -> Fraction:
        return product(self.tlm_adjusted_volume, self.final_price) if self.tagging.par else ZERO


class Derivation(StrEnum):
    """Where the price came from, as Elexon's price derivation code."""

    BUYS = "P"
    SELLS = "N"
    MARKET_PRICE = "K"
    ZERO = "L"


class SideTotals(NamedTuple):
    """The MWh of one side of the stack, and how much of it was tagged out (Annex T-1, 17). Sells are negative."""

    accepted: Fraction
    adjustment: Fraction
    tagged_accepted: Fraction
    tagged_adjustment: Fraction


class PeriodPrice(NamedTuple):
    """A period's imbalance price and its stack: all that a row of Insights' system prices holds."""

    start: datetime
    day: date
    period: int
    price: Fraction
    """Both the system buy price and the system sell price."""
    derivation: Derivation
    net_imbalance_volume: Fraction
    buy_price_adjustment: Decimal
    sell_price_adjustment: Decimal
    bsad_defaulted: bool
    reserve_scarcity_price: Decimal
    market_price: Fraction | None
    replacement_price: Fraction | None
    """None if nothing was repriced, as is `replacement_volume`."""
    replacement_volume: Fraction | None
    """The MWh that the replacement price is the mean of. It is 0 if the market price was used."""
    buy_totals: SideTotals
    sell_totals: SideTotals
    buys: Sequence[StackRow]
    """Insights' offer stack."""
    sells: Sequence[StackRow]
    parameters: Parameters
    assumptions: Sequence[Assumption]


class Volume(NamedTuple):
    """The energy that one acceptance took from one pair in a period. A positive cashflow is paid to the unit."""

    unit: str
    acceptance: int
    pair: Pair
    offer_mwh: Fraction
    bid_mwh: Fraction
    """Zero or negative."""
    loss_multiplier: Decimal

    @property
    def offer_cashflow(self) -> Fraction:
        return product(self.offer_mwh, self.loss_multiplier, self.pair.offer)

    @property
    def bid_cashflow(self) -> Fraction:
        return product(self.bid_mwh, self.loss_multiplier, self.pair.bid)

    @property
    def cashflow(self) -> Fraction:
        """In £ (T3.10)."""
        if self.offer_mwh and self.bid_mwh:
            return self.offer_cashflow + self.bid_cashflow
        return self.offer_cashflow if self.offer_mwh else self.bid_cashflow


class NonDelivery(NamedTuple):
    """How much of its accepted volume a unit did not deliver in a period, and what it is charged (T4.8)."""

    expected_mwh: Fraction
    metered_mwh: Decimal
    offer_mwh: Fraction
    bid_mwh: Fraction
    """Zero or negative."""
    charge: Fraction
    """In £, paid by the unit. It is never negative."""


class SettledPeriod(NamedTuple):
    price: PeriodPrice
    """Its `assumptions` are those that bear on the price."""
    volumes: Sequence[Volume]
    """In order of unit, then issue of the acceptance, then pair."""
    non_delivery: Mapping[str, NonDelivery | None]
    """For each unit with an accepted volume. None means not judged, for want of a metered volume."""
    assumptions: Sequence[Assumption]
    """All of them: those of the price, and those that bear only on cashflows and non-delivery."""


def product(volume: Fraction, *factors: Price) -> Fraction:
    """Multiply exactly, which `Fraction` and `Decimal` will not do with each other."""
    numerator, denominator = volume.as_integer_ratio()
    if not numerator:
        return ZERO
    for factor in factors:
        above, below = factor.as_integer_ratio()
        numerator, denominator = numerator * above, denominator * below
    return Fraction(numerator, denominator)


def total(terms: Iterable[tuple[Fraction, Share]]) -> Fraction:
    """Return the sum of each volume times its share.

    A share's terms can be thousands of digits long, so neighbours with an equal share are added up first.
    """
    result = ZERO
    for share, alike in groupby(terms, key=itemgetter(1)):
        ratios = [volume.as_integer_ratio() for volume, _ in alike]
        scale = lcm(*{per for _, per in ratios})
        result += Fraction(sum(mwh * (scale // per) for mwh, per in ratios), scale) * share
    return result


def _part(volume: Fraction, share: Share) -> Fraction:
    return volume if share == 1 else volume * share if share else ZERO

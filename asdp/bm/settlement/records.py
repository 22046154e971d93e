"""A settled period as it is stored and shown. Figures have six decimal places, but those in `_gbp` have two.

Prices are in £/MWh and volumes in MWh. Units go by their names in the register. A field that is added needs a default,
so that stored periods still open.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from fractions import Fraction

from asdp.bm.settlement.rules import results
from asdp.bm.settlement.rules.explain import explain, explain_row
from asdp.core.schemas import Number
from asdp.decimals import rounded

_ZERO = Decimal(0)


@dataclass(slots=True, kw_only=True)
class SideTotals:
    """The volume of one side of the stack, and how much of it was tagged out. Sells are negative."""

    accepted: Number
    adjustment: Number
    tagged_accepted: Number
    tagged_adjustment: Number


@dataclass(slots=True, kw_only=True)
class Price:
    settlement_date: date
    settlement_period: int
    price: Number
    """Both the system buy price and the system sell price."""
    derivation: str
    """Elexon's price derivation code."""
    net_imbalance_volume: Number
    buy_price_adjustment: Number
    sell_price_adjustment: Number
    bsad_defaulted: bool
    reserve_scarcity_price: Number
    market_price: Number | None
    market_volume: Number
    replacement_price: Number | None
    replacement_volume: Number | None
    buy_totals: SideTotals
    sell_totals: SideTotals
    assumptions: list[str]
    """What was assumed that bears on the price."""
    assumed: list[str]
    """The same, as codes."""


@dataclass(slots=True, kw_only=True)
class StackRow:
    """One action, with the columns of Insights' settlement stack."""

    sequence_number: int
    id: str
    """A unit's name, or the id of a row of DISBSAD, which has no `acceptance` or `pair`."""
    asset: str | None
    """The contract behind a row of DISBSAD."""
    acceptance: int | None
    pair: int | None
    cadl_flag: bool
    so_flag: bool
    stor_flag: bool
    emergency_flag: bool
    unpriced: bool
    repriced: bool
    reserve_scarcity_price: Number | None
    original_price: Number | None
    volume: Number
    dmat_adjusted_volume: Number
    arbitrage_adjusted_volume: Number
    niv_adjusted_volume: Number
    par_adjusted_volume: Number
    final_price: Number
    loss_multiplier: Number
    tlm_adjusted_volume: Number
    tlm_adjusted_cost: Number
    outcome: str
    """What became of it, in words."""


@dataclass(slots=True, kw_only=True)
class Volume:
    """What one acceptance took from one pair. A positive cashflow is paid to the unit."""

    unit: str
    agent: str
    """The agent that the acceptance was issued to."""
    acceptance: int
    accepted_at: datetime
    pair: int
    offer_price: Number
    bid_price: Number
    offer_mwh: Number
    bid_mwh: Number
    loss_multiplier: Number
    offer_cashflow: Number
    bid_cashflow: Number
    cashflow_gbp: Number


@dataclass(slots=True, kw_only=True)
class Delivery:
    """A unit's non-delivery. With no metered volume it is not judged, and every figure is None."""

    unit: str
    agent: str
    """The agent of its last acceptance in the period."""
    assumed: list[str]
    """The code of each input that the unit lacks."""
    expected_mwh: Number | None = None
    metered_mwh: Number | None = None
    non_delivered_offer_mwh: Number | None = None
    non_delivered_bid_mwh: Number | None = None
    charge_gbp: Number | None = None
    """Paid by the unit, and never negative."""


@dataclass(slots=True, kw_only=True)
class Details:
    buys: list[StackRow]
    sells: list[StackRow]
    volumes: list[Volume]
    deliveries: list[Delivery]
    explanation: list[str]
    assumptions: list[str]
    """All that was assumed, for the price, the cashflows and non-delivery."""


@dataclass(slots=True, kw_only=True)
class PriceVersion:
    start: datetime
    version: int
    """From 1 for each period. It is 0 for figures that have been worked out and not stored."""
    created: datetime
    changed: list[str]
    """The inputs that differ from those of the version before."""
    inputs: dict[str, str]
    """A hash of each input that the period has, by name."""
    price: Price


@dataclass(slots=True, kw_only=True)
class SettledPeriod(PriceVersion):
    details: Details


Issued = Mapping[tuple[str, int], tuple[str, datetime]]
"""Each acceptance's agent and time, by its unit and number."""


def to_price(exact: results.PeriodPrice, market_volume: Decimal) -> Price:
    def totals(side: results.SideTotals) -> SideTotals:
        return SideTotals(**{name: _round(mwh) for name, mwh in side._asdict().items()})

    return Price(
        settlement_date=exact.day,
        settlement_period=exact.period,
        price=_round(exact.price),
        derivation=exact.derivation.value,
        net_imbalance_volume=_round(exact.net_imbalance_volume),
        buy_price_adjustment=exact.buy_price_adjustment,
        sell_price_adjustment=exact.sell_price_adjustment,
        bsad_defaulted=exact.bsad_defaulted,
        reserve_scarcity_price=_round(exact.reserve_scarcity_price),
        market_price=_round_any(exact.market_price),
        market_volume=market_volume,
        replacement_price=_round_any(exact.replacement_price),
        replacement_volume=_round_any(exact.replacement_volume),
        buy_totals=totals(exact.buy_totals),
        sell_totals=totals(exact.sell_totals),
        assumptions=list(map(str, exact.assumptions)),
        assumed=[each.kind.name.lower() for each in exact.assumptions],
    )


def to_details(exact: results.SettledPeriod, issued: Issued, assets: Mapping[str, str]) -> Details:
    """Return a period's rows. `assets` has the contract behind each row of DISBSAD, by its id."""
    volumes = [_to_volume(volume, *issued[volume.unit, volume.acceptance]) for volume in exact.volumes]
    agents = {volume.unit: volume.agent for volume in volumes}
    assumed: dict[str, list[str]] = {unit: [] for unit in agents}
    for kind, units in exact.assumptions:
        for unit in assumed.keys() & units:
            assumed[unit].append(kind.name.lower())
    return Details(
        buys=[_to_stack_row(row, assets) for row in exact.price.buys],
        sells=[_to_stack_row(row, assets) for row in exact.price.sells],
        volumes=volumes,
        deliveries=[_to_delivery(unit, agents[unit], assumed[unit], it) for unit, it in exact.non_delivery.items()],
        explanation=explain(exact.price),
        assumptions=list(map(str, exact.assumptions)),
    )


def _to_stack_row(row: results.StackRow, assets: Mapping[str, str]) -> StackRow:
    action = row.action
    return StackRow(
        sequence_number=row.sequence_number,
        id=action.id,
        asset=assets[action.id] if action.is_adjustment else None,
        acceptance=action.acceptance,
        pair=action.pair,
        cadl_flag=action.cadl_flag,
        so_flag=action.so_flag,
        stor_flag=action.stor_flag,
        emergency_flag=action.emergency_flag,
        unpriced=row.tagging.unpriced,
        repriced=row.repriced,
        reserve_scarcity_price=_round_any(action.reserve_scarcity_price),
        original_price=_round_any(action.original_price),
        volume=_round(action.volume),
        dmat_adjusted_volume=_round(row.dmat_adjusted_volume),
        arbitrage_adjusted_volume=_round(row.arbitrage_adjusted_volume),
        niv_adjusted_volume=_round(row.niv_adjusted_volume),
        par_adjusted_volume=_round(row.par_adjusted_volume),
        final_price=_round(row.final_price),
        loss_multiplier=action.loss_multiplier,
        tlm_adjusted_volume=_round(row.tlm_adjusted_volume),
        tlm_adjusted_cost=_round(row.tlm_adjusted_cost),
        outcome=explain_row(row),
    )


def _to_volume(volume: results.Volume, agent: str, accepted_at: datetime) -> Volume:
    return Volume(
        unit=volume.unit,
        agent=agent,
        acceptance=volume.acceptance,
        accepted_at=accepted_at,
        pair=volume.pair.number,
        offer_price=volume.pair.offer,
        bid_price=volume.pair.bid,
        offer_mwh=_round(volume.offer_mwh),
        bid_mwh=_round(volume.bid_mwh),
        loss_multiplier=volume.loss_multiplier,
        offer_cashflow=_round(volume.offer_cashflow),
        bid_cashflow=_round(volume.bid_cashflow),
        cashflow_gbp=rounded(volume.cashflow, 2),
    )


def _to_delivery(unit: str, agent: str, assumed: list[str], judged: results.NonDelivery | None) -> Delivery:
    if judged is None:
        return Delivery(unit=unit, agent=agent, assumed=assumed)
    return Delivery(
        unit=unit,
        agent=agent,
        assumed=assumed,
        expected_mwh=_round(judged.expected_mwh),
        metered_mwh=judged.metered_mwh,
        non_delivered_offer_mwh=_round(judged.offer_mwh),
        non_delivered_bid_mwh=_round(judged.bid_mwh),
        charge_gbp=rounded(judged.charge, 2),
    )


def _round(exact: Fraction | Decimal) -> Decimal:
    return rounded(exact) if exact else _ZERO


def _round_any(exact: Fraction | Decimal | None) -> Decimal | None:
    return None if exact is None else _round(exact)

"""Turn a day's settled periods into its rows."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from datetime import datetime
from decimal import Decimal
from operator import attrgetter

from asdp.bm.settlement import records
from asdp.bm.settlement.records import SettledPeriod
from asdp.bm.statements import stored_days
from asdp.bm.statements.rules.changes import Prices
from asdp.bm.statements.rules.rows import AgentRows, Cashflow, Delivery, StackAction, SystemPrice
from asdp.bm.statements.rules.sharing import share_between_agents
from asdp.bm.statements.stored_days import Parts, StoredDay
from asdp.decimals import ZERO_GBP, rounded


def build_day(periods: Iterable[SettledPeriod], earlier: StoredDay, unchanged: Collection[datetime]) -> Parts:
    """Return a day in a run's stored form: these periods, and those of `earlier` whose starts are in `unchanged`."""
    rows = [row for row in earlier.prices.rows if row.start in unchanged]
    prices = Prices(rows, {row.settlement_period: earlier.prices.inputs[row.settlement_period] for row in rows})
    stacks = earlier.get_packed_stacks(prices.inputs)
    by_agent = _copy_rows(earlier, set(prices.inputs))
    for period in periods:
        number = period.price.settlement_period
        prices.rows.append(_price(period))
        prices.inputs[number] = period.inputs
        stacks |= stored_days.pack_stack(number, list(_stack(period)))
        by_unit = defaultdict[str, list[Cashflow]](list)
        for volume in period.details.volumes:
            by_unit[volume.unit].append(cashflow := _cashflow(period.price, volume))
            by_agent[volume.agent].cashflows.append(cashflow)
        for judged in period.details.deliveries:
            for delivery in share_between_agents(_delivery(period.price, judged), by_unit[judged.unit]):
                by_agent[delivery.agent].deliveries.append(delivery)
    for cashflows, deliveries in by_agent.values():
        cashflows.sort(key=attrgetter("unit", "settlement_period"))
        deliveries.sort(key=attrgetter("unit", "settlement_period"))
    return {**stored_days.pack(Prices(sorted(prices.rows), dict(sorted(prices.inputs.items()))), by_agent), **stacks}


def _copy_rows(day: StoredDay, periods: Collection[int]) -> defaultdict[str, AgentRows]:
    by_agent = defaultdict[str, AgentRows](lambda: AgentRows([], []))
    for rows in day.list_agents_rows():
        if deliveries := [row for row in rows.deliveries if row.settlement_period in periods]:
            cashflows = [row for row in rows.cashflows if row.settlement_period in periods]
            by_agent[deliveries[0].agent] = AgentRows(cashflows, deliveries)
    return by_agent


def _price(period: SettledPeriod) -> SystemPrice:
    price = period.price
    return SystemPrice(
        price.settlement_date,
        price.settlement_period,
        period.start,
        price.price,
        price.net_imbalance_volume,
        price.derivation,
        rounded(price.buy_price_adjustment),
        rounded(price.sell_price_adjustment),
        price.reserve_scarcity_price,
        price.market_price,
        price.replacement_price,
        price.buy_totals.accepted,
        price.sell_totals.accepted,
        price.buy_totals.adjustment,
        price.sell_totals.adjustment,
        _join(price.assumed),
    )


_ACTION = attrgetter(*StackAction._fields[3:])
"""After its date, period and side, an action's columns are those of the stored stack."""


def _stack(period: SettledPeriod) -> Iterator[StackAction]:
    for side, rows in (("buy", period.details.buys), ("sell", period.details.sells)):
        key = (period.price.settlement_date, period.price.settlement_period, side)
        yield from (StackAction._make(key + _ACTION(row)) for row in rows)


def _cashflow(price: records.Price, volume: records.Volume) -> Cashflow:
    """Where an acceptance took both an offer and a bid from a pair, the bid's share is what the offer's leaves."""
    gbp = volume.cashflow_gbp
    if volume.offer_mwh and volume.bid_mwh:
        offer_gbp = rounded(volume.offer_cashflow, 2)
    else:
        offer_gbp = gbp if volume.offer_mwh else ZERO_GBP
    return Cashflow(
        volume.unit,
        price.settlement_date,
        price.settlement_period,
        volume.agent,
        volume.acceptance,
        volume.pair,
        volume.offer_mwh,
        volume.bid_mwh,
        volume.offer_price,
        volume.bid_price,
        volume.loss_multiplier,
        offer_gbp,
        gbp - offer_gbp,
        gbp,
    )


def _delivery(price: records.Price, judged: records.Delivery) -> Delivery:
    key = (judged.unit, price.settlement_date, price.settlement_period, judged.agent)
    if judged.charge_gbp is None:
        return Delivery(*key, _join(judged.assumed))
    offer, bid = judged.non_delivered_offer_mwh, judged.non_delivered_bid_mwh
    system_price: Decimal | None = price.price if offer or bid else None
    assumed = _join([*judged.assumed, *(["system_price"] if system_price is not None and price.assumed else [])])
    figures = (judged.expected_mwh, judged.metered_mwh, offer, bid, system_price, ZERO_GBP - judged.charge_gbp)
    return Delivery(*key, assumed, True, *figures)


def _join(codes: Sequence[str]) -> str | None:
    return ";".join(codes) or None

"""The routes for imbalance prices, and for the stacks and totals behind them."""

from collections.abc import Callable, Container, Iterable, Iterator
from datetime import date, datetime
from decimal import Decimal
from functools import partial

from asdp.bm.settlement import service as settlement_service
from asdp.bm.settlement.records import PriceVersion, SettledPeriod
from asdp.bm.settlement.rules.results import Derivation
from asdp.core.errors import NotFound
from asdp.decimals import rounded
from asdp.insights.calls import Call
from asdp.insights.replies import Reply, Route
from asdp.reporting.datasets import Given, InPeriod, Row
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import Span

ZERO = Decimal(0)


class Settled(InPeriod):
    """A row of one version of a settled period."""

    start_time: datetime
    created_date_time: datetime


class SystemPrice(Settled):
    system_sell_price: Decimal
    system_buy_price: Decimal
    bsad_defaulted: bool
    price_derivation_code: str
    reserve_scarcity_price: Decimal
    net_imbalance_volume: Decimal
    sell_price_adjustment: Decimal
    buy_price_adjustment: Decimal
    replacement_price: Decimal | None
    replacement_price_reference_volume: Decimal | None
    total_accepted_offer_volume: Decimal
    total_accepted_bid_volume: Decimal
    total_adjustment_sell_volume: Decimal
    total_adjustment_buy_volume: Decimal
    total_system_tagged_accepted_offer_volume: Decimal
    total_system_tagged_accepted_bid_volume: Decimal
    total_system_tagged_adjustment_sell_volume: Decimal
    total_system_tagged_adjustment_buy_volume: Decimal


class StackAction(Settled):
    sequence_number: int
    id: str
    acceptance_id: int | None
    bid_offer_pair_id: int | None
    cadl_flag: bool
    so_flag: bool
    stor_provider_flag: bool
    repriced_indicator: bool
    reserve_scarcity_price: Decimal | None
    original_price: Decimal | None
    volume: Decimal
    dmat_adjusted_volume: Decimal
    arbitrage_adjusted_volume: Decimal
    niv_adjusted_volume: Decimal
    par_adjusted_volume: Decimal
    final_price: Decimal
    transmission_loss_multiplier: Given
    tlm_adjusted_volume: Decimal
    tlm_adjusted_cost: Decimal


class MeanPrice(Row):
    cost: Decimal | None = None
    volume: Decimal | None = None
    value: Decimal | None = None


class Summary(Settled):
    adjuster: Decimal
    price_derivation_code: str
    system_sell_price: Decimal
    system_buy_price: Decimal
    main_price: MeanPrice
    market_price: MeanPrice


def total(figures: Iterable[Decimal]) -> Decimal:
    return sum(figures, ZERO)


def wants_offers(call: Call) -> bool:
    return call.choice("bidOffer", "bid", "offer") == "offer"


def list_prices(call: Call, span: Span) -> list[PriceVersion]:
    return call.database.query(settlement_service.list_prices, span, published=True)


def read_periods(call: Call, span: Span, units: Container[str] | None = None) -> Iterator[SettledPeriod]:
    """Yield the published version of each period, with no transaction open in between."""
    for latest in list_prices(call, span):
        period = Span(latest.start, latest.start + SETTLEMENT_PERIOD)
        yield call.database.query(settlement_service.get_period, period, latest.version, units)


def settled_fields(period: PriceVersion) -> tuple[date, int, datetime, datetime]:
    """Return the values of the fields of `Settled`."""
    created = period.created.replace(microsecond=0)
    return period.price.settlement_date, period.price.settlement_period, period.start, created


def day_and_period_routes(path: str, answer: Callable[[Call, Span], Reply]) -> tuple[Route, Route]:
    """Return the two routes that add a settlement date to a path, and then perhaps a period."""
    return (
        Route(f"{path}/{{settlementDate}}", lambda call: answer(call, call.day("settlementDate").span)),
        Route(f"{path}/{{settlementDate}}/{{settlementPeriod}}", lambda call: answer(call, call.period())),
    )


def _system_prices(call: Call, span: Span) -> Reply:
    return Reply(SystemPrice, map(_to_system_price, list_prices(call, span)), ["DISEBSP"])


def _to_system_price(period: PriceVersion) -> SystemPrice:
    price, buys, sells = period.price, period.price.buy_totals, period.price.sell_totals
    return SystemPrice(
        *settled_fields(period),
        system_sell_price=price.price,
        system_buy_price=price.price,
        bsad_defaulted=price.bsad_defaulted,
        price_derivation_code=price.derivation,
        reserve_scarcity_price=price.reserve_scarcity_price,
        net_imbalance_volume=price.net_imbalance_volume,
        sell_price_adjustment=price.sell_price_adjustment,
        buy_price_adjustment=price.buy_price_adjustment,
        replacement_price=price.replacement_price,
        replacement_price_reference_volume=price.replacement_volume,
        total_accepted_offer_volume=buys.accepted,
        total_accepted_bid_volume=sells.accepted,
        total_adjustment_sell_volume=sells.adjustment,
        total_adjustment_buy_volume=buys.adjustment,
        total_system_tagged_accepted_offer_volume=buys.tagged_accepted,
        total_system_tagged_accepted_bid_volume=sells.tagged_accepted,
        total_system_tagged_adjustment_sell_volume=sells.tagged_adjustment,
        total_system_tagged_adjustment_buy_volume=buys.tagged_adjustment,
    )


def _stack(call: Call) -> Reply:
    offers = wants_offers(call)
    rows = (row for period in read_periods(call, call.period()) for row in _to_stack(call, period, offers))
    return Reply(StackAction, rows, ["ISPSTACK"])


def _to_stack(call: Call, period: SettledPeriod, offers: bool) -> Iterator[StackAction]:
    settled, ids = settled_fields(period), call.unit_ids
    for row in period.details.buys if offers else period.details.sells:
        yield StackAction(
            *settled,
            sequence_number=row.sequence_number,
            id=row.id if row.acceptance is None else ids[row.id],
            acceptance_id=row.acceptance,
            bid_offer_pair_id=row.pair,
            cadl_flag=row.cadl_flag,
            so_flag=row.so_flag or row.emergency_flag,  # They have the same effect, and the schema has only this one.
            stor_provider_flag=row.stor_flag,
            repriced_indicator=row.repriced,
            reserve_scarcity_price=row.reserve_scarcity_price,
            original_price=row.original_price,
            volume=row.volume,
            dmat_adjusted_volume=row.dmat_adjusted_volume,
            arbitrage_adjusted_volume=row.arbitrage_adjusted_volume,
            niv_adjusted_volume=row.niv_adjusted_volume,
            par_adjusted_volume=row.par_adjusted_volume,
            final_price=row.final_price,
            transmission_loss_multiplier=row.loss_multiplier,
            tlm_adjusted_volume=row.tlm_adjusted_volume,
            tlm_adjusted_cost=row.tlm_adjusted_cost,
        )


def _summary(call: Call) -> Reply:
    if (period := next(read_periods(call, call.period()), None)) is None:
        raise NotFound("no price has been published for that period")
    price, details, adjuster, main, market = period.price, period.details, ZERO, MeanPrice(), MeanPrice()
    if price.derivation in (Derivation.BUYS, Derivation.SELLS):
        is_short = price.derivation == Derivation.BUYS
        adjuster, stack = (
            (price.buy_price_adjustment, details.buys) if is_short else (price.sell_price_adjustment, details.sells)
        )
        cost, volume = total(row.tlm_adjusted_cost for row in stack), total(row.tlm_adjusted_volume for row in stack)
        main = MeanPrice(cost, volume, price.price - adjuster)
    if (mean := price.market_price) is not None:
        market = MeanPrice(rounded(mean * price.market_volume, 2), price.market_volume, mean)
    summary = Summary(*settled_fields(period), adjuster, price.derivation, price.price, price.price, main, market)
    return Reply(Summary, [summary], single=True)


def _no_data(what: str, call: Call) -> Reply:
    raise NotFound(f"this platform has no data for this route: {what} come from Elexon's own agents")


ROUTES = (
    *day_and_period_routes("/balancing/settlement/system-prices", _system_prices),
    Route("/balancing/settlement/stack/all/{bidOffer}/{settlementDate}/{settlementPeriod}", _stack),
    Route("/balancing/settlement/summary/{settlementDate}/{settlementPeriod}", _summary),
    Route("/balancing/settlement/messages/{rest:path}", partial(_no_data, "settlement messages")),
    Route("/balancing/settlement/default-notices", partial(_no_data, "credit default notices")),
)

"""The routes for BM units' accepted volumes and cashflows."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from decimal import Decimal
from functools import partial
from operator import attrgetter
from typing import Any

from msgspec import defstruct

from asdp.bm.register import service as register_service
from asdp.bm.settlement.records import SettledPeriod, StackRow
from asdp.insights.balancing import prices
from asdp.insights.balancing.prices import ZERO, Settled, day_and_period_routes, total
from asdp.insights.balancing.units import unit_type
from asdp.insights.calls import Call
from asdp.insights.replies import Reply, Route
from asdp.reporting.datasets import InPeriod, Row
from asdp.time.span import Span

_PAIR_FIELDS = {sign * n: f"{side}{n}" for n in range(1, 7) for sign, side in ((-1, "negative"), (1, "positive"))}
ByPair: Any = defstruct("ByPair", [(name, Decimal | None, None) for name in _PAIR_FIELDS.values()], bases=(Row,))
"""A figure for each bid-offer pair that has one."""

_DATA_TYPES: dict[str, Callable[[StackRow], Decimal]] = {
    "Original": attrgetter("volume"),
    "Original-Priced": lambda row: ZERO if row.repriced else row.par_adjusted_volume,
    "Re-priced": lambda row: row.par_adjusted_volume if row.repriced else ZERO,
    "Tagged": lambda row: row.volume - row.par_adjusted_volume,
}
"""An action's whole volume, and then the three parts into which the price calculation divides it."""


class OfUnit(Settled):
    bm_unit: str
    bm_unit_type: str
    """Empty if it is unknown, since Elexon's schema allows no null here."""
    lead_party_name: str | None
    national_grid_bm_unit: str


class AcceptanceVolume(OfUnit):
    acceptance_id: int
    acceptance_duration: str
    """S (short) if it has the CADL flag, and otherwise L."""
    total_volume_accepted: Decimal
    pair_volumes: ByPair


class IndicativeVolume(OfUnit):
    data_type: str
    total_volume_accepted: Decimal
    pair_volumes: ByPair


class Cashflow(OfUnit):
    total_cashflow: Decimal
    bid_offer_pair_cashflows: ByPair


class AcceptedPair(InPeriod):
    bm_unit: str
    national_grid_bm_unit: str
    acceptance_number: int
    acceptance_time: datetime
    bid_price: Decimal
    offer_price: Decimal
    bid_offer_pair_id: int


_Fields = tuple[Any, ...]
_ListFigures = Callable[[SettledPeriod, bool], Iterable[tuple[str, _Fields]]]
"""Yields each row's unit and its fields after those of `OfUnit`, for a period's offers or bids."""


def _by_unit(row: type[OfUnit], dataset: str, list_figures: _ListFigures, call: Call, span: Span) -> Reply:
    offers, wanted = prices.wants_offers(call), call.units()
    register = call.database.query(register_service.list_units)

    def rows() -> Iterator[OfUnit]:
        for period in prices.read_periods(call, span, wanted):
            settled = prices.settled_fields(period)
            for name, figures in list_figures(period, offers):
                unit = register[name]
                yield row(*settled, unit.settlement_id, unit_type(unit) or "", unit.lead_party, name, *figures)

    return Reply(row, rows(), [dataset])


def _acceptance_volumes(period: SettledPeriod, offers: bool) -> Iterator[tuple[str, _Fields]]:
    for (name, number), rows in _group(_accepted(period, offers), "id", "acceptance"):
        duration = "S" if rows[0].cadl_flag else "L"
        yield name, (number, duration, *_add_by_pair(rows, attrgetter("volume")))


def _indicative_volumes(period: SettledPeriod, offers: bool) -> Iterator[tuple[str, _Fields]]:
    for name, rows in _group(_accepted(period, offers), "id"):
        yield from ((name, (kind, *_add_by_pair(rows, figure))) for kind, figure in _DATA_TYPES.items())


def _cashflows(period: SettledPeriod, offers: bool) -> Iterator[tuple[str, _Fields]]:
    mwh, cashflow = map(attrgetter, ("offer_mwh", "offer_cashflow") if offers else ("bid_mwh", "bid_cashflow"))
    for name, rows in _group((it for it in period.details.volumes if mwh(it)), "unit"):
        yield name, _add_by_pair(rows, cashflow)


def _accepted(period: SettledPeriod, offers: bool) -> Iterator[StackRow]:
    stack = period.details.buys if offers else period.details.sells
    return (row for row in stack if row.acceptance is not None)


def _group(rows: Iterable[Any], *fields: str) -> list[tuple[Any, list[Any]]]:
    key, groups = attrgetter(*fields), defaultdict[Any, list[Any]](list)
    for row in rows:
        groups[key(row)].append(row)
    return sorted(groups.items())


def _add_by_pair(rows: Iterable[Any], figure: Callable[[Any], Decimal]) -> tuple[Decimal, Any]:
    """Return the total of a figure, and its total for each pair."""
    totals: dict[str, Decimal] = {}
    for row in rows:
        field = _PAIR_FIELDS[row.pair]
        totals[field] = totals.get(field, ZERO) + figure(row)
    return total(totals.values()), ByPair(**totals)


def _accepted_pairs(call: Call) -> Reply:
    rows = [
        AcceptedPair(
            settlement_date=period.price.settlement_date,
            settlement_period=period.price.settlement_period,
            bm_unit=call.unit_ids[it.unit],
            national_grid_bm_unit=it.unit,
            acceptance_number=it.acceptance,
            acceptance_time=it.accepted_at,
            bid_price=it.bid_price,
            offer_price=it.offer_price,
            bid_offer_pair_id=it.pair,
        )
        for period in prices.read_periods(call, call.period())
        for it in period.details.volumes
    ]
    rows.sort(key=attrgetter("acceptance_time"), reverse=True)
    return Reply(AcceptedPair, rows, ["ISPSTACK", "BOALF", "BOD"])


_PREFIX = "/balancing/settlement"
ROUTES = (
    *day_and_period_routes(
        f"{_PREFIX}/acceptance/volumes/all/{{bidOffer}}",
        partial(_by_unit, AcceptanceVolume, "BOAV", _acceptance_volumes),
    ),
    *day_and_period_routes(
        f"{_PREFIX}/indicative/volumes/all/{{bidOffer}}",
        partial(_by_unit, IndicativeVolume, "DISPTAV", _indicative_volumes),
    ),
    *day_and_period_routes(
        f"{_PREFIX}/indicative/cashflows/all/{{bidOffer}}", partial(_by_unit, Cashflow, "EBOCF", _cashflows)
    ),
    Route(f"{_PREFIX}/acceptances/all/{{settlementDate}}/{{settlementPeriod}}", _accepted_pairs),
)

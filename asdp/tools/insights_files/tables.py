"""The tables that settling files can show, with the column names of Insights."""

from collections.abc import Callable, Collection, Iterator
from decimal import Decimal
from enum import StrEnum
from fractions import Fraction
from typing import Any, NamedTuple

from asdp.bm.settlement.rules.explain import explain, explain_row
from asdp.bm.settlement.rules.results import Assumed, Assumption, SettledPeriod
from asdp.core.files.export import COUNT, DATE, FLAG, MILLIONTHS, TEXT, TIME, Columns
from asdp.decimals import rounded_units
from asdp.tools.insights_files.notes import Doubt, name_periods, summarise
from asdp.tools.insights_files.service import Settlement

Row = tuple[Any, ...]
_PERIOD = {"settlementDate": DATE, "settlementPeriod": COUNT}


class Table(NamedTuple):
    columns: Columns
    rows: Callable[[Settlement, SettledPeriod], Iterator[Row]]
    """Yields one period's rows. Each figure is a count of millionths."""
    notes: Collection[StrEnum]
    """The kinds of note that bear on its figures."""
    explanations: Callable[[Settlement, SettledPeriod], Iterator[str]] | None = None
    """Yields the words for each of those rows."""


def list_rows(table: Table, settlement: Settlement, *, explained: bool = False) -> Iterator[Row]:
    """Yield a table's rows. If `explained`, each ends with its explanation."""
    for period in settlement.periods:
        rows = table.rows(settlement, period)
        if explained and table.explanations:
            rows = ((*row, words) for row, words in zip(rows, table.explanations(settlement, period), strict=True))
        yield from rows


def list_notes(table: Table, settlement: Settlement) -> list[str]:
    """Return what was left out or assumed, where it bears on a table."""
    notes = list(settlement.notes)
    if settlement.untouched and table.explanations:
        notes.append(f"Left out {name_periods(settlement.untouched)}: no acceptance. To price one, give --period.")
    return notes + summarise({each.price.start: _period_notes(table, settlement, each) for each in settlement.periods})


def explain_period(settlement: Settlement, period: SettledPeriod) -> list[str]:
    """Return the paragraphs that explain a period's price, which end with what was assumed."""
    return explain(period.price) + [str(note) for note in settlement.doubts[period.price.start] if note.kind in _PRICE]


def _period_notes(table: Table, settlement: Settlement, period: SettledPeriod) -> list[Assumption]:
    assumed = period.price.assumptions if table.explanations else period.assumptions
    notes = [*assumed, *settlement.doubts[period.price.start]]
    if (unit := settlement.unit) and table in (VOLUMES, CASHFLOWS):
        notes = [Assumption(kind, units and (unit,)) for kind, units in notes if not units or unit in units]
    return [note for note in notes if note.kind in table.notes]


def _figures(*values: Fraction | Decimal | None) -> list[int | None]:
    return [rounded_units(value) if value else None if value is None else 0 for value in values]


def _price_rows(settlement: Settlement, period: SettledPeriod) -> Iterator[Row]:
    it = period.price
    totals = (side[place] for place in range(4) for side in (it.buy_totals, it.sell_totals))
    yield (
        *(it.day, it.period),
        *_figures(it.price, it.price, it.net_imbalance_volume),
        *(it.start, it.derivation.value, it.bsad_defaulted),
        *_figures(it.reserve_scarcity_price, it.buy_price_adjustment, it.sell_price_adjustment, it.market_price),
        *_figures(it.replacement_price, it.replacement_volume, *totals),
        " ".join(map(str, _period_notes(PRICES, settlement, period))),
    )


def _stack_rows(settlement: Settlement, period: SettledPeriod) -> Iterator[Row]:
    day, number = period.price.day, period.price.period
    for side, rows in (("bid", period.price.sells), ("offer", period.price.buys)):
        for row in rows:
            sequence, it, tagging = row
            if settlement.unit in (None, it.id):
                given = _figures(it.reserve_scarcity_price, it.original_price, it.volume, it.loss_multiplier)
                shares = tagging.de_minimis, tagging.arbitrage, tagging.niv, tagging.par
                left = [given[2] if part == 1 else rounded_units(it.volume * part) if part else 0 for part in shares]
                weighed = _figures(row.tlm_adjusted_volume, row.tlm_adjusted_cost) if tagging.par else (0, 0)
                final = given[1] if tagging.final_price is it.original_price else rounded_units(tagging.final_price)
                named = day, number, side, sequence, it.id, it.acceptance, it.pair
                yield *named, it.cadl_flag, it.so_flag, it.stor_flag, *given, row.repriced, *left, final, *weighed


def _stack_explanations(settlement: Settlement, period: SettledPeriod) -> Iterator[str]:
    rows = *period.price.sells, *period.price.buys
    return (explain_row(row) for row in rows if settlement.unit in (None, row.action.id))


def _volume_rows(settlement: Settlement, period: SettledPeriod, *, money: bool = False) -> Iterator[Row]:
    day, number = period.price.day, period.price.period
    for it in period.volumes:
        if settlement.unit in (None, it.unit):
            priced = (it.pair.offer, it.pair.bid, it.loss_multiplier, it.cashflow) if money else ()
            yield it.unit, day, number, it.acceptance, it.pair.number, *_figures(it.offer_mwh, it.bid_mwh, *priced)


def _non_delivery_rows(settlement: Settlement, period: SettledPeriod) -> Iterator[Row]:
    for unit, judged in period.non_delivery.items():
        if settlement.unit in (None, unit):
            status = (
                "not judged"
                if judged is None
                else "not delivered"
                if judged.offer_mwh or judged.bid_mwh
                else "delivered"
            )
            yield unit, period.price.day, period.price.period, status, *_figures(*(judged or [None] * 5))


def _named(names: str) -> Columns:
    return dict.fromkeys(names.split(), MILLIONTHS)


_EVERY_NOTE = {*Assumed, *Doubt}
_PRICE = _EVERY_NOTE - {Assumed.METERED_VOLUME, Doubt.SERVICES}
_VOLUME = {Assumed.FPN, Assumed.FPN_GAP, Assumed.PAIRS, Doubt.EARLY_EDGE, Doubt.LATE_EDGE, Doubt.BRIDGED}

PRICES = Table(
    {
        **_PERIOD,
        **_named("systemBuyPrice systemSellPrice netImbalanceVolume"),
        "startTime": TIME,
        "priceDerivationCode": TEXT,
        "bsadDefaulted": FLAG,
        **_named("reserveScarcityPrice buyPriceAdjustment sellPriceAdjustment marketPrice"),
        **_named("replacementPrice replacementPriceReferenceVolume"),
        **_named("totalAcceptedOfferVolume totalAcceptedBidVolume totalAdjustmentBuyVolume totalAdjustmentSellVolume"),
        **_named("totalSystemTaggedAcceptedOfferVolume totalSystemTaggedAcceptedBidVolume"),
        **_named("totalSystemTaggedAdjustmentBuyVolume totalSystemTaggedAdjustmentSellVolume"),
        "assumptions": TEXT,
    },
    _price_rows,
    _PRICE,
    lambda settlement, period: iter([" ".join(explain_period(settlement, period))]),
)
STACK = Table(
    {
        **_PERIOD,
        "side": TEXT,
        "sequenceNumber": COUNT,
        "id": TEXT,
        "acceptanceId": COUNT,
        "bidOfferPairId": COUNT,
        "cadlFlag": FLAG,
        "soFlag": FLAG,
        "storProviderFlag": FLAG,
        **_named("reserveScarcityPrice originalPrice volume transmissionLossMultiplier"),
        "repricedIndicator": FLAG,
        **_named("dmatAdjustedVolume arbitrageAdjustedVolume nivAdjustedVolume parAdjustedVolume"),
        **_named("finalPrice tlmAdjustedVolume tlmAdjustedCost"),
    },
    _stack_rows,
    _PRICE,
    _stack_explanations,
)
VOLUMES = Table(
    {"bmUnit": TEXT, **_PERIOD, "acceptanceId": COUNT, "bidOfferPairId": COUNT, **_named("offerVolume bidVolume")},
    _volume_rows,
    _VOLUME,
)
CASHFLOWS = Table(
    {**VOLUMES.columns, **_named("offerPrice bidPrice transmissionLossMultiplier cashflow")},
    lambda settlement, period: _volume_rows(settlement, period, money=True),
    {*_VOLUME, Assumed.LOSS_MULTIPLIER},
)
NON_DELIVERY = Table(
    {
        "bmUnit": TEXT,
        **_PERIOD,
        "status": TEXT,
        **_named("expectedVolume meteredVolume nonDeliveredOfferVolume nonDeliveredBidVolume nonDeliveryCharge"),
    },
    _non_delivery_rows,
    _EVERY_NOTE,
)
TABLES = {"prices": PRICES, "stack": STACK, "volumes": VOLUMES, "cashflows": CASHFLOWS, "non-delivery": NON_DELIVERY}

"""How two calculations of a day differ, and why. A unit's reasons come from its own rows, so its agent may see them."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from asdp.bm.settlement.rules.changes import list_changed
from asdp.bm.statements.rules.rows import AgentRows, Cashflow, Delivery, SystemPrice, Totals
from asdp.decimals import ZERO_GBP, format_decimal

_CORRECTED = "its inputs are the same, so the platform's arithmetic has been corrected"
_NOT_IN_THE_PRICE = ("metered_volumes", "qas")
INPUTS = {
    "acceptances": "the acceptances",
    "cadl": "the CADL flags",
    "pn": "a physical notification",
    "pairs": "a bid-offer pair",
    "claims": "an upheld claim of manifest error",
    "disbsad": "the actions outside the BM (DISBSAD)",
    "netbsad": "the price adjustments (NETBSAD)",
    "stor_window": "STOR's windows",
    "mid": "the market index data",
    "lolp": "the loss of load probability",
    "tlm": "a loss multiplier",
    "metered_volumes": "a metered volume",
    "qas": "a unit's balancing services volume (QAS)",
    "rules": "the platform's arithmetic",
}
"""The words for each of a period's inputs."""


class Prices(NamedTuple):
    rows: list[SystemPrice]
    inputs: dict[int, Mapping[str, str]]
    """For each period, a digest of each of its inputs, by the input's name."""


class Figures(NamedTuple):
    """The figures that are compared. A period's own row has only the last two."""

    offer_mwh: Decimal | None = None
    bid_mwh: Decimal | None = None
    cashflow_gbp: Decimal | None = None
    non_delivery_gbp: Decimal | None = None
    system_price: Decimal | None = None
    net_imbalance_volume: Decimal | None = None


class Change(NamedTuple):
    """A change in a unit's period or, with no unit and no agent, in a period's price."""

    unit: str | None
    settlement_date: date
    settlement_period: int
    agent: str | None
    difference_gbp: Decimal
    causes: list[str]
    after: Figures
    before: Figures


def price_changes(before: Prices, after: Prices) -> Iterator[Change]:
    """Yield each period whose price or net imbalance volume differs."""
    earlier = {row.settlement_period: _price_figures(row) for row in before.rows}
    for row in after.rows:
        period = row.settlement_period
        if (old := earlier.get(period, Figures())) != (new := _price_figures(row)):
            causes = _input_causes(before.inputs.get(period), after.inputs[period])
            yield Change(None, row.settlement_date, period, None, ZERO_GBP, causes or [_CORRECTED], new, old)


def unit_changes(before: AgentRows, after: AgentRows) -> Iterator[Change]:
    """Yield each of one agent's units' periods that differs, in order of unit and period."""
    earlier, later = _by_period(before), _by_period(after)
    for key in sorted(earlier.keys() | later.keys()):
        if (old := earlier[key]) != (new := later[key]):
            was, now = Totals.of_rows(*old), Totals.of_rows(*new)
            causes = list(dict.fromkeys(_cashflow_causes(old.cashflows, new.cashflows)))
            if old.deliveries and new.deliveries:
                causes += _delivery_causes(old.deliveries[0], new.deliveries[0], explained=bool(causes))
            figures = _unit_figures(now, new), _unit_figures(was, old)
            yield Change(*key, now.gbp - was.gbp, causes or [_CORRECTED], *figures)


def _input_causes(before: Mapping[str, str] | None, after: Mapping[str, str]) -> list[str]:
    if before is None:
        return ["the period has been settled since"]
    changed = list_changed(before, after)
    return [f"{INPUTS.get(name, name)} changed" for name in changed if name not in _NOT_IN_THE_PRICE]


def _price_figures(row: SystemPrice) -> Figures:
    return Figures(system_price=row.system_price, net_imbalance_volume=row.net_imbalance_volume)


def _unit_figures(totals: Totals, rows: AgentRows) -> Figures:
    if not rows.deliveries:
        return Figures()
    price = rows.deliveries[0].system_price
    return Figures(totals.offer_mwh, totals.bid_mwh, totals.cashflow_gbp, totals.non_delivery_gbp, price)


def _by_period(rows: AgentRows) -> defaultdict[tuple[str, date, int, str], AgentRows]:
    found = defaultdict[tuple[str, date, int, str], AgentRows](lambda: AgentRows([], []))
    for cashflow in rows.cashflows:
        found[cashflow[:4]].cashflows.append(cashflow)
    for delivery in rows.deliveries:
        found[delivery[:4]].deliveries.append(delivery)
    return found


def _cashflow_causes(before: Sequence[Cashflow], after: Sequence[Cashflow]) -> Iterator[str]:
    earlier, later = ({(row.acceptance, row.pair): row for row in rows} for rows in (before, after))
    had, has = ({row.acceptance for row in rows} for rows in (before, after))
    yield from (f"acceptance {number} no longer has a volume" for number in sorted(had - has))
    yield from (f"acceptance {number} now has a volume" for number in sorted(has - had))
    for key in sorted(earlier.keys() | later.keys()):
        (acceptance, pair), old, new = key, earlier.get(key), later.get(key)
        if acceptance in had & has:
            for side in ("offer", "bid"):
                was, now = (getattr(row, f"{side}_mwh") if row else Decimal(0) for row in (old, new))
                yield from _went(f"the {side} volume of acceptance {acceptance} in pair {pair}", was, now, "{} MWh")
        if old and new:
            yield from _went(f"the offer price of pair {pair}", old.offer_price, new.offer_price, "£{}/MWh")
            yield from _went(f"the bid price of pair {pair}", old.bid_price, new.bid_price, "£{}/MWh")
            yield from _went("the loss multiplier", old.loss_multiplier, new.loss_multiplier, "{}")


def _delivery_causes(old: Delivery, new: Delivery, *, explained: bool) -> list[str]:
    causes = _went("the metered volume", old.metered_mwh, new.metered_mwh, "{} MWh")
    if old.judged and new.judged:
        causes += _went("the expected volume", old.expected_mwh, new.expected_mwh, "{} MWh")
    if old.system_price is not None and new.system_price is not None:
        causes += _went("the system price", old.system_price, new.system_price, "£{}/MWh")
    if old.assumed != new.assumed and not (causes or explained):
        causes.append(f"what was assumed went from {old.assumed or 'nothing'} to {new.assumed or 'nothing'}")
    return [cause.replace(";", " and ") for cause in causes]


def _went(what: str, old: Decimal | None, new: Decimal | None, form: str) -> list[str]:
    """Return a sentence if a figure has changed."""
    was, now = ("none" if value is None else form.format(format_decimal(value)) for value in (old, new))
    return [] if old == new else [f"{what} went from {was} to {now}".replace("£-", "-£")]

"""A day's periods as the Prices tab shows them, and the charts of their prices and net imbalance volumes (NIV)."""

from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from decimal import Decimal
from enum import StrEnum
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

from asdp.bm.settlement.records import Price, PriceVersion
from asdp.bm.settlement.service import SETTLED_AFTER
from asdp.console.charts import Chart, ChartArea, ChartLine, ChartMark, ChartNote, ChartPoint, ChartRange
from asdp.console.rendering import format_mwh, format_unit_price
from asdp.time.days import to_local
from asdp.time.span import MINUTE, Span, floor_to


class Status(StrEnum):
    PRICED = "Priced"
    REPRICING = "Being priced again"
    PRICING = "Being priced"
    TO_COME = "Not yet priced"
    NO_MARKET = "No BM unit was registered"


_SHADING = {
    Status.REPRICING: "short",
    Status.PRICING: "missing",
    Status.TO_COME: "defaulted-faint",
    Status.NO_MARKET: "firm",
}


class PeriodView(NamedTuple):
    number: int
    span: Span
    status: Status
    latest: PriceVersion | None

    @property
    def due(self) -> datetime:
        """When it is first priced."""
        return self.span.end + SETTLED_AFTER


def price_chart(periods: Sequence[PeriodView], now: datetime) -> Chart:
    shaded = list(_shade(periods))
    lines = (
        ChartLine("System price", "level", _steps(periods, attrgetter("price"))),
        ChartLine("Market price", "qpn", _steps(periods, attrgetter("market_price"))),
    )
    return Chart(
        description="The system price of each period, in pounds per MWh. The table below has the same data.",
        start=periods[0].span.start,
        end=periods[-1].span.end,
        height=190,
        unit="£/MWh",
        lines=[line for line in lines if any(value is not None for _, value in line.points)],
        ranges=shaded,
        marks=[ChartMark("now", floor_to(MINUTE, now), "Now")],
        notes=_notes(periods),
        legend={_SHADING[period.status]: period.status for period in periods if period.status in _SHADING},
        message="" if any(period.latest for period in periods) else "No period has been priced.",
    )


def niv_chart(periods: Sequence[PeriodView]) -> Chart:
    volumes = [(period.span, period.latest.price.net_imbalance_volume) for period in periods if period.latest]
    return Chart(
        description="The net imbalance volume of each period, in MWh. The table below has the same data.",
        start=periods[0].span.start,
        end=periods[-1].span.end,
        height=110,
        unit="MWh",
        lines=[ChartLine("Net imbalance volume (NIV)", "outline", _steps(periods, attrgetter("net_imbalance_volume")))],
        areas=[
            ChartArea(
                "offer-even" if mwh > 0 else "bid-even",
                [(x, min(mwh, Decimal(0)), max(mwh, Decimal(0))) for x in (span.start, span.end)],
            )
            for span, mwh in volumes
        ],
        ranges=list(_shade(periods)),
        notes=_notes(periods),
        legend={"offer-even": "Above zero: the system was short", "bid-even": "Below zero: it was long"},
    )


def _steps(periods: Sequence[PeriodView], value_of: Callable[[Price], Decimal | None]) -> list[ChartPoint]:
    return [
        (moment, value_of(period.latest.price) if period.latest else None)
        for period in periods
        for moment in (period.span.start, period.span.end)
    ]


def _shade(periods: Sequence[PeriodView]) -> Iterator[ChartRange]:
    for status, group in groupby(periods, attrgetter("status")):
        if status in _SHADING:
            spans = [period.span for period in group]
            yield ChartRange(_SHADING[status], spans[0].start, spans[-1].end)


def _notes(periods: Sequence[PeriodView]) -> list[ChartNote]:
    def describe(period: PeriodView) -> Iterator[str]:
        yield f"Period {period.number}, from {to_local(period.span.start):%H:%M %Z}"
        if period.latest:
            yield f"Price: {format_unit_price(period.latest.price.price)}/MWh"
            yield f"NIV: {format_mwh(period.latest.price.net_imbalance_volume)} MWh"
        if period.status is not Status.PRICED:
            yield period.status

    return [ChartNote(period.span.start, period.span.end, "\n".join(describe(period))) for period in periods]

"""A period's stack as a picture: each action's volume and price, and what each stage of tagging took from it.

Sells lie to the left of zero and buys to the right, each with the cheapest to the system in the middle.
"""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import accumulate, chain
from typing import NamedTuple

from asdp.bm.settlement.records import Details, SettledPeriod, StackRow
from asdp.console.charts import Chart, ChartArea, ChartLine, ChartMark, ChartNote, ChartPoint, ChartRange
from asdp.console.rendering import format_mwh, format_unit_price

_ZERO = Decimal(0)
_MARGIN = 0.04
"""The share of the stack's width that is left clear at each end."""
_LANES = {
    "de-minimis": "1 De minimis",
    "arbitrage": "2 Arbitrage",
    "unpriced": "3 Unpriced",
    "niv": "4 NIV",
    "par": "5 PAR",
    "sets-price": "Sets the price",
}
"""The strip under the chart for each style, in the order of the stages."""
_LEGEND = {
    "de-minimis": "De minimis tagged",
    "arbitrage": "Arbitrage tagged",
    "niv": "NIV tagged",
    "par": "PAR tagged",
    "sets-price": "Sets the price",
}


class Stage(NamedTuple):
    """The MWh that is left on each side after a stage. Sells are negative."""

    buys: Decimal
    sells: Decimal


class _Part(NamedTuple):
    """A stretch of the stack, from its end that is nearer to zero."""

    style: str
    inner: Decimal
    outer: Decimal

    @property
    def edges(self) -> tuple[float, float]:
        return float(min(self.inner, self.outer)), float(max(self.inner, self.outer))


class _Bar(NamedTuple):
    row: StackRow
    whole: _Part
    parts: list[_Part]

    @property
    def price(self) -> Decimal:
        """The price at which it was first ranked, even if it then lost that price."""
        return (self.row.original_price or _ZERO) if self.row.unpriced else self.row.final_price


def list_stages(details: Details) -> list[Stage]:
    """Return what there was at first, and what is left after de minimis, arbitrage, NIV and PAR tagging."""
    columns = ("volume", *(f"{stage}_adjusted_volume" for stage in ("dmat", "arbitrage", "niv", "par")))
    sides = details.buys, details.sells
    return [Stage(*(sum((getattr(row, name) for row in rows), _ZERO) for rows in sides)) for name in columns]


def stack_chart(settled: SettledPeriod) -> Chart:
    sides = [list(_lay_out(rows)) for rows in (settled.details.sells, settled.details.buys)]
    bars = [*reversed(sides[0]), *sides[1]]
    left, right = min(bars[0].whole.edges[0], 0), max(bars[-1].whole.edges[1], 0)
    margin = (right - left) * _MARGIN or 1
    start, end, price = left - margin, right + margin, settled.price.price
    outline: list[ChartPoint] = [(x, bar.price) for bar in bars for x in bar.whole.edges]
    taken = list(map(_join, sides))
    joined = [part for stages in taken for parts in stages for part in parts]
    styles = {part.style for part in joined}
    return Chart(
        description="Each action's price against its volume, and its tagging. The tables below have the same data.",
        start=start,
        end=end,
        height=240,
        unit="£/MWh",
        x_label="MWh, with sells below zero and buys above it",
        lines=[
            ChartLine(f"System price, {format_unit_price(price)}", "instructed", [(start, price), (end, price)]),
            ChartLine("Each action's price", "outline", [(left, 0), *outline, (right, 0)]),
        ],
        areas=[area for bar in bars for area in _areas(bar)],
        ranges=[
            *(ChartRange("lane", start, end, lane=lane) for lane in _LANES.values()),
            *(each for stages in taken for parts in stages for each in _strip(parts)),
        ],
        marks=[
            *([ChartMark("now", 0, "← Sells")] if sides[0] else []),
            *([ChartMark("instruction", 0, "Buys →")] if sides[1] else []),
            *[ChartMark("setter", sum(it.edges) / 2, "Sets the price") for it in joined if it.style == "sets-price"][
                :1
            ],
        ],
        notes=[ChartNote(*bar.whole.edges, _describe(bar)) for bar in bars],
        legend={style: label for style, label in _LEGEND.items() if style in styles},
    )


def _lay_out(rows: Sequence[StackRow]) -> Iterator[_Bar]:
    """Yield one side's bars, outwards. Arbitrage and PAR tagging take from the cheap end, and NIV from the dear end."""
    for row, inner in zip(rows, accumulate((row.volume for row in rows), initial=_ZERO), strict=False):
        shares = {
            "de-minimis": row.volume - row.dmat_adjusted_volume,
            "arbitrage": row.dmat_adjusted_volume - row.arbitrage_adjusted_volume,
            "par": row.niv_adjusted_volume - row.par_adjusted_volume,
            "sets-price": row.par_adjusted_volume,
            "niv": row.arbitrage_adjusted_volume - row.niv_adjusted_volume,
        }
        starts = accumulate(shares.values(), initial=inner)
        parts = [_Part(style, at, at + mwh) for (style, mwh), at in zip(shares.items(), starts, strict=False) if mwh]
        yield _Bar(row, _Part("bar-name", inner, inner + row.volume), parts)


def _join(side: Sequence[_Bar]) -> list[list[_Part]]:
    """Return each stage's stretches of one side, with those that touch joined."""
    by_style: dict[str, list[_Part]] = {style: [] for style in _LANES}
    unpriced = (bar.whole._replace(style="unpriced") for bar in side if bar.row.unpriced)
    for part in chain(unpriced, *(bar.parts for bar in side)):
        own = by_style[part.style]
        if own and own[-1].outer == part.inner:
            own[-1] = own[-1]._replace(outer=part.outer)
        else:
            own.append(part)
    return [parts for parts in by_style.values() if parts]


def _strip(parts: Sequence[_Part]) -> Iterator[ChartRange]:
    """Yield one stage's stretches of one side. The widest is labelled with the energy of them all."""
    widths = {part: abs(part.outer - part.inner) for part in parts}
    widest = max(parts, key=widths.__getitem__)
    label = f"{format_mwh(sum(widths.values(), _ZERO))} MWh{' in all' * (len(parts) > 1)}"
    for part in parts:
        yield ChartRange(part.style, *part.edges, label if part is widest else "", _LANES[part.style])


def _areas(bar: _Bar) -> Iterator[ChartArea]:
    low, high = sorted((_ZERO, bar.price))
    for part in (*bar.parts, bar.whole):
        label = bar.row.asset or bar.row.id if part is bar.whole else ""
        yield ChartArea(part.style, [(x, low, high) for x in part.edges], label)


def _describe(bar: _Bar) -> str:
    row = bar.row
    name = (
        f"{row.asset}, adjustment {row.id}" if row.asset else f"{row.id}, acceptance {row.acceptance}, pair {row.pair}"
    )
    return "\n".join(
        [name, f"{format_mwh(row.volume)} MWh at {format_unit_price(bar.price)}/MWh", *row.outcome.split("; ")]
    )

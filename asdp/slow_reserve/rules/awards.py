"""A unit's awards, window by window, and SPLT."""

from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import NamedTuple

from asdp.slow_reserve.rules.days import WINDOW, window_start
from asdp.slow_reserve.rules.inputs import Award, Product
from asdp.slow_reserve.rules.results import Code, Finding
from asdp.slow_reserve.rules.wording import clock

ByWindow = dict[int, Award]
"""Awards by the start of a window."""


class Block(NamedTuple):
    """Consecutive windows whose awards are for the same MW."""

    mw: Decimal
    windows: range


def by_window(awards: Iterable[Award]) -> tuple[dict[Product, ByWindow], ByWindow]:
    """Return each product's awards, and an award of another service for each window that one overlaps.

    A repeat replaces the earlier, and an award of 0 MW is no award (SR1).
    """
    own: dict[str, ByWindow] = {product: {} for product in Product}
    others: dict[tuple[str, int], Award] = {}
    for award in awards:
        of_product = own.get(award.product)
        if of_product is None:
            others[award.product, award.start] = award
        elif award.end - award.start == WINDOW:
            of_product[award.start] = award
        else:
            of_product.update(dict.fromkeys(range(award.start, award.end, WINDOW), award))
    return (
        {product: {start: row for start, row in own[product].items() if row.mw} for product in Product},
        {start: row for row in others.values() if row.mw for start in range(window_start(row.start), row.end, WINDOW)},
    )


def blocks_of(starts: list[int], awards: ByWindow) -> Iterator[Block]:
    """Yield the blocks among some windows, which must be in order."""
    mw, first, stop = Decimal(0), 0, 0
    for start in starts:
        if award := awards.get(start):
            if start != stop or award.mw != mw:
                if mw:
                    yield Block(mw, range(first, stop, WINDOW))
                mw, first = award.mw, start
            stop = start + WINDOW
    if mw:
        yield Block(mw, range(first, stop, WINDOW))


def split_finding(start: int, other: Award) -> Finding:
    """Return the SPLT of a window that another service's award overlaps."""
    reason = f"the unit also has an award of {other.product} from {clock(other.start)} to {clock(other.end)}"
    return Finding(Code.SPLT, True, reason, max(start, other.start))

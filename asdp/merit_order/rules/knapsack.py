"""The cheapest way to meet a need: a knapsack problem, solved exactly over whole MW."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

MAX_NEED_MW = 50_000

# Prices are compared in millionths of a pound. With the limits on MW and price, no sum then overflows 64 bits.
_PRICE_PLACES = 6
_OUT_OF_REACH = 2**62

Block = tuple[int, Decimal]
"""MW, and their price."""
_Costs = NDArray[np.int64]
_Bits = NDArray[np.uint8]


class OfferCurve(NamedTuple):
    """It gives nothing, or any MW from `least` up, climbing its rungs in order."""

    rungs: Sequence[Block]
    least: int = 0


class KnapsackSolution(NamedTuple):
    places: list[int]
    """Of the whole units."""
    taken: list[int]
    """The MW from each ladder."""


def cheapest(whole: Sequence[Block], need: int, ladders: Sequence[OfferCurve] = ()) -> KnapsackSolution:
    """Everything, if even that is too little. Of choices that cost the same, it gives one with the least MW."""
    heights = [sum(mw for mw, _ in each.rungs) for each in ladders]
    if need <= 0:
        return KnapsackSolution([], [0] * len(ladders))
    if sum(mw for mw, _ in whole) + sum(heights) <= need:
        return KnapsackSolution(list(range(len(whole))), heights)
    # Large units win ties, which makes for fewer instructions.
    by_size = sorted(range(len(whole)), key=lambda place: -whole[place][0])

    # cost[total] is the least that exactly `total` MW can cost. A larger total always has something to spare.
    size = need + max([1, *(whole[place][0] for place in by_size[:1]), *(each.least for each in ladders)])
    cost = np.full(size, _OUT_OF_REACH, dtype=np.int64)
    cost[0] = 0
    improved = [_offer(cost, *whole[place]) for place in by_size]
    dearest = _dearest_needed(ladders, need)
    climbs = [_climb(cost, each, dearest) for each in ladders]

    # MW beyond the need earn nothing from a negative price, or the need would be overshot for the money.
    lowest = min([0, *(_whole(price) for blocks in (whole, *(it.rungs for it in ladders)) for _, price in blocks)])
    total = need + int((cost[need:] - lowest * np.arange(size - need)).argmin())
    places, taken = [], []
    for ladder, (used, parts) in zip(reversed(ladders), reversed(climbs), strict=True):
        before = total
        if _has(used, total):
            for mw, bits in reversed(parts):
                total -= mw * _has(bits, total - mw)
            total -= ladder.least
        taken.append(before - total)
    for place, bits in zip(reversed(by_size), reversed(improved), strict=True):
        if _has(bits, total - whole[place][0]):
            places.append(place)
            total -= whole[place][0]
    return KnapsackSolution(sorted(places), taken[::-1])


def _offer(cost: _Costs, mw: int, price: Decimal) -> _Bits:
    """Lowers the costs that this block can. Gives the totals to which it was worth adding."""
    with_it = cost[: max(len(cost) - mw, 0)] + mw * _whole(price)
    better = np.packbits(with_it < cost[mw:], bitorder="little")
    np.minimum(with_it, cost[mw:], out=cost[mw:])
    return better


def _climb(cost: _Costs, ladder: OfferCurve, dearest: Decimal | None) -> tuple[_Bits, list[tuple[int, _Bits]]]:
    """As `_offer`. Gives the totals that use the ladder, and the parts above its least MW."""
    left, entry, above = ladder.least, 0, []
    for mw, price in ladder.rungs:
        below = min(mw, left)
        left, entry = left - below, entry + below * _whole(price)
        if dearest is None or price <= dearest:
            above.append((min(mw - below, len(cost)), price))
    on_it = np.full_like(cost, _OUT_OF_REACH)
    on_it[ladder.least :] = cost[: len(cost) - ladder.least] + entry
    parts = [(part, _offer(on_it, part, price)) for mw, price in above for part in _in_binary(mw)]
    used = np.packbits(on_it < cost, bitorder="little")
    np.minimum(on_it, cost, out=cost)
    return used, parts


def _dearest_needed(ladders: Sequence[OfferCurve], need: int) -> Decimal | None:
    """Where ladders with no least MW can meet the need alone, no dearer rung is worth climbing."""
    for price, mw in sorted((price, mw) for each in ladders if not each.least for mw, price in each.rungs):
        if (need := need - mw) <= 0:
            return price
    return None


def _in_binary(mw: int) -> Iterator[int]:
    """A few parts that can add up to any MW from 0 to this."""
    part = 1
    while mw > 0:
        yield min(part, mw)
        mw, part = mw - part, part * 2


def _has(bits: _Bits, place: int) -> bool:
    return place >= 0 and bool(bits[place // 8] >> place % 8 & 1)


def _whole(price: Decimal) -> int:
    return round(price.scaleb(_PRICE_PLACES))

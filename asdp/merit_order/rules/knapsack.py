"""The cheapest way to meet a need: a knapsack problem, solved exactly over whole MW."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

MAX_NEED_MW = 50_000
MAX_PRICE = 1_000_000

# Prices are compared in millionths of a pound. With the limits on MW and price, no sum then overflows 64 bits.
_PRICE_PLACES = 6
_OUT_OF_REACH = 2**62

Block = tuple[int, Decimal]
"""MW, and their price."""
_Costs = NDArray[np.int64]
_Bits = NDArray[np.uint8]


class OfferCurve(NamedTuple):
    """An offer that gives nothing, or any MW from `least_mw` up, taking its steps in order."""

    steps: Sequence[Block]
    least_mw: int = 0


class KnapsackSolution(NamedTuple):
    places: list[int]
    """The positions of the indivisible blocks that are taken."""
    taken: list[int]
    """The MW that are taken from each curve."""


def cheapest(whole: Sequence[Block], need: int, curves: Sequence[OfferCurve] = ()) -> KnapsackSolution:
    """Return the cheapest choice that meets the need, with the least MW among equals. If there is none, take all."""
    totals = [sum(mw for mw, _ in curve.steps) for curve in curves]
    if need <= 0:
        return KnapsackSolution([], [0] * len(curves))
    if sum(mw for mw, _ in whole) + sum(totals) <= need:
        return KnapsackSolution(list(range(len(whole))), totals)
    # Large units win ties, which makes for fewer instructions.
    by_size = sorted(range(len(whole)), key=lambda place: -whole[place][0])

    # cost[total] is the least that exactly `total` MW can cost. A larger total always has something to spare.
    size = need + max([1, *(whole[place][0] for place in by_size[:1]), *(curve.least_mw for curve in curves)])
    cost = np.full(size, _OUT_OF_REACH, dtype=np.int64)
    cost[0] = 0
    improved = [_add_block(cost, *whole[place]) for place in by_size]
    dearest = _dearest_needed(curves, need)
    choices = [_add_curve(cost, curve, dearest) for curve in curves]

    # MW beyond the need earn nothing from a negative price, or the need would be overshot for the money.
    lowest = min([0, *(_millionths(price) for _, price in chain(whole, *(curve.steps for curve in curves)))])
    total = need + int((cost[need:] - lowest * np.arange(size - need)).argmin())
    places, taken = [], []
    for curve, (used, parts) in zip(reversed(curves), reversed(choices), strict=True):
        before = total
        if _has(used, total):
            for mw, bits in reversed(parts):
                total -= mw * _has(bits, total - mw)
            total -= curve.least_mw
        taken.append(before - total)
    for place, bits in zip(reversed(by_size), reversed(improved), strict=True):
        if _has(bits, total - whole[place][0]):
            places.append(place)
            total -= whole[place][0]
    return KnapsackSolution(sorted(places), taken[::-1])


def _add_block(cost: _Costs, mw: int, price: Decimal) -> _Bits:
    """Lower the costs that a block can lower, and return the totals to which it was worth adding."""
    with_block = cost[: max(len(cost) - mw, 0)] + mw * _millionths(price)
    better = np.packbits(with_block < cost[mw:], bitorder="little")
    np.minimum(with_block, cost[mw:], out=cost[mw:])
    return better


def _add_curve(cost: _Costs, curve: OfferCurve, dearest: Decimal | None) -> tuple[_Bits, list[tuple[int, _Bits]]]:
    """Lower the costs that a curve can lower. Return the totals that use it, and its parts above its least MW."""
    left = curve.least_mw
    entry = 0
    above = []
    for mw, price in curve.steps:
        below = min(mw, left)
        left -= below
        entry += below * _millionths(price)
        if dearest is None or price <= dearest:
            above.append((min(mw - below, len(cost)), price))
    using_curve = np.full_like(cost, _OUT_OF_REACH)
    using_curve[curve.least_mw :] = cost[: len(cost) - curve.least_mw] + entry
    parts = [(part, _add_block(using_curve, part, price)) for mw, price in above for part in _in_binary(mw)]
    used = np.packbits(using_curve < cost, bitorder="little")
    np.minimum(using_curve, cost, out=cost)
    return used, parts


def _dearest_needed(curves: Sequence[OfferCurve], need: int) -> Decimal | None:
    """Return the highest price worth paying. Where curves with no least MW meet the need alone, that is theirs."""
    for price, mw in sorted((price, mw) for curve in curves if not curve.least_mw for mw, price in curve.steps):
        if (need := need - mw) <= 0:
            return price
    return None


def _in_binary(mw: int) -> Iterator[int]:
    """Yield a few parts, some of which add up to any MW from 0 to `mw`."""
    part = 1
    while mw > 0:
        yield min(part, mw)
        mw, part = mw - part, part * 2


def _has(bits: _Bits, place: int) -> bool:
    return place >= 0 and bool(bits[place // 8] >> place % 8 & 1)


def _millionths(price: Decimal) -> int:
    return round(price.scaleb(_PRICE_PLACES))

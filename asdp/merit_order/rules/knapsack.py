"""The cheapest way to meet a need: a knapsack problem, solved exactly over whole MW."""

from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from functools import lru_cache
from heapq import nsmallest
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

MAX_NEED_MW = 50_000
MAX_PRICE = 1_000_000

# Prices are compared in millionths of a pound. With the limits on MW and price, no sum then overflows 64 bits.
_PRICE_PLACES = 6
_OUT_OF_REACH = 2**62
_TRIAL_OFFERS = 20
"""How many offers above the marginal price are in the trial choice."""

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


class _Curve(NamedTuple):
    """An offer, with its prices in millionths of a pound."""

    least_mw: int
    least_cost: int
    above: list[tuple[int, int]]
    """The MW and price of each step above the least MW."""
    steps: list[tuple[int, int]]
    mw: int
    lowest: int

    def premium(self, rate: int) -> int:
        """Return the least by which taking any of it can cost more than its MW would at `rate`. It may be negative."""
        lowest = self.lowest - rate
        savings = sum([mw * (price - rate) for mw, price in self.above if price < rate]) if lowest < 0 else 0
        if self.least_mw or savings:
            return self.least_cost - self.least_mw * rate + savings
        return lowest


@lru_cache(maxsize=10_000)
def _to_curve(steps: tuple[Block, ...], least_mw: int) -> _Curve:
    """Convert an offer. A proposal solves the problem several times, with few offers changed."""
    whole = [(mw, _millionths(price)) for mw, price in steps]
    left, least_cost, above = least_mw, 0, []
    for mw, price in whole:
        below = min(mw, left)
        left -= below
        least_cost += below * price
        above.append((mw - below, price))
    return _Curve(least_mw, least_cost, above, whole, sum(mw for mw, _ in whole), min(price for _, price in whole))


class _Limits(NamedTuple):
    need: int
    size: int
    """One more than the largest total worth having. Any larger total has something to spare."""
    lowest: int
    """The lowest price, or zero if none is negative."""
    dearest: int
    """The highest price worth paying for a step above an offer's least MW."""


def cheapest(whole: Sequence[Block], need: int, curves: Sequence[OfferCurve] = ()) -> KnapsackSolution:
    """Return the cheapest choice that meets the need, with the least MW among equals. If there is none, take all.

    Only the offers near the marginal price are searched. No choice costs less than a bound, plus the premiums of the
    dear offers in it, so one trial choice shows which offers can be in no cheapest choice (reduced-cost fixing).
    """
    offers = [_to_curve(tuple(steps), least_mw) for steps, least_mw in curves]
    totals = [offer.mw for offer in offers]
    if need <= 0:
        return KnapsackSolution([], [0] * len(curves))
    if sum(mw for mw, _ in whole) + sum(totals) <= need:
        return KnapsackSolution(list(range(len(whole))), totals)
    blocks = [(mw, _millionths(price)) for mw, price in whole]
    steps = [step for offer in offers for step in offer.steps] + blocks
    limits = _Limits(
        need=need,
        size=need + max([1, *(mw for mw, _ in blocks), *(offer.least_mw for offer in offers)]),
        lowest=min([0, *(price for _, price in steps)]),
        dearest=_marginal_price([step for offer in offers if not offer.least_mw for step in offer.above], need),
    )
    rate = _marginal_price(steps, need)
    premiums = [mw * (price - rate) for mw, price in blocks] + [offer.premium(rate) for offer in offers]
    bound = rate * need + sum([premium for premium in premiums if premium < 0])

    def solve(most: int) -> tuple[int, KnapsackSolution]:
        """Choose among the offers whose premiums are no higher than `most`."""
        near = [place for place, premium in enumerate(premiums) if premium <= most]
        near_blocks = {place: blocks[place] for place in near if place < len(blocks)}
        near_offers = {place - len(blocks): offers[place - len(blocks)] for place in near[len(near_blocks) :]}
        cost, places, taken = _search(
            near_blocks, near_offers, limits._replace(dearest=min(limits.dearest, rate + most))
        )
        return cost - bound, KnapsackSolution(places, [taken.get(place, 0) for place in range(len(offers))])

    tried = max(nsmallest(_TRIAL_OFFERS, (premium for premium in premiums if premium > 0)), default=0)
    excess, solution = solve(tried)
    return solution if excess <= tried else solve(excess)[1]


def _search(
    blocks: Mapping[int, tuple[int, int]], curves: Mapping[int, _Curve], limits: _Limits
) -> tuple[int, list[int], dict[int, int]]:
    """Return the least cost, the keys of the blocks that give it, and the MW from each curve."""
    need, size, lowest, dearest = limits
    by_size = sorted(blocks, key=lambda key: -blocks[key][0])  # Large units win ties, for fewer instructions.
    cost = np.full(size, _OUT_OF_REACH, dtype=np.int64)  # cost[total] is the least that exactly `total` MW can cost.
    cost[0] = 0
    improved = [_add_block(cost, *blocks[key]) for key in by_size]
    choices = [_add_curve(cost, curve, dearest) for curve in curves.values()]

    # MW beyond the need earn nothing from a negative price, or the need would be overshot for the money.
    enough = cost[need:] - lowest * np.arange(size - need)
    total = need + int(enough.argmin())
    places, taken = [], {}
    for key, (used, parts) in zip(reversed(list(curves)), reversed(choices), strict=True):
        before = total
        if _has(used, total):
            for mw, bits in reversed(parts):
                total -= mw * _has(bits, total - mw)
            total -= curves[key].least_mw
        taken[key] = before - total
    for key, bits in zip(reversed(by_size), reversed(improved), strict=True):
        if _has(bits, total - blocks[key][0]):
            places.append(key)
            total -= blocks[key][0]
    return int(enough.min()), sorted(places), taken


def _add_block(cost: _Costs, mw: int, price: int) -> _Bits:
    """Lower the costs that a block can lower, and return the totals to which it was worth adding."""
    with_block = cost[: max(len(cost) - mw, 0)] + mw * price
    better = np.packbits(with_block < cost[mw:], bitorder="little")
    np.minimum(with_block, cost[mw:], out=cost[mw:])
    return better


def _add_curve(cost: _Costs, curve: _Curve, dearest: int) -> tuple[_Bits, list[tuple[int, _Bits]]]:
    """Lower the costs that a curve can lower. Return the totals that use it, and its parts above its least MW."""
    above = [(min(mw, len(cost)), price) for mw, price in curve.above if price <= dearest]
    using_curve = np.full_like(cost, _OUT_OF_REACH)
    using_curve[curve.least_mw :] = cost[: len(cost) - curve.least_mw] + curve.least_cost
    parts = [(part, _add_block(using_curve, part, price)) for mw, price in above for part in _in_binary(mw)]
    used = np.packbits(using_curve < cost, bitorder="little")
    np.minimum(using_curve, cost, out=cost)
    return used, parts


def _marginal_price(steps: Sequence[tuple[int, int]], need: int) -> int:
    """Return the highest price that these steps would cost, if each could be taken in part. They may be too few."""
    for mw, price in sorted(steps, key=itemgetter(1)):
        if (need := need - mw) <= 0:
            return price
    return _OUT_OF_REACH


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

"""The cheapest set of whole units that meets a need: a knapsack problem, solved exactly over whole MW."""

from collections.abc import Sequence
from decimal import Decimal

import numpy as np

MAX_NEED_MW = 50_000

# Prices are compared in millionths of a pound. With the limits on MW and price, no sum then overflows 64 bits.
_PRICE_PLACES = 6
_OUT_OF_REACH = 2**62


def cheapest(offers: Sequence[tuple[int, Decimal]], need: int) -> list[int]:
    """The places of the chosen offers, each a MW and a price. All of them, if even that is too little.

    Of sets that cost the same, it gives one with the least MW.
    """
    # A unit that pays to run makes any set cheaper.
    chosen = [place for place, (_, price) in enumerate(offers) if price < 0]
    need -= sum(offers[place][0] for place in chosen)
    rest = [place for place, (_, price) in enumerate(offers) if price >= 0]
    if need <= 0:
        return chosen
    if sum(offers[place][0] for place in rest) <= need:
        return list(range(len(offers)))
    rest.sort(key=lambda place: -offers[place][0])  # Large units win ties, which makes for fewer instructions.

    # cost[total] is the least that exactly `total` MW can cost. A larger total always has a unit to spare.
    size = need + offers[rest[0]][0]
    cost = np.full(size, _OUT_OF_REACH, dtype=np.int64)
    cost[0], improved = 0, []
    for place in rest:
        mw, price = offers[place]
        with_it = cost[: size - mw] + mw * round(price.scaleb(_PRICE_PLACES))
        improved.append(np.packbits(with_it < cost[mw:], bitorder="little"))
        np.minimum(with_it, cost[mw:], out=cost[mw:])

    total = need + int(cost[need:].argmin())
    for place, bits in zip(reversed(rest), reversed(improved), strict=True):
        before = total - offers[place][0]
        if before >= 0 and bits[before // 8] >> before % 8 & 1:
            chosen.append(place)
            total = before
    return sorted(chosen)

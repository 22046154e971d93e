import random
from decimal import Decimal
from itertools import compress, product

from hypothesis import given, settings
from hypothesis import strategies as st

from asdp.stor.rules.cheapest import MAX_NEED_MW, cheapest

PRICES = st.one_of(st.sampled_from([0, 100, 150]).map(Decimal), st.decimals(-50, 1_000_000, places=6))
OFFERS = st.lists(st.tuples(st.integers(3, 60), PRICES), max_size=10)


def cost_and_mw(offers):
    return sum(mw * price for mw, price in offers), sum(mw for mw, _ in offers)


@settings(max_examples=400)
@given(OFFERS, st.integers(1, 250))
def test_it_agrees_with_trying_every_set(offers, need):
    places = cheapest(offers, need)
    every_set = (cost_and_mw(list(compress(offers, taken))) for taken in product((0, 1), repeat=len(offers)))
    best = min((each for each in every_set if each[1] >= need), default=cost_and_mw(offers))
    assert len(set(places)) == len(places)
    assert cost_and_mw([offers[place] for place in places]) == best


def test_the_top_of_the_merit_order_is_not_always_in_it():
    assert cheapest([(50, Decimal(100)), (4, Decimal(120)), (6, Decimal(130)), (30, Decimal(135))], 10) == [1, 2]


def test_nothing_overflows_at_the_limits():
    offers = [(10_000, Decimal(1_000_000) - Decimal(place) / 10**6) for place in range(7)]
    assert cheapest(offers, MAX_NEED_MW) == [2, 3, 4, 5, 6]


def test_with_many_units_no_swap_of_one_for_another_is_cheaper():
    chance = random.Random(1)
    offers = [(chance.randint(3, 60), Decimal(chance.randint(50, 600))) for _ in range(600)]
    chosen = set(cheapest(offers, 5000))
    spare = sum(offers[place][0] for place in chosen) - 5000
    others = [(0, 0), *(offer for place, offer in enumerate(offers) if place not in chosen)]
    assert spare >= 0
    assert not any(
        mw - other_mw <= spare and other_mw * other_price < mw * price
        for mw, price in (offers[place] for place in chosen)
        for other_mw, other_price in others
    )

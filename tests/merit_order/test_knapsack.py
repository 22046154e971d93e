import random
from decimal import Decimal
from itertools import compress, product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from asdp.merit_order.rules import knapsack
from asdp.merit_order.rules.knapsack import MAX_NEED_MW, OfferCurve, cheapest

PRICES = st.one_of(st.sampled_from([0, 100, 150]).map(Decimal), st.decimals(-50, 1_000_000, places=6))
OFFERS = st.lists(st.tuples(st.integers(3, 60), PRICES), max_size=10)


def cost_and_mw(offers):
    return sum(mw * price for mw, price in offers), sum(mw for mw, _ in offers)


@settings(max_examples=400)
@given(OFFERS, st.integers(1, 250))
def test_it_agrees_with_trying_every_set(offers, need):
    places = cheapest(offers, need).places
    every_set = (cost_and_mw(list(compress(offers, taken))) for taken in product((0, 1), repeat=len(offers)))
    lowest = min([0, *(price for _, price in offers)])

    def without_gain_from_excess(total):
        return total[0] - lowest * (total[1] - need), total[1]

    enough = (each for each in every_set if each[1] >= need)
    best = min(enough, key=without_gain_from_excess, default=cost_and_mw(offers))
    assert len(set(places)) == len(places)
    assert cost_and_mw([offers[place] for place in places]) == best


def test_the_top_of_the_merit_order_is_not_always_in_it():
    assert cheapest([(50, Decimal(100)), (4, Decimal(120)), (6, Decimal(130)), (30, Decimal(135))], 10).places == [1, 2]


def test_units_at_negative_prices_go_first_and_no_more_of_them_than_the_need_calls_for():
    offers = [(10, Decimal(-5)), (10, Decimal(-9)), (10, Decimal(-1)), (10, Decimal(40))]
    assert (cheapest(offers, 5).places, cheapest(offers, 15).places) == ([1], [0, 1])


def test_nothing_overflows_at_the_limits():
    offers = [(10_000, Decimal(1_000_000) - Decimal(place) / 10**6) for place in range(7)]
    assert cheapest(offers, MAX_NEED_MW).places == [2, 3, 4, 5, 6]


def test_with_many_units_no_swap_of_one_for_another_is_cheaper():
    chance = random.Random(1)
    offers = [(chance.randint(3, 60), Decimal(chance.randint(50, 600))) for _ in range(600)]
    chosen = set(cheapest(offers, 5000).places)
    spare = sum(offers[place][0] for place in chosen) - 5000
    others = [(0, 0), *(offer for place, offer in enumerate(offers) if place not in chosen)]
    assert spare >= 0
    assert not any(
        mw - other_mw <= spare and other_mw * other_price < mw * price
        for mw, price in (offers[place] for place in chosen)
        for other_mw, other_price in others
    )


@st.composite
def ladders(draw, prices):
    rungs = sorted(draw(st.lists(st.tuples(st.integers(1, 5), prices), min_size=1, max_size=2)), key=lambda it: it[1])
    return OfferCurve(rungs, draw(st.just(0) | st.integers(1, sum(mw for mw, _ in rungs))))


def ways_up(ladder):
    each_mw = [price for mw, price in ladder.steps for _ in range(mw)]
    return {mw: sum(each_mw[:mw]) for mw in (0, *range(ladder.least_mw, len(each_mw) + 1))}


SMALL = st.integers(0, 9).map(Decimal)


@settings(max_examples=400)
@given(
    st.lists(st.tuples(st.integers(3, 9), SMALL), max_size=3), st.lists(ladders(SMALL), max_size=3), st.integers(1, 25)
)
def test_with_offers_that_can_be_taken_in_part_it_agrees_with_trying_every_way(whole, offers, need):
    ways = [*({0: 0, mw: mw * price} for mw, price in whole), *map(ways_up, offers)]
    totals = [(sum(cost for _, cost in way), sum(mw for mw, _ in way)) for way in product(*(it.items() for it in ways))]
    best = min((each for each in totals if each[1] >= need), default=max(totals, key=lambda each: each[1]))
    places, taken = cheapest(whole, need, offers)
    chosen = [*(mw * (place in places) for place, (mw, _) in enumerate(whole)), *taken]
    assert (sum(way[mw] for way, mw in zip(ways, chosen, strict=True)), sum(chosen)) == best


def test_an_offer_at_a_negative_price_goes_first_and_no_further_than_the_need():
    offers = [OfferCurve([(100, Decimal(-10))]), OfferCurve([(20, Decimal(-50))])]
    assert cheapest([(40, Decimal(1))], 30, offers) == ([], [10, 20])


@pytest.mark.parametrize("prices", [(1, 4), (-3, 6), (0, 200)])
def test_searching_only_near_the_marginal_price_makes_the_same_choice_even_among_equals(prices, monkeypatch):
    chance = random.Random(1)

    def steps(count):
        blocks = [(chance.randint(1, 20), Decimal(chance.randint(*prices))) for _ in range(count)]
        return sorted(blocks, key=lambda block: block[1])

    for _ in range(40):
        whole = chance.sample(steps(30), chance.choice((0, 30)))
        offers = [OfferCurve(rungs := steps(3), chance.choice((0, 2, rungs[0][0] + 1))) for _ in range(20)]
        offers, need = chance.sample(offers, chance.choice((1, 20))), chance.randint(1, 250)
        monkeypatch.setattr(knapsack, "_TRIAL_OFFERS", 1)
        narrow = cheapest(whole, need, offers)
        with monkeypatch.context() as patch:
            patch.setattr(knapsack, "nsmallest", lambda *_: [2**61])
            assert narrow == cheapest(whole, need, offers)

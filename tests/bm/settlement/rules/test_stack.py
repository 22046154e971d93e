"""Tagging and the imbalance price, with cases worked from BSC Annex T-1 and T4.4."""

from datetime import UTC, datetime
from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from asdp.bm.settlement.rules.explain import explain, explain_row
from asdp.bm.settlement.rules.inputs import Action, MarketIndex
from asdp.bm.settlement.rules.results import Assumed
from tests.bm.settlement.rules import reference
from tests.bm.settlement.rules.builders import MARKET, action, priced

HALF = Fraction(1, 2)


def left(period, step):
    """Return the MWh that a step leaves, by action."""
    rows = (*period.buys, *period.sells)
    return {row.action.id: volume for row in rows if (volume := getattr(row, f"{step}_adjusted_volume"))}


def assumed(period):
    return [each.kind for each in period.assumptions]


def test_de_minimis_goes_by_the_total_of_a_pair_in_one_direction_and_an_adjustment_stands_alone():
    period = priced(
        action("A", 0.06, 10),
        action("A", 0.04, 10, number=2),
        action("B", 0.06, 10),
        action("B", 0.06, 10, pair=2),
        action("B", -0.06, 5, number=2),
        action("1", 0.06, 10),
        action("1", 0.06, 10),
        action("2", -0.1, 5),
    )
    assert (set(left(period, "dmat")), period.net_imbalance_volume) == ({"A", "2"}, 0)


def test_a_volume_rounded_to_zero_stays_in_the_stack_on_its_pairs_side():
    period = priced(action("A", 0, 10), action("B", 0, 5, pair=-1))
    assert [[row.action.id for row in side] for side in (period.buys, period.sells)] == [["A"], ["B"]]


def test_arbitrage_takes_equal_prices_too_and_shares_its_last_cut():
    period = priced(
        action("A", 4, 20),
        action("B", 6, 30),
        action("C", 2, 30, so_flag=True),
        action("D", -8, 30),
        action("E", -1, 29),
    )
    assert left(period, "arbitrage") == {"B": 3, "C": 1, "E": -1}


def test_an_action_with_no_price_is_never_arbitraged_and_is_niv_tagged_first():
    period = priced(action("1", 5, None), action("A", 5, 80), action("2", -3, None), action("B", -2, 70))
    assert left(period, "arbitrage") == {"1": 5, "A": 5, "2": -3, "B": -2}
    assert (left(period, "niv"), period.price, period.replacement_price) == ({"A": 5}, 80, None)


@pytest.mark.parametrize("flag", ["so_flag", "cadl_flag", "emergency_flag"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_flagged_action_keeps_its_price_unless_it_is_dearer_than_every_unflagged_one(flag, sign):
    flagged = [action(name, sign, sign * price, **{flag: True}) for name, price in (("A", 40), ("B", 50), ("C", 51))]
    period = priced(*flagged, action("D", sign, sign * 50))
    assert [row.action.id for row in (*period.buys, *period.sells) if row.repriced] == ["C"]
    assert period.price == sign * 50


def test_an_unflagged_action_that_was_tagged_out_protects_no_flagged_one():
    period = priced(action("A", 5, 60), action("B", 5, 90, so_flag=True), action("C", 0.05, 100))
    assert period.price == 60
    period = priced(action("A", 5, 60), action("B", 5, 90, so_flag=True), action("C", -5, 70), market_index=MARKET)
    assert period.price == 55


def test_unpriced_actions_share_niv_tagging_whatever_their_prices():
    period = priced(action("A", 4, 50), action("B", 6, 90, so_flag=True), action("1", 2, None), action("C", -4, 10))
    assert left(period, "niv") == {"A": 4, "B": 3, "1": 1}


def test_the_replacement_price_is_the_mean_of_the_dearest_priced_mwh_and_the_stack_is_ranked_again():
    period = priced(action("A", 5, 40), action("B", 0.5, 60), action("C", 5, 900, so_flag=True))
    assert (period.replacement_price, period.replacement_volume) == (50, 1)
    assert [(row.sequence_number, row.action.id) for row in period.buys] == [(1, "A"), (2, "C"), (3, "B")]
    assert (left(period, "par"), period.price) == ({"B": HALF, "C": HALF}, 55)


def test_less_priced_volume_than_rpar_is_all_used():
    period = priced(action("A", -0.25, 40), action("B", -0.25, 20), action("1", -5, None))
    assert (period.replacement_price, period.replacement_volume, period.price) == (30, HALF, Fraction(55, 2))


@pytest.mark.parametrize(("index", "price"), [(MARKET, 55), ((), 0)])
def test_with_no_priced_action_the_replacement_price_is_the_market_price_or_zero(index, price):
    period = priced(action("A", 5, 90, so_flag=True), market_index=index, buy_price_adjustment=Decimal(2))
    assert (period.replacement_price, period.replacement_volume) == (price, 0)
    assert (period.price, period.derivation) == (price + 2, "P")
    assert assumed(period) == ([] if index else [Assumed.MARKET_PRICE])


def test_losses_weight_the_price_but_not_the_tagging_nor_an_adjustment():
    losses = {"loss_multiplier": Decimal("0.9")}
    period = priced(action("A", 0.5, 100, **losses), action("1", 9, 43, **losses))
    assert [(row.tlm_adjusted_volume, row.tlm_adjusted_cost) for row in period.buys] == [
        (HALF, Fraction("21.5")),
        (Fraction("0.45"), 45),
    ]
    assert period.price == 70


@pytest.mark.parametrize(("mwh", "price", "code"), [(5, 43, "P"), (-5, 38, "N")])
def test_only_the_adjustment_of_the_side_that_sets_the_price_is_added(mwh, price, code):
    period = priced(action("A", mwh, 40), buy_price_adjustment=Decimal(3), sell_price_adjustment=Decimal(-2))
    assert (period.price, period.derivation, period.bsad_defaulted, assumed(period)) == (price, code, False, [])
    period = priced(action("A", mwh, 40))
    assert (period.price, period.bsad_defaulted, assumed(period)) == (40, True, [Assumed.PRICE_ADJUSTMENT])


@pytest.mark.parametrize("actions", [(), (action("A", 5, 80), action("B", -5, 30))])
def test_a_balanced_system_has_the_market_price_or_zero_with_no_adjustment(actions):
    period = priced(*actions, market_index=MARKET, sell_price_adjustment=Decimal(3))
    assert (period.price, period.derivation, assumed(period)) == (55, "K", [])
    period = priced(*actions, market_index=[MarketIndex(Decimal(50), Decimal(0))])
    assert (period.price, period.derivation, assumed(period)) == (0, "L", [Assumed.MARKET_PRICE])


@pytest.mark.parametrize(
    ("mwh", "own", "stor", "price"), [(5, 100, True, 600), (5, 700, True, 700), (5, 100, False, 100), (-5, 9, True, 9)]
)
def test_only_a_stor_buy_is_raised_to_the_reserve_scarcity_price(mwh, own, stor, price):
    period = priced(action("A", mwh, own, stor_flag=stor, reserve_scarcity_price=Decimal(600)))
    assert (period.price, period.reserve_scarcity_price) == (price, 600)


def test_the_totals_count_as_tagged_all_that_does_not_set_the_price():
    period = priced(
        action("A", 8, 50), action("1", 2, 50), action("B", 0.05, 9), action("C", -3, 9), action("2", -1, 9)
    )
    assert period.buy_totals == (Fraction("8.05"), 2, Fraction("7.25"), Fraction("1.8"))
    assert period.sell_totals == (-3, -1, -3, -1)


@pytest.mark.parametrize(
    ("start", "price", "scarcity", "too_early"),
    [
        ((2015, 11, 4, 23, 30), 12, 300, True),
        ((2015, 11, 5), 12, 300, False),
        ((2018, 10, 31, 23, 30), 12, 300, False),
        ((2018, 11, 1), 60, 600, False),
        ((2019, 3, 31, 22, 30), 60, 600, False),
        ((2019, 3, 31, 23), 80, 600, False),
    ],
)
def test_the_parameters_are_those_of_the_settlement_day(start, price, scarcity, too_early):
    actions = action("A", 99, 10), action("B", 2, 60), action("C", 0.5, 100)
    period = priced(*actions, start=datetime(*start, tzinfo=UTC), loss_of_load_probability=Decimal("0.1"))
    assert (period.price, period.reserve_scarcity_price) == (price, scarcity)
    assert (Assumed.PARAMETERS in assumed(period)) == too_early


@st.composite
def stacks(draw):
    """Draw from few prices and volumes, so that ties and exact boundaries are common."""
    chance, actions = draw(st.randoms(use_true_random=True)), []
    for number in range(chance.randint(0, 14)):
        volume = chance.choice([1, -1]) * Fraction(chance.choice([1, 2, 3, 10, 20, 70]), chance.choice([7, 20, 20, 20]))
        price = chance.choice([Decimal(-10), Decimal(0), Decimal(30), Fraction(30), Fraction(100, 3), Decimal("80.5")])
        ids = chance.choice("AB"), number, chance.choice([-1, 1])
        if chance.random() < 0.3:
            ids, price = (str(number), None, None), chance.choice([price, price, None])
        flags = (chance.random() < 0.25 for _ in range(3))
        actions.append(Action(*ids, volume, price, *flags, chance.choice([Decimal(1), Decimal("0.98")]), Decimal(30)))
    return actions


def steps(row):
    return row.dmat_adjusted_volume, row.arbitrage_adjusted_volume, row.niv_adjusted_volume, row.par_adjusted_volume


@settings(max_examples=500)
@given(stacks())
def test_it_agrees_with_the_text_worked_one_action_at_a_time(actions):
    period, (price, niv, tagged) = priced(*actions, market_index=MARKET), reference.price(actions, 55)
    assert (period.price, period.net_imbalance_volume) == (price, niv)
    assert {row.action: steps(row) for row in (*period.buys, *period.sells)} == dict(zip(actions, tagged, strict=True))


@given(stacks())
def test_the_order_of_the_actions_changes_nothing(actions):
    assert priced(*actions) == priced(*actions[1::2], *reversed(actions[::2]))


@given(stacks())
def test_tagged_volumes_add_up_and_can_be_explained(actions):
    period = priced(*actions)
    rows, niv = (*period.buys, *period.sells), period.net_imbalance_volume
    totals = [sum(steps(row)[step] for row in rows) for step in range(4)]
    assert totals == [niv, niv, niv, max(min(niv, 1), -1)]
    for row in rows:
        shares = [volume / row.action.volume for volume in steps(row)]
        assert [1, *shares, 0] == sorted([1, *shares, 0], reverse=True)
        assert ("sets the price" in explain_row(row)) == bool(row.par_adjusted_volume)
    sides = period.buy_totals, period.sell_totals
    assert sum(side.accepted + side.adjustment for side in sides) == sum(each.volume for each in actions)
    assert sum(side.tagged_accepted + side.tagged_adjustment for side in sides) + totals[3] == sum(
        each.volume for each in actions
    )
    assert any(text.startswith("It was set by") for text in explain(period)) == bool(niv)

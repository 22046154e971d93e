"""Volumes, cashflows, CADL, non-delivery and assumptions, with cases worked from BSC Section T."""

from datetime import UTC, datetime, timedelta
from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from asdp.bm.rules.data import Pair, PairSet, Segment
from asdp.bm.settlement.rules.inputs import Acceptance, Adjustment, InputError, PeriodData, bid_offers
from asdp.bm.settlement.rules.results import Assumed
from asdp.bm.settlement.rules.settle import periods_with_acceptances, settle
from tests.bm.settlement.rules import reference
from tests.bm.settlement.rules.builders import START, acceptance, at, pair, rows, unit

HELD = acceptance(1, (0, 160), (30, 160))
"""30 MWh from pair 1, at £80."""


def settled(*units, start=START, **data):
    (period,) = settle(units, [PeriodData(start, **data)])
    return period


def settle_all(*units):
    return settle(units, map(PeriodData, periods_with_acceptances(units)))


def table(*units):
    return [(each.acceptance, each.pair.number, each.offer_mwh, each.bid_mwh) for each in settled(*units).volumes]


def assumed(result):
    return {each.kind: each.units for each in result.assumptions}


def test_a_cashflow_is_volume_times_losses_times_the_pairs_price_whatever_the_tagging():
    both_ways = acceptance(2, (10, 130), (20, 130), (20, 220), (30, 220), so_flag=True)
    period = settled(unit(acceptance(1, (0, 160), (20, 160)), both_ways), loss_multipliers={"T_A-1": Decimal("0.9")})
    assert [(each.offer_cashflow, each.bid_cashflow, each.cashflow) for each in period.volumes] == [
        (1440, 0, 1440),
        (720, -315, 405),
        (1080, 0, 1080),
    ]
    assert (period.price.price, period.price.net_imbalance_volume) == (80, 35)


def test_an_upheld_claim_replaces_a_pairs_prices_even_if_the_pair_was_never_submitted():
    period = settled(unit(HELD, pairs=[]), adjusted_prices={("T_A-1", 1): Decimal(65), ("T_B-1", 1): Decimal(9)})
    assert (period.price.price, period.volumes[0].cashflow) == (65, 1950)


def test_an_acceptance_that_lasts_over_a_week_is_refused():
    with pytest.raises(
        InputError, match="acceptance 1: it lasts from 2026-01-14 to 2026-01-21, and the limit is 7 days"
    ):
        settle_all(unit(acceptance(1, (0, 5), (7 * 1440 + 1, 5))))


def test_acceptances_go_in_order_of_issue_and_then_of_number():
    first, second = acceptance(9, (0, 160), (30, 160), issued=-5), acceptance(2, (0, 130), (30, 130), issued=-4)
    assert table(unit(second, first)) == [(9, 1, 30, 0), (2, 1, 0, -15)]
    assert table(unit(first, second._replace(accepted_at=at(-5)))) == [(2, 1, 15, 0), (9, 1, 15, 0)]


def test_an_acceptance_is_split_between_periods_and_days_with_each_periods_pairs():
    midnight = datetime(2026, 10, 26, tzinfo=UTC)  # The clocks went back on the day that ends here.
    early, late = midnight - timedelta(minutes=10), midnight + timedelta(minutes=20)
    sets = [
        PairSet(start, start + timedelta(minutes=30), (Pair(1, 200, Decimal(price), Decimal(0)),))
        for start, price in ((midnight - timedelta(minutes=30), 50), (midnight, 70))
    ]
    periods = settle_all(unit(Acceptance(1, early, [Segment(early, 0, late, 100)]), pairs=bid_offers(sets)))
    assert [
        (each.price.day.day, each.price.period, each.price.price, each.volumes[0].offer_mwh) for each in periods
    ] == [
        (25, 50, 50, Fraction(25, 9)),
        (26, 1, 70, Fraction(200, 9)),
    ]


@pytest.mark.parametrize(
    ("fpn", "mwh", "kind"),
    [
        ([], 80, Assumed.FPN),
        (rows((-30, 100), (0, 100)), 80, Assumed.FPN),
        (rows((15, 100), (30, 100)), 55, Assumed.FPN_GAP),
        (rows((0, 0), (15, 120)), 35, Assumed.FPN_GAP),
        (rows((0, 0), (10, 0)) + rows((20, 120), (30, 120)), 50, Assumed.FPN_GAP),
    ],
)
def test_a_pn_is_zero_before_its_first_point_straight_across_a_gap_and_level_after_its_last(fpn, mwh, kind):
    period = settled(unit(HELD, fpn=fpn))
    assert (sum(each.offer_mwh for each in period.volumes), assumed(period.price)[kind]) == (mwh, ("T_A-1",))


def test_a_gap_in_an_acceptance_is_crossed_in_a_straight_line():
    broken = HELD._replace(segments=rows((0, 100), (10, 100)) + rows((20, 160), (30, 160)))
    assert table(unit(broken)) == [(1, 1, 15, 0)]


def test_a_pair_whose_level_ramps_moves_the_edge_between_bands():
    assert table(unit(HELD, pairs=[pair(1, (0, 120), 80, 70, 0, 30), pair(2, 60, 90, 70)])) == [
        (1, 1, Fraction(45, 2), 0),
        (1, 2, Fraction(15, 2), 0),
    ]


def test_a_unit_with_no_pairs_is_priced_at_zero_and_the_result_says_so():
    period = settled(unit(HELD, pairs=[]))
    assert (period.volumes[0].cashflow, assumed(period)[Assumed.PAIRS]) == (0, ("T_A-1",))


def test_rows_that_repeat_all_or_part_of_another_or_have_no_length_change_nothing():
    clean = unit(acceptance(1, (0, 100), (30, 160)))
    segments = [*clean.acceptances[0].segments * 2, *rows((10, 120), (20, 140), (20, 900))]
    untidy = unit(
        clean.acceptances[0]._replace(segments=segments),
        acceptance(2, (5, 0), (5, 0)),
        fpn=[*clean.fpn, *rows((0, 100), (30, 100))],
        pairs=clean.bid_offers * 2,
    )
    assert settled(untidy) == settled(clean)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (
            unit(HELD, fpn=rows((0, 1), (30, 1)) + rows((9, 2), (30, 2))),
            "PN: two rows give different levels from .*10:09Z",
        ),
        (
            unit(HELD._replace(segments=[*HELD.segments, *rows((5, 1), (9, 1))])),
            "acceptance 1: two rows give different",
        ),
        (unit(HELD, pairs=[pair(1, 5, 9, 8), pair(1, 6, 9, 8)]), "pair 1: two rows give different levels"),
        (unit(HELD, pairs=[pair(1, 5, 9, 8), pair(1, 5, 7, 6)]), "pair 1: two rows give different prices .*10:00Z"),
        (unit(HELD, pairs=[pair(-1, 5, 9, 8)]), "pair -1: its level and its number have opposite signs"),
        (unit(HELD, pairs=[pair(0, 5, 9, 8)]), "pair 0: no pair can have this number"),
    ],
)
def test_rows_that_contradict_each_other_are_refused(data, message):
    with pytest.raises(InputError, match=f"T_A-1, {message}"):
        settled(data)


@pytest.mark.parametrize(
    ("end", "others", "flagged"),
    [
        (9, [], True),
        (10, [], False),
        (4, [(4, 10, -2)], False),
        (4, [(5, 30, -2)], True),
        (4, [(-6, 0, -8)], False),
        (4, [(7, 10, 0), (3, 7, 0)], False),
        (4, [(-20, 1, -120)], False),
        (4, [(-20, 1, -121)], True),
        (4, [(4, 95, 90)], False),
        (4, [(4, 95, 91)], True),
    ],
)
def test_cadl_flags_a_chain_of_related_acceptances_that_lasts_under_ten_minutes(end, others, flagged):
    chain = [acceptance(2 + n, (a, 110), (b, 110), issued=issued) for n, (a, b, issued) in enumerate(others)]
    buys = settled(unit(acceptance(1, (0, 160), (end, 160)), *chain)).price.buys
    assert {row.action.cadl_flag for row in buys if row.action.acceptance == 1} == {flagged}


def test_cadl_was_fifteen_minutes_before_april_2019():
    start = datetime(2019, 3, 1, tzinfo=UTC)
    short = Acceptance(1, start, [Segment(start, 60, start + timedelta(minutes=14), 60)])
    assert settled(unit(short), start=start).price.buys[0].action.cadl_flag


def test_an_adjustment_is_priced_at_its_cost_over_its_volume_unrounded():
    adjustments = [Adjustment("1", Decimal(-3), Decimal(-100)), Adjustment("2", Decimal(0), Decimal(5))]
    price = settled(adjustments=[*adjustments, Adjustment("3", Decimal(1), None)]).price
    assert (price.price, price.net_imbalance_volume, len(price.sells)) == (Fraction(100, 3), -2, 1)


@pytest.mark.parametrize(("window", "price"), [(True, 600), (None, 600), (False, 80)])
def test_a_stor_offer_takes_the_scarcity_price_only_in_a_window_and_is_paid_its_own(window, price):
    stor = unit(HELD._replace(stor_flag=True))
    period = settled(stor, loss_of_load_probability=Decimal("0.1"), in_stor_window=window)
    assert (period.price.price, period.volumes[0].cashflow) == (price, 2400)
    assert (Assumed.STOR_WINDOW in assumed(period)) == (window is None)


def test_a_stor_adjustment_takes_the_scarcity_price_in_any_period():
    data = {"adjustments": [Adjustment("1", Decimal(2), Decimal(300), stor_flag=True)], "in_stor_window": False}
    assert settled(**data, loss_of_load_probability=Decimal("0.1")).price.price == 600
    period = settled(**data)
    assert (period.price.price, Assumed.LOSS_OF_LOAD in assumed(period)) == (150, True)


@pytest.mark.parametrize(
    ("level", "metered", "price", "offer", "bid", "charge"),
    [
        (220, 110, 60, 0, 0, 0),
        (220, 130, 60, 0, 0, 0),
        (220, 70, 60, 40, 0, 30 * 60 + 10 * 20),
        (220, 70, 100, 40, 0, 30 * 20),
        (220, 0, 60, 60, 0, 30 * 60 + 30 * 20),
        (10, 25, 60, 0, -20, 15 * 50 + 5 * 30),
        (10, 99, 20, 0, -45, 15 * 10),
        (10, 0, 60, 0, 0, 0),
    ],
)
def test_non_delivery_takes_back_the_gain_over_the_imbalance_price_dearest_first(
    level, metered, price, offer, bid, charge
):
    # A large adjustment the other way sets the price.
    mwh = -1000 if level > 100 else 1000
    period = settled(
        unit(acceptance(1, (0, level), (30, level))),
        adjustments=[Adjustment("1", Decimal(mwh), Decimal(mwh * price))],
        metered_mwh={"T_A-1": Decimal(metered)},
        loss_multipliers={"T_A-1": Decimal("0.9")},
    )
    assert period.price.price == price
    assert period.non_delivery == {"T_A-1": (Fraction(level, 2), metered, offer, bid, charge * Fraction("0.9"))}


def test_energy_for_other_services_is_expected_too():
    period = settled(unit(HELD), metered_mwh={"T_A-1": Decimal(80)}, balancing_services_mwh={"T_A-1": Decimal(4)})
    assert period.non_delivery["T_A-1"][:3] == (84, 80, 4)


def test_each_missing_input_is_named_and_non_delivery_is_not_judged_without_a_metered_volume():
    units = unit(HELD), unit(acceptance(1, (0, 220), (30, 220)), name="T_B-1")
    period, names = settled(*units), ("T_A-1", "T_B-1")
    general = {Assumed.ADJUSTMENTS: (), Assumed.PRICE_ADJUSTMENT: ()}
    assert period.non_delivery == dict.fromkeys(names)
    assert assumed(period) == general | {Assumed.LOSS_MULTIPLIER: names, Assumed.METERED_VOLUME: names}
    assert assumed(period.price) == general | {Assumed.LOSS_MULTIPLIER: ("T_B-1",)}
    ones = dict.fromkeys(names, Decimal(1))
    given_all = settled(
        *units, adjustments=[], buy_price_adjustment=Decimal(0), loss_multipliers=ones, metered_mwh=ones
    )
    assert assumed(given_all) == {}


@st.composite
def units(draw):
    """Draw a unit whose lines ramp, step, cross zero and have gaps, over three periods."""
    chance = draw(st.randoms(use_true_random=True))

    def profile(levels, start, end):
        times = sorted(chance.sample(range(start, end + 1), chance.randint(2, 4)))
        found = rows(*((time, chance.choice(levels)) for time in times))
        return [
            row._replace(level_from=chance.choice([row.level_from] * 3 + levels[:1]))
            for row in found[:: chance.choice([1, 1, 2])]
        ]

    levels, pairs = [0, 40, 40, -35, 101, -120, 7], []
    for number in chance.sample([-3, -2, -1, 1, 2, 3], chance.randint(0, 5)):
        widths = [mw if number > 0 else -mw for mw in (20, 0, 33)]
        lines = profile(widths, -10, 90) if chance.random() < 0.2 else rows((0, mw := chance.choice(widths)), (90, mw))
        pairs += [
            pair(number, 0, 50 + number, 40 + number)._replace(**dict(zip(row._fields[:4], row, strict=False)))
            for row in lines
        ]
    starts = [chance.randint(0, 50) for _ in range(chance.randint(1, 4))]
    acceptances = [
        Acceptance(number, at(chance.choice([-150, -5, -2])), profile(levels, start, start + chance.choice([8, 40])))
        for number, start in enumerate(starts)
    ]
    return unit(*acceptances, fpn=profile(levels, -20, 100), pairs=pairs)


@settings(max_examples=200)
@given(units())
def test_volumes_and_cadl_agree_with_the_text_worked_in_fractions(data):
    periods = settle_all(data)
    found = {
        (period.price.start, each.acceptance, each.pair.number): (each.offer_mwh, each.bid_mwh)
        for period in periods
        for each in period.volumes
    }
    assert found == reference.volumes(data)
    for row in (row for period in periods for row in (*period.price.buys, *period.price.sells)):
        assert row.action.cadl_flag == reference.is_cadl_flagged(data.acceptances[row.action.acceptance], data)


@settings(max_examples=50)
@given(units(), units())
def test_the_order_of_units_and_rows_changes_nothing_nor_does_settling_a_period_alone(first, second):
    def backwards(data):
        acceptances = [each._replace(segments=each.segments[::-1]) for each in reversed(data.acceptances)]
        return data._replace(fpn=data.fpn[::-1], bid_offers=data.bid_offers[::-1], acceptances=acceptances)

    second = second._replace(name="T_B-1")
    periods = settle_all(first, second)
    assert periods == settle_all(backwards(second), backwards(first))
    assert periods[-1] == settled(first, second, start=periods[-1].price.start)

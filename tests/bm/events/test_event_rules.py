"""The rules for exceptional events, each by its paragraph."""

from datetime import date
from decimal import Decimal
from fractions import Fraction

import pytest

from asdp.bm.acceptances.rules.volumes import AcceptedVolume
from asdp.bm.claims import rules as claim_rules
from asdp.bm.events import rules as event_rules
from asdp.bm.events.rules import DemandControlEvent, DemandControlMethod, DemandControlStage, PriceLimits
from asdp.bm.rules.data import Pair
from asdp.time.span import HOUR, SECOND, Span
from tests.support.bm import pairs
from tests.support.xml import at


def test_q5_5_1_a_each_period_has_a_vote_and_only_the_first_pairs_count():
    history = [
        pairs(at("00:00"), at("01:30"), (1, 10, 90, 80), (2, 10, 500, 400), (-1, -10, 30, 20)),
        pairs(at("01:30"), at("02:00"), (1, 10, 50, 40), (-1, -10, 35, 25)),
        pairs(at("02:00"), at("02:30"), (1, 10, 60, 45)),
    ]
    assert event_rules.median_limits(history) == PriceLimits(90, 80, 30, 20)


def test_q5_5_2_d_the_highest_of_an_even_number_is_left_out_for_bids_too():
    history = [pairs(at(f"0{n}:00"), at(f"0{n}:30"), (1, 10, 10 * n, n)) for n in (4, 1, 3, 2)]
    assert event_rules.median_limits(history) == PriceLimits(20, 2, None, None)


def test_q5_5_1_b_with_no_history_a_price_is_zero_from_either_side():
    none = event_rules.median_limits([])
    assert event_rules.apply_limits(Pair(-1, -5, Decimal(-3), Decimal(-9)), none) == Pair(-1, -5, 0, 0)
    assert event_rules.apply_limits(Pair(1, 5, Decimal(9), Decimal(3)), none) == Pair(1, 5, 0, 0)


def test_q5_5_2_c_the_historic_period_is_the_30_days_before_the_direction():
    assert event_rules.historic_period(date(2026, 3, 31)) == (date(2026, 3, 1), date(2026, 3, 30))


def test_q5_5_3_only_a_price_beyond_its_limit_is_revised():
    held = pairs(at("10:00"), at("11:00"), (-2, -9, 25, 5), (-1, -9, 30, 20), (1, 9, 90, 85), (2, 9, 91, 86))
    found = list(event_rules.find_breaches([held], PriceLimits(90, 80, 30, 20)))
    assert [(it.period, it.revised) for it in found] == [
        (at(time), pair) for time in ("10:00", "10:30") for pair in (Pair(-2, -9, 25, 20), Pair(2, 9, 90, 86))
    ]


@pytest.mark.parametrize(
    ("start", "end", "periods"),
    [("16:54", "17:37", ["16:30", "17:00", "17:30"]), ("17:00", "17:30", ["17:00"]), ("17:00", "17:00", ["17:00"])],
)
def test_q6_9_6_the_impacted_periods_run_from_the_start_to_the_end(start, end, periods):
    event = DemandControlEvent(
        id=1, stages=[DemandControlStage(at(start), DemandControlMethod.LOW_FREQUENCY, 900, None, False)], until=at(end)
    )
    assert event.impacted_periods(at("23:00")) == [at(each) for each in periods]


def test_q6_2a_1_the_five_business_days_pass_over_easter_and_a_voltage_reduction_has_none():
    time = at("12:00", day=date(2026, 4, 2))
    by = {
        it: DemandControlEvent(id=1, stages=[DemandControlStage(time, it, 1, None, False)], until=time).cdca_by
        for it in DemandControlMethod
    }
    assert by == {"disconnection": date(2026, 4, 13), "low_frequency": date(2026, 4, 13), "voltage_reduction": None}


def test_q7_2_1_a_claim_at_four_hours_is_in_time_and_no_later_one():
    assert claim_rules.is_in_time(at("10:00"), at("14:00"))
    assert not claim_rules.is_in_time(at("10:00"), at("14:00") + SECOND)


def test_q7_5_2_a_the_adjusted_price_is_weighted_by_energy():
    assert claim_rules.adjusted_price([(Decimal(50), Decimal(20)), (Decimal(60), Decimal(10))]) == Decimal("53.33")


def test_q7_5_2_b_both_prices_of_the_error_pair_are_adjusted_in_its_own_period():
    pair = Pair(1, 50, Decimal(9000), Decimal(70))
    taken = [
        AcceptedVolume(at("10:00"), pair, Fraction(10), Fraction(-2)),
        AcceptedVolume(at("10:30"), pair, Fraction(1), Fraction(0)),
    ]
    assert claim_rules.total_cost(taken) == 90_000 - 140 + 9000
    assert claim_rules.total_cost(claim_rules.reprice(taken, [(at("10:00"), 1)], Decimal(90))) == 8 * 90 + 9000


@pytest.mark.parametrize(
    ("determined", "accepted", "claimed", "volume"),
    [
        (8, 10, 9, 8),
        (12, 10, 11, 10),
        (8, 10, 5, 5),
        (-8, -10, -9, -8),
        (-12, -10, -11, -10),
        (-8, -10, -5, -5),
        (3, -10, 3, 0),
    ],
)
def test_q7_6_2_c_the_volume_is_within_what_was_accepted_and_what_was_claimed(determined, accepted, claimed, volume):
    found = claim_rules.compensation_volume(Decimal(determined), accepted=Decimal(accepted), claimed=Decimal(claimed))
    assert found == volume


@pytest.mark.parametrize(("cost", "mwh", "amount"), [(1000, 10, 400), (500, 10, 0), (-450, -10, 150)])
def test_q7_6_2_a_compensation_is_the_cost_that_the_adjusted_price_leaves_unpaid(cost, mwh, amount):
    assert claim_rules.compensation_amount(Decimal(cost), Decimal(mwh), Decimal(60)) == amount


@pytest.mark.parametrize(
    ("notice", "end", "start"),
    [
        (12 * HOUR - SECOND, "11:00", "10:00"),
        (-HOUR, "11:00", "10:00"),
        (12 * HOUR, "12:00", None),
        (12 * HOUR, "12:01", "12:00"),
    ],
)
def test_q8_1_1_a_twelve_hours_of_notice_excuse_the_first_two_hours(notice, end, start):
    found = claim_rules.compensation_period(Span(at("10:00"), at(end)), at("10:00") - notice)
    assert found == (start and Span(at(start), at(end)))


def test_q8_1_1_b_a_period_is_relevant_if_its_gate_closed_in_the_compensation_period():
    assert claim_rules.relevant_periods(Span(at("10:00"), at("11:00"))) == [at("11:00"), at("11:30")]
    assert claim_rules.relevant_periods(Span(at("10:01"), at("10:29"))) == []


def test_q8_2_1_a_claim_has_ten_business_days():
    assert claim_rules.outage_claim_deadline(Span(at("10:00"), at("11:00"))) == date(2026, 1, 28)

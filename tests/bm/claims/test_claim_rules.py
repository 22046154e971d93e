"""The rules for claims, each by its paragraph."""

from datetime import date
from decimal import Decimal
from fractions import Fraction

import pytest

from asdp.bm.acceptances.rules.volumes import AcceptedVolume, total_cost
from asdp.bm.claims import rules as claim_rules
from asdp.bm.rules.data import Pair
from asdp.time.span import HOUR, SECOND, Span
from tests.support.xml import at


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
    assert total_cost(taken) == 90_000 - 140 + 9000
    assert total_cost(claim_rules.reprice(taken, [(at("10:00"), 1)], Decimal(90))) == 8 * 90 + 9000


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

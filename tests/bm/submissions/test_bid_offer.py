"""The V_ and C_ rules for bid-offer data."""

from datetime import timedelta

from tests.support.bm import pairs
from tests.support.edt_records import at, by_line, codes, pair, pair_set, validate_records


def numbered(*numbers):
    return [pair(number) for number in numbers]


def test_v_bod_1_times_are_on_the_boundaries_of_periods():
    assert codes(*pair_set("12:30", "17:00")) == set()
    assert codes(*pair_set("12:01", "12:30")) == codes(*pair_set("12:00", "12:29")) == {"V_BOD_1"}


def test_v_bod_2_it_starts_before_it_ends():
    assert codes(*pair_set("12:00", "12:30")) == set()
    assert codes(*pair_set("12:00", "12:00")) == codes(*pair_set("12:30", "12:00")) == {"V_BOD_2"}


def test_v_bod_3_a_pair_number_is_from_minus_five_to_five_but_not_zero():
    ten = numbered(-5, -4, -3, -2, -1, 1, 2, 3, 4, 5)
    assert codes(*ten) == set()
    for number in (-6, 0, 1.5, 6):
        assert by_line(*ten, pair(number)) == [(11, "V_BOD_3")]


def test_v_bod_4_levels_are_integers_within_9999_mw():
    assert codes(pair(-1, -9999), pair(1, 9999)) == set()
    assert by_line(pair(-1, -10000), pair(1, 10000)) == [(1, "V_BOD_4"), (2, "V_BOD_4")]
    assert codes(pair(-1), pair(1, 1.5, mw_to=1)) == codes(pair(-1), pair(1, 1, mw_to=1.5)) == {"V_BOD_4", "V_BOD_5"}


def test_v_bod_5_the_two_levels_are_equal():
    assert codes(pair(-1), pair(1, 50, mw_to="50.0")) == set()
    assert by_line(pair(-1), pair(1, 50, mw_to=51)) == [(2, "V_BOD_5")]


def test_v_bod_6_a_level_has_its_pair_numbers_sign_or_is_zero():
    assert codes(pair(-1, 0), pair(1, 0)) == set()
    assert by_line(pair(-1, 1), pair(1, -1)) == [(1, "V_BOD_6"), (2, "V_BOD_6")]
    assert codes(pair(-1), pair(1, 1, mw_to=-1)) == {"V_BOD_5", "V_BOD_6"}


def test_v_bod_7_no_field_is_null():
    for place in range(3, 10):
        fields = pair(1).split(",")
        fields[place] = ""
        assert by_line(pair(-1), ",".join(fields)) == [(2, "V_BOD_7")]


def test_v_bod_8_prices_are_within_99999_to_two_decimal_places():
    assert codes(pair(-1, offer="0.01", bid="-99999.00"), pair(1, offer="99999.00", bid="1.250")) == set()
    for offer, bid in (("99999.01", 20), (30, "-99999.01"), ("30.001", 20), (30, "19.999")):
        assert codes(*pair_set(offer=offer, bid=bid)) == {"V_BOD_8"}


def test_v_bod_9_its_gate_is_still_open():
    assert codes(*pair_set("11:30"), notified=at("10:30") - timedelta.resolution) == set()
    assert codes(*pair_set("11:30"), notified=at("10:30")) == {"V_BOD_9"}


def test_v_bod_10_it_ends_by_the_submission_maximum_date():
    assert codes(*pair_set(end="2026-01-19 05:00")) == set()
    assert codes(*pair_set(end="2026-01-19 05:30")) == {"V_BOD_10"}


def test_v_bod_11_the_unit_has_edl():
    assert by_line(*pair_set(), *pair_set(unit="NO_EDL-1")) == [(3, "V_BOD_11"), (4, "V_BOD_11")]


def test_c_bod_1_sets_do_not_overlap():
    assert codes(*pair_set("12:00", "13:00"), *pair_set("13:00", "13:30")) == set()
    assert by_line(*pair_set("12:00", "13:00"), *pair_set("12:30", "13:30")) == [(n, "C_BOD_1") for n in (1, 2, 3, 4)]


def test_c_bod_2_offer_prices_do_not_fall_as_numbers_rise():
    assert codes(pair(1, offer=30), pair(-1, offer=30)) == set()
    assert by_line(pair(1, offer=29.99), pair(-1, offer=30)) == [(1, "C_BOD_2")]


def test_c_bod_3_bid_prices_do_not_fall_as_numbers_rise():
    assert codes(pair(-2, bid=20), pair(-1, bid=20), pair(1)) == set()
    assert by_line(pair(-2, bid=20), pair(-1, bid=19.99), pair(1)) == [(2, "C_BOD_3")]


def test_c_bod_4_a_set_has_pairs_one_and_minus_one_and_skips_no_number():
    assert codes(*numbered(3, -1, 1, 2)) == set()
    for numbers in ((1,), (-1,), (1, 2), (-2, 2), (-1, 1, 3), (-3, -1, 1), (-1, 1, 1)):
        assert codes(*numbered(*numbers)) == {"C_BOD_4"}
    assert "lacks pair -1, 2" in validate_records(*numbered(1, 3)).findings[0].why


def test_c_bod_5_an_offer_is_not_below_its_bid():
    assert codes(pair(-1), pair(1, offer=30, bid=30)) == set()
    assert by_line(pair(-1), pair(1, offer=30, bid=30.01)) == [(2, "C_BOD_5")]


def test_c_bod_6_only_the_outermost_pairs_may_be_zero():
    assert codes(pair(-2, 0), pair(-1, -1), pair(1, 1), pair(2, 0)) == set()
    assert by_line(pair(-2), pair(-1, 0), pair(1, 0), pair(2)) == [(2, "C_BOD_6"), (3, "C_BOD_6")]
    assert codes(pair(-1), pair(1, 5, mw_to=0), pair(2)) == {"V_BOD_5", "C_BOD_6"}


def test_records_in_any_order_become_sets_in_order():
    verdict = validate_records(
        pair(1, start="13:00", end="14:00"), pair(1, 5, 40.5), pair(-1, start="13:00", end="14:00"), pair(-1)
    )
    assert verdict.accepted["BMUNIT01"].pair_sets == [
        pairs(at("12:00"), at("12:30"), (-1, -10, 30, 20), (1, 5, "40.5", 20)),
        pairs(at("13:00"), at("14:00"), (-1, -10, 30, 20), (1, 10, 30, 20)),
    ]

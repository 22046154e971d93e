"""The rules for exceptional events, each by its paragraph."""

from datetime import date
from decimal import Decimal

import pytest

from asdp.bm.events import rules as event_rules
from asdp.bm.events.rules import DemandControlEvent, DemandControlMethod, DemandControlStage, PriceLimits
from asdp.bm.rules.data import Pair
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

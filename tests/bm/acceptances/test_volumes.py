"""Accepted volumes and their cost."""

from decimal import Decimal
from fractions import Fraction
from itertools import pairwise

from hypothesis import given
from hypothesis import strategies as st

from asdp.bm.acceptances.rules import volumes
from asdp.bm.rules.data import Level
from tests.support.unit_snapshot import line, make_snapshot


def taken(profile, **data):
    held = make_snapshot(**data)
    return volumes.accepted_volumes(line(profile), held.accepted, held.levels_of(Level.PN), held.pair_sets)


def table(profile, **data):
    return [
        (f"{it.period:%H:%M}", it.pair.number, it.offer_mwh, it.bid_mwh, it.cost_gbp) for it in taken(profile, **data)
    ]


def test_each_pair_has_the_part_of_the_ramp_that_lies_in_its_band():
    assert table([(0, 100), (12, 220), (36, 220)]) == [
        ("10:00", 1, Fraction(275, 12), 0, Decimal("1833.33")),
        ("10:00", 2, Fraction(301, 12), 0, Decimal(3010)),
        ("10:30", 1, 5, 0, 400),
        ("10:30", 2, 7, 0, 840),
    ]


def test_t3_4a_the_last_pair_is_stretched_away_from_zero():
    assert table([(0, 700), (6, 700)]) == [("10:00", 1, 5, 0, 400), ("10:00", 2, 55, 0, 6600)]
    assert table([(0, -700), (6, -700)], pn=-100) == [("10:00", -2, 0, -55, -550), ("10:00", -1, 0, -5, -150)]
    assert table([(0, 600), (6, 600), (6, -600), (12, -600)], pn=0) == [
        ("10:00", -2, 0, -55, -550),
        ("10:00", -1, 0, -5, -150),
        ("10:00", 1, 5, 0, 400),
        ("10:00", 2, 55, 0, 6600),
    ]


def test_t3_4b_towards_zero_there_is_one_more_pair_at_no_price():
    assert table([(0, 0), (6, 0)], pn=200) == [
        ("10:00", -3, 0, -5, 0),
        ("10:00", -2, 0, -10, -100),
        ("10:00", -1, 0, -5, -150),
    ]
    assert table([(0, 0), (6, 0)], pn=-200)[1:] == [("10:00", 2, 10, 0, 1200), ("10:00", 3, 5, 0, 0)]
    assert table([(0, 50), (6, 50)], pn=200, accepted=[((0, 0), (6, 0))]) == [("10:00", -3, 5, 0, 0)]


def test_t3_4b_the_rule_changes_at_the_moment_that_the_fpn_crosses_zero():
    found = table([(0, 210), (3, 180)], pn=((0, 10), (3, -20)), ladder=((1, 80, 60, 0),))
    assert found == [("10:00", 1, 6, 0, 360), ("10:00", 2, 4, 0, 0)]


def test_it_is_measured_from_the_previous_acceptance_so_undoing_an_offer_is_a_bid():
    assert table([(0, 130), (12, 130)], accepted=[((0, 200), (6, 200))]) == [
        ("10:00", 1, 3, -2, 3 * 80 - 2 * 70),
        ("10:00", 2, 0, -5, -550),
    ]


def test_t3_4b_a_side_with_no_pair_has_its_first_at_no_price():
    assert table([(0, 160), (6, 160), (6, 40), (12, 40)], ladder=()) == [("10:00", -1, 0, -6, 0), ("10:00", 1, 6, 0, 0)]


def test_the_fpn_is_cut_to_whole_mw_at_the_end_of_a_period_as_it_is_published():
    found = table([(0, 120), (30, 120)], pn=((0, 100), (40, 110)))  # 107.5 MW at 10:30 is published as 108.
    assert found == [("10:00", 1, 8, 0, 640)]


@st.composite
def profiles(draw, first=(), last=()):
    times = sorted({*first, *draw(st.sets(st.integers(0, 40), min_size=2, max_size=4)), *last})
    return [(each, draw(st.integers(-200, 400))) for each in times]


def at_time(profile, time):
    for (start, first), (end, last) in zip(profile, profile[1:], strict=False):  # noqa: RUF007
        if start <= time < end:
            return first + (last - first) * (time - start) / (end - start)
    return None


@given(profiles(), profiles(), profiles([0, 30], [40]))
def test_it_agrees_with_adding_up_each_second(new, earlier, fpn):
    model = dict.fromkeys(((number, sign) for number in range(-3, 4) for sign in (1, -1)), 0)
    for time in ((second + 0.5) / 60 for second in range(new[0][0] * 60, new[-1][0] * 60)):
        zero = at_time(fpn, time)
        before = zero if at_time(earlier, time) is None else at_time(earlier, time)
        bottom, top = -150 if zero > 0 else -1e6, 150 if zero < 0 else 1e6
        edges = {-3: (-1e6, bottom), -2: (bottom, -50), -1: (-50, 0), 1: (0, 50), 2: (50, top), 3: (top, 1e6)}
        for number, (low, high) in edges.items():
            change = min(max(at_time(new, time) - zero, low), high) - min(max(before - zero, low), high)
            model[number, 1 if change > 0 else -1] += change / 3600
    found = taken(new, pn=fpn, accepted=[earlier])
    # At a crossing, the model can put up to 250 MW in the wrong pair for half a second.
    crossings = sum(first * last < 0 for (_, first), (_, last) in pairwise(fpn))
    for (number, sign), mwh in model.items():
        own = sum(it.offer_mwh if sign > 0 else it.bid_mwh for it in found if it.pair.number == number)
        assert abs(own - mwh) < (0.005 if abs(number) == 1 else 0.005 + crossings * 250 / 7200)

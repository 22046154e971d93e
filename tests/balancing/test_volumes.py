"""Accepted volumes and their cost."""

from decimal import Decimal
from fractions import Fraction

from hypothesis import given
from hypothesis import strategies as st

from asdp.balancing.rules.data import Level
from asdp.balancing.rules.instructions import offers, volumes
from tests.support.situation import line, minute, plain, rates, situation


def taken(profile, **data):
    held = situation(**data)
    return volumes.volumes(line(profile), held.accepted, held.of(Level.PN), held.pair_sets)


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


def test_q5_1_12_the_outermost_pair_is_stretched():
    assert table([(0, 700), (6, 700)]) == [("10:00", 1, 5, 0, 400), ("10:00", 2, 55, 0, 6600)]
    assert table([(0, -500), (6, -500)]) == [("10:00", -2, 0, -55, -550), ("10:00", -1, 0, -5, -150)]


def test_it_is_measured_from_the_previous_acceptance_so_undoing_an_offer_is_a_bid():
    assert table([(0, 130), (12, 130)], accepted=[((0, 200), (6, 200))]) == [
        ("10:00", 1, 3, -2, 3 * 80 - 2 * 70),
        ("10:00", 2, 0, -5, -550),
    ]


def test_with_no_prices_it_is_pair_0():
    assert table([(0, 160), (6, 160)], ladder=()) == [("10:00", 0, 6, 0, 0)]


@st.composite
def profiles(draw, first=(), last=()):
    times = sorted({*first, *draw(st.sets(st.integers(0, 40), min_size=2, max_size=4)), *last})
    return [(each, draw(st.integers(-200, 400))) for each in times]


def at_time(profile, time):
    for (start, first), (end, last) in zip(profile, profile[1:], strict=False):  # noqa: RUF007
        if start <= time < end:
            return first + (last - first) * (time - start) / (end - start)
    return None


@given(profiles(), profiles(), profiles([0], [40]))
def test_it_agrees_with_adding_up_each_second(new, earlier, fpn):
    edges = {-2: (-1e6, -50), -1: (-50, 0), 1: (0, 50), 2: (50, 1e6)}
    model = dict.fromkeys(((number, sign) for number in edges for sign in (1, -1)), 0)
    for time in ((second + 0.5) / 60 for second in range(new[0][0] * 60, new[-1][0] * 60)):
        zero = at_time(fpn, time)
        before = zero if at_time(earlier, time) is None else at_time(earlier, time)
        for number, (low, high) in edges.items():
            change = min(max(at_time(new, time) - zero, low), high) - min(max(before - zero, low), high)
            model[number, 1 if change > 0 else -1] += change / 3600
    found = taken(new, pn=fpn, accepted=[earlier])
    for (number, sign), mwh in model.items():
        own = sum(it.offer_mwh if sign > 0 else it.bid_mwh for it in found if it.pair.number == number)
        assert abs(own - mwh) < 0.005


def offered(by=None, **data):
    found = offers.offer(situation(**data), minutes=20, by=by and minute(by))
    return found if isinstance(found, str) else (found.level, found.least_mw, list(found.tranches))


def test_an_offer_is_the_pairs_above_what_is_committed_as_far_as_the_unit_can_go():
    assert offered() == (100, 0, [(50, 80), (100, 120)])
    assert offered(mel=170) == (100, 0, [(50, 80), (20, 120)])
    assert offered(by=5, nto=2, rure=rates(10)) == (100, 0, [(30, 80)])
    assert offered(accepted=[((0, 160), (90, 160))]) == (160, 0, [(90, 120)])
    assert offered(accepted=[((0, 70), (90, 70))]) == (70, 0, [(30, 40), (50, 80), (100, 120)])
    assert offered(pn=0, sel=60) == (0, 60, [(50, 80), (100, 120)])
    assert offered(pn=-40, sil=-40) == (-40, 40, [(40, 80)])


def test_a_unit_with_no_offer_says_why():
    assert offered(pn=0, ndz=30, by=20) == "it cannot start before 10:30Z"
    assert (
        offered(pn=0, sel=60, by=5, rure=rates(10))
        == offered(pn=0, mel=0)
        == "it has nothing to offer above 0 MW in time"
    )
    assert offered(ladder=()).startswith("it has no bid-offer data")


def test_an_offer_becomes_a_profile_that_fits_or_says_why_not():
    held = situation(nto=2, rure=rates(10), mdv=20, mdp=60)
    offer = offers.offer(held, minutes=20)
    assert plain(offers.points(held, offer, 40, minutes=20, by=None)) == [(2, 100), (6, 140), (26, 140), (27, 100)]
    assert "its MDV is 20 MWh" in offers.points(held, offer, 100, minutes=20, by=None)


def test_an_offer_adds_the_mw_that_were_quoted_or_is_not_taken():
    def taken(mw, minutes, **data):
        held = situation(rure=rates(10), **data)
        found = offers.points(held, offers.offer(held, minutes=minutes), mw, minutes=minutes, by=None)
        return found if isinstance(found, str) else max(level for _, level in found)

    assert taken(10, 10, pn=((-60, 100), (60, 100), (61, 200), (300, 200))) == 110
    assert taken(10, 10, mel=((0, 500), (60, 500), (60, 100), (120, 100))) == 110
    assert "would not add 20 MW" in taken(20, 30, pn=((-60, 0), (45, 0), (50, 200), (300, 200)), mnzt=60)
    assert "held down" in taken(20, 1, pn=0, accepted=[((5, 100), (60, 100))], rdre=rates(1))
    assert "would not add 20 MW" in taken(20, 30, pn=((-60, 100), (10, 100), (20, 0), (300, 0)))

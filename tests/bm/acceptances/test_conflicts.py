"""Q5.2.1 and Q5.3.1, and the profiles that are built to keep to them."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from asdp.bm.acceptances.rules import conflicts, profile_builder
from asdp.bm.acceptances.rules.conflicts import profile_error
from asdp.time.span import SECOND, Span
from tests.support.unit_snapshot import NOW, make_snapshot, minute, plain, points, rates

UP = ((2, 100), (7, 150), (37, 150), (42, 100))
DOWN = ((2, 100), (7, 50), (37, 50), (42, 100))
RUN = ((10, 0), (15, 50), (35, 50), (40, 0))
STOP = ((10, 100), (15, 0), (35, 0), (40, 100))
DIP = ((-60, 200), (10, 200), (11, 50), (40, 50), (41, 200), (200, 200))
PUMP = ((10, 0), (15, -50), (35, -50), (40, 0))

# The profile, the data that just allows it, and the data that just does not.
CASES = {
    "start_level": (UP, {"pn": ((0, 100), (3, 101), (90, 101))}, {"pn": 101}),
    "start_level after an acceptance": (
        UP,
        {"pn": 7, "accepted": [((0, 100), (2, 100))]},
        {"accepted": [((0, 7), (9, 7))]},
    ),
    "mel": (UP, {"mel": 150}, {"mel": ((0, 200), (20, 200), (20, 149), (21, 149), (21, 200), (90, 200))}),
    "mel that the FPN already breaks": (DOWN, {"mel": 60}, None),
    "mel while the FPN dips": (((5, 200), (45, 200)), {"pn": 200, "mel": 100}, {"pn": DIP, "mel": 100}),
    "cec with no MEL": (((2, 100), (7, 1001)), {"pn": ((0, 100), (2, 100), (7, 1001), (90, 1001))}, {"pn": 100}),
    "cec below the MEL": (((2, 100), (7, 1001)), {"pn": ((0, 100), (2, 100), (7, 1001), (90, 1001))}, {"mel": 9999}),
    "cec reached and not passed": (((2, 100), (7, 1000), (9, -1000)), {}, None),
    "cec with no MIL": (((2, 100), (7, -1001)), {"mil": -1001}, {"pn": 100}),
    "cec where the MIL runs out": (((2, 100), (7, -1001)), {"mil": -1001}, {"mil": ((0, -1001), (6, -1001))}),
    "mdv with no MDP": (UP, {"mdv": 29}, {"mdv": 28}),
    "sel that rises for a time": (
        DOWN,
        {"sel": 40},
        {"sel": ((0, 40), (20, 40), (20, 90), (25, 90), (25, 40), (90, 40))},
    ),
    "run_up_rate across the FPN's own step": (
        ((29, 0), (30, 300), (40, 300)),
        {"pn": ((0, 0), (29, 0), (30, 300), (90, 300)), "rure": rates(1)},
        {"pn": ((0, 0), (30, 0), (30, 300), (90, 300)), "rure": rates(1)},
    ),
    "ndz of a unit that is kept on": (
        ((2, 100), (40, 100)),
        {"pn": ((0, 100), (10, 100), (11, 0), (90, 0)), "ndz": 30},
        None,
    ),
    "mil": (PUMP, {"pn": 0, "mil": -50}, {"pn": 0, "mil": -49}),
    "sel": (DOWN, {"sel": 50}, {"sel": 51}),
    "sel at a turn": (((2, 100), (7, 50), (12, 100)), {"sel": 50}, {"sel": 51}),
    "sel on the way to zero": (STOP, {"sel": 90}, None),
    "sil": (PUMP, {"pn": 0, "sil": -50}, {"pn": 0, "sil": -51}),
    "run_up_rate": (UP, {"rure": rates(9.9)}, {"rure": rates(9.8)}),
    "run_up_rate over an elbow": (UP, {"rure": rates(5, 110, 20)}, {"rure": rates(5, 120, 20)}),
    "run_up_rate while importing": (PUMP, {"pn": 0, "ruri": rates(5, -40, 20)}, {"pn": 0, "ruri": rates(5, -30, 20)}),
    "run_up_rate of a step": (((2, 100), (3, 100), (3, 150), (9, 150)), {"rure": rates(99)}, {"rure": rates(98)}),
    "run_down_rate": (DOWN, {"rdre": rates(5, 90, 20)}, {"rdre": rates(5, 80, 20)}),
    "run_down_rate while importing": (PUMP, {"pn": 0, "rdri": rates(5, -10, 20)}, {"pn": 0, "rdri": rates(5, -20, 20)}),
    "nto": (UP, {"nto": 2, "ntb": 9, "ndz": 60}, {"nto": 3}),
    "ntb": (DOWN, {"ntb": 2, "nto": 9}, {"ntb": 3}),
    "ndz": (RUN, {"pn": 0, "ndz": 10}, {"pn": 0, "ndz": 11}),
    "ndz of a unit that was bid to zero": (RUN, {"ndz": 60, "accepted": [((0, 0), (90, 0))]}, None),
    "mzt": (STOP, {"mzt": 20}, {"mzt": 21}),
    "mzt since its last run": (RUN, *({"pn": ((-99, 9), (-20, 9), (-20, 0), (600, 0)), "mzt": n} for n in (30, 31))),
    "mnzt": (RUN, {"pn": 0, "mnzt": 30}, {"pn": 0, "mnzt": 31}),
    "mnzt of a run that is left open": (((10, 0), (15, 50), (90, 50)), {"pn": 0, "mnzt": 240}, None),
    "mdv": (UP, {"mdv": 25, "mdp": 30}, {"mdv": 24, "mdp": 30}),
    "mdv of bids": (DOWN, {"mdv": -25, "mdp": 30}, {"mdv": -24, "mdp": 30}),
    "mdv with an earlier acceptance": (
        UP,
        *({"mdv": n, "mdp": 99, "accepted": [((-30, 160), (-20, 160))]} for n in (39, 38)),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_q5_2_1_each_conflict_is_found_and_explained(case):
    profile, allowing, forbidding = CASES[case]
    assert conflicts.find_conflicts(make_snapshot(**allowing), points(*profile)) == []
    if forbidding:
        (found,) = conflicts.find_conflicts(make_snapshot(**forbidding), points(*profile))
        assert found.code == case.split()[0]
        assert any(character.isdigit() for character in found.why)


def barred(start, end, *, emergency=False, **data):
    return [
        it.code
        for it in conflicts.hard_errors(make_snapshot(**data), Span(minute(start), minute(end)), emergency=emergency)
    ]


def test_q5_3_1_it_lies_between_the_acceptance_time_and_the_end_of_the_last_closed_period():
    assert barred(0, 90) == barred(0, 90, now=NOW + 59 * SECOND) == []
    assert barred(-1, 91) == ["before_acceptance_time", "beyond_window"]
    assert barred(0, 61, now=NOW - SECOND) == ["beyond_window"]


def test_only_an_emergency_instruction_does_without_edl_an_fpn_or_prices():
    lacking = {"has_edl": False, "pn": ((0, 5), (30, 5)), "ladder": ()}
    assert barred(0, 31, **lacking) == ["no_edl", "no_fpn", "no_bid_offer_data"]
    assert barred(0, 31, emergency=True, **lacking) == []


def test_q5_4_nothing_is_accepted_for_a_suspended_period():
    suspended = [Span(minute(30), minute(60))]
    assert (barred(0, 30, suspended=suspended), barred(0, 31, emergency=True, suspended=suspended)) == (
        [],
        ["suspended"],
    )


BUILT = {
    "elbows": (
        {"nto": 2, "rure": rates(5, 110, 20), "rdre": rates(7)},
        150,
        [(2, 100), (4, 110), (6, 150), (26, 150), (34, 100)],
    ),
    "through zero": (
        {"pn": -20, "ruri": rates(10), "rure": rates(50)},
        50,
        [(0, -20), (2, 0), (3, 50), (23, 50), (24, 0), (25, -20)],
    ),
    "NDZ and MNZT": ({"pn": 0, "ndz": 15, "mnzt": 40}, 50, [(15, 0), (16, 50), (54, 50), (55, 0)]),
    "MZT": ({"pn": ((-99, 9), (-5, 9), (-5, 0), (600, 0)), "mzt": 30}, 50, [(25, 0), (26, 50), (46, 50), (47, 0)]),
    "an MNZT beyond the window": ({"pn": 0, "mnzt": 240}, 50, [(0, 0), (1, 50), (90, 50)]),
    "a ramp beyond the window": ({"rure": rates(1)}, 300, [(0, 100), (90, 190)]),
    "a moving FPN": (
        {"pn": ((0, 100), (21, 100), (41, 0), (90, 0)), "rdre": rates(10)},
        150,
        [(0, 100), (1, 150), (21, 150), (31, 50)],
    ),
}


@pytest.mark.parametrize("case", BUILT)
def test_a_profile_is_built_to_fit(case):
    data, target, expected = BUILT[case]
    assert plain(profile_builder.build_to_level(make_snapshot(**data), target, 20).points) == expected


def test_no_profile_starts_after_the_window():
    assert profile_builder.build_to_level(make_snapshot(0, ndz=90), 50, 20) is None


LEVELS = st.just(0) | st.integers(-200, 400)
RATES = st.sampled_from([0.2, 3, 17.5, 999])


@st.composite
def situations(draw):
    times = sorted(draw(st.sets(st.integers(-60, 120), max_size=4)))
    return make_snapshot(
        [(each, draw(LEVELS)) for each in (-600, *times, 600)],
        now=NOW + draw(st.sampled_from([0, 20, 1200])) * SECOND,
        rure=rates(draw(RATES), 50, draw(RATES), 200, draw(RATES)),
        rdre=rates(draw(RATES), 120, draw(RATES)),
        ruri=rates(draw(RATES), -30, draw(RATES)),
        rdri=rates(draw(RATES), -30, draw(RATES)),
        **{each: draw(st.integers(0, 5)) for each in ("nto", "ntb")},
        **{each: draw(st.sampled_from([0, 10, 45])) for each in ("ndz", "mzt", "mnzt")},
    )


@settings(max_examples=300)
@given(situations(), LEVELS, st.integers(1, 90))
def test_whatever_is_built_is_a_profile_within_the_window_and_the_ramp_rates(held, target, minutes):
    if found := profile_builder.build_to_level(held, target, minutes):
        assert profile_error(found.points) is None
        assert list(conflicts.hard_errors(held, Span(found.points[0].time, found.points[-1].time))) == []
        assert {it.code for it in conflicts.find_conflicts(held, found.points)} <= {"mzt", "mnzt"}
        assert not found.returns or held.is_committed(*found.points[-1])

"""Our readings of the Service Terms, SR1 to SR14, and the service day."""

from datetime import date
from decimal import Decimal

import pytest

from asdp.slow_reserve.rules.days import service_day, to_moment, windows
from asdp.slow_reserve.rules.inputs import Unit
from asdp.slow_reserve.rules.judging import Judge, judge
from asdp.slow_reserve.rules.results import Code
from tests.slow_reserve.rules.builders import (
    DAY,
    IDLE,
    LAST_WINDOW,
    NSR,
    PSR,
    at,
    award,
    bm,
    codes,
    declared,
    figures,
    flat,
    instruction,
    level,
    metered,
    metering_of,
    non_bm,
    rates,
    row,
)

RUN = (5, 0), (7, 10), (20, 10), (22, 0)
CROSSING = (20, 0), (22, 10), (50, 10), (52, 0)


@pytest.mark.parametrize(
    ("day", "start", "count"),
    [(DAY, "06-09 22:00", 48), (date(2026, 3, 29), "03-28 23:00", 46), (date(2026, 10, 25), "10-24 22:00", 50)],
)
def test_a_service_day_starts_at_23_00_in_london(day, start, count):
    every = windows(day)
    assert (f"{to_moment(every.start):%m-%d %H:%M}", len(every)) == (start, count)
    assert service_day(every.start - 1) < service_day(every.start) == service_day(every.stop - 1) == day


def test_sr1_a_unit_of_neither_kind_is_judged_only_for_splt():
    unknown = row(Unit("U", [award()]))
    assert (unknown.verdict, set(Code) - set(unknown.not_judged)) == ("not judged", {Code.SPLT})
    assert unknown[-3:] == (None, None, None)
    assert row(Unit("U", [award(), award(product="PQR")])).defaults == [Code.SPLT]


def test_sr1_a_repeat_replaces_the_earlier():
    unit = non_bm(award(0, 60, mw=4), award(), declarations=[declared(0, 4), declared(0), declared(30, 4)])
    assert [(each.contracted_mw, each.verdict) for each in judge(unit, DAY, IDLE)] == [(10, "paid"), (4, "paid")]
    assert codes(non_bm(baselines=[level(0, 30, 0), level(30, 60, 0), level(0, 20, 0)])) == "DATA"


def test_sr2_what_is_absent_was_not_submitted_only_on_a_day_that_has_rows():
    assert codes(non_bm(declarations=[], baselines=[]), None) == "ADEC? COVR? DATA? VOL?"
    assert (
        codes(non_bm(declarations=[declared(300, product=NSR)], baselines=[level(300, 330, 0)])) == "ADEC COVR DATA VOL"
    )
    assert codes(bm(bod={})) == "COVR? VOL?"
    assert codes(bm(bod={-1: flat(-10)})) == "COVR VOL"
    end = LAST_WINDOW + 30
    last = non_bm(award(LAST_WINDOW, end), declarations=[declared(LAST_WINDOW)], baselines=[level(0, end, 0)])
    assert codes(last, None, LAST_WINDOW) == "COVR? DATA?"
    assert Judge(last, complete=True).day(DAY, paperwork_only=True)[0].defaults == [Code.COVR]


def test_sr2_a_blank_is_unknown_and_one_side_of_an_or_is_enough():
    assert codes(non_bm(declarations=[declared(0, None)])) == "ADEC? VOL?"
    assert codes(non_bm(declarations=[declared(0, None, None)])) == "VOL ADEC?"
    assert codes(non_bm(), metered(but={5: None})) == "DATA?"
    assert codes(non_bm(), metered(but={5: None}, without=[6])) == "DATA"
    assert codes(non_bm(baselines=[level(0, 1, 0)]), None) == "COVR DATA"
    assert codes(bm(NTO=16, RURE=None)) == "RESP SRMP?"
    assert row(bm(mel=[], MNZT=0)).why == "AVAL not judged: needs MEL."


def test_sr2_a_test_with_nothing_to_apply_to_passes():
    assert codes(non_bm(instructions=None)) == codes(bm(acceptances=None)) == "CDEL? CRSP?"
    assert codes(non_bm(instructions=None, response_s=721)) == "CDEL? CRSP? DRMP?"
    assert codes(non_bm(response_s=721), None) == "DATA?"
    assert codes(non_bm(capacity_mw=None)) == "CEAS? RESP?"


def test_sr2_why_says_which_input_to_add():
    assert "needs a file of instructions (only its header" in row(non_bm(instructions=None)).why
    assert "needs a file of acceptances (BOALF; only its header" in row(bm(acceptances=None)).why
    assert row(non_bm(), None).why == "DATA not judged: needs metering."
    last = LAST_WINDOW
    unit = non_bm(
        award(last, last + 30),
        declarations=[declared(last), declared(last + 30)],
        baselines=[level(last, last + 30, 0), level(last + 30, last + 60, 0)],
    )
    own_only = metering_of(dict.fromkeys(range(at(last), at(last + 30), 15), 0))
    assert row(unit, own_only, last).why == "DATA not judged: needs the next window's metering."


def test_sr3_lateness_is_outside_the_verdict():
    notified_afterwards = [level(0, 60, 50, rank=(at(600), 1))]
    assert row(bm(mel=notified_afterwards)).verdict == "paid"


def test_sr4_only_ticks_count_and_the_latest_row_wins():
    assert codes(bm(mel=[*flat(50), level(5.05, 5.25, 0, rank=(1,))])) == ""
    assert codes(bm(mel=[*flat(50), level(5.25, 5.3, 0, rank=(1,))])) == "AVAL"
    assert codes(bm(mel=[level(0, 60, 50, rank=(2, 1)), level(0, 30, 0, rank=(1, 9))])) == ""
    assert codes(bm(mel=[level(0, 30, 0, rank=(2, 9)), level(0, 60, 50, rank=(2, 1))])) == "AVAL"
    assert codes(bm(MZT=[(0, 60), (30, 61)])) == ""
    assert codes(bm(MZT=[(0.1, 60)])) == "MZT?"


@pytest.mark.parametrize(
    ("product", "pn", "limit", "sel", "sil", "has_room"),
    [
        (PSR, 0, 10, 10, 0, True),
        (PSR, 0, 50, 11, 0, False),
        (PSR, 5, 50, 11, 0, False),
        (PSR, 11, 21, 11, 0, True),
        (PSR, 12, 21, 11, 0, False),
        (PSR, -15, -20, 5, -5, True),
        (PSR, -14, 50, 5, -5, False),
        (PSR, -5, 5, 5, -5, True),
        (PSR, -5, 4, 0, 0, False),
        (NSR, 15, 20, 5, -5, True),
        (NSR, 14, -50, 5, -5, False),
        (NSR, 5, -5, 5, -5, True),
        (NSR, 0, -9, 0, 0, False),
        (NSR, -1, -11, 5, -30, True),
        (NSR, -2, -11, 0, 0, False),
    ],
)
def test_sr5_room(product, pn, limit, sel, sil, has_room):
    unit = bm(award(product=product), pn=flat(pn), mel=flat(limit), mil=flat(limit), SEL=sel, SIL=sil, MNZT=0)
    assert codes(unit) == ("" if has_room else "AVAL")


def test_sr6_notice():
    assert codes(bm(NDZ=15)) == codes(bm(award(product=NSR), NTB=15)) == "RESP"
    assert codes(bm(NDZ=15, pn=flat(1))) == codes(bm(NDZ=None, pn=flat(1))) == codes(bm(NTB=15)) == ""
    assert row(bm(NDZ=15, pn=[level(0, 60, -5, 25)])).findings[0].time == at(10)
    assert codes(non_bm(capacity_mw=20, response_s=1080, full_delivery_s=600, cease_s=1800)) == ""


def test_sr6_ramps_follow_the_elbows_and_need_only_the_rates_on_the_path():
    stepped = {"pn": flat(-2), "RURI": rates(1), "RURE": rates(2, 4, 1, 7, 0.1)}
    assert "takes 17 min" in row(bm(**stepped)).why
    assert codes(bm(award(mw=9), **stepped)) == ""
    assert "takes 16.8 min" in row(bm(RDRE=rates(10, 2, 0.125), RURI=None, RDRI=None)).why
    assert codes(bm(RURE=rates(10, 10, None), RURI=None)) == ""


def test_sr7_the_profile():
    signed = instruction((5, 0), (5, -10), (20, -10), (20, 0), product=NSR)
    unit = non_bm(award(product=NSR), declarations=[declared(0, product=NSR)], instructions=[signed])
    profile = {tick.time: tick.profile for tick in Judge(unit).evidence(NSR, at(0))}
    assert [profile[at(minutes)] for minutes in (4.75, 5, 19.75, 20)] == [0, 10, 10, 0]
    through_the_pn = bm(pn=flat(10), acceptances=[level(0, 30, 0, 40)])
    assert figures(through_the_pn)[0] == "5.625"


def test_sr7_an_unfinished_instruction_leaves_the_rest_of_the_day_unknown():
    unit = non_bm(award(0, 750), instructions=[instruction((35, 0), (37, 10))])
    rows = judge(unit, DAY) + judge(unit, date(2026, 6, 11))
    assert [each.instructed_mwh for each in rows] == [0, *[None] * 23, 0]


@pytest.mark.parametrize(("restarts_at_mw", "expected"), [(0, "CDEL CRSP"), (10, "CDEL")])
def test_sr7_a_run_is_broken_only_if_the_profile_is_0_at_some_instant(restarts_at_mw, expected):
    first = [level(0, 10, 10), level(10, 11, 10, 0)]
    second = [level(11, 12, restarts_at_mw, 10), level(12, 20, 10)]
    assert codes(bm(acceptances=first + second), metered((10, 10), (11, 0))) == expected


def test_sr7_a_run_has_one_check_tick():
    two_steps = (5, 0), (6.1, 5), (10, 5), (11, 10), (20, 10), (21, 0)
    unit = non_bm(instructions=[instruction(*two_steps)])
    assert codes(unit, metered(*two_steps, but={6: 1, 11: 9})) == ""
    assert codes(unit, metered(*two_steps, but={6.25: 4})) == "CRSP"
    twice = [instruction((1, 0), (2, 10), (3, 10), (5, 0)), instruction(*RUN, name="2")]
    assert codes(non_bm(instructions=twice), metered((1, 0), (2, 10), (3, 10), *RUN, but={7: 9})) == "CRSP"


def test_sr8_energy_is_capped_each_second_and_has_no_floor():
    unit = non_bm(instructions=[instruction((0, 10), (30, 10), (30, 0))], baselines=flat(5))
    assert figures(unit, metered((0, 16))) == ("5.000", "5.000", "500.00")
    assert figures(unit, metered((0, 3))) == ("5.000", "-1.000", "-100.00")
    assert figures(unit, metered((0, 15), but={30: 5}))[1] == "4.979"
    assert figures(unit, metered((0, 15), without=[30]))[1] == "5.000"


def test_sr9_a_rejection_is_a_default_unless_the_unit_is_recovering():
    def rejected_at(minutes, **parameters):
        rejected = instruction((minutes, 0), (minutes + 2, 10), name="2", rejected=True)
        return non_bm(instructions=[instruction((-30, 10), (-20, 10), (-20, 0)), rejected], **parameters)

    assert codes(rejected_at(9.9)) == codes(rejected_at(30)) == ""
    assert row(rejected_at(10)).why.startswith("CDEL: instruction 2, to start at 10:10:00Z, was rejected")
    assert figures(rejected_at(10)) == ("0.000", "0.000", "0.00")
    assert codes(rejected_at(10, recovery_min=None)) == "CDEL? MZT?"
    assert codes(non_bm(instructions=[instruction(*RUN, rejected=True)], recovery_min=None)) == "CDEL MZT?"


def test_sr10_a_crossover_counts_until_the_minimum_activation_ends():
    def unit(*awards, **parameters):
        return non_bm(*awards, instructions=[instruction(*CROSSING)], **parameters)

    dip = metered(*CROSSING, but={39.75: 9, 41: 9})
    assert "at 10:39:45Z, in the crossover," in row(unit(), dip).why
    assert codes(unit(), metered(*CROSSING, but={40: 9})) == ""
    assert codes(unit(award(0, 60)), dip) == ""
    assert codes(unit(min_activation_min=None), dip) == "CDEL? MNZT?"
    assert [(tick.time, tick.failed) for tick in Judge(unit()).evidence(PSR, at(0), dip) if tick.failed] == [
        (at(39.75), (Code.CDEL,))
    ]
    assert codes(non_bm(instructions=[instruction((30, 0), (32, 10), (50, 10), (52, 0))])) == ""


@pytest.mark.parametrize(("changes_at", "expected"), [(30, "COVR"), (35, "")])
def test_sr10_covr_takes_the_mnzt_in_force_when_the_next_window_starts(changes_at, expected):
    assert codes(bm(pn=[level(-60, 45, 0)], MNZT=[(-9000, 10), (changes_at, 20)])) == expected


@pytest.mark.parametrize(("long_from", "expected"), [(35, "CDEL? CRSP? DRMP?"), (40, "CDEL? CRSP?")])
def test_sr10_with_no_acceptances_file_drmp_waits_if_the_crossover_has_long_notice(long_from, expected):
    assert codes(bm(acceptances=None, NTO=[(-9000, 0), (long_from, 11)])) == expected


def test_sr10_another_service_next_leaves_only_the_baseline_to_cover():
    awards = award(), award(30, 60, product="PQR")
    assert codes(non_bm(*awards, declarations=[declared(0), declared(30, 0)])) == ""
    assert codes(bm(*awards, mel=[level(0, 30, 50), level(30, 60, 0)])) == ""
    assert codes(non_bm(*awards, baselines=[level(0, 30, 0)])) == codes(bm(*awards, pn=[level(0, 30, 0)])) == "COVR"


@pytest.mark.parametrize(
    ("following", "pay"),
    [
        ([declared(30, 1, -20)], "-70.00"),
        ([], "350.00"),
        ([declared(30, 0, 5)], "350.00"),
        ([declared(30, 9, None)], "350.00"),
    ],
)
def test_sr11_price(following, pay):
    unit = non_bm(declarations=[declared(0), *following], instructions=[instruction(*CROSSING)])
    assert figures(unit, metered(*CROSSING), 30) == ("3.500", "3.500", pay)


def test_sr11_a_price_is_not_taken_from_before_the_instruction():
    unit = non_bm(declarations=[declared(-30)], instructions=[instruction(*RUN)])
    assert figures(unit, metered(*RUN)) == ("2.500", "2.500", None)


def test_sr12_figures():
    unit = non_bm(instructions=[instruction(*RUN)])
    assert figures(unit, metered(*RUN, without=[29])) == ("2.500", None, "0.00")
    assert figures(unit, metered(*RUN, without=[31])) == ("2.500", "2.500", "250.00")
    assert figures(unit, None) == ("2.500", None, None)
    assert figures(non_bm(baselines=[]), None) == ("0.000", "0.000", "0.00")
    assert figures(non_bm(instructions=None)) == (None, None, None)
    assert figures(bm(acceptances=[level(0, 30, 10)]), metered((0, 10))) == ("5.000", "5.000", None)


def test_sr12_a_blank_reading_may_be_a_gap_even_outside_the_instruction():
    assert figures(non_bm(instructions=[instruction(*RUN)]), metered(*RUN, but={29: None})) == ("2.500", None, None)


def test_sr13_an_uncontracted_window_is_judged_only_for_its_own_data():
    def unit(**changes):
        return non_bm(award(300, 330), recovery_min=99, **changes)

    assert row(unit())[5:8] == ("uncontracted", 0, None)
    assert codes(unit(baselines=[level(0, 30, 0)]), metered(without=[5])) == ""
    assert codes(unit(baselines=[level(0, 29, 0)])) == "DATA"
    assert codes(unit(instructions=[instruction(*RUN)]), metered(without=[35])) == ""
    assert codes(unit(instructions=[instruction(*RUN)]), metered(without=[25])) == "DATA"
    assert codes(unit(instructions=None), metered(without=[25])) == "DATA?"
    assert len(judge(unit(declarations=[declared(0, 0)]), DAY)) == 1


def test_sr14_money_is_rounded_away_from_zero_for_each_row_and_instruction():
    assert row(bm(award(mw=1, price="1.01"))).availability_gbp == Decimal("0.51")
    assert row(bm(award(mw=1, price="-1.01"))).availability_gbp == Decimal("-0.51")
    two = [instruction((start, 10), (start + 3, 10), (start + 3, 0), name=str(start)) for start in (0, 10)]
    assert figures(non_bm(declarations=[declared(0, price="0.01")], instructions=two), metered((0, 10)))[2] == "0.02"


def test_sr14_comparisons_are_exact_at_any_number_of_places():
    unit = non_bm(instructions=[instruction(*RUN)], baselines=flat("0.1"))
    lifted = [(minutes, mw + 0.1) for minutes, mw in RUN]
    assert codes(unit, metered(*lifted, but={8: "9.6"})) == ""
    assert codes(unit, metered(*lifted, but={8: "9.5" + "9" * 30})) == "CDEL"
    assert "9.499999999999998 MW, outside 9.5" in row(unit, metered(*lifted, but={8: "9.599999999999998"})).why


def test_paperwork_alone_leaves_out_metering_and_delivery():
    unit = non_bm(instructions=None, recovery_min=61)
    assert codes(unit, None, paperwork_only=True) == "MZT"
    assert row(non_bm(), None, paperwork_only=True).verdict == "paid"

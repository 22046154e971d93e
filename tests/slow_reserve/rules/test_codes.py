"""Each event of default: at its limit, just past it, and the reason that it gives."""

import pytest

from tests.slow_reserve.rules.builders import (
    NSR,
    at,
    award,
    bm,
    codes,
    declared,
    flat,
    instruction,
    level,
    metered,
    non_bm,
    rates,
    row,
)

RUN = (5, 0), (7, 10), (20, 10), (22, 0)


def test_a_unit_in_order_is_paid():
    for unit in non_bm(), bm(), bm(award(product=NSR)):
        paid = row(unit)
        assert (paid.verdict, str(paid.availability_gbp), paid.lost_gbp, paid.why) == ("paid", "37.50", 0, "")


def test_aval():
    assert codes(bm(mel=flat(10))) == ""
    lost = row(bm(mel=[level(0, 20, 20, 10), level(20, 21, 10, 9), level(21, 60, 10)]))
    assert (lost.verdict, lost.availability_gbp, str(lost.lost_gbp)) == ("lost", 0, "37.50")
    assert lost.why == (
        "AVAL: at 10:20:15Z there is no room to move 10 MW, from a PN of 0 to 10 MW (MEL 9.75, SEL 0, SIL 0) "
        "(Terms 5.4-5.9, Guidance slide 38)."
    )


@pytest.mark.parametrize(
    ("changes", "small", "large"),
    [
        ({}, "", ""),
        ({"mel": flat(9)}, "", "AVAL COVR"),
        ({"SEL": 5}, "AVAL COVR", ""),
        ({"bod": {1: flat(9)}}, "", "COVR VOL"),
        ({"RURE": rates(10, 4, 0.25)}, "", "RESP"),
        ({"NTO": 11}, "SRMP", ""),
        ({"MZT": 61}, "MZT", "MZT"),
        ({"pn": [level(0, 60, 0)]}, "", "COVR"),
    ],
)
def test_each_window_is_judged_for_its_own_award(changes, small, large):
    unit = bm(award(mw=4), award(30, 60), **changes)
    assert (codes(unit), codes(unit, start=30)) == (small, large)


def test_adec():
    assert codes(non_bm(declarations=[declared(0, "10.0")])) == ""
    assert codes(non_bm(declarations=[declared(30)])) == "ADEC VOL"
    assert row(non_bm(declarations=[declared(0, 10.001)])).why.startswith(
        "ADEC: 10.001 MW is declared for 10:00:00Z, and the award is 10 MW"
    )


def test_vol():
    assert codes(non_bm(declarations=[declared(0, price=None)])) == "VOL"
    assert codes(non_bm(declarations=[declared(0, 9)])) == "ADEC VOL"
    assert codes(bm(bod={1: flat(4), 5: flat(6)})) == ""
    assert codes(bm(award(product=NSR), bod={-1: flat(-4), -5: flat(-6)})) == ""
    short = row(bm(bod={1: flat(4), 6: flat(6), -1: flat(-6)}, MNZT=0))
    assert short.why.startswith("VOL: at 10:00:00Z pairs 1 to 5 come to 4 MW, and the award is 10 MW")


def test_resp():
    assert codes(non_bm(response_s=900, full_delivery_s=600)) == ""
    assert codes(non_bm(response_s=901, full_delivery_s=600)) == "RESP"
    assert codes(bm(NTO=14)) == ""
    assert "at 10:29:45Z moving 10 MW takes 16 min (15 min of notice" in row(bm(NTO=[(-9, 14), (29.6, 15)])).why
    assert codes(bm(NTO=[(-9, 14), (29.8, 15)])) == ""


def test_ceas():
    assert codes(non_bm(cease_s=900)) == ""
    assert codes(non_bm(cease_s=901)) == "CEAS"
    assert "returning from 10 MW takes 20 min (RDRE rate1 is 0.5 MW a minute)" in row(bm(RDRE=rates(0.5))).why
    assert "never ends" in row(bm(RDRE=rates(0))).why


def test_mnzt():
    assert codes(non_bm(min_activation_min=30)) == codes(bm(MNZT=30)) == ""
    assert codes(non_bm(min_activation_min=30.1)) == codes(bm(MNZT=31)) == "MNZT"


def test_mzt():
    assert codes(non_bm(recovery_min=60)) == codes(bm(MZT=60)) == ""
    assert codes(non_bm(recovery_min=61)) == codes(bm(MZT=61)) == "MZT"


def test_srmp():
    assert codes(bm(NTO=10, RURE=rates(99))) == codes(bm(NTO=11, RURI=rates(99))) == ""
    assert codes(bm(NTO=11, RURE=rates(10.1))) == codes(bm(NTO=11, RDRE=rates(10.1))) == "SRMP"
    assert codes(non_bm(response_s=721, cease_s=60)) == ""
    assert codes(non_bm(response_s=721, cease_s=59)) == codes(non_bm(response_s=721, cease_s=0)) == "SRMP"


@pytest.mark.parametrize(
    ("response_s", "readings", "expected"),
    [
        (721, {6: 5.5}, ""),
        (721, {6: 5.51}, "DRMP: at 10:06:00Z the response was 0.51 MW above the profile of 5 MW"),
        (721, {5.5: 0}, ""),
        (721, {5.5: -0.01}, "DRMP: at 10:06:00Z the response had risen 5.01 MW in 30 s, and the limit is 5 MW"),
        (721, {7.25: 11}, ""),
        (720, {6: 10}, ""),
    ],
)
def test_drmp(response_s, readings, expected):
    found = row(non_bm(instructions=[instruction(*RUN)], response_s=response_s), metered(*RUN, but=readings))
    assert found.why.startswith(expected)
    assert bool(found.findings) == bool(expected)


@pytest.mark.parametrize(("mw", "expected"), [(9.5, ""), (12, ""), (9.499, "CRSP"), (12.001, "CRSP")])
def test_crsp(mw, expected):
    assert codes(non_bm(instructions=[instruction(*RUN)]), metered(*RUN, but={7: mw})) == expected


def test_cdel():
    unit = non_bm(instructions=[instruction(*RUN)])
    assert codes(unit, metered(*RUN, but={8: 9.5, 9: 12, 20: 9})) == ""
    assert row(unit, metered(*RUN, but={8: 9.4, 9: 12.1})).why.startswith(
        "CDEL: at 10:08:00Z the response was 9.4 MW, outside 9.5 to 12, which is 95-120% of the 10 MW instructed; "
        "2 ticks fail"
    )
    stops_dead = metered((5, 0), (7, 10), (20, 10), (20.25, 0))
    assert "the window's energy was 2.354 MWh, outside 2.375 to 3" in row(unit, stops_dead).why


def test_data():
    assert codes(non_bm(), metered(without=[-0.25, 60])) == ""
    assert "metering has a gap from 10:05:00Z to 10:05:30Z" in row(non_bm(), metered(without=[5, 5.25, 9])).why
    assert codes(non_bm(), metered(without=[59.75])) == "DATA"
    between_ticks = [level(0, 5.05, 0), level(5.1, 60, 0)]
    assert codes(non_bm(baselines=between_ticks)) == codes(bm(pn=between_ticks)) == "DATA"


def test_covr():
    assert codes(non_bm(baselines=[level(0, 59, 0)])) == "COVR"
    assert codes(non_bm(declarations=[declared(0), declared(30, 0)])) == "COVR"
    assert codes(non_bm(declarations=[declared(0), declared(30, 1), declared(30, 0, product=NSR)])) == ""
    for name, mw in ("pn", 0), ("mel", 50):
        assert codes(bm(**{name: [level(0, 40, mw)]})) == ""
    assert codes(bm(pn=[level(0, 39.75, 0)])) == codes(bm(bod={1: [level(0, 39.75, 10)]})) == "COVR"
    lost = row(bm(award(), award(30, 60, mw=5), mel=[level(0, 35, 10), level(35, 90, 5)]))
    assert lost.why.startswith("COVR: a delivery may have to last until 10:40:00Z, but at 10:35:00Z there is no room")
    assert lost.findings[0].time == at(35)
    assert codes(bm(pn=[level(0, 35.05, 0), level(35.1, 60, 0)])) == ""
    assert codes(bm(pn=[level(0, 60, 0)], MNZT=45)) == "MNZT"


def test_splt():
    assert codes(non_bm(award(), award(-240, 0, product="DCL"), award(30, 60, product="PQR"))) == ""
    assert row(non_bm(award(), award(-239, 1, product="DCL"))).why.startswith(
        "SPLT: the unit also has an award of DCL from 06:01:00Z to 10:01:00Z"
    )

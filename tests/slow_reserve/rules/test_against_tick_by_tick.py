"""The fast rules agree with the plain ones on seeded random units, around the end of a service day."""

import random
from decimal import Decimal
from fractions import Fraction
from itertools import accumulate, pairwise

import pytest

from asdp.slow_reserve.rules.days import service_day
from asdp.slow_reserve.rules.inputs import Award, Declaration, Instruction, Level, Point
from asdp.slow_reserve.rules.judging import Judge
from tests.slow_reserve.rules.builders import LAST_WINDOW, NSR, PSR, at, bm, metering_of, non_bm, number, rates
from tests.slow_reserve.rules.tick_by_tick import TickByTick, known

FIRST = LAST_WINDOW - 30
WINDOWS = range(at(FIRST), at(FIRST + 90), 1800)
END = WINDOWS.stop + 1800


def levels(rng, choices, *, holes=0.04, rank=(), span=None):
    start, end = span or (WINDOWS.start - 1800, rng.choice([END, END, END, WINDOWS[2]]))
    cuts = {start, end, *range(start, end, 1800), *(rng.randrange(start, end) for _ in range(rng.randrange(4)))}
    rows, mw = [], rng.choice(choices)
    for first, last in pairwise(sorted(cuts)):
        to = rng.choice(choices) if rng.random() < 0.3 else mw
        if rng.random() > holes:
            rows.append(Level(first, last, number(mw), None if rng.random() < holes / 3 else number(to), rank))
        mw = to
    return rows


def random_bm(rng, product, awards):
    def changing(*choices):
        return [(-9000, choices[0] if rng.random() < 0.6 else rng.choice(choices))] + [
            (FIRST + rng.randrange(1200) / 10, rng.choice(choices)) for _ in range(rng.random() < 0.3)
        ]

    def overlapping(choices, count):
        starts = [rng.randrange(WINDOWS.start - 600, WINDOWS.stop) for _ in range(count)]
        spans = [(start, start + rng.randrange(60, 2400)) for start in starts]
        return [row for span in spans for row in levels(rng, choices, holes=0, rank=(rng.random(),), span=span)]

    sign = product.sign
    up = rates(10), rates(30), rates(0.5, 3, 4, 8, 20), rates(2, -4, 0.6), rates(10, 6), None
    down = rates(10), rates(30), rates(0.5, 8, 4, 3, 20), rates(2, -4, 0.6), None
    return bm(
        *awards,
        pn=levels(rng, rng.choice([[0], [0, -12, 6.5, 20], [-4, 4]])),
        mel=levels(rng, [50, 50, 14]) + overlapping([50, 9, 16], rng.randrange(2)),
        mil=levels(rng, [-50, -50, -14]) + overlapping([-50, -9], rng.randrange(2)),
        bod={sign * pair: levels(rng, [sign * 10, sign * 6, sign * 3]) for pair in (1, 2, 6)},
        acceptances=overlapping([sign * 10, sign * 10, sign * 25, 0], rng.randrange(4)) if rng.random() < 0.9 else None,
        SEL=changing(0, 5, 12, None),
        SIL=changing(0, -3, -12, None),
        NDZ=changing(0, 11, 15),
        NTO=changing(2, 10, 11, 14),
        NTB=changing(11, 10, 2),
        MZT=changing(60, 61, None),
        MNZT=changing(30, 0, 10, 31, None),
        RURE=changing(*up),
        RURI=changing(*up),
        RDRE=changing(*down),
        RDRI=changing(*down),
    )


def random_non_bm(rng, product, awards):
    instructions, time = [], WINDOWS.start - 600
    for name in range(rng.randrange(4)):
        steps = [
            rng.choice([0, 300, 907]),
            rng.choice([0, 1, 120, 133]),
            rng.choice([0, 600, 1500]),
            rng.choice([0, 97]),
        ]
        times = list(accumulate(steps, initial=time))[1:]
        mw = rng.choice([10, -10, 7.3])
        points = [Point(each, number(level)) for each, level in zip(times, [0, mw, mw, 0], strict=True)]
        instructions.append(Instruction(str(name), product, points[: 3 if rng.random() < 0.08 else 4]))
        time = times[-1]
    declarations = [
        Declaration(product, start, number(rng.choice([10] * 8 + [0, 9, 11, None])), number(price))
        for start in range(WINDOWS.start - 1800, END, 1800)
        for price in rng.choices([143.21, -40.07, 99.99, None], k=rng.choice([0, 1, 1, 1, 2]))
    ]
    return non_bm(
        *awards,
        declarations=declarations,
        baselines=levels(rng, rng.choice([[0], [25, -6.125, 3]])),
        instructions=instructions if rng.random() < 0.9 else None,
        capacity_mw=rng.choice([10, 10, 20, None]),
        response_s=rng.choice([420, 780, 900, 901]),
        full_delivery_s=rng.choice([120, 30, 300]),
        cease_s=rng.choice([120, 900, 901, None]),
        min_activation_min=rng.choice([20, 30, 31, None]),
        recovery_min=rng.choice([60, 61, None]),
    )


def random_readings(rng, unit, product):
    plain = TickByTick(unit, product, {})
    share, places = Fraction(rng.choice([100, 100, 100, 95, 120, 90]), 100), rng.choice([2, 6, 20])
    faults, readings = rng.choice([0, 0, 0.004, 0.02]), {}
    for tick in range(WINDOWS.start - 30, rng.choice([END + 15, END + 15, END + 15, WINDOWS[2]]), 15):
        mw = (known(Fraction, plain.baseline(tick)) or 0) + product.sign * share * (plain.profile(tick) or 0)
        readings[tick] = round(mw, places)
        if rng.random() < faults:
            readings[tick] = rng.choice([None, readings[tick] + 6, readings[tick] - 1, 0])
        if rng.random() < faults / 4:
            del readings[tick]
    return readings


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("make", [random_bm, random_non_bm])
def test_the_fast_rules_agree_with_the_plain_ones(make, seed):
    rng = random.Random(seed)
    product = rng.choice([PSR, NSR])
    starts = [start for start in WINDOWS if rng.random() < 0.7] or [WINDOWS[1]]
    awards = [Award(product, start, start + 1800, Decimal(rng.choice([10, 10, 4])), Decimal(5)) for start in starts]
    if rng.random() < 0.2:
        awards.append(Award("PQR", WINDOWS[2] + 600, WINDOWS[2] + 900, Decimal(1), Decimal(1)))
    unit = make(rng, product, awards)
    readings = random_readings(rng, unit, product)
    fast, plain, metering = Judge(unit), TickByTick(unit, product, readings), metering_of(readings)

    days = sorted(set(map(service_day, WINDOWS)))
    rows = [row for day in days for row in fast.day(day, metering) if row.start in WINDOWS]

    assert {row.start for row in rows} >= set(starts)
    for row in rows:
        assert (row.defaults, row.not_judged, row[-3:]) == plain.judge(row.start), row.why
        assert all(finding.reason for finding in row.findings)

"""Units that are paid in full until a test changes something. Times are minutes after 10:00 UTC on 10 June 2026."""

from dataclasses import replace
from datetime import UTC, date, datetime
from decimal import Decimal
from fractions import Fraction

import numpy as np

from asdp.slow_reserve.rules.days import service_day, to_seconds
from asdp.slow_reserve.rules.inputs import (
    Award,
    BmData,
    Declaration,
    Dynamic,
    Instruction,
    Level,
    Metering,
    NonBmData,
    Parameters,
    Point,
    Product,
    Rates,
    Unit,
)
from asdp.slow_reserve.rules.judging import judge

DAY = date(2026, 6, 10)
START = to_seconds(datetime(2026, 6, 10, 10, tzinfo=UTC))
LAST_WINDOW = 690
PSR, NSR = Product.PSR, Product.NSR


def at(minutes):
    return START + round(minutes * 60)


def number(value):
    return None if value is None else Decimal(str(value))


def level(start, end, first, last="same", rank=()):
    return Level(at(start), at(end), number(first), number(first if last == "same" else last), rank)


def flat(mw):
    return [level(-60, 180, mw)]


def award(start=0, end=30, mw=10, price="7.5", product=PSR):
    return Award(product, at(start), at(end), number(mw), number(price))


def declared(start, mw=10, price=100, product=PSR):
    return Declaration(product, at(start), number(mw), number(price))


def instruction(*points, name="1", product=PSR, rejected=False):
    points = [Point(at(minutes), number(mw)) for minutes, mw in points]
    return Instruction(name, product, points, points[0].time if rejected else None)


def rates(*values):
    return Rates(*map(number, values))


def non_bm(*awards, declarations=None, baselines=None, instructions=(), **parameters):
    usual = dict(zip(Parameters._fields, (10, 420, 120, 120, 20, 30), strict=True))
    registered = Parameters(**{name: number(value) for name, value in (usual | parameters).items()})
    data = NonBmData(
        [declared(0)] if declarations is None else declarations,
        flat(0) if baselines is None else baselines,
        instructions,
        {PSR: registered, NSR: registered},
    )
    return Unit("U", awards or [award()], data)


def bm(*awards, **changes):
    """Upper-case names are dynamic values: one value, or a list of (minutes, value)."""
    usual = dict.fromkeys(("SEL", "SIL", "NDZ", "NTO", "NTB", "MZT"), 0) | {"MNZT": 10}
    usual |= dict.fromkeys(("RURE", "RURI", "RDRE", "RDRI"), rates(10))
    dynamic = {}
    for name, given in usual.items():
        values = changes.pop(name, given)
        values = values if isinstance(values, list) else [(-9000, values)]
        dynamic[name] = [Dynamic(at(time), v if isinstance(v, Rates) else number(v)) for time, v in values]
    data = BmData(flat(0), flat(50), flat(-50), {1: flat(10), -1: flat(-10)}, [], dynamic)
    return Unit("U", awards or [award()], replace(data, **changes))


def metering_of(readings):
    """Return metering from a reading, or None for a blank one, for each tick."""
    given = {time: Fraction(mw) for time, mw in sorted(readings.items()) if mw is not None}
    places = next(n for n in range(40) if all(10**n % mw.denominator == 0 for mw in given.values()))
    values = [int(mw * 10**places) for mw in given.values()]
    return Metering(
        np.array(list(given), np.int64),
        np.array(values, np.int64 if all(abs(value) < 2**63 for value in values) else object),
        places,
        set(map(service_day, readings)),
        np.array(sorted(readings.keys() - given.keys()), np.int64),
    )


def metered(*points, but=(), without=()):
    """Return readings on straight lines through the points, and level beyond them, from 09:30 to 12:00."""
    minutes, levels = zip(*points or [(0, 0)], strict=True)
    ticks = range(at(-30), at(120), 15)
    lines = np.interp(ticks, [at(each) for each in minutes], levels)
    readings = {tick: Decimal(f"{mw:.6f}") for tick, mw in zip(ticks, lines, strict=True)}
    readings |= {at(time): number(mw) for time, mw in dict(but).items()}
    for time in without:
        del readings[at(time)]
    return metering_of(readings)


IDLE = metered()


def row(unit, metering=IDLE, start=0, **options):
    (found,) = [each for each in judge(unit, DAY, metering, **options) if each.start == at(start)]
    return found


def codes(unit, metering=IDLE, start=0, **options):
    """Return a window's defaults, and then with a question mark the codes that are not judged."""
    found = row(unit, metering, start, **options)
    return " ".join([*found.defaults, *(f"{code}?" for code in found.not_judged)])


def figures(unit, metering=IDLE, start=0):
    return tuple(None if value is None else str(value) for value in row(unit, metering, start)[-3:])

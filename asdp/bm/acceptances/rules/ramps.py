"""How long a unit takes from one level to another, by its declared ramp rates."""

import math
from collections.abc import Iterator, Mapping
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from asdp.bm.rules.data import Parameter, Steps

Dynamics = Mapping[Parameter, int | Steps]


class RampLeg(NamedTuple):
    """Part of a ramp, at one rate. With none declared there is no limit."""

    level_from: Fraction | int
    level_to: Fraction | int
    rate: Fraction | None

    @property
    def minutes(self) -> Fraction:
        return abs(Fraction(self.level_to - self.level_from)) / self.rate if self.rate else Fraction(0)


def int_parameter(dynamics: Dynamics, kind: Parameter) -> int:
    """Return a parameter that is a whole number, or 0 if it has not been declared."""
    value = dynamics.get(kind, 0)
    assert isinstance(value, int)
    return value


def legs(dynamics: Dynamics, level_from: Fraction | int, level_to: Fraction | int) -> Iterator[RampLeg]:
    """Running up is becoming more positive. Each set of rates is declared in the order in which it is met."""
    sign = 1 if level_to > level_from else -1
    exporting, importing = (Parameter.RURE, Parameter.RURI) if sign > 0 else (Parameter.RDRE, Parameter.RDRI)
    declared = {kind: own for kind in (exporting, importing) if isinstance(own := dynamics.get(kind), Steps)}
    elbows = {0, *(each for own in declared.values() for each in own.breakpoints)}
    passed = (each for each in elbows if sign * level_from < sign * each < sign * level_to)
    for first, last in pairwise(sorted({level_from, level_to, *passed}, reverse=sign < 0)):
        own = declared.get(exporting if first + last > 0 else importing)
        rate = own.values[sum(sign * each <= sign * first for each in own.breakpoints)] if own else None
        yield RampLeg(first, last, Fraction(rate) if rate else None)


def minutes_between(dynamics: Dynamics, level_from: Fraction | int, level_to: Fraction | int) -> Fraction:
    return sum((each.minutes for each in legs(dynamics, level_from, level_to)), Fraction(0))


def whole_minute_legs(dynamics: Dynamics, level_from: int, level_to: int) -> list[tuple[int, int]]:
    """The minutes that each leg takes, and the level at its end."""
    return [(max(math.ceil(leg.minutes), 1), int(leg.level_to)) for leg in legs(dynamics, level_from, level_to)]


def level_after(dynamics: Dynamics, level_from: int, level_to: int, minutes: int) -> int:
    """Return how far towards `level_to` it gets in that time."""
    sign = 1 if level_to > level_from else -1
    for leg in legs(dynamics, level_from, level_to):
        if (needed := max(math.ceil(leg.minutes), 1)) > minutes:
            return int(leg.level_from) + sign * math.floor(max(minutes, 0) * (leg.rate or 0))
        minutes -= needed
    return level_to

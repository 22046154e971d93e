"""How long a unit takes from one level to another, by its declared ramp rates."""

import math
from collections.abc import Iterator, Mapping
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from asdp.bm.rules.data import Parameter, Steps

Dynamics = Mapping[Parameter, int | Steps]


class RampLeg(NamedTuple):
    """A part of a ramp that has one rate."""

    level_from: Fraction | int
    level_to: Fraction | int
    rate: Fraction | None
    """In MW a minute. None if the unit has declared no rate, so that there is no limit."""

    @property
    def minutes(self) -> Fraction:
        return abs(Fraction(self.level_to - self.level_from)) / self.rate if self.rate else Fraction(0)

    @property
    def whole_minutes(self) -> int:
        return max(math.ceil(self.minutes), 1)


def int_parameter(dynamics: Dynamics, kind: Parameter) -> int:
    """Return a parameter that is a whole number, or 0 if it has not been declared."""
    value = dynamics.get(kind, 0)
    assert isinstance(value, int)
    return value


def legs(dynamics: Dynamics, level_from: Fraction | int, level_to: Fraction | int) -> Iterator[RampLeg]:
    """Yield the legs of a ramp, split at zero and at each elbow.

    Running up means becoming more positive. Each set of rates is declared in the order in which the unit meets them.
    """
    sign = 1 if level_to > level_from else -1
    exporting, importing = (Parameter.RURE, Parameter.RURI) if sign > 0 else (Parameter.RDRE, Parameter.RDRI)
    declared = {kind: steps for kind in (exporting, importing) if isinstance(steps := dynamics.get(kind), Steps)}
    elbows = {0, *(elbow for steps in declared.values() for elbow in steps.breakpoints)}
    passed = (elbow for elbow in elbows if sign * level_from < sign * elbow < sign * level_to)
    for first, last in pairwise(sorted({level_from, level_to, *passed}, reverse=sign < 0)):
        rates = declared.get(exporting if first + last > 0 else importing)
        rate = rates.values[sum(sign * elbow <= sign * first for elbow in rates.breakpoints)] if rates else None
        yield RampLeg(first, last, Fraction(rate) if rate else None)


def minutes_between(dynamics: Dynamics, level_from: Fraction | int, level_to: Fraction | int) -> Fraction:
    return sum((leg.minutes for leg in legs(dynamics, level_from, level_to)), Fraction(0))


def whole_minute_legs(dynamics: Dynamics, level_from: int, level_to: int) -> list[tuple[int, int]]:
    """Return the whole minutes that each leg takes, with the level at its end."""
    return [(leg.whole_minutes, int(leg.level_to)) for leg in legs(dynamics, level_from, level_to)]


def level_after(dynamics: Dynamics, level_from: int, level_to: int, minutes: int) -> int:
    """Return the level that the unit reaches in that time, on its way to `level_to`."""
    sign = 1 if level_to > level_from else -1
    for leg in legs(dynamics, level_from, level_to):
        if (needed := leg.whole_minutes) > minutes:
            return int(leg.level_from) + sign * math.floor(max(minutes, 0) * (leg.rate or 0))
        minutes -= needed
    return level_to

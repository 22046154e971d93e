"""How long a unit takes from one level to another, by its declared ramp rates."""

from collections.abc import Iterator, Mapping
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from asdp.bm.rules.data import Parameter, Steps
from asdp.bm.rules.profile import Mw

Dynamics = Mapping[Parameter, int | Steps]

_RUN_UP, _RUN_DOWN = (Parameter.RURE, Parameter.RURI), (Parameter.RDRE, Parameter.RDRI)


class RampLeg(NamedTuple):
    """A part of a ramp that has one rate."""

    level_from: Mw
    level_to: Mw
    rate: tuple[int, int] | None
    """Whole MW, and the minutes that they take. None if the unit has declared no rate, so that there is no limit."""

    @property
    def mw(self) -> Mw:
        return max(self.level_to - self.level_from, self.level_from - self.level_to)

    @property
    def minutes(self) -> Fraction:
        mw, minutes = self.rate or (1, 0)
        return Fraction(self.mw * minutes, mw)

    @property
    def whole_minutes(self) -> int:
        """Its `minutes` rounded up, and at least 1."""
        mw, minutes = self.rate or (1, 0)
        return max(-(-self.mw * minutes // mw), 1)


def int_parameter(dynamics: Dynamics, kind: Parameter) -> int:
    """Return a parameter that is a whole number, or 0 if it has not been declared."""
    value = dynamics.get(kind, 0)
    assert isinstance(value, int)
    return value


def legs(dynamics: Dynamics, level_from: Mw, level_to: Mw) -> Iterator[RampLeg]:
    """Yield the legs of a ramp, split at zero and at each elbow.

    Running up means becoming more positive. Each set of rates is declared in the order in which the unit meets them.
    """
    sign = 1 if level_to > level_from else -1
    exporting, importing = map(dynamics.get, _RUN_UP if sign > 0 else _RUN_DOWN)
    elbows = {0}
    for steps in (exporting, importing):
        if isinstance(steps, Steps):
            elbows.update(steps.breakpoints)
    passed = sorted([elbow for elbow in elbows if sign * level_from < sign * elbow < sign * level_to], reverse=sign < 0)
    for first, last in pairwise([level_from, *passed, level_to] if level_from != level_to else ()):
        rates, rate = exporting if first + last > 0 else importing, None
        if isinstance(rates, Steps):
            rate = rates.values[sum([sign * elbow <= sign * first for elbow in rates.breakpoints])]
        yield RampLeg(first, last, rate.as_integer_ratio() if rate else None)


def minutes_between(dynamics: Dynamics, level_from: Mw, level_to: Mw) -> Fraction:
    return sum((leg.minutes for leg in legs(dynamics, level_from, level_to)), Fraction(0))


def whole_minutes(dynamics: Dynamics, level_from: int, level_to: int) -> int:
    """Return how long a ramp takes if each leg is given whole minutes."""
    return sum([leg.whole_minutes for leg in legs(dynamics, level_from, level_to)])


def whole_minute_legs(dynamics: Dynamics, level_from: int, level_to: int) -> list[tuple[int, int]]:
    """Return the whole minutes that each leg takes, with the level at its end."""
    return [(leg.whole_minutes, int(leg.level_to)) for leg in legs(dynamics, level_from, level_to)]


def level_after(dynamics: Dynamics, level_from: int, level_to: int, minutes: int) -> int:
    """Return the level that the unit reaches in that time, on its way to `level_to`."""
    sign = 1 if level_to > level_from else -1
    for leg in legs(dynamics, level_from, level_to):
        if (needed := leg.whole_minutes) > minutes:
            mw, taking = leg.rate or (0, 1)
            return int(leg.level_from) + sign * (max(minutes, 0) * mw // taking)
        minutes -= needed
    return level_to

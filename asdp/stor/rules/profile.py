"""The power that a dispatch instructs, in the whole minutes that the published logs use."""

import math
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from fractions import Fraction

from asdp.stor.rules.contract import Dynamics
from asdp.stor.rules.terms import TERMS
from asdp.time.span import MINUTE, SECOND, floor_to


@dataclass(frozen=True, slots=True)
class Profile:
    rises: datetime
    at_zero: datetime | None
    """To the nearest second. None until it is ceased."""
    falls: datetime | None
    peak: Fraction
    up: Fraction
    down: Fraction

    def mw_at(self, moment: datetime) -> float:
        """For drawing."""
        level = min(float(self.peak), float(self.up) * ((moment - self.rises) / MINUTE))
        if self.falls and moment > self.falls:
            level = float(self.peak) - float(self.down) * ((moment - self.falls) / MINUTE)
        return max(level, 0.0)


def instruction_minute(stamp: datetime) -> datetime:
    return floor_to(MINUTE, stamp + MINUTE - TERMS.minute_rounds_up_from)


def minutes_before_rising(mw: Decimal, dynamics: Dynamics) -> int:
    return max(
        math.floor(Fraction(dynamics.response_time_min) - Fraction(mw) / Fraction(dynamics.ramp_up_mw_per_min)), 0
    )


def profile(*, mw: Decimal, dynamics: Dynamics, started: datetime, ceased: datetime | None) -> Profile:
    up, down = Fraction(dynamics.ramp_up_mw_per_min), Fraction(dynamics.ramp_down_mw_per_min)
    rises = instruction_minute(started) + minutes_before_rising(mw, dynamics) * MINUTE
    if ceased is None:
        return Profile(rises, None, None, Fraction(mw), up, down)
    falls = instruction_minute(ceased)
    rises = min(rises, falls)  # Ceased before it began to rise: a profile of no length.
    peak = min(Fraction(mw), up * ((falls - rises) // MINUTE))
    return Profile(rises, falls + round(peak / down * 60) * SECOND, falls, peak, up, down)

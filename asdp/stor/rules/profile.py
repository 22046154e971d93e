"""The power that a dispatch instructs, in the whole minutes that the published logs use."""

import math
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from fractions import Fraction

from asdp.stor.rules.contract import Dynamics
from asdp.stor.rules.dispatch import Dispatch
from asdp.stor.rules.terms import TERMS
from asdp.time.span import MINUTE, SECOND, Span, floor_to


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

    @property
    def last_minute_ends(self) -> datetime | None:
        return self.falls and self.falls + math.ceil(self.peak / self.down) * MINUTE

    def mwh(self, span: Span) -> Fraction:
        """Its exact area between two whole minutes."""
        # In whole numbers of 1 ÷ `scale` MW, because fractions are ten times as slow.
        scale = self.peak.denominator * self.up.denominator * self.down.denominator
        peak, up, down = (each.numerator * scale // each.denominator for each in (self.peak, self.up, self.down))

        def under_ramp(rate: int, since: datetime | None) -> int:
            """2 × `rate` × the area in the span under a ramp from zero to the peak, which then stays there."""
            edges = [max((moment - since) // MINUTE, 0) * rate if since else 0 for moment in (span.start, span.end)]
            before, after = (level**2 if level <= peak else (2 * level - peak) * peak for level in edges)
            return after - before

        area = under_ramp(up, self.rises) * down - under_ramp(down, self.falls) * up
        return Fraction(area, 2 * up * down * scale * 60)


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


def profile_of(dispatch: Dispatch) -> Profile:
    return profile(mw=dispatch.mw, dynamics=dispatch.dynamics, started=dispatch.started, ceased=dispatch.ceased)

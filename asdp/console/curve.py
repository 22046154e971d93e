"""How a proposal's MW would come on, or go off, minute by minute."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime

from asdp.stor.rules.profile import profile
from asdp.stor.rules.proposal import Candidate, Proposal, Verb
from asdp.time.span import MINUTE

_SAMPLES = 80
_ANY_MINUTE = datetime(2000, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Curve:
    minutes: list[float]
    """The ticks of each axis. The last is its end."""
    mw: list[float]
    points: list[tuple[float, float]]


def curve_of(proposal: Proposal) -> Curve:
    minutes = _ticks(max((float(each.minutes) for each in proposal.chosen), default=1) * 1.05)
    levels = [_level(each, proposal.need.verb) for each in proposal.chosen]
    times = (minutes[-1] * step / _SAMPLES for step in range(_SAMPLES + 1))
    points = [(minute, sum(level(minute) for level in levels)) for minute in times]
    return Curve(minutes, _ticks(float(max(proposal.mw, proposal.need.mw))), points)


def _level(unit: Candidate, verb: Verb) -> Callable[[float], float]:
    if verb is Verb.CEASE:
        return lambda minute: max(float(unit.mw) - float(unit.dynamics.ramp_down_mw_per_min) * minute, 0)
    power = profile(mw=unit.mw, dynamics=unit.dynamics, started=_ANY_MINUTE, ceased=None)
    return lambda minute: power.mw_at(_ANY_MINUTE + minute * MINUTE)


def _ticks(most: float) -> list[float]:
    """Up to six round numbers, from 0."""
    most = max(most, 1)
    scale = 10.0 ** math.floor(math.log10(most / 5))
    step = next(scale * each for each in (1, 2, 5, 10) if most / (scale * each) <= 5)
    return [step * count for count in range(math.ceil(most / step) + 1)]

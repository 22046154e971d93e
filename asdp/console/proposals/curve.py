"""How a proposal's MW would come on, or go off, minute by minute."""

import math
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from asdp.console.charts import round_step
from asdp.merit_order.rules.bm_offers import BmCandidate
from asdp.merit_order.rules.need import NeedAction
from asdp.merit_order.rules.proposal import Candidate, Proposal
from asdp.stor.rules.dispatch import minutes_before_rising
from asdp.time.span import MINUTE

_SAMPLES = 80


@dataclass(frozen=True)
class DeliveryCurve:
    minutes: list[float]
    """The ticks of each axis. The last is its end."""
    mw: list[float]
    points: list[tuple[float, float]]


def delivery_curve(proposal: Proposal) -> DeliveryCurve:
    minutes = _ticks(float(proposal.minutes if proposal.names else 1) * 1.05)
    times = np.linspace(0, minutes[-1], _SAMPLES + 1)
    points = list(zip(times.tolist(), _total(proposal, times).tolist(), strict=True))
    return DeliveryCurve(minutes, _ticks(float(max(proposal.mw, proposal.need.mw))), points)


class PeriodCoverage(NamedTuple):
    mean_mw: int
    at_power: datetime


def period_coverage(proposal: Proposal, now: datetime) -> PeriodCoverage | None:
    """Return what it adds over the rest of its need's half hour, unless it is at power when that starts."""
    period, at_power = proposal.need.period, now + float(proposal.minutes) * MINUTE
    if not period or not proposal.names or at_power <= period.start or now >= period.end:
        return None
    edges = np.linspace(max((period.start - now) / MINUTE, 0), (period.end - now) / MINUTE, 10 * _SAMPLES)
    return PeriodCoverage(round(float(_total(proposal, (edges[1:] + edges[:-1]) / 2).mean())), at_power)


def _total(proposal: Proposal, minutes: NDArray[np.float64]) -> NDArray[np.float64]:
    stor = sum((_levels(each, proposal.need.verb, minutes) for each in proposal.chosen), np.zeros_like(minutes))
    return sum((_offered(each, minutes) for each in proposal.offers), stor)


def _levels(unit: Candidate, verb: NeedAction, minutes: NDArray[np.float64]) -> NDArray[np.float64]:
    mw, dynamics = float(unit.mw), unit.dynamics
    if verb is NeedAction.CEASE:
        return np.interp(minutes, [0, mw / float(dynamics.ramp_down_mw_per_min)], [mw, 0])
    rises = minutes_before_rising(unit.mw, dynamics)
    return np.interp(minutes, [rises, rises + mw / float(dynamics.ramp_up_mw_per_min)], [0, mw])


def _offered(offer: BmCandidate, minutes: NDArray[np.float64]) -> NDArray[np.float64]:
    """Like a STOR unit, it is drawn as staying at power."""
    return np.interp(minutes, [time for time, _ in offer.ramp], [mw for _, mw in offer.ramp], left=0)


def _ticks(most: float) -> list[float]:
    """Up to six round numbers, from 0."""
    most = max(most, 1)
    step = round_step(most / 5)
    return [step * count for count in range(math.ceil(most / step) + 1)]

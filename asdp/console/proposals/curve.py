"""Work out how a proposal's MW would come on, or go off, minute by minute."""

from datetime import datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from asdp.console.charts import Chart, ChartLine
from asdp.merit_order.rules.survey import Proposal
from asdp.time.span import MINUTE

_SAMPLES = 80


def delivery_chart(proposal: Proposal, *, show_need: bool) -> Chart:
    """Return a chart of the proposal's total MW until a little after its last unit has finished moving."""
    end = max(float(proposal.minutes if proposal.chosen else 1) * 1.15, 1)
    minutes = np.linspace(0, end, _SAMPLES + 1)
    levels = _total_mw(proposal, minutes).round(1)
    dispatching = proposal.need.dispatching
    label = "MW reached" if dispatching else "MW still running"
    lines = [ChartLine(label, "level", list(zip(minutes.tolist(), levels.tolist(), strict=True)))]
    if dispatching and show_need:
        lines.append(ChartLine("Need", "target", [(0, proposal.need.mw), (end, proposal.need.mw)]))
    return Chart(
        description=f"{label}, by minutes from now",
        start=0,
        end=end,
        height=140,
        lines=lines,
        x_label="Minutes from now",
    )


class PeriodCoverage(NamedTuple):
    mean_mw: int
    at_power: datetime


def period_coverage(proposal: Proposal, now: datetime) -> PeriodCoverage | None:
    """Return the mean MW added over the rest of the need's half hour, or None if at power when that starts."""
    period = proposal.need.period
    at_power = now + float(proposal.minutes) * MINUTE
    if not period or not proposal.chosen or at_power <= period.start or now >= period.end:
        return None
    edges = np.linspace(max((period.start - now) / MINUTE, 0), (period.end - now) / MINUTE, 10 * _SAMPLES)
    return PeriodCoverage(round(float(_total_mw(proposal, (edges[1:] + edges[:-1]) / 2).mean())), at_power)


def _total_mw(proposal: Proposal, minutes: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the proposal's MW at each of these minutes. Once a unit has moved, it is drawn as staying where it is."""
    total = np.zeros_like(minutes)
    for candidate in proposal.chosen:
        times, levels = zip(*candidate.ramp(), strict=True)
        total += np.interp(minutes, times, levels, left=0)
    return total

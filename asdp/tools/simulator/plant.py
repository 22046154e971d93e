"""A simulated unit's output."""

from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

from asdp.stor.rules.contract import Dynamics
from asdp.stor.rules.dispatch import build_profile, instruction_minute
from asdp.stor.rules.parameters import PARAMETERS
from asdp.time.span import DAY, MINUTE, Span


@dataclass(slots=True)
class _Run:
    mw: float
    rises: datetime
    falls: datetime | None = None


class Plant:
    """It ramps at its contract's rates, in time to be at power by its response time."""

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics = dynamics
        self._up, self._down = float(dynamics.ramp_up_mw_per_min), float(dynamics.ramp_down_mw_per_min)
        self._runs: list[_Run] = []

    def start(self, mw: Decimal, moment: datetime) -> None:
        self.stop(moment)
        rises = build_profile(mw=mw, dynamics=self._dynamics, started=moment, ceased=None).rises
        still_to_file = [run for run in self._runs if run.falls and moment - run.falls < 3 * DAY]
        self._runs = [*still_to_file, _Run(float(mw), moment + (rises - instruction_minute(moment)))]

    def stop(self, moment: datetime) -> None:
        if self._runs and self._runs[-1].falls is None:
            self._runs[-1].falls = moment

    def mean(self, span: Span, *, share: float = 1) -> Decimal:
        """To the kW. The span is a whole number of metering intervals."""
        if not self._runs:
            return Decimal(0)
        step = PARAMETERS.reading_interval
        levels = [max(self._level(run, moment + step / 2) for run in self._runs) for moment in span.every(step)]
        return Decimal(f"{share * sum(levels) / len(levels):.3f}")

    def _level(self, run: _Run, moment: datetime) -> float:
        falls = min(run.falls or moment, moment)
        reached = min(run.mw, self._up * ((falls - run.rises) / MINUTE))
        return max(0.0, reached - self._down * ((moment - falls) / MINUTE))

"""The output of a plant that obeys its instructions. The simulator and a sandbox's kept heartbeats meter it."""

from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

from asdp.stor.rules.contract import Dynamics
from asdp.stor.rules.dispatch import build_profile, instruction_minute
from asdp.stor.rules.parameters import PARAMETERS
from asdp.time.span import DAY, MINUTE, Span


@dataclass(slots=True)
class _Delivery:
    mw: float
    rises: datetime
    falls: datetime | None = None


class SimulatedPlant:
    """A unit's output. It ramps at the contract's rates, so as to be at full power by the response time."""

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics = dynamics
        self._ramp_up = float(dynamics.ramp_up_mw_per_min)
        self._ramp_down = float(dynamics.ramp_down_mw_per_min)
        self._deliveries: list[_Delivery] = []

    def start(self, mw: Decimal, moment: datetime) -> None:
        self.stop(moment)
        rises = build_profile(mw=mw, dynamics=self._dynamics, started=moment, ceased=None).rises
        still_to_file = [past for past in self._deliveries if past.falls and moment - past.falls < 3 * DAY]
        self._deliveries = [*still_to_file, _Delivery(float(mw), moment + (rises - instruction_minute(moment)))]

    def stop(self, moment: datetime) -> None:
        if self._deliveries and self._deliveries[-1].falls is None:
            self._deliveries[-1].falls = moment

    def is_idle(self, moment: datetime) -> bool:
        """Return True if its output is 0 MW from a moment on."""
        return all(it.falls and it.falls <= moment and not self._level(it, moment) for it in self._deliveries)

    def mean(self, span: Span, *, share: float = 1) -> Decimal:
        """Return the mean MW, to the kW, over a span that is a whole number of metering intervals."""
        if not self._deliveries:
            return Decimal(0)
        step = PARAMETERS.reading_interval
        midpoints = (moment + step / 2 for moment in span.every(step))
        levels = [max(self._level(delivery, moment) for delivery in self._deliveries) for moment in midpoints]
        return Decimal(f"{share * sum(levels) / len(levels):.3f}")

    def _level(self, delivery: _Delivery, moment: datetime) -> float:
        falls = min(delivery.falls or moment, moment)
        reached = min(delivery.mw, self._ramp_up * ((falls - delivery.rises) / MINUTE))
        return max(0.0, reached - self._ramp_down * ((moment - falls) / MINUTE))

"""How far a unit could be moved in each period, given its limits and dynamic parameters (BC1.5.4(c), BC1.5.5(b))."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

from asdp.bm.acceptances.rules import ramps
from asdp.bm.acceptances.rules.ramps import Dynamics
from asdp.bm.margin.rules.means import MINUTES, PER_MW, Area, Areas
from asdp.bm.rules import gates
from asdp.bm.rules.data import Parameter, Steps
from asdp.bm.rules.unit import Unit
from asdp.time.days import SETTLEMENT_PERIOD
from asdp.time.span import MINUTE, Span

_RATES: Mapping[int, Sequence[Parameter]] = {1: (Parameter.RURE, Parameter.RURI), -1: (Parameter.RDRE, Parameter.RDRI)}


class Reach(NamedTuple):
    """Export in each period of a span."""

    most: list[Area]
    least: list[Area]
    """While it stays synchronised."""


class Plant(NamedTuple):
    """A unit's data over a span."""

    unit: Unit
    committed: Areas
    """Its PN, as acceptances have changed that."""
    mel: Areas
    sel: Areas
    dynamics: Dynamics
    stopped: datetime | None = None
    """When it last came to rest, if it is at rest now."""


def reach(plant: Plant, span: Span, now: datetime) -> Reach:
    """Return the highest and lowest levels that the unit could be at by the end of each period.

    Time is counted from the end of the current period, and is at least half an hour. So the figures hold all through
    the current period, and do not shrink as it runs out. A period that has ended is limited by MEL and SEL alone.
    """
    unit, committed, mel, sel, dynamics, stopped = plant
    capacity, current = (
        int(unit.cec_mw) * PER_MW,
        (gates.period_containing(now).start - span.start) // SETTLEMENT_PERIOD,
    )
    nto, ntb, ndz, mzt = (ramps.whole(dynamics, Parameter[each]) for each in ("NTO", "NTB", "NDZ", "MZT"))
    restart = (stopped - span.start) // MINUTE + mzt if stopped else 0
    up, down = _Ramp(dynamics, 1), _Ramp(dynamics, -1)
    found = Reach([], [])
    high: Area = 0
    low = present = high
    for period, (export, imported) in enumerate(zip(committed.above, committed.below, strict=True)):
        # With no MEL, nothing shows that it can do more than it is committed to.
        ceiling = min(mel.above[period] if mel.is_whole(period) else max(mel.above[period], export), capacity)
        planned = min(export, ceiling)
        floor = min(planned, sel.above[period]) if unit.has_edl and not unit.interconnector else planned
        if period < current:
            high, low = ceiling, floor
        else:
            if period in (0, current):
                high = low = present = planned + imported
            elif period == current + 1:
                high = low = present
            lead = max(period - current, 1) * MINUTES
            rising = lead - nto if high else min(lead - max(nto, ndz), (period + 1) * MINUTES - restart)
            high = max(up.towards(high, ceiling, rising), planned + imported)
            low = min(down.towards(low, floor, lead - ntb), planned)
        found.most.append(max(high, planned))
        found.least.append(low)
    return found


class _Ramp:
    """A unit's rates in one direction."""

    def __init__(self, dynamics: Dynamics, sign: int) -> None:
        self._dynamics, self._sign = dynamics, sign
        rates = [it for kind in _RATES[sign] if isinstance(own := dynamics.get(kind), Steps) for it in own.values]
        self._slowest = float(min(rates, default="inf")) * PER_MW

    def towards(self, level: Area, limit: Area, minutes: int) -> Area:
        """Return where it gets to in those minutes, or in one period if that is less. It never passes the limit."""
        gap, minutes = self._sign * (limit - level), min(minutes, MINUTES)
        if gap <= 0 or (minutes > 0 and gap <= self._slowest * minutes):
            return limit
        last = round(limit / PER_MW)
        reached = ramps.reach(self._dynamics, round(level / PER_MW), last, minutes) if minutes > 0 else None
        return level if reached is None else limit if reached == last else reached * PER_MW

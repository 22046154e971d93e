"""Meter a replay's units: readings around each dispatch, and a file for each day."""

from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from decimal import Decimal

from asdp.stor.metering import made_up
from asdp.stor.rules.parameters import PARAMETERS
from asdp.stor.rules.settlement_file import covered_span
from asdp.stor.settlement.rules.delivery import BASELINE_MINUTES
from asdp.time.days import OperationalDay
from asdp.time.span import LONG_AGO, MINUTE, Span, ceil_to, floor_to
from asdp.tools.demo.harness import Harness
from asdp.tools.replay.neso_log import LoggedDispatch

_TICK = PARAMETERS.reading_interval
_AFTER_REST = 3 * MINUTE
"""How long a unit meters once it is back at zero. Settlement checks a minute of that."""


class ReplayMetering:
    """Follows the clock, and stores what each simulated plant has done since the clock's last step.

    The clock need not stop at each reading, and a day's 30,000 readings need no SOAP calls.
    """

    longest_jump = timedelta.max

    def __init__(
        self, harness: Harness, dispatches: Sequence[LoggedDispatch], on_step: Callable[[datetime], None]
    ) -> None:
        self.readings = 0
        self._database, self._fleet, self._on_step = harness.database, harness.fleet, on_step
        self._spans = [(self._metered_span(dispatch), dispatch.asset) for dispatch in dispatches]
        self._waiting = deque(self._spans)
        self._begun: list[tuple[Span, str]] = []
        self._next_tick = LONG_AGO

    def next_due(self, *, heading_for: datetime) -> datetime | None:
        return None

    async def catch_up(self) -> None:
        await self._fleet.send_due_confirmations()
        now = self._fleet.now()
        due = Span(self._next_tick, floor_to(_TICK, now) + _TICK)
        self._next_tick = due.end
        while self._waiting and self._waiting[0][0].start < due.end:
            self._begun.append(self._waiting.popleft())
        readings = defaultdict[str, dict[datetime, Decimal]](dict)
        for span, asset in self._begun:
            for tick in span.within(due).every(_TICK):
                readings[asset][tick] = self._fleet.units[asset].plant.mean(Span(tick - _TICK, tick))
        self._begun = [(span, asset) for span, asset in self._begun if span.end > due.end]
        if readings:
            self.readings += sum(map(len, readings.values()))
            await self._database.commit_async(made_up.add_readings, readings)
        self._on_step(now)

    async def mark_alive(self, moment: datetime) -> None:
        """Give every unit a reading, as the replay begins and ends. Its heartbeat counts as unbroken between them."""
        last = Span(moment - _TICK, moment)
        readings = {asset: {moment: unit.plant.mean(last)} for asset, unit in self._fleet.units.items()}
        await self._database.commit_async(made_up.add_readings, readings)

    async def file(self, day: OperationalDay) -> None:
        covered = covered_span(day)
        files = {asset: [Decimal(0)] * (day.span.length // MINUTE) for asset in self._fleet.units}
        for span, asset in self._spans:
            for start in span.within(Span(covered.start, day.end - MINUTE)).every(MINUTE):
                mw = self._fleet.units[asset].plant.mean(Span(start, start + MINUTE))
                files[asset][(start - covered.start) // MINUTE] = mw
        await self._database.commit_async(made_up.add_files, day, files)

    def _metered_span(self, dispatch: LoggedDispatch) -> Span:
        at_rest = dispatch.ceased + self._fleet.units[dispatch.asset].contract.dynamics.time_to_leave(dispatch.mw)
        baseline_from = floor_to(MINUTE, dispatch.started) - BASELINE_MINUTES * MINUTE
        return Span(baseline_from, ceil_to(MINUTE, at_rest) + _AFTER_REST)

"""Follow a unit's readings through one dispatch, by the rules that raise the platform's alarms about output."""

from dataclasses import replace
from datetime import datetime, timedelta
from decimal import Decimal

from asdp.stor.rules.dispatch import Dispatch, DispatchState
from asdp.stor.rules.parameters import PARAMETERS
from asdp.stor.rules.realtime import ExpectedOutput, expected_output, output_deviation
from asdp.time.span import LONG_AGO, MINUTE, Span, ceil_to, floor_to
from asdp.tools.conformance.mock_platform import MockPlatform, Reading

_INTERVAL = PARAMETERS.reading_interval
_LATEST_ARRIVAL = PARAMETERS.max_reading_age + PARAMETERS.max_reading_delay


class Delivery:
    """One dispatch's readings. Its times are on the provider's clock, and its MW count from the baseline.

    Each wait ends as soon as the unit gets there, so a long response time costs a quick unit nothing.
    """

    def __init__(self, platform: MockPlatform, baseline: Reading, dispatch: Dispatch) -> None:
        self._platform = platform
        self._readings = platform.readings[dispatch.contract_id]
        self._latest = baseline
        self.baseline = baseline
        self.dispatch = replace(
            dispatch,
            started=dispatch.started - platform.clock_lag,
            dynamics=platform.plan.dynamics,
            state=DispatchState.RUNNING,
        )
        self.reached: Reading | None = None
        """The first reading at power."""
        self.at_power: list[Reading] = []
        """The latest unbroken run of readings at power."""
        self.shortfall: Reading | None = None
        """A reading below power, after the response time."""
        self.down: Reading | None = None
        self.overrun: Reading | None = None
        """A reading that still shows output, after the cease time."""
        self.ramping: list[Reading] = []
        """The readings on the way up or down that are at neither end."""
        self.missing: datetime | None = None
        """The time of a reading that never came, and so ended the wait."""

    @property
    def held(self) -> Span:
        """The whole minutes of `at_power`."""
        start = ceil_to(MINUTE, self.at_power[0].time - _INTERVAL)
        return Span(start, max(start, floor_to(MINUTE, self.at_power[-1].time)))

    def above_baseline(self, reading: Reading) -> Decimal:
        return reading.mw - self.baseline.mw

    def unchanged_for(self, reading: Reading) -> timedelta:
        """Return how long before this reading its value first came, with no other value between."""
        first = reading
        while (earlier := self._readings.get(first.time - _INTERVAL)) and earlier.mw == reading.mw:
            first = earlier
        return reading.time - first.time

    async def follow_start(self) -> None:
        """Wait until the unit has held its MW for a whole minute and through its MNZT, or has fallen short."""
        expected = expected_output(self.dispatch)
        ramp: list[Reading] = []
        while reading := await self._next_reading():
            if not self._differs(expected, reading):
                self.reached = self.reached or reading
                self.at_power.append(reading)
                if self.held.length and reading.time >= self.dispatch.mnzt_end:
                    break
            elif self._is_overdue(expected, reading):
                self.shortfall = reading
                break
            else:
                self.at_power.clear()
                ramp += [] if self.reached else [reading]
        self._record_ramp(ramp if self.reached else [])

    async def follow_stop(self, sent_at: datetime) -> None:
        """Wait until the unit is back at its baseline, or should have been."""
        ceased = sent_at - self._platform.clock_lag
        self.dispatch = replace(self.dispatch, state=DispatchState.RECOVERING, ceased=ceased)
        expected = expected_output(self.dispatch)
        ramp: list[Reading] = []
        while reading := await self._next_reading():
            if not self._differs(expected, reading):
                self.down = reading
                self._record_ramp(ramp)
                return
            if self._is_overdue(expected, reading):
                self.overrun = reading
                return
            ramp.append(reading)

    def _record_ramp(self, readings: list[Reading]) -> None:
        ends = (ExpectedOutput(LONG_AGO), ExpectedOutput(LONG_AGO, self.dispatch.mw))
        self.ramping += [reading for reading in readings if all(self._differs(end, reading) for end in ends)]

    def _differs(self, expected: ExpectedOutput, reading: Reading) -> bool:
        """True if a reading is not what is expected in the end, however early it is."""
        level = ExpectedOutput(LONG_AGO, expected.mw)
        return bool(output_deviation(level, time=reading.time, mw=self.above_baseline(reading), open_alarm=None))

    def _is_overdue(self, expected: ExpectedOutput, reading: Reading) -> bool:
        """True if the meter was read after the time allowed. Section 3.9 lets a value be repeated within a minute."""
        read_at = reading.time - min(self.unchanged_for(reading), PARAMETERS.max_repeat - _INTERVAL)
        return expected.since is not None and read_at >= expected.since

    async def _next_reading(self) -> Reading | None:
        time = self._latest.time + _INTERVAL
        deadline = time + self._platform.clock_lag + _LATEST_ARRIVAL
        if reading := await self._platform.wait_for(lambda: self._readings.get(time), deadline):
            self._latest = reading
        else:
            self.missing = time
        return reading


async def wait_for_baseline(platform: MockPlatform, contract_id: str) -> Reading | None:
    """Return a contract's latest reading, first waiting for one if none has come."""
    readings = platform.readings[contract_id]
    await platform.wait_for(lambda: readings, platform.now() + _INTERVAL + _LATEST_ARRIVAL)
    return readings[max(readings)] if readings else None

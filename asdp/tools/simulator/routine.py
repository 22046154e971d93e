"""A fleet's daily life, kept in step with the platform's clock."""

from datetime import datetime, timedelta

from asdp.stor.rules.parameters import PARAMETERS
from asdp.time.days import OperationalDay
from asdp.time.span import DAY, HOUR, MINUTE, floor_to
from asdp.tools.simulator.fleet import Fleet

HURRIES_BEYOND = HOUR
"""While a jump has further than this to go, the fleet meters only as often as keeps its heartbeat."""

_CHORES_AFTER = 5 * MINUTE


class Routine:
    """It meters every 15 s. Soon after 05:00 it declares for tomorrow and files yesterday's metering."""

    longest_jump: timedelta = 7 * DAY

    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self._today = OperationalDay.containing(fleet.now())

    def next_due(self, *, heading_for: datetime) -> datetime:
        tick = floor_to(PARAMETERS.reading_interval, self._fleet.now())
        gap = (
            PARAMETERS.heartbeat_limit
            if heading_for - tick > HURRIES_BEYOND + PARAMETERS.heartbeat_limit
            else PARAMETERS.reading_interval
        )
        return min(tick + gap, self._today.end + _CHORES_AFTER, self._fleet.next_confirmation())

    async def catch_up(self) -> None:
        await self._fleet.confirmed()
        await self._fleet.meter()
        await self._fleet.make_up()
        if (today := OperationalDay.containing(self._fleet.now() - _CHORES_AFTER)) > self._today:
            skipped, self._today = today > self._today + 1, today
            await self._fleet.declare([today, today + 1] if skipped else [today + 1])
            await self._fleet.file(today - 1)

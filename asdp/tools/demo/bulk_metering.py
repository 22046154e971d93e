"""Hand the demo's metering to the platform for the length of a long jump, which then stores it in bulk."""

from datetime import datetime
from decimal import Decimal

from asdp.core.db.database import Database
from asdp.stor.metering import kept_heartbeats
from asdp.time.span import MINUTE
from asdp.tools.simulator.fleet import DailySchedule, Fleet
from asdp.tools.simulator.unit import FaultKind, SimulatedUnit

_LONG_JUMP = 10 * MINUTE


class BulkMetering(DailySchedule):
    """A daily schedule in which a long jump's readings go by SOAP only if the platform could not work them out."""

    def __init__(self, fleet: Fleet, database: Database) -> None:
        super().__init__(fleet)
        self._database = database
        self._handed_over: dict[str, Decimal | None] = {}

    async def catch_up(self) -> None:
        jump, now = self._database.clock.jump, self._fleet.now()
        units = self._fleet.units if jump and jump.length > _LONG_JUMP and now < jump.end else {}
        wanted = {name: Decimal(0) if unit.faults else None for name, unit in units.items() if _is_plain(unit, now)}
        if ended := [name for name, mw in self._handed_over.items() if (name, mw) not in wanted.items()]:
            await self._database.commit_async(kept_heartbeats.stop_keeping, ended)
            self._handed_over = {name: mw for name, mw in self._handed_over.items() if name not in ended}
            self._fleet.last_tick = None  # The platform has not supplied the present tick.
        silent = {name for name, unit in units.items() if unit.active_fault(FaultKind.FALL_SILENT)}
        self._fleet.unmetered = silent | self._handed_over.keys()
        await super().catch_up()
        if new := {name: mw for name, mw in wanted.items() if name not in self._handed_over}:
            self._handed_over |= await self._database.commit_async(kept_heartbeats.take_over, new)
            self._fleet.unmetered |= self._handed_over.keys()


def _is_plain(unit: SimulatedUnit, now: datetime) -> bool:
    """Return True if a unit's readings are accepted, and either follow its instructions or stay at 0 MW."""
    return unit.can_send and not unit.active_fault(FaultKind.DRIFT) and (not unit.faults or unit.plant.is_idle(now))

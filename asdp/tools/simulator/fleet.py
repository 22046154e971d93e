"""A fleet of simulated units behind one HTTP server, and its daily schedule."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from contextlib import AsyncExitStack
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from urllib.parse import quote

from starlette.types import Receive, Scope, Send

from asdp.core.soap import asgi, replies
from asdp.provider import Fault, Login
from asdp.stor.rules.contract import CallbackUrls, Contract
from asdp.stor.rules.parameters import PARAMETERS
from asdp.time.days import OperationalDay
from asdp.time.span import DAY, HOUR, MINUTE, NEVER, Span, floor_to
from asdp.tools.simulator.unit import (
    FAULT_DESCRIPTIONS,
    ActiveFault,
    FaultKind,
    OfferFunction,
    SimulatedUnit,
    SimulationContext,
)

_CONCURRENCY = 64
_FAULT_HISTORY = 3 * DAY
_LONG_JUMP = HOUR
"""While a jump has further than this to go, the fleet meters only often enough to keep its heartbeat."""
_DAILY_WORK_DELAY = 5 * MINUTE


class Fleet(AsyncExitStack):
    """Simulated units, as one ASGI application. Each takes its callbacks at `url` followed by its contract's ID."""

    def __init__(self, url: str, context: SimulationContext) -> None:
        super().__init__()
        self.now = context.now
        self.units: dict[str, SimulatedUnit] = {}
        self.last_tick: datetime | None = None
        self.unmetered: set[str] = set()
        """The contracts that are to send no readings for now."""
        self._url = url
        self._context = context

    @property
    def problems(self) -> int:
        return sum(unit.problems for unit in self.units.values())

    async def add(self, contract: Contract, offer: OfferFunction, login: Login, callback_login: Login) -> SimulatedUnit:
        """Add a unit, with its contract's callback URLs pointed at the fleet."""
        urls = CallbackUrls(**dict.fromkeys(CallbackUrls.__annotations__, f"{self._url}/{quote(contract.id, safe='')}"))
        unit = SimulatedUnit(replace(contract, urls=urls), offer, self._context, login, callback_login)
        await self.enter_async_context(unit.client)
        self.units[contract.id] = unit
        return unit

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if unit := self.units.get(scope["path"].strip("/").partition("/")[0]):
            await unit.callbacks(scope, receive, send)
        else:
            await asgi.respond(send, 404, replies.fault_reply(Fault("Unknown service")))

    async def declare(self, days: Iterable[OperationalDay]) -> None:
        for day in days:
            await _for_each(self.units.values(), partial(SimulatedUnit.declare, day=day))

    async def file(self, day: OperationalDay) -> None:
        """Send each unit's settlement metering for a day."""
        in_term = (unit for unit in self.units.values() if day.start in unit.contract.term)
        await _for_each(in_term, partial(self._file, day=day), concurrency=2)

    async def retry_unsent(self) -> None:
        """Resend the declarations and files that did not get through, for the units that can send again."""

        async def retry(unit: SimulatedUnit) -> None:
            for day in sorted(unit.days_to_declare):
                await unit.declare(day)
            for day in sorted(unit.days_to_file):
                await self._file(unit, day)

        with_unsent = (unit for unit in self.units.values() if unit.days_to_declare or unit.days_to_file)
        if behind := [unit for unit in with_unsent if unit.can_send]:
            await _for_each(behind, retry, concurrency=2)

    async def _file(self, unit: SimulatedUnit, day: OperationalDay) -> None:
        await unit.file(day)
        await self.meter()  # A large fleet's files take longer than a heartbeat lasts.

    async def meter(self, wanted: Callable[[SimulatedUnit], bool] = lambda _: True) -> None:
        """Send the readings for the latest tick, once. A missed tick is never sent late."""
        tick = floor_to(PARAMETERS.reading_interval, self.now())
        if tick != self.last_tick:
            self.last_tick = tick
            units = (unit for name, unit in self.units.items() if name not in self.unmetered)
            due = (unit for unit in units if tick < unit.contract.term.end and wanted(unit))
            await _for_each(due, lambda unit: unit.meter(tick))

    async def send_due_confirmations(self) -> None:
        """Wait until every confirmation that is due by now has been sent."""
        for unit in self.units.values():
            await unit.callbacks.idle()
            await unit.apply_faults()

    def fault_descriptions(self) -> dict[str, str]:
        return {str(kind): description for kind, description in FAULT_DESCRIPTIONS.items()}

    def active_faults(self) -> dict[str, list[str]]:
        return {name: [kind for kind in FaultKind if unit.active_fault(kind)] for name, unit in self.units.items()}

    def set_faults(self, contract_id: str, names: Iterable[str]) -> None:
        """Give a unit these faults and no others from now on. Past faults are kept, as its metering files show them."""
        unit = self.units[contract_id]
        now = self.now()
        ended = [replace(fault, span=fault.span.within(Span(fault.span.start, now))) for fault in unit.faults]
        kept = (fault for fault in ended if fault.span.length and now - fault.span.end < _FAULT_HISTORY)
        unit.faults = [*kept, *(ActiveFault(FaultKind(name), Span(now, NEVER)) for name in names)]


async def _for_each(
    units: Iterable[SimulatedUnit], action: Callable[[SimulatedUnit], Awaitable[None]], concurrency: int = _CONCURRENCY
) -> None:
    pending = iter(units)

    async def work() -> None:
        for unit in pending:
            await action(unit)

    await asyncio.gather(*(work() for _ in range(concurrency)))


class DailySchedule:
    """Has a fleet meter every 15 s and, soon after 05:00, declare for tomorrow and file yesterday's metering."""

    longest_jump: timedelta = 7 * DAY

    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self._today = OperationalDay.containing(fleet.now())

    def next_due(self, *, heading_for: datetime) -> datetime:
        tick = floor_to(PARAMETERS.reading_interval, self._fleet.now())
        far_to_go = heading_for - tick > _LONG_JUMP + PARAMETERS.heartbeat_limit
        interval = PARAMETERS.heartbeat_limit if far_to_go else PARAMETERS.reading_interval
        confirmations = (due for unit in self._fleet.units.values() for due, _ in unit.late_confirmations)
        next_reading = tick + interval if self._fleet.units.keys() - self._fleet.unmetered else NEVER
        return min(next_reading, self._today.end + _DAILY_WORK_DELAY, *confirmations)

    async def catch_up(self) -> None:
        await self._fleet.send_due_confirmations()
        await self._fleet.meter()
        await self._fleet.retry_unsent()
        if (today := OperationalDay.containing(self._fleet.now() - _DAILY_WORK_DELAY)) > self._today:
            skipped = today > self._today + 1
            self._today = today
            await self._fleet.declare([today, today + 1] if skipped else [today + 1])
            await self._fleet.file(today - 1)

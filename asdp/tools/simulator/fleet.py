"""Simulated units behind one HTTP server."""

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
from asdp.tools.simulator.faults import FAULT_DESCRIPTIONS, ActiveFault, FaultKind
from asdp.tools.simulator.unit import OfferFunction, SimulatedUnit, SimulationContext

_AT_ONCE = 64
_FILED_WITHIN = 3 * DAY


class Fleet(AsyncExitStack):
    """Each unit takes all four callbacks at `url`, followed by its contract's ID."""

    def __init__(self, url: str, world: SimulationContext) -> None:
        super().__init__()
        self.now, self.units = world.now, dict[str, SimulatedUnit]()
        self.last_tick: datetime | None = None
        self._url, self._world = url, world

    @property
    def problems(self) -> int:
        return sum(unit.problems for unit in self.units.values())

    async def add(self, contract: Contract, offer: OfferFunction, login: Login, callback_login: Login) -> SimulatedUnit:
        """Its contract is given the fleet's URLs."""
        urls = CallbackUrls(**dict.fromkeys(CallbackUrls.__annotations__, f"{self._url}/{quote(contract.id, safe='')}"))
        unit = SimulatedUnit(replace(contract, urls=urls), offer, self._world, login, callback_login)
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
            await _each(self.units.values(), partial(SimulatedUnit.declare, day=day))

    async def file(self, day: OperationalDay) -> None:
        in_term = (unit for unit in self.units.values() if day.start in unit.contract.term)
        await _each(in_term, partial(self._file, day=day), at_once=2)

    async def make_up(self) -> None:
        """Send the declarations and files that did not get through, from the units that are back in touch."""

        async def make_up(unit: SimulatedUnit) -> None:
            for day in sorted(unit.to_declare):
                await unit.declare(day)
            for day in sorted(unit.to_file):
                await self._file(unit, day)

        if behind := [unit for unit in self.units.values() if (unit.to_declare or unit.to_file) and unit.heeded]:
            await _each(behind, make_up, at_once=2)

    async def _file(self, unit: SimulatedUnit, day: OperationalDay) -> None:
        await unit.file(day)
        await self.meter()  # A large fleet's files take longer than a heartbeat lasts.

    async def meter(self, wanted: Callable[[SimulatedUnit], bool] = lambda _: True) -> None:
        """The latest tick, unless it has been sent. One that was missed is never sent late."""
        tick = floor_to(PARAMETERS.reading_interval, self.now())
        if tick != self.last_tick:
            self.last_tick = tick
            due = (unit for unit in self.units.values() if tick < unit.contract.term.end and wanted(unit))
            await _each(due, lambda unit: unit.meter(tick))

    async def send_due_confirmations(self) -> None:
        """Wait until every confirmation that is due by now has been sent."""
        for unit in self.units.values():
            await unit.callbacks.idle()
            await unit.act_up()

    def next_confirmation(self) -> datetime:
        return min((due for unit in self.units.values() for due, _ in unit.owed), default=NEVER)

    def drills(self) -> dict[str, str]:
        return {str(mishap): words for mishap, words in FAULT_DESCRIPTIONS.items()}

    def drilling(self) -> dict[str, list[str]]:
        return {key: [each for each in FaultKind if unit.suffering(each)] for key, unit in self.units.items()}

    def drill(self, contract_id: str, names: Iterable[str]) -> None:
        """From now on it has these mishaps and no others. Past ones stay, because its metering files show them."""
        unit, now = self.units[contract_id], self.now()
        ended = [replace(each, span=each.span.within(Span(each.span.start, now))) for each in unit.faults]
        kept = (each for each in ended if each.span.length and now - each.span.end < _FILED_WITHIN)
        unit.faults = [*kept, *(ActiveFault(FaultKind(name), Span(now, NEVER)) for name in names)]


async def _each(
    units: Iterable[SimulatedUnit], act: Callable[[SimulatedUnit], Awaitable[None]], at_once: int = _AT_ONCE
) -> None:
    todo = iter(units)

    async def work() -> None:
        for unit in todo:
            await act(unit)

    await asyncio.gather(*(work() for _ in range(at_once)))


HURRIES_BEYOND = HOUR
"""While a jump has further than this to go, the fleet meters only as often as keeps its heartbeat."""

_CHORES_AFTER = 5 * MINUTE


class DailySchedule:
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
        await self._fleet.send_due_confirmations()
        await self._fleet.meter()
        await self._fleet.make_up()
        if (today := OperationalDay.containing(self._fleet.now() - _CHORES_AFTER)) > self._today:
            skipped, self._today = today > self._today + 1, today
            await self._fleet.declare([today, today + 1] if skipped else [today + 1])
            await self._fleet.file(today - 1)

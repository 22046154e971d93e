"""A file's faults, given to the fleet's units and announced as they begin and end."""

import asyncio
import socket
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from starlette.types import Receive, Scope, Send

from asdp.core.errors import Busy, Problem
from asdp.core.web import server
from asdp.time.days import OperationalDay
from asdp.time.span import NEVER
from asdp.time.text import format_duration, iso
from asdp.tools.simulator import platform_api
from asdp.tools.simulator.events import EventLog, UnitEvent, UnitEventKind
from asdp.tools.simulator.fleet import DailySchedule, Fleet
from asdp.tools.simulator.fleet_file import FleetPlan, PlannedFault
from asdp.tools.simulator.platform_api import PlatformFollower
from asdp.tools.simulator.unit import SimulationContext


class FaultSchedule:
    def __init__(self, faults: Iterable[PlannedFault], fleet: Fleet, *, first_window: datetime) -> None:
        self._now, start, lines = fleet.now, fleet.now(), []
        for fault in faults:
            episode = fault.episode(start=start, first_window=first_window)
            for contract_id in fault.contract_ids:
                fleet.units[contract_id].faults.append(episode)
            span, name = episode.span, f"{fault.entry.unit}: the fault {episode.mishap}"
            lines.append(
                (span.start, f"{name} begins" + (f", for {format_duration(span.length)}" if span.end < NEVER else ""))
            )
            lines.append((span.end, f"{name} ends"))
        self._to_come = deque(sorted(lines, key=lambda line: line[0]))

    def announce(self, journal: EventLog) -> None:
        while self._to_come and self._to_come[0][0] <= self._now():
            moment, text = self._to_come.popleft()
            journal.note(text, moment)


_PACE_S = 0.2
_RETRY_S = 1


@dataclass(frozen=True, kw_only=True)
class SimulationOptions:
    url: str
    token: str | None
    listener: socket.socket
    callback_url: str
    """Where the platform finds the listener."""
    wsdl_dir: Path | None = None


class Simulation:
    def __init__(self, plan: FleetPlan, wiring: SimulationOptions, write: Callable[[str], None]) -> None:
        self._plan, self._wiring, self._write = plan, wiring, write
        self._link = link = PlatformFollower(wiring.url, wiring.token)
        self._journal = EventLog(write, link.clock.now)
        world = SimulationContext(
            url=wiring.url,
            now=link.clock.now,
            calendar=lambda: link.calendar,
            wsdl_dir=wiring.wsdl_dir,
            on_event=self._journal.record,
        )
        self._fleet = Fleet(wiring.callback_url, world)

    async def run(self, *, register: bool) -> None:
        """Until it is cancelled."""
        async with self._link, self._fleet as fleet, server.serving(self, self._wiring.listener):
            await self._await_platform()
            today = OperationalDay.containing(fleet.now())
            await self._enlist(today, register=register)
            first_window = self._first_window(today)
            self._introduce(first_window)
            script, routine = FaultSchedule(self._plan.faults, fleet, first_window=first_window), DailySchedule(fleet)
            try:
                await fleet.declare([today, today + 1])
                while True:
                    script.announce(self._journal)
                    if not self._link.jumping:  # Whatever it stamped now would be stale on arrival.
                        await routine.catch_up()
                    self._journal.summarise()
                    await asyncio.sleep(_PACE_S)
                    await self._follow()
            finally:
                self._journal.summarise(older_than_s=0)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if self._link.sandbox:  # Its clock may have jumped since the last look, and the stamp would seem wrong.
            with suppress(Problem):
                await self._link.follow()
        await self._fleet(scope, receive, send)

    async def _await_platform(self) -> None:
        while not await self._reach():  # noqa: ASYNC110
            await asyncio.sleep(_RETRY_S)

    async def _follow(self) -> None:
        try:
            await self._reach()
        except Problem as problem:
            self._journal.record(
                UnitEvent(UnitEventKind.PROBLEM, "", f"The platform's clock cannot be read: {problem}")
            )

    async def _reach(self) -> bool:
        try:
            await self._link.follow()
        except Busy as why:
            self._journal.record(UnitEvent(UnitEventKind.NO_REPLY, "", str(why)))
            return False
        self._journal.record(UnitEvent(UnitEventKind.REPLY, "", ""))
        return True

    async def _enlist(self, today: OperationalDay, *, register: bool) -> None:
        listed = await platform_api.registered(self._link)
        known, contracts = listed or {}, []
        for unit in self._plan.units:
            contract = platform_api.contract_for(unit, known.get(unit.id), today, renew=register)
            logins = self._plan.providers[unit.provider]
            contracts.append((await self._fleet.add(contract, unit.offer, logins.login, logins.callback)).contract)
        if register:
            await platform_api.register(self._link, self._plan, contracts, known)
            self._write(
                f"Registered {_count(len(self._plan.providers), 'provider')} and {_count(len(contracts), 'contract')}."
            )
            return
        faults = {it.id: list(platform_api.mismatches(it, known.get(it.id))) for it in contracts}
        if unsure := [each for each in contracts if faults[each.id]]:
            self._write("On the platform, each contract needs this URL for all four of its callbacks:")
            width = max(len(each.id) for each in unsure)
            for each in unsure:
                why = f"  ({'; '.join(faults[each.id])})" if listed is not None else ""
                self._write(f"  {each.id:<{width}}  {each.urls.instruction}{why}")

    def _first_window(self, today: OperationalDay) -> datetime:
        """The start of the first that can still be declared for."""
        now, windows = self._fleet.now(), self._link.calendar.windows
        return next(it.start for day in today.through(today + 2) for it in windows(day) if now < it.mw_gate)

    def _introduce(self, first_window: datetime) -> None:
        link, units = self._link, self._plan.units
        size = f"{_count(len(units), 'unit')}, {sum(unit.entry.mw for unit in units):,} MW in all,"
        basis = (
            "on its clock and seasons" if link.has_token else "by SOAP alone, on the real clock and built-in calendar"
        )
        self._write(f"Simulating {size} against {self._wiring.url}, {basis}.")
        self._write(
            f"Gates close ahead of their windows. Unless the units have declared before, they cannot be dispatched "
            f"until {iso(first_window)}, in {format_duration(first_window - self._fleet.now())}."
        )
        if link.sandbox:
            self._write(f"To go there now: asdp clock --set {iso(first_window)} --speed 1")
        self._write("Ctrl-C stops it.")


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"

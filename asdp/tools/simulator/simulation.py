"""Run a planned fleet against a platform in another process."""

import asyncio
import socket
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from starlette.types import Receive, Scope, Send

from asdp.core.errors import Busy, Problem
from asdp.core.web import server
from asdp.decimals import format_count
from asdp.stor.rules.contract import Contract
from asdp.time.days import OperationalDay
from asdp.time.span import NEVER
from asdp.time.text import format_duration, iso
from asdp.tools.simulator import platform_api
from asdp.tools.simulator.events import EventLog, UnitEvent, UnitEventKind
from asdp.tools.simulator.fleet import DailySchedule, Fleet
from asdp.tools.simulator.fleet_file import FleetPlan, PlannedFault
from asdp.tools.simulator.platform_api import PlatformFollower
from asdp.tools.simulator.unit import SimulationContext

_POLL_S = 0.2
_RETRY_S = 1

Printer = Callable[[str], None]


class FaultSchedule:
    """Gives a plan's faults to the fleet's units, and announces each as it begins and ends."""

    def __init__(self, faults: Iterable[PlannedFault], fleet: Fleet, *, first_window: datetime) -> None:
        self._now = fleet.now
        start = fleet.now()
        lines = []
        for planned in faults:
            fault = planned.to_fault(start=start, first_window=first_window)
            for contract_id in planned.contract_ids:
                fleet.units[contract_id].faults.append(fault)
            name = f"{planned.entry.unit}: the fault {fault.kind}"
            length = f", for {format_duration(fault.span.length)}" if fault.span.end < NEVER else ""
            lines += [(fault.span.start, f"{name} begins{length}"), (fault.span.end, f"{name} ends")]
        self._pending = deque(sorted(lines, key=lambda line: line[0]))

    def announce(self, log: EventLog) -> None:
        while self._pending and self._pending[0][0] <= self._now():
            moment, text = self._pending.popleft()
            log.write(text, moment)


class Simulation:
    """A planned fleet that runs against the platform at `url`, which calls it back at `callback_url`."""

    def __init__(
        self, plan: FleetPlan, url: str, token: str | None, callback_url: str, write: Printer, wsdl_dir: Path | None
    ) -> None:
        self._plan = plan
        self._url = url
        self._write = write
        self._platform = platform = PlatformFollower(url, token)
        now = platform.clock.now
        self._log = EventLog(write, now)
        context = SimulationContext(
            url=url, now=now, calendar=lambda: platform.calendar, wsdl_dir=wsdl_dir, on_event=self._log.record
        )
        self._fleet = Fleet(callback_url, context)

    async def run(self, listener: socket.socket, *, register: bool) -> None:
        """Run until cancelled. With `register`, first save the providers and contracts on the platform."""
        async with self._platform, self._fleet as fleet, server.serving(self, listener):
            while not await self._try_follow():  # noqa: ASYNC110
                await asyncio.sleep(_RETRY_S)
            today = OperationalDay.containing(fleet.now())
            await self._add_units(today, register=register)
            first_window = self._first_window(today)
            self._print_introduction(first_window)
            faults = FaultSchedule(self._plan.faults, fleet, first_window=first_window)
            schedule = DailySchedule(fleet)
            try:
                await fleet.declare([today, today + 1])
                while True:
                    faults.announce(self._log)
                    if not self._platform.jumping:  # Anything stamped now would be stale on arrival.
                        await schedule.catch_up()
                    self._log.summarise()
                    await asyncio.sleep(_POLL_S)
                    await self._follow()
            finally:
                self._log.summarise(older_than_s=0)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if self._platform.sandbox:  # If the clock has just jumped, the callback's stamp would seem wrong.
            with suppress(Problem):
                await self._platform.follow()
        await self._fleet(scope, receive, send)

    async def _follow(self) -> None:
        try:
            await self._try_follow()
        except Problem as problem:
            self._log.record(UnitEvent(UnitEventKind.PROBLEM, "", f"The platform's clock cannot be read: {problem}"))

    async def _try_follow(self) -> bool:
        """Read the platform's clock, and return whether the platform answered."""
        try:
            await self._platform.follow()
        except Busy as why:
            self._log.record(UnitEvent(UnitEventKind.NO_REPLY, "", str(why)))
            return False
        self._log.record(UnitEvent(UnitEventKind.REPLY, "", ""))
        return True

    async def _add_units(self, today: OperationalDay, *, register: bool) -> None:
        registered = await platform_api.list_contracts(self._platform)
        known = registered or {}
        for unit in self._plan.units:
            contract = platform_api.contract_for(unit, known.get(unit.id), today, renew=register)
            logins = self._plan.providers[unit.provider]
            await self._fleet.add(contract, unit.offer, logins.login, logins.callback)
        contracts = [unit.contract for unit in self._fleet.units.values()]
        if register:
            await platform_api.register(self._platform, self._plan, contracts, known)
            providers = format_count(len(self._plan.providers), "provider")
            self._write(f"Registered {providers} and {format_count(len(contracts), 'contract')}.")
        else:
            self._print_callback_urls(contracts, registered)

    def _print_callback_urls(self, contracts: list[Contract], registered: dict[str, Contract] | None) -> None:
        """Print the callback URL of each contract that the platform is not known to have right."""
        known = registered or {}
        mismatches = {ours.id: "; ".join(platform_api.find_mismatches(ours, known.get(ours.id))) for ours in contracts}
        if doubtful := [contract for contract in contracts if mismatches[contract.id]]:
            self._write("On the platform, each contract needs this URL for all four of its callbacks:")
            width = max(len(contract.id) for contract in doubtful)
            for contract in doubtful:
                why = "" if registered is None else f"  ({mismatches[contract.id]})"
                self._write(f"  {contract.id:<{width}}  {contract.urls.instruction}{why}")

    def _first_window(self, today: OperationalDay) -> datetime:
        """Return the start of the first window whose gate is still open."""
        now = self._fleet.now()
        windows = (window for day in today.through(today + 2) for window in self._platform.calendar.windows(day))
        return next(window.start for window in windows if now < window.mw_gate)

    def _print_introduction(self, first_window: datetime) -> None:
        units = self._plan.units
        size = f"{format_count(len(units), 'unit')}, {sum(unit.entry.mw for unit in units):,} MW in all,"
        basis = "by SOAP alone, on the real clock and built-in calendar"
        if self._platform.has_token:
            basis = "on its clock and seasons"
        self._write(f"Simulating {size} against {self._url}, {basis}.")
        self._write(
            f"Gates close ahead of their windows. Unless the units have declared before, they cannot be dispatched "
            f"until {iso(first_window)}, in {format_duration(first_window - self._fleet.now())}."
        )
        if self._platform.sandbox:
            self._write(f"To go there now: asdp clock --set {iso(first_window)} --speed 1")
        self._write("Ctrl-C stops it.")

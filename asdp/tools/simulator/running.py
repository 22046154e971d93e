"""Run a planned fleet against a platform in another process."""

import asyncio
import socket
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from starlette.types import Receive, Scope, Send

from asdp.core.errors import Busy, Problem
from asdp.core.web import server
from asdp.time.days import OperationalDay
from asdp.time.text import format_duration, iso
from asdp.tools.simulator import enrolment
from asdp.tools.simulator.fleet import Fleet
from asdp.tools.simulator.journal import Journal
from asdp.tools.simulator.link import Link
from asdp.tools.simulator.news import News, Sort
from asdp.tools.simulator.plan import Plan
from asdp.tools.simulator.routine import Routine
from asdp.tools.simulator.script import Script
from asdp.tools.simulator.simulated import World

_PACE_S = 0.2
_RETRY_S = 1


@dataclass(frozen=True, kw_only=True)
class Wiring:
    url: str
    token: str | None
    listener: socket.socket
    callback_url: str
    """Where the platform finds the listener."""
    wsdl_dir: Path | None = None


class Simulation:
    def __init__(self, plan: Plan, wiring: Wiring, write: Callable[[str], None]) -> None:
        self._plan, self._wiring, self._write = plan, wiring, write
        self._link = link = Link(wiring.url, wiring.token)
        self._journal = Journal(write, link.clock.now)
        world = World(
            url=wiring.url,
            now=link.clock.now,
            calendar=lambda: link.calendar,
            wsdl_dir=wiring.wsdl_dir,
            tell=self._journal.tell,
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
            script, routine = Script(self._plan.faults, fleet, first_window=first_window), Routine(fleet)
            try:
                await fleet.declare([today, today + 1])
                while True:
                    script.announce(self._journal)
                    if not self._link.jumping:  # Whatever it stamped now would be stale on arrival.
                        await routine.catch_up()
                    self._journal.sum_up()
                    await asyncio.sleep(_PACE_S)
                    await self._follow()
            finally:
                self._journal.sum_up(older_than_s=0)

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
            self._journal.tell(News(Sort.PROBLEM, "", f"The platform's clock cannot be read: {problem}"))

    async def _reach(self) -> bool:
        try:
            await self._link.follow()
        except Busy as why:
            self._journal.tell(News(Sort.NO_REPLY, "", str(why)))
            return False
        self._journal.tell(News(Sort.REPLY, "", ""))
        return True

    async def _enlist(self, today: OperationalDay, *, register: bool) -> None:
        listed = await enrolment.registered(self._link)
        known, contracts = listed or {}, []
        for unit in self._plan.units:
            contract = enrolment.contract_for(unit, known.get(unit.id), today, renew=register)
            logins = self._plan.providers[unit.provider]
            contracts.append((await self._fleet.add(contract, unit.offer, logins.login, logins.callback)).contract)
        if register:
            await enrolment.register(self._link, self._plan, contracts, known)
            self._write(
                f"Registered {_count(len(self._plan.providers), 'provider')} and {_count(len(contracts), 'contract')}."
            )
            return
        faults = {it.id: list(enrolment.mismatches(it, known.get(it.id))) for it in contracts}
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

"""Several simulated providers behind one HTTP server."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from datetime import datetime
from typing import TypeVar

from starlette.types import Receive, Scope, Send

from asdp.core.login import Login
from asdp.provider.callbacks import Callbacks
from asdp.provider.simulated import SimulatedProvider, SimulatedUnit
from asdp.soap import replies, transport
from asdp.soap.faults import Fault
from asdp.stor.rules import messages
from asdp.stor.rules.contract import Urls
from asdp.stor.rules.terms import TERMS
from asdp.time.days import OperationalDay
from asdp.time.span import floor_to

T = TypeVar("T")

_AT_ONCE = 64


class Fleet:
    def __init__(self, url: str, now: Callable[[], datetime]) -> None:
        self.now = now
        self.last_tick: datetime | None = None
        self._url = url
        self._providers: list[SimulatedProvider] = []
        self._callbacks: dict[str, Callbacks] = {}

    @property
    def problems(self) -> int:
        return sum(provider.problems for provider in self._providers)

    @property
    def units(self) -> dict[str, SimulatedUnit]:
        return {contract_id: unit for provider in self._providers for contract_id, unit in provider.units.items()}

    def urls(self, key: str) -> Urls:
        return Urls(
            availability_confirmation=f"{self._url}/{key}/{messages.AvailabilityConfirmation.service}",
            instruction=f"{self._url}/{key}/{messages.Instruction.service}",
            rtm_nack=f"{self._url}/{key}/{messages.RealtimeMeteringNack.service}",
            settlement_confirmation=f"{self._url}/{key}/{messages.SettlementMeteringConfirmation.service}",
        )

    def add(self, key: str, provider: SimulatedProvider, callback_login: Login) -> None:
        self._providers.append(provider)
        self._callbacks[key] = Callbacks(provider, callback_login, self.now)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if callbacks := self._callbacks.get(scope["path"].lstrip("/").partition("/")[0]):
            await callbacks(scope, receive, send)
        else:
            await transport.respond(send, 404, replies.refusal(Fault("Unknown service")))

    async def declare(self, days: Iterable[OperationalDay]) -> None:
        for day in days:
            await self._each(SimulatedProvider.declare, day, lambda _: True)

    async def file(self, day: OperationalDay) -> None:
        await self._each(SimulatedProvider.file, day, lambda unit: day.start in unit.contract.term, at_once=2)

    async def meter(self, wanted: Callable[[SimulatedUnit, datetime], bool]) -> None:
        """The latest tick, unless it has been sent. One that was missed is never sent late."""
        tick = floor_to(TERMS.reading_interval, self.now())
        if tick != self.last_tick:
            self.last_tick = tick
            await self._each(
                SimulatedProvider.meter, tick, lambda unit: tick < unit.contract.term.end and wanted(unit, tick)
            )

    async def confirmed(self) -> None:
        """Wait until every instruction so far has had its confirmation sent."""
        if tasks := [task for provider in self._providers for task in provider.confirming]:
            await asyncio.wait(tasks)

    async def _each(
        self,
        act: Callable[[SimulatedProvider, SimulatedUnit, T], Awaitable[None]],
        argument: T,
        wanted: Callable[[SimulatedUnit], bool],
        at_once: int = _AT_ONCE,
    ) -> None:
        todo = ((provider, unit) for provider in self._providers for unit in provider.units.values() if wanted(unit))

        async def work() -> None:
            for provider, unit in todo:
                await act(provider, unit, argument)

        await asyncio.gather(*(work() for _ in range(at_once)))

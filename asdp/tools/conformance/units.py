"""Lend the provider's contracts to the cases, for one dispatch at a time."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from datetime import datetime

from asdp.stor.rules.messages import Response
from asdp.tools.conformance.bench import Bench
from asdp.tools.conformance.exchanges import Exchange
from asdp.tools.conformance.unit import Sent, Unit
from asdp.tools.conformance.verdicts import Blocked


@dataclass(frozen=True)
class Cycle:
    start: Sent
    stop: Sent | None
    evidence: list[Exchange]


class Units:
    def __init__(self, bench: Bench) -> None:
        self._bench, self._free = bench, asyncio.Queue[str]()
        for contract_id in bench.plan.contracts:
            self._free.put_nowait(contract_id)
        self.warnings: list[str] = []
        self._stuck: set[str] = set()
        self._rested_at: dict[str, datetime] = {}
        self._mute: set[str] = set()
        self._has_answered: set[str] = set()
        self._cycle: Cycle | None = None
        self._cycling = asyncio.Lock()

    @asynccontextmanager
    async def one(self, evidence: list[Exchange]) -> AsyncIterator[Unit]:
        contract_id = await self._free.get()
        unit = Unit(self._bench, contract_id, evidence)
        try:
            await self._make_ready(contract_id)
            try:
                yield unit
            except Exception:
                await unit.wind_up()
                raise
            await unit.wind_up()
        except asyncio.CancelledError:
            if unit.running:
                await unit.abandon()
            raise
        finally:
            self._note(contract_id, unit)
            self._free.put_nowait(contract_id)

    async def cycle(self) -> Cycle:
        """The normal one, which is run once for all the cases that look at it."""
        async with self._cycling:
            if self._cycle is None:
                async with self.one(evidence := list[Exchange]()) as unit:
                    start, stop = await unit.start(), None
                    if start.response is Response.ACCEPTED:
                        await unit.run_out_mnzt()
                        stop = await unit.stop()
                self._cycle = Cycle(start, stop, evidence)
            return self._cycle

    async def _make_ready(self, contract_id: str) -> None:
        if contract_id in self._mute - self._has_answered:
            raise Blocked(f"{contract_id} has confirmed no instruction, so it is sent no more.")
        if contract_id in self._stuck:
            raise Blocked(f"{contract_id} would not stop, so it is sent no other START.")
        if (rested := self._rested_at.get(contract_id)) and self._bench.now() < rested:
            self._bench.tell(f"{contract_id} recovers, until {rested:%H:%M:%S}Z.")
            await self._bench.pause_until(rested)

    def _note(self, contract_id: str, unit: Unit) -> None:
        if unit.running:
            dui = unit.running.dui
            self.warnings.append(f"{contract_id} may still be running: it accepted no STOP for DUI {dui!r}.")
            if not unit.winding_down:
                self._stuck.add(contract_id)
        if any(each.response for each in unit.sent):
            self._has_answered.add(contract_id)
        elif not all(each.said.turned_away for each in unit.sent):
            self._mute.add(contract_id)
        if unit.sent and unit.sent[0].response not in (Response.REJECTED, Response.ERROR):
            self._rested_at[contract_id] = self._bench.now() + self._bench.plan.recovery

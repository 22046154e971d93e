"""Dispatch the provider's contracts, one DUI at a time on each, and leave none of them running."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any

from asdp.conformance.bench import Bench
from asdp.conformance.exchanges import Exchange, Said
from asdp.conformance.orders import Issued, new_dui
from asdp.conformance.terms import CALENDAR
from asdp.conformance.verdicts import Blocked
from asdp.stor.rules.dispatch import EMERGENCY_PREFIX
from asdp.stor.rules.messages import Action, Instruction, Response, ServiceType
from asdp.stor.rules.terms import TERMS
from asdp.time.span import SECOND, floor_to
from asdp.time.text import brief_span, duration

_TO_TELL_LATE_FROM_NEVER = 15 * SECOND
_TO_CORRECT_ITSELF = 5 * SECOND
_CLEAR_OF_A_WINDOWS_END = 5 * SECOND


def head(bench: Bench, contract_id: str) -> dict[str, Any]:
    """The fields that every message has. The service type is the one that the provider used."""
    declared = bench.declared[contract_id]
    service_type = declared[-1].judgement.message.service_type if declared else ServiceType.STOR_OPT
    return {"service_type": service_type, "contract_id": contract_id, "stamp": floor_to(SECOND, bench.now())}


async def declared_now(bench: Bench, contract_id: str) -> Decimal:
    """The present window's MW, once it has MW and a price."""
    window = CALENDAR.window_at(bench.now())
    if not bench.offer(contract_id, bench.now()).complete:
        bench.tell(f"Waiting for {contract_id} to declare MW and a price for {brief_span(window.span)}.")
    deadline = max(bench.opened, window.start) + bench.plan.patience
    if not await bench.until(lambda: bench.offer(contract_id, bench.now()).complete, deadline):
        raise Blocked(f"{contract_id} did not declare MW and a price for {brief_span(window.span)}.")
    return bench.offer(contract_id, bench.now()).mw or Decimal(0)


@dataclass(frozen=True)
class Sent:
    """An instruction, and what came of it."""

    message: Instruction
    said: Said
    issued: Issued

    @property
    def response(self) -> Response | None:
        return self.issued.taken.response if self.issued.taken else None

    @property
    def exchanges(self) -> list[Exchange]:
        return [self.said, *self.issued.answers]


class Unit:
    """A contract, for one dispatch."""

    def __init__(self, bench: Bench, contract_id: str, evidence: list[Exchange]) -> None:
        self._bench, self._contract_id, self._evidence = bench, contract_id, evidence
        self.mw = Decimal(0)
        self.sent: list[Sent] = []
        self.running: Instruction | None = None
        """The START that it may be obeying."""
        self.mnzt_end = bench.now()

    async def start(self, *, skew: timedelta = timedelta(0), short_by: int = 0, **changes: Any) -> Sent:
        await self._settle_in_a_window(skew)
        self.mw = await declared_now(self._bench, self._contract_id)
        usual = Instruction(
            **head(self._bench, self._contract_id), dui=new_dui(), mw=self.mw - short_by, action=Action.START
        )
        self.running = replace(usual, stamp=usual.stamp + skew, **changes)
        self.mnzt_end = self._bench.now() + self._bench.plan.mnzt
        sent = await self._instruct(self.running)
        refused = sent.said.status not in (200, None) and sent.response is None
        if refused or sent.response in (Response.REJECTED, Response.ERROR) or not sent.said.connected:
            self.running = None
        return sent

    async def stop(self, *, emergency: bool = False, **changes: Any) -> Sent:
        await self._settle_in_a_window(timedelta(0))
        sent = await self._instruct(self._stop_message(emergency=emergency, **changes))
        if emergency and sent.response is Response.REJECTED:  # It ramps down by itself when MNZT ends.
            await self.run_out_mnzt()
            self.running = None
        elif sent.response is Response.ACCEPTED or (sent.said.status == 200 and sent.response is None):
            self.running = None
        return sent

    async def run_out_mnzt(self) -> None:
        if self._bench.now() < self.mnzt_end:
            self._bench.tell(f"{self._contract_id} runs out its MNZT, until {self.mnzt_end:%H:%M:%S}Z.")
        await self._bench.pause_until(self.mnzt_end)

    async def wind_up(self) -> None:
        """A STOP at once, and if that is refused another when MNZT has ended."""
        if self.running and not any(each.response for each in self.sent):
            await self.abandon()
        if self.running and len(self.sent) == 1:
            await self.stop()
        if self.running:
            await self.run_out_mnzt()
            await self.stop()

    async def abandon(self) -> None:
        """A STOP whose confirmation is not waited for."""
        self._bench.orders.issue(message := self._stop_message(), self._bench.now())
        self._evidence.append(said := await self._bench.caller.send(message))
        if said.status == 200:
            self.running = None

    def _stop_message(self, *, emergency: bool = False, **changes: Any) -> Instruction:
        assert self.running
        usual = Instruction(
            **head(self._bench, self._contract_id),
            dui=EMERGENCY_PREFIX * emergency + self.running.dui,
            mw=self._bench.offer(self._contract_id, self._bench.now()).mw or self.mw,
            action=Action.STOP,
        )
        return replace(usual, contract_id=self.running.contract_id, **changes)

    async def _settle_in_a_window(self, skew: timedelta) -> None:
        """So that the provider's clock and the stamp agree on which window's MW is meant."""
        early, late = min(skew, timedelta(0)) - SECOND, max(skew, timedelta(0)) + _CLEAR_OF_A_WINDOWS_END
        if (edge := CALENDAR.window_at(self._bench.now() + early).end) <= self._bench.now() + late:
            await self._bench.pause_until(edge - early)

    async def _instruct(self, message: Instruction) -> Sent:
        bench = self._bench
        issued = bench.orders.issue(message, bench.now())
        self._evidence.append(said := await bench.caller.send(message))
        self.sent.append(sent := Sent(message, said, issued))
        if said.status == 200 and not await bench.until(lambda: issued.answers, said.at + 10 * SECOND):
            bench.tell(f"Waiting up to {duration(TERMS.confirmation_limit)} for {self._contract_id} to confirm.")
            await bench.until(lambda: issued.answers, said.at + TERMS.confirmation_limit + _TO_TELL_LATE_FROM_NEVER)
        if issued.answers:
            await bench.until(lambda: issued.taken, bench.now() + _TO_CORRECT_ITSELF)
        self._evidence += issued.answers
        return sent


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
        self.left_running: dict[str, Instruction] = {}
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
        if contract_id in self.left_running:
            raise Blocked(f"{contract_id} would not stop, so it is sent no other START.")
        if (rested := self._rested_at.get(contract_id)) and self._bench.now() < rested:
            self._bench.tell(f"{contract_id} recovers, until {rested:%H:%M:%S}Z.")
            await self._bench.pause_until(rested)

    def _note(self, contract_id: str, unit: Unit) -> None:
        if unit.running:
            self.left_running[contract_id] = unit.running
        if any(each.response for each in unit.sent):
            self._has_answered.add(contract_id)
        elif any(each.said.status in (200, None) for each in unit.sent):
            self._mute.add(contract_id)
        if unit.sent and unit.sent[0].response not in (Response.REJECTED, Response.ERROR):
            self._rested_at[contract_id] = self._bench.now() + self._bench.plan.recovery

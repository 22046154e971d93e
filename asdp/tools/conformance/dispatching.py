"""How a case ends."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from decimal import Decimal
from enum import StrEnum
from typing import Any

from asdp.stor.dispatch.service import new_dui
from asdp.stor.rules.dispatch import EMERGENCY_PREFIX
from asdp.stor.rules.messages import Action, Instruction, Response, ServiceType
from asdp.stor.rules.parameters import PARAMETERS
from asdp.time.span import SECOND, floor_to
from asdp.time.text import format_duration, format_span
from asdp.tools.conformance.calls import CallToProvider, Exchange
from asdp.tools.conformance.mock_platform import IssuedInstruction, MockPlatform, is_repeat
from asdp.tools.conformance.plan import CALENDAR


class CaseVerdict(StrEnum):
    PASSED = "passed"
    FAILED = "failed"
    BLOCKED = "blocked"


class Failed(Exception):
    """Says what was seen."""


class Blocked(Exception):
    """Something else went wrong first, so that this duty could not be tried."""


_TO_TELL_LATE_FROM_NEVER = 15 * SECOND
_A_MOMENT = 5 * SECOND
_CLEAR_OF_A_WINDOWS_END = 5 * SECOND


def head(bench: MockPlatform, contract_id: str) -> dict[str, Any]:
    """The fields that every message has. The service type is the one that the provider used."""
    declared = bench.declared[contract_id]
    service_type = declared[-1].judgement.message.service_type if declared else ServiceType.STOR_OPT
    return {"service_type": service_type, "contract_id": contract_id, "stamp": floor_to(SECOND, bench.now())}


async def declared_now(bench: MockPlatform, contract_id: str) -> Decimal:
    """The present window's MW, once it has MW and a price."""
    window = CALENDAR.window_at(bench.now())
    if not bench.offer(contract_id, bench.now()).complete:
        bench.tell(f"Waiting for {contract_id} to declare MW and a price for {format_span(window.span)}.")
    deadline = max(bench.opened, window.start) + bench.plan.start_timeout
    if not await bench.until(lambda: bench.offer(contract_id, bench.now()).complete, deadline):
        raise Blocked(f"{contract_id} did not declare MW and a price for {format_span(window.span)}.")
    return bench.offer(contract_id, bench.now()).mw or Decimal(0)


@dataclass(frozen=True)
class SentInstruction:
    """An instruction, and what came of it."""

    message: Instruction
    said: CallToProvider
    issued: IssuedInstruction

    @property
    def response(self) -> Response | None:
        return self.issued.taken.response if self.issued.taken else None

    @property
    def exchanges(self) -> list[Exchange]:
        return [self.said, *self.issued.answers]


class UnitUnderTest:
    """A contract, for one dispatch."""

    def __init__(self, bench: MockPlatform, contract_id: str, evidence: list[Exchange]) -> None:
        self._bench, self._contract_id, self._evidence = bench, contract_id, evidence
        self.mw = Decimal(0)
        self.sent: list[SentInstruction] = []
        self.running: Instruction | None = None
        """The START that it may be obeying."""
        self.mnzt_end = bench.now()
        self.winding_down = False
        """It rejected an emergency cease, and should ramp down by itself when MNZT ends."""

    async def start(self, *, skew: timedelta = timedelta(0), short_by: int = 0, **changes: Any) -> SentInstruction:
        await self._settle_in_a_window(skew)
        self.mw = await declared_now(self._bench, self._contract_id)
        usual = Instruction(
            **head(self._bench, self._contract_id), dui=new_dui(), mw=self.mw - short_by, action=Action.START
        )
        self.running = replace(usual, stamp=usual.stamp + skew, **changes)
        self.mnzt_end = self._bench.now() + self._bench.plan.mnzt
        sent = await self._instruct(self.running)
        if sent.response in (Response.REJECTED, Response.ERROR) or not sent.said.connected:
            self.running = None
        return sent

    async def stop(self, *, emergency: bool = False, **changes: Any) -> SentInstruction:
        await self._settle_in_a_window(timedelta(0))
        sent = await self._instruct(self._stop_message(emergency=emergency, **changes))
        self.winding_down |= emergency and sent.response is Response.REJECTED
        if sent.response is Response.ACCEPTED or (sent.said.status == 200 and sent.response is None):
            self.running = None
        return sent

    async def run_out_mnzt(self) -> None:
        if self._bench.now() < self.mnzt_end:
            self._bench.tell(f"{self._contract_id} runs out its MNZT, until {self.mnzt_end:%H:%M:%S}Z.")
        await self._bench.pause_until(self.mnzt_end)

    async def wind_up(self) -> None:
        """A STOP at once, and if that is refused another when MNZT has ended."""
        if self.running and self.sent[0].response is None:
            await self.abandon()
            return
        if self.running and len(self.sent) == 1:
            await self.stop()
        if self.running:
            await self.run_out_mnzt()
            await self.stop()

    async def abandon(self) -> None:
        """A STOP whose confirmation gets only a few seconds."""
        issued = self._bench.orders.issue(message := self._stop_message(), self._bench.now())
        self._evidence.append(said := await self._post(message))
        if not said.turned_away:
            await self._bench.until(lambda: issued.taken, self._bench.now() + _A_MOMENT)
        never_began = self.sent and self.sent[0].said.turned_away and self.sent[0].response is None
        if never_began or (issued.taken and issued.taken.response is Response.ACCEPTED):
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

    async def _instruct(self, message: Instruction) -> SentInstruction:
        bench = self._bench
        issued = bench.orders.issue(message, bench.now())
        self._evidence.append(said := await self._post(message))
        self.sent.append(sent := SentInstruction(message, said, issued))

        def answered() -> bool:
            """A repeat of the last instruction's confirmation is no answer to this one."""
            earlier = self.sent[-2].issued.taken if len(self.sent) > 1 else None
            return any(not is_repeat(each.message, earlier) for each in issued.answers) or bool(issued.taken)

        if said.status == 200 and not await bench.until(answered, said.at + 2 * _A_MOMENT):
            bench.tell(
                f"Waiting up to {format_duration(PARAMETERS.confirmation_limit)} for {self._contract_id} to confirm."
            )
            await bench.until(answered, said.at + PARAMETERS.confirmation_limit + _TO_TELL_LATE_FROM_NEVER)
        if said.connected and (answered() or said.status != 200):
            await bench.until(lambda: issued.taken, bench.now() + _A_MOMENT)
        self._evidence += issued.answers
        return sent

    async def _post(self, message: Instruction) -> CallToProvider:
        return await self._bench.caller.post(message.service, self._bench.caller.write(message))


@dataclass(frozen=True)
class NormalDispatch:
    start: SentInstruction
    stop: SentInstruction | None
    evidence: list[Exchange]


class UnitPool:
    def __init__(self, bench: MockPlatform) -> None:
        self._bench, self._free = bench, asyncio.Queue[str]()
        for contract_id in bench.plan.contracts:
            self._free.put_nowait(contract_id)
        self.warnings: list[str] = []
        self._stuck: set[str] = set()
        self._rested_at: dict[str, datetime] = {}
        self._mute: set[str] = set()
        self._has_answered: set[str] = set()
        self._cycle: NormalDispatch | None = None
        self._cycling = asyncio.Lock()

    @asynccontextmanager
    async def one(self, evidence: list[Exchange]) -> AsyncIterator[UnitUnderTest]:
        contract_id = await self._free.get()
        unit = UnitUnderTest(self._bench, contract_id, evidence)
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

    async def cycle(self) -> NormalDispatch:
        """The normal one, which is run once for all the cases that look at it."""
        async with self._cycling:
            if self._cycle is None:
                async with self.one(evidence := list[Exchange]()) as unit:
                    start, stop = await unit.start(), None
                    if start.response is Response.ACCEPTED:
                        await unit.run_out_mnzt()
                        stop = await unit.stop()
                self._cycle = NormalDispatch(start, stop, evidence)
            return self._cycle

    async def _make_ready(self, contract_id: str) -> None:
        if contract_id in self._mute - self._has_answered:
            raise Blocked(f"{contract_id} has confirmed no instruction, so it is sent no more.")
        if contract_id in self._stuck:
            raise Blocked(f"{contract_id} would not stop, so it is sent no other START.")
        if (rested := self._rested_at.get(contract_id)) and self._bench.now() < rested:
            self._bench.tell(f"{contract_id} recovers, until {rested:%H:%M:%S}Z.")
            await self._bench.pause_until(rested)

    def _note(self, contract_id: str, unit: UnitUnderTest) -> None:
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

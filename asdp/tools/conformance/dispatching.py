"""Dispatch and cease the provider's contracts for the cases. No unit is left running if a STOP can end it."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any

from asdp.stor.rules.dispatch import EMERGENCY_PREFIX, new_dui
from asdp.stor.rules.messages import Action, Instruction, Response
from asdp.stor.rules.parameters import PARAMETERS
from asdp.time.span import SECOND
from asdp.time.text import format_duration
from asdp.tools.conformance.calls import CallFromProvider, CallToProvider, Exchange
from asdp.tools.conformance.delivery import Delivery, wait_for_baseline
from asdp.tools.conformance.mock_platform import Blocked, IssuedInstruction, Loss, MockPlatform, is_repeat
from asdp.tools.conformance.plan import CALENDAR

_LATE_CONFIRMATION_WAIT = 15 * SECOND
"""How long to wait beyond the limit, so as to tell a late confirmation from none."""
_SHORT_WAIT = 5 * SECOND
_WINDOW_END_MARGIN = 5 * SECOND


@dataclass(frozen=True)
class SentInstruction:
    """An instruction, and what came of it."""

    message: Instruction
    call: CallToProvider
    issued: IssuedInstruction

    @property
    def response(self) -> Response | None:
        return self.issued.confirmation.response if self.issued.confirmation else None


class UnitUnderTest:
    """One of the provider's contracts, for one dispatch."""

    def __init__(self, platform: MockPlatform, contract_id: str, evidence: list[Exchange]) -> None:
        self._platform = platform
        self.contract_id = contract_id
        self._evidence = evidence
        self.mw = Decimal(0)
        self.sent: list[SentInstruction] = []
        self.running: Instruction | None = None
        """The START that the unit may be obeying."""
        self.mnzt_end = platform.now()
        self.winding_down = False
        """True if the unit rejected an emergency cease, and so should ramp down by itself when MNZT ends."""

    async def start(
        self, *, skew: timedelta = timedelta(0), short_by: int = 0, loss: Loss | None = None, **changes: Any
    ) -> SentInstruction:
        """Send a START, with its stamp moved by `skew`, its MW lowered by `short_by`, and any other changes.

        With `loss`, its first confirmation is not taken.
        """
        await self._avoid_window_edge(skew)
        self.mw = await self._platform.wait_for_offer(self.contract_id)
        standard = self._instruction(Action.START, new_dui(), self.mw - short_by)
        self.running = replace(standard, stamp=standard.stamp + skew, **changes)
        self.mnzt_end = self._platform.now() + self._platform.plan.mnzt
        sent = await self._instruct(self.running, loss)
        if sent.response in (Response.REJECTED, Response.ERROR) or not sent.call.connected:
            self.running = None
        return sent

    async def stop(self, *, emergency: bool = False, **changes: Any) -> SentInstruction:
        await self._avoid_window_edge(timedelta(0))
        sent = await self._instruct(self._stop_message(emergency=emergency, **changes))
        self.winding_down |= emergency and sent.response is Response.REJECTED
        if sent.response is Response.ACCEPTED or (sent.call.status == 200 and sent.response is None):
            self.running = None
        return sent

    async def repeat(self, sent: SentInstruction) -> tuple[CallToProvider, list[CallFromProvider]]:
        """Send a confirmed STOP again, with a new stamp. Return the call, and the confirmations that follow."""
        platform = self._platform
        answers = sent.issued.confirmation_calls
        await self._avoid_window_edge(timedelta(0))
        answered = len(answers)
        message = self._instruction(sent.message.action, sent.message.dui, self._stop_mw)
        call = await platform.caller.post(message.service, platform.caller.write(message))
        if call.status == 200:
            usual_delay = answers[0].at - sent.call.at
            await platform.wait_for(lambda: answers[answered:], call.at + usual_delay + _SHORT_WAIT)
        self._evidence += answers[answered:]
        return call, answers[answered:]

    async def wait_out_mnzt(self) -> None:
        if self._platform.now() < self.mnzt_end:
            self._platform.announce(f"{self.contract_id} runs out its MNZT, until {self.mnzt_end:%H:%M:%S}Z.")
        await self._platform.sleep_until(self.mnzt_end)

    async def clean_up(self) -> None:
        """Stop the unit if it is running. If a STOP is refused, send another when MNZT has ended."""
        if self.running and self.sent[0].response is None:
            await self.stop_quickly()
            return
        if self.running and len(self.sent) == 1:
            await self.stop()
        if self.running:
            await self.wait_out_mnzt()
            await self.stop()

    async def stop_quickly(self) -> None:
        """Send a STOP, and give its confirmation only a few seconds."""
        issued, call = await self._send(self._stop_message())
        if not call.refused:
            await self._platform.wait_for(lambda: issued.confirmation, self._platform.now() + _SHORT_WAIT)
        never_started = self.sent and self.sent[0].call.refused and self.sent[0].response is None
        if never_started or (issued.confirmation and issued.confirmation.response is Response.ACCEPTED):
            self.running = None

    @property
    def _stop_mw(self) -> Decimal:
        return self._platform.offer(self.contract_id).mw or self.mw

    def _stop_message(self, *, emergency: bool = False, **changes: Any) -> Instruction:
        assert self.running
        dui = EMERGENCY_PREFIX + self.running.dui if emergency else self.running.dui
        standard = self._instruction(Action.STOP, dui, self._stop_mw)
        return replace(standard, contract_id=self.running.contract_id, **changes)

    def _instruction(self, action: Action, dui: str, mw: Decimal) -> Instruction:
        return Instruction(**self._platform.common_fields(self.contract_id), dui=dui, mw=mw, action=action)

    async def _avoid_window_edge(self, skew: timedelta) -> None:
        """Wait out a window's end, so that the provider's clock and the stamp agree on which window's MW is meant."""
        early = min(skew, timedelta(0)) - SECOND
        late = max(skew, timedelta(0)) + _WINDOW_END_MARGIN
        if (edge := CALENDAR.window_at(self._platform.now() + early).end) <= self._platform.now() + late:
            await self._platform.sleep_until(edge - early)

    async def _instruct(self, message: Instruction, loss: Loss | None = None) -> SentInstruction:
        """Send an instruction, and wait for its confirmation."""
        platform = self._platform
        issued, call = await self._send(message, loss)
        sent = SentInstruction(message, call, issued)
        self.sent.append(sent)

        def answered() -> bool:
            """True once a confirmation has come that is not a repeat of the previous instruction's."""
            earlier = self.sent[-2].issued.confirmation if len(self.sent) > 1 else None
            fresh = any(not is_repeat(answer.message, earlier) for answer in issued.confirmation_calls)
            return fresh or bool(issued.confirmation)

        if call.status == 200 and not await platform.wait_for(answered, call.at + 2 * _SHORT_WAIT):
            limit = format_duration(PARAMETERS.confirmation_limit)
            platform.announce(f"Waiting up to {limit} for {self.contract_id} to confirm.")
            await platform.wait_for(answered, call.at + PARAMETERS.confirmation_limit + _LATE_CONFIRMATION_WAIT)
        if call.connected and (answered() or call.status != 200):
            await platform.wait_for(lambda: issued.confirmation, platform.now() + _SHORT_WAIT)
        self._evidence += filter(None, (issued.lost_call, *issued.confirmation_calls))
        return sent

    async def _send(self, message: Instruction, loss: Loss | None = None) -> tuple[IssuedInstruction, CallToProvider]:
        caller = self._platform.caller
        issued = self._platform.instructions.issue(message, self._platform.now(), loss)
        call = await caller.post(message.service, caller.write(message))
        self._evidence.append(call)
        return issued, call


class UnitPool:
    """Lends the provider's contracts to the cases, each for one dispatch at a time."""

    def __init__(self, platform: MockPlatform) -> None:
        self._platform = platform
        self._free = asyncio.Queue[str]()
        for contract_id in platform.plan.contracts:
            self._free.put_nowait(contract_id)
        self.warnings: list[str] = []
        self.delivery: Delivery | None = None
        """The readings of the normal dispatch, if they were followed."""
        self._stuck: set[str] = set()
        self._recovered_at: dict[str, datetime] = {}
        self._unconfirmed: set[str] = set()
        self._confirmed: set[str] = set()
        self._normal_dispatch: list[SentInstruction] = []
        self._normal_evidence: list[Exchange] = []
        self._normal_dispatch_lock = asyncio.Lock()

    @asynccontextmanager
    async def borrow(self, evidence: list[Exchange]) -> AsyncIterator[UnitUnderTest]:
        """Wait for a free contract, and stop it afterwards, even if the case fails or the run is cancelled."""
        contract_id = await self._free.get()
        unit = UnitUnderTest(self._platform, contract_id, evidence)
        try:
            await self._wait_until_ready(contract_id)
            try:
                yield unit
            except Exception:
                await unit.clean_up()
                raise
            await unit.clean_up()
        except asyncio.CancelledError:
            if unit.running:
                await unit.stop_quickly()
            raise
        finally:
            self._record_outcome(contract_id, unit)
            self._free.put_nowait(contract_id)

    async def normal_dispatch(
        self, evidence: list[Exchange], *, follow_readings: bool = False
    ) -> list[SentInstruction]:
        """Return an ordinary START and, if it was accepted, its STOP. They are sent once, for all the cases."""
        async with self._normal_dispatch_lock:
            if not self._normal_dispatch:
                self._normal_evidence = []
                async with self.borrow(self._normal_evidence) as unit:
                    sent = await self._start_and_stop(unit, follow_readings=follow_readings)
                self._normal_dispatch = sent
            evidence += self._normal_evidence
            return self._normal_dispatch

    async def _start_and_stop(self, unit: UnitUnderTest, *, follow_readings: bool) -> list[SentInstruction]:
        platform = self._platform
        await platform.wait_for_offer(unit.contract_id)
        baseline = await wait_for_baseline(platform, unit.contract_id) if follow_readings else None
        start = await unit.start()
        if start.response is not Response.ACCEPTED:
            return [start]
        if baseline:
            self.delivery = Delivery(platform, baseline, start.issued.dispatch)
            await self.delivery.follow_start()
        await unit.wait_out_mnzt()
        stop = await unit.stop()
        if self.delivery and self.delivery.reached and not self.delivery.missing and not unit.running:
            await self.delivery.follow_stop(stop.call.at)
        return [start, stop]

    async def _wait_until_ready(self, contract_id: str) -> None:
        if contract_id in self._unconfirmed - self._confirmed:
            raise Blocked(f"{contract_id} has confirmed no instruction, so it is sent no more.")
        if contract_id in self._stuck:
            raise Blocked(f"{contract_id} would not stop, so it is sent no other START.")
        if (recovered := self._recovered_at.get(contract_id)) and self._platform.now() < recovered:
            self._platform.announce(f"{contract_id} recovers, until {recovered:%H:%M:%S}Z.")
            await self._platform.sleep_until(recovered)

    def _record_outcome(self, contract_id: str, unit: UnitUnderTest) -> None:
        if unit.running:
            dui = unit.running.dui
            self.warnings.append(f"{contract_id} may still be running: it accepted no STOP for DUI {dui!r}.")
            if not unit.winding_down:
                self._stuck.add(contract_id)
        if any(sent.response or sent.issued.lost_call for sent in unit.sent):
            self._confirmed.add(contract_id)
        elif not all(sent.call.refused for sent in unit.sent):
            self._unconfirmed.add(contract_id)
        if unit.sent and unit.sent[0].response not in (Response.REJECTED, Response.ERROR):
            self._recovered_at[contract_id] = self._platform.now() + self._platform.plan.recovery

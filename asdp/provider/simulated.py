"""A simulated provider. It has no way to the platform but SOAP over HTTP."""

import asyncio
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal

import structlog

from asdp.provider.client import PlatformClient
from asdp.provider.plant import Plant
from asdp.soap.faults import Fault
from asdp.stor.rules import messages
from asdp.stor.rules.calendar import Calendar, Window
from asdp.stor.rules.contract import Contract
from asdp.stor.rules.findings import Finding, codes_of
from asdp.stor.rules.messages import Action, Bid, Confirmation, Instruction, Message, Response
from asdp.stor.rules.terms import TERMS
from asdp.time.days import OperationalDay
from asdp.time.span import MINUTE, SECOND, Span, floor_to

_log = structlog.get_logger()


@dataclass
class SimulatedUnit:
    contract: Contract
    offer: Callable[[Window], tuple[Decimal, Decimal]]
    """The MW and the price that it declares for a window."""
    submitted: set[Span] = field(default_factory=set)
    answer: Response | None = Response.ACCEPTED
    """What it says to an instruction that has no error. With None it stays silent, and does nothing."""
    plant: Plant = field(init=False)

    def __post_init__(self) -> None:
        self.plant = Plant(self.contract.dynamics)


class SimulatedProvider:
    def __init__(
        self,
        units: Iterable[SimulatedUnit],
        client: PlatformClient,
        *,
        calendar: Callable[[], Calendar],
        now: Callable[[], datetime],
    ) -> None:
        self.units = {unit.contract.id: unit for unit in units}
        self.confirming: set[asyncio.Task[None]] = set()
        self.problems = 0
        self._client, self._calendar, self._now = client, calendar, now

    async def declare(self, unit: SimulatedUnit, day: OperationalDay) -> None:
        """Every window of the day whose gate is still open."""
        now, windows = self._now(), []
        for window in self._calendar().windows(day):
            if now < window.mw_gate and window.start in unit.contract.term:
                mw, price = unit.offer(window)
                bid = Bid(number=1, mw=mw, price=price)
                windows.append(messages.DeclaredWindow(start=window.start, end=window.end, bids=(bid,)))
                unit.submitted.add(window.span)
        if windows:
            await self._send(messages.Availability, unit.contract, windows=tuple(windows))

    async def meter(self, unit: SimulatedUnit, tick: datetime) -> None:
        mw = unit.plant.mean(Span(tick - TERMS.reading_interval, tick))
        await self._send(messages.RealtimeMetering, unit.contract, time=tick, mw=mw)

    async def file(self, unit: SimulatedUnit, day: OperationalDay) -> None:
        readings = tuple(
            messages.MinuteReading(time=stamp, mw=unit.plant.mean(Span(stamp - MINUTE, stamp)))
            for stamp in day.span.every(MINUTE)
        )
        await self._send(messages.SettlementMetering, unit.contract, readings=readings)

    def holds(self, contract_id: str) -> bool:
        return contract_id in self.units

    def declared_mw(self, contract_id: str, moment: datetime) -> Decimal | None:
        unit = self.units[contract_id]
        return unit.offer(self._calendar().window_at(moment))[0] if moment in unit.contract.term else None

    def submitted_windows(self, contract_id: str) -> Container[Span]:
        return self.units[contract_id].submitted

    def on_instruction(self, instruction: Instruction, errors: Sequence[Finding]) -> None:
        response = Response.ERROR if errors else self.units[instruction.contract_id].answer
        if response is None:
            return
        if errors:
            self._complain(instruction, ", ".join(map(str, errors)))
        elif response is Response.ACCEPTED:
            self._obey(instruction)
        task = asyncio.create_task(
            self._send(
                messages.DispatchConfirmation,
                instruction,
                dui=instruction.dui,
                action=instruction.action,
                response=response,
                error_code=";".join(codes_of(errors) or ["DCS_Error99"]) if response is Response.ERROR else None,
            )
        )
        self.confirming.add(task)
        task.add_done_callback(self.confirming.discard)

    def on_notice(self, notice: Message) -> None:
        if isinstance(notice, messages.AvailabilityConfirmation):
            if reasons := {notice.reason, *(window.reason for window in notice.windows)} - {None}:
                self._complain(notice, ", ".join(sorted(map(str, reasons))))
        elif (
            isinstance(notice, messages.SettlementMeteringConfirmation) and notice.confirmation is Confirmation.REJECTED
        ):
            self._complain(notice, ", ".join(notice.reasons))

    def _obey(self, instruction: Instruction) -> None:
        plant = self.units[instruction.contract_id].plant
        if instruction.action is Action.START and instruction.mw:
            plant.start(instruction.mw, instruction.stamp)
        else:
            plant.stop(instruction.stamp)

    async def _send(self, kind: type[Message], about: Contract | Instruction, **fields: object) -> None:
        contract_id = about.id if isinstance(about, Contract) else about.contract_id
        stamp = floor_to(SECOND, self._now())
        message = kind(service_type=about.service_type, contract_id=contract_id, stamp=stamp, **fields)
        try:
            await self._client.send(message)
        except Fault as fault:
            self._complain(message, str(fault))

    def _complain(self, message: Message, why: str) -> None:
        self.problems += 1
        _log.warning("a simulated unit had a problem", contract=message.contract_id, service=message.service, why=why)

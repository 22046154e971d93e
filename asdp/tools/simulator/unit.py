"""A simulated STOR unit: its plant's output, its faults, and how it declares, meters and answers instructions."""

from bisect import insort
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from enum import StrEnum
from functools import partial
from operator import itemgetter
from pathlib import Path

from asdp import provider
from asdp.decimals import format_decimal
from asdp.provider import Action, AvailabilityConfirmation, Instruction, Login, Response, Window
from asdp.stor.rules.availability import SKEWED_FILE
from asdp.stor.rules.calendar import Calendar
from asdp.stor.rules.contract import Contract
from asdp.stor.rules.parameters import PARAMETERS
from asdp.stor.rules.plant import SimulatedPlant
from asdp.stor.rules.settlement_file import file_deadline
from asdp.time.days import OperationalDay
from asdp.time.span import MINUTE, Span
from asdp.time.text import format_duration
from asdp.tools.simulator.events import UnitEvent, UnitEventKind, describe_confirmation, log_problems

OfferFunction = Callable[[Window], tuple[Decimal, Decimal]]
"""Returns the MW and the price that a unit declares for a window."""


class FaultKind(StrEnum):
    REJECT = "reject"
    ERROR = "error"
    CONFIRM_LATE = "confirm_late"
    IGNORE = "ignore"
    FALL_SILENT = "fall_silent"
    UNDER_DELIVER = "under_deliver"
    DRIFT = "drift"
    WITHDRAW = "withdraw"


FAULT_DESCRIPTIONS = {
    FaultKind.REJECT: "Rejects instructions",
    FaultKind.ERROR: "Answers ERROR",
    FaultKind.CONFIRM_LATE: "Confirms too late",
    FaultKind.IGNORE: "Ignores instructions",
    FaultKind.FALL_SILENT: "Falls silent",
    FaultKind.UNDER_DELIVER: "Under-delivers",
    FaultKind.DRIFT: "Drifts its clock",
    FaultKind.WITHDRAW: "Withdraws its window",
}


@dataclass(frozen=True, slots=True)
class ActiveFault:
    """A fault that a unit has for a span of time."""

    kind: FaultKind
    span: Span
    length: timedelta = timedelta(seconds=150)
    """How late the unit confirms, or how far its clock is ahead."""
    share: float = 0.5
    """The share of the instructed MW that an under-delivering unit delivers."""


@dataclass(frozen=True, kw_only=True)
class SimulationContext:
    """What a unit knows of the platform."""

    url: str
    now: Callable[[], datetime]
    calendar: Callable[[], Calendar]
    wsdl_dir: Path | None = None
    on_event: Callable[[UnitEvent], None] = log_problems


class SimulatedUnit:
    """One contract's provider software. Each unit has its own client, because its clock may drift."""

    def __init__(
        self, contract: Contract, offer: OfferFunction, context: SimulationContext, login: Login, callback_login: Login
    ) -> None:
        self.contract = contract
        self.plant = SimulatedPlant(contract.dynamics)
        self.problems = 0
        self.faults: list[ActiveFault] = []
        self.late_confirmations: list[tuple[datetime, Instruction]] = []
        """The instructions that are still to be confirmed, each with the time to do so."""
        self.days_to_declare: set[OperationalDay] = set()
        self.days_to_file: set[OperationalDay] = set()
        """These two hold the days whose message must be retried."""
        self.connected = True
        """True if nothing has failed since the platform last accepted a reading."""
        self._offer = offer
        self._context = context
        self._withdrawn: set[Window] = set()
        self._missed_stop = self._unanswered = False
        self.client = provider.Client(
            context.url, login, service_type=contract.service_type, now=self._own_time, wsdl_dir=context.wsdl_dir
        )
        self.callbacks = provider.Callbacks(
            self.client,
            callback_login,
            contracts=[contract.id],
            on_instruction=self._on_instruction,
            on_notice=self._on_notice,
            declared_mw=self._declared_mw,
            on_problem=self._report_problem,
        )

    def active_fault(self, kind: FaultKind, moment: datetime | None = None) -> ActiveFault | None:
        """Return the unit's fault of this kind, if it has one at `moment`, which defaults to now."""
        of_kind = (fault for fault in self.faults if fault.kind is kind)
        return next((fault for fault in of_kind if (moment or self._context.now()) in fault.span), None)

    async def declare(self, day: OperationalDay) -> None:
        """Declare every window of the day whose gate is still open."""
        now = self._context.now()
        all_windows = self._context.calendar().windows(day)
        windows = [window for window in all_windows if now < window.mw_gate and window.start in self.contract.term]
        mw, price = (lambda window: self._offer(window)[0]), (lambda window: self._offer(window)[1])
        call = partial(self.client.declare, self.contract.id, windows, mw=mw, price=price)
        self.days_to_declare.discard(day)
        if windows and not (self._can_send_valid_stamp() and await self._send("a declaration", call)):
            self.days_to_declare.add(day)

    async def meter(self, tick: datetime) -> None:
        mw = self._output(Span(tick - PARAMETERS.reading_interval, tick))
        call = partial(self.client.meter, self.contract.id, mw, None if self._drift() else tick)
        if await self._send("a reading", call):
            self.connected = True

    async def file(self, day: OperationalDay) -> None:
        """Send the day's settlement metering, unless its deadline has passed."""
        mw = [self._output(Span(stamp - MINUTE, stamp)) for stamp in day.span.every(MINUTE)]
        call = partial(self.client.file, self.contract.id, day.date, mw)
        self.days_to_file.discard(day)
        in_time = self._context.now() < file_deadline(day)
        if in_time and not (self._can_send_valid_stamp() and await self._send("a settlement file", call)):
            self.days_to_file.add(day)

    async def apply_faults(self) -> None:
        """Do what the unit's faults call for by now: confirm late, stop after a missed STOP, or withdraw."""
        if not (self.faults or self.late_confirmations or self._missed_stop):
            return
        now = self._context.now()
        while self.late_confirmations and self.late_confirmations[0][0] <= now:
            late = self.late_confirmations.pop(0)[1]
            if await self._send("a late confirmation", partial(self.client.confirm, late, Response.ACCEPTED)):
                self._emit(UnitEventKind.INSTRUCTION, f"{late.action} {late.dui} answered ACCEPTED")
        if self._missed_stop and not self._ignores_instructions():  # The platform will not repeat the STOP.
            self._missed_stop = False
            self.plant.stop(now)
        if self.active_fault(FaultKind.WITHDRAW) and now in self.contract.term and self.can_send:
            await self._withdraw(now)

    @property
    def can_send(self) -> bool:
        """True if a message sent now is likely to be accepted."""
        return self.connected and self._can_send_valid_stamp()

    async def _withdraw(self, now: datetime) -> None:
        calendar = self._context.calendar()
        if (current := calendar.window_at(now)) not in self._withdrawn:
            today = calendar.windows(OperationalDay.containing(now))
            remaining_optional = [window for window in today if window.optional and window.end > now]
            windows = remaining_optional if current.optional else [current]
            self._withdrawn.update(windows)
            if not await self._send("a withdrawal", partial(self.client.declare, self.contract.id, windows, mw=0)):
                self._withdrawn.difference_update(windows)

    def _can_send_valid_stamp(self) -> bool:
        """False while declarations and files must wait. With a bad stamp they would get a 200, and then be rejected."""
        return not self.active_fault(FaultKind.FALL_SILENT) and abs(self._drift()) < PARAMETERS.max_skew

    def _ignores_instructions(self) -> bool:
        return bool(self.active_fault(FaultKind.IGNORE) or self.active_fault(FaultKind.FALL_SILENT))

    def _drift(self) -> timedelta:
        return drift.length if (drift := self.active_fault(FaultKind.DRIFT)) else timedelta(0)

    def _own_time(self) -> datetime:
        return self._context.now() + self._drift()

    def _output(self, span: Span) -> Decimal:
        fault = self.active_fault(FaultKind.UNDER_DELIVER, span.start)
        return self.plant.mean(span, share=fault.share if fault else 1)

    def _declared_mw(self, _: str, moment: datetime) -> Decimal:
        window = self._context.calendar().window_at(moment)
        return self._offer(window)[0] if moment in self.contract.term and window not in self._withdrawn else Decimal(0)

    async def _on_instruction(self, instruction: Instruction) -> Response | None:
        response, outcome = self._decide(instruction)
        mw = instruction.mw if instruction.action is Action.START else None
        volume = f" for {format_decimal(mw)} MW" if mw else ""
        self._emit(UnitEventKind.INSTRUCTION, f"{instruction.action} {instruction.dui}{volume} received, and {outcome}")
        return response

    def _decide(self, instruction: Instruction) -> tuple[Response | None, str]:
        """Act on an instruction as the unit's faults allow. Return the response to send now, and what happened."""
        if self._ignores_instructions():
            self._missed_stop |= instruction.action is Action.STOP
            return None, "ignored"
        for kind, response in ((FaultKind.ERROR, Response.ERROR), (FaultKind.REJECT, Response.REJECTED)):
            if self.active_fault(kind):
                return response, f"answered {response}"
        self._missed_stop = False
        if instruction.action is Action.START and instruction.mw:
            self.plant.start(instruction.mw, instruction.stamp)
        else:
            self.plant.stop(instruction.stamp)
        if late := self.active_fault(FaultKind.CONFIRM_LATE):
            insort(self.late_confirmations, (instruction.stamp + late.length, instruction), key=itemgetter(0))
            return None, f"obeyed. It will confirm in {format_duration(late.length)}"
        return Response.ACCEPTED, "answered ACCEPTED"

    async def _on_notice(self, notice: provider.Notice) -> None:
        if isinstance(notice, provider.RealtimeMeteringNack):
            limit = format_duration(PARAMETERS.heartbeat_limit)
            self._emit(UnitEventKind.EXPECTED, f"NACK received: no valid reading for over {limit}")
            return
        self._emit(*describe_confirmation(notice))
        # A message rejected for its stamp, as when a sandbox's clock jumps, is retried after the next accepted reading.
        if isinstance(notice, AvailabilityConfirmation):
            if notice.reason == SKEWED_FILE:
                self.connected = False
                today = OperationalDay.containing(self._context.now())
                self.days_to_declare |= {today, today + 1}
        elif notice.start and "SS_Error5" in notice.reasons:
            self.connected = False
            self.days_to_file.add(OperationalDay.containing(notice.start))

    async def _send(self, what: str, call: Callable[[], Awaitable[object]]) -> bool:
        """Make a call, report any failure, and return whether it got a 200."""
        if self.active_fault(FaultKind.FALL_SILENT):
            return False
        fault = None
        try:
            await call()
        except provider.Fault as error:
            fault = error
        was_unanswered = self._unanswered
        self._unanswered = fault is not None and fault.code == "Server"
        self.connected &= fault is None
        if self._unanswered:
            self._emit(UnitEventKind.NO_REPLY, str(fault))
        elif was_unanswered:
            self._emit(UnitEventKind.REPLY, "")
        if fault and not self._unanswered:
            self._report_problem(f"the platform refused {what}: {fault}")
        return fault is None

    def _report_problem(self, why: str) -> None:
        self._emit(UnitEventKind.EXPECTED if self._drift() else UnitEventKind.PROBLEM, why)

    def _emit(self, kind: UnitEventKind, text: str) -> None:
        self.problems += kind in (UnitEventKind.PROBLEM, UnitEventKind.NO_REPLY)
        self._context.on_event(UnitEvent(kind, self.contract.id, text))

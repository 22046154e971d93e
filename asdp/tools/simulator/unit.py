"""A simulated unit's output."""

from bisect import insort
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from functools import partial
from pathlib import Path

from asdp.decimals import format_decimal
from asdp.provider import (
    Action,
    AvailabilityConfirmation,
    Callbacks,
    Client,
    Fault,
    Instruction,
    Login,
    RealtimeMeteringNack,
    Response,
    SettlementMeteringConfirmation,
    Window,
)
from asdp.stor.rules.availability import SKEWED_FILE
from asdp.stor.rules.calendar import Calendar
from asdp.stor.rules.contract import Contract, Dynamics
from asdp.stor.rules.dispatch import build_profile, instruction_minute
from asdp.stor.rules.parameters import PARAMETERS
from asdp.stor.rules.settlement_file import file_deadline
from asdp.time.days import OperationalDay
from asdp.time.span import DAY, MINUTE, Span
from asdp.time.text import format_duration
from asdp.tools.simulator.events import UnitEvent, UnitEventKind, describe_confirmation, log_problems
from asdp.tools.simulator.faults import ActiveFault, FaultKind


@dataclass(slots=True)
class _Run:
    mw: float
    rises: datetime
    falls: datetime | None = None


class SimulatedPlant:
    """It ramps at its contract's rates, in time to be at power by its response time."""

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics = dynamics
        self._up, self._down = float(dynamics.ramp_up_mw_per_min), float(dynamics.ramp_down_mw_per_min)
        self._runs: list[_Run] = []

    def start(self, mw: Decimal, moment: datetime) -> None:
        self.stop(moment)
        rises = build_profile(mw=mw, dynamics=self._dynamics, started=moment, ceased=None).rises
        still_to_file = [run for run in self._runs if run.falls and moment - run.falls < 3 * DAY]
        self._runs = [*still_to_file, _Run(float(mw), moment + (rises - instruction_minute(moment)))]

    def stop(self, moment: datetime) -> None:
        if self._runs and self._runs[-1].falls is None:
            self._runs[-1].falls = moment

    def mean(self, span: Span, *, share: float = 1) -> Decimal:
        """To the kW. The span is a whole number of metering intervals."""
        if not self._runs:
            return Decimal(0)
        step = PARAMETERS.reading_interval
        levels = [max(self._level(run, moment + step / 2) for run in self._runs) for moment in span.every(step)]
        return Decimal(f"{share * sum(levels) / len(levels):.3f}")

    def _level(self, run: _Run, moment: datetime) -> float:
        falls = min(run.falls or moment, moment)
        reached = min(run.mw, self._up * ((falls - run.rises) / MINUTE))
        return max(0.0, reached - self._down * ((moment - falls) / MINUTE))


OfferFunction = Callable[[Window], tuple[Decimal, Decimal]]
"""The MW and the price that a unit declares for a window."""


@dataclass(frozen=True, kw_only=True)
class SimulationContext:
    """What a unit knows of the platform."""

    url: str
    now: Callable[[], datetime]
    calendar: Callable[[], Calendar]
    wsdl_dir: Path | None = None
    on_event: Callable[[UnitEvent], None] = log_problems


class SimulatedUnit:
    def __init__(
        self, contract: Contract, offer: OfferFunction, world: SimulationContext, login: Login, callback_login: Login
    ) -> None:
        self.contract, self.plant, self.problems = contract, SimulatedPlant(contract.dynamics), 0
        self.faults: list[ActiveFault] = []
        self.owed: list[tuple[datetime, Instruction]] = []
        """Confirmations that it is late with, and when it will send them."""
        self.to_declare, self.to_file = set[OperationalDay](), set[OperationalDay]()
        """Days whose message did not get through."""
        self.in_touch = True
        """Nothing has failed since its last reading was taken."""
        self._offer, self._world, self._withdrawn = offer, world, set[Window]()
        self._missed_stop = self._unanswered = False
        self.client = Client(
            world.url, login, service_type=contract.service_type, now=self._own_time, wsdl_dir=world.wsdl_dir
        )
        self.callbacks = Callbacks(
            self.client,
            callback_login,
            contracts=[contract.id],
            on_instruction=self._on_instruction,
            on_notice=self._on_notice,
            declared_mw=self._declared_mw,
            on_problem=self._complain,
        )

    def suffering(self, mishap: FaultKind, moment: datetime | None = None) -> ActiveFault | None:
        return next(
            (it for it in self.faults if it.mishap is mishap and (moment or self._world.now()) in it.span), None
        )

    async def declare(self, day: OperationalDay) -> None:
        """Every window of the day whose gate is still open."""
        now, term, offer = self._world.now(), self.contract.term, self._offer
        windows = [each for each in self._world.calendar().windows(day) if now < each.mw_gate and each.start in term]
        mw, price = (lambda each: offer(each)[0]), (lambda each: offer(each)[1])
        call = partial(self.client.declare, self.contract.id, windows, mw=mw, price=price)
        self.to_declare.discard(day)
        if windows and not (self._credible() and await self._send("a declaration", call)):
            self.to_declare.add(day)

    async def meter(self, tick: datetime) -> None:
        mw = self._output(Span(tick - PARAMETERS.reading_interval, tick))
        call = partial(self.client.meter, self.contract.id, mw, None if self._drift() else tick)
        if await self._send("a reading", call):
            self.in_touch = True

    async def file(self, day: OperationalDay) -> None:
        """Unless its deadline has passed."""
        mw = [self._output(Span(stamp - MINUTE, stamp)) for stamp in day.span.every(MINUTE)]
        call = partial(self.client.file, self.contract.id, day.date, mw)
        self.to_file.discard(day)
        if self._world.now() < file_deadline(day) and not (
            self._credible() and await self._send("a settlement file", call)
        ):
            self.to_file.add(day)

    async def act_up(self) -> None:
        """Do whatever its mishaps call for by now."""
        if not (self.faults or self.owed or self._missed_stop):
            return
        now = self._world.now()
        while self.owed and self.owed[0][0] <= now:
            late = self.owed.pop(0)[1]
            if await self._send("a late confirmation", partial(self.client.confirm, late, Response.ACCEPTED)):
                self._tell(UnitEventKind.INSTRUCTION, f"{late.action} {late.dui} answered ACCEPTED")
        if self._missed_stop and not self._deaf():  # The platform deems it ceased, and will not send another.
            self._missed_stop = False
            self.plant.stop(now)
        if self.suffering(FaultKind.WITHDRAW) and now in self.contract.term and self.heeded:
            await self._withdraw(now)

    @property
    def heeded(self) -> bool:
        """A message sent now is likely to be taken."""
        return self.in_touch and self._credible()

    async def _withdraw(self, now: datetime) -> None:
        calendar = self._world.calendar()
        if (current := calendar.window_at(now)) not in self._withdrawn:
            rest = [it for it in calendar.windows(OperationalDay.containing(now)) if it.optional and it.end > now]
            self._withdrawn.update(windows := rest if current.optional else [current])
            if not await self._send("a withdrawal", partial(self.client.declare, self.contract.id, windows, mw=0)):
                self._withdrawn.difference_update(windows)

    def _credible(self) -> bool:
        """A declaration or a file with a bad stamp gets its 200 and is then rejected, so those are held back."""
        return not self.suffering(FaultKind.FALL_SILENT) and abs(self._drift()) < PARAMETERS.max_skew

    def _deaf(self) -> bool:
        return bool(self.suffering(FaultKind.IGNORE) or self.suffering(FaultKind.FALL_SILENT))

    def _drift(self) -> timedelta:
        return drift.length if (drift := self.suffering(FaultKind.DRIFT)) else timedelta(0)

    def _own_time(self) -> datetime:
        return self._world.now() + self._drift()

    def _output(self, span: Span) -> Decimal:
        short = self.suffering(FaultKind.UNDER_DELIVER, span.start)
        return self.plant.mean(span, share=short.share if short else 1)

    def _declared_mw(self, _: str, moment: datetime) -> Decimal:
        window = self._world.calendar().window_at(moment)
        return self._offer(window)[0] if moment in self.contract.term and window not in self._withdrawn else Decimal(0)

    async def _on_instruction(self, instruction: Instruction) -> Response | None:
        response, words = self._decide(instruction)
        volume = (
            f" for {format_decimal(instruction.mw)} MW" if instruction.mw and instruction.action is Action.START else ""
        )
        self._tell(UnitEventKind.INSTRUCTION, f"{instruction.action} {instruction.dui}{volume} received, and {words}")
        return response

    def _decide(self, instruction: Instruction) -> tuple[Response | None, str]:
        if self._deaf():
            self._missed_stop |= instruction.action is Action.STOP
            return None, "ignored"
        for mishap, response in ((FaultKind.ERROR, Response.ERROR), (FaultKind.REJECT, Response.REJECTED)):
            if self.suffering(mishap):
                return response, f"answered {response}"
        self._missed_stop = False
        if instruction.action is Action.START and instruction.mw:
            self.plant.start(instruction.mw, instruction.stamp)
        else:
            self.plant.stop(instruction.stamp)
        if late := self.suffering(FaultKind.CONFIRM_LATE):
            insort(self.owed, (instruction.stamp + late.length, instruction), key=lambda each: each[0])
            return None, f"obeyed. It will confirm in {format_duration(late.length)}"
        return Response.ACCEPTED, "answered ACCEPTED"

    async def _on_notice(self, notice: object) -> None:
        if isinstance(notice, RealtimeMeteringNack):
            self._tell(
                UnitEventKind.EXPECTED,
                f"NACK received: no valid reading for over {format_duration(PARAMETERS.heartbeat_limit)}",
            )
        elif isinstance(notice, AvailabilityConfirmation | SettlementMeteringConfirmation):
            self._tell(*describe_confirmation(notice))
        # One whose stamp was out, as when a sandbox's clock jumps, goes again after the next reading that is taken.
        if isinstance(notice, AvailabilityConfirmation) and notice.reason == SKEWED_FILE:
            today, self.in_touch = OperationalDay.containing(self._world.now()), False
            self.to_declare |= {today, today + 1}
        elif isinstance(notice, SettlementMeteringConfirmation) and notice.start and "SS_Error5" in notice.reasons:
            self.in_touch = False
            self.to_file.add(OperationalDay.containing(notice.start))

    async def _send(self, what: str, call: Callable[[], Awaitable[object]]) -> bool:
        """Whether it got a 200."""
        if self.suffering(FaultKind.FALL_SILENT):
            return False
        fault = None
        try:
            await call()
        except Fault as error:
            fault = error
        was_unanswered = self._unanswered
        self._unanswered = fault is not None and fault.code == "Server"
        self.in_touch &= fault is None
        if self._unanswered:
            self._tell(UnitEventKind.NO_REPLY, str(fault))
        elif was_unanswered:
            self._tell(UnitEventKind.REPLY, "")
        if fault and not self._unanswered:
            self._complain(f"the platform refused {what}: {fault}")
        return fault is None

    def _complain(self, why: str) -> None:
        self._tell(UnitEventKind.EXPECTED if self._drift() else UnitEventKind.PROBLEM, why)

    def _tell(self, sort: UnitEventKind, text: str) -> None:
        self.problems += sort in (UnitEventKind.PROBLEM, UnitEventKind.NO_REPLY)
        self._world.on_event(UnitEvent(sort, self.contract.id, text))

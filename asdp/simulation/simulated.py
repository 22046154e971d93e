"""A simulated unit, with a client of its own because its clock may drift."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from functools import partial
from pathlib import Path

import structlog

from asdp.provider import (
    Action,
    AvailabilityConfirmation,
    Callbacks,
    Client,
    Fault,
    Instruction,
    Login,
    Response,
    SettlementMeteringConfirmation,
    Window,
)
from asdp.simulation.mishaps import Episode, Mishap
from asdp.simulation.plant import Plant
from asdp.stor.rules.calendar import Calendar
from asdp.stor.rules.contract import Contract
from asdp.stor.rules.terms import TERMS
from asdp.time.days import OperationalDay
from asdp.time.span import MINUTE, Span

Offer = Callable[[Window], tuple[Decimal, Decimal]]
"""The MW and the price that a unit declares for a window."""

_log = structlog.get_logger()


@dataclass(frozen=True, kw_only=True)
class World:
    """What a unit knows of the platform."""

    url: str
    now: Callable[[], datetime]
    calendar: Callable[[], Calendar]
    wsdl_dir: Path | None = None


class SimulatedUnit:
    def __init__(self, contract: Contract, offer: Offer, world: World, login: Login, callback_login: Login) -> None:
        self.contract, self.plant, self.problems = contract, Plant(contract.dynamics), 0
        self.episodes: list[Episode] = []
        self.owed: list[tuple[datetime, Instruction]] = []
        """Confirmations that it is late with, and when it will send them."""
        self._offer, self._world, self._withdrawn = offer, world, set[Window]()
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

    def suffering(self, mishap: Mishap, moment: datetime | None = None) -> Episode | None:
        return next(
            (it for it in self.episodes if it.mishap is mishap and (moment or self._world.now()) in it.span), None
        )

    async def declare(self, day: OperationalDay) -> None:
        """Every window of the day whose gate is still open."""
        now, term, offer = self._world.now(), self.contract.term, self._offer
        if windows := [
            each for each in self._world.calendar().windows(day) if now < each.mw_gate and each.start in term
        ]:
            mw, price = (lambda each: offer(each)[0]), (lambda each: offer(each)[1])
            await self._send(lambda: self.client.declare(self.contract.id, windows, mw=mw, price=price))

    async def meter(self, tick: datetime) -> None:
        mw = self._output(Span(tick - TERMS.reading_interval, tick))
        await self._send(lambda: self.client.meter(self.contract.id, mw, None if self._drift() else tick))

    async def file(self, day: OperationalDay) -> None:
        mw = [self._output(Span(stamp - MINUTE, stamp)) for stamp in day.span.every(MINUTE)]
        await self._send(lambda: self.client.file(self.contract.id, day.date, mw))

    async def act_up(self) -> None:
        """Do whatever its mishaps call for by now."""
        now = self._world.now()
        while self.owed and self.owed[0][0] <= now:
            await self._send(partial(self.client.confirm, self.owed.pop(0)[1], Response.ACCEPTED))
        if self.suffering(Mishap.WITHDRAW):
            calendar = self._world.calendar()
            if (current := calendar.window_at(now)) not in self._withdrawn:
                rest = [it for it in calendar.windows(OperationalDay.containing(now)) if it.optional and it.end > now]
                self._withdrawn.update(windows := rest if current.optional else [current])
                await self._send(lambda: self.client.declare(self.contract.id, windows, mw=0))

    def _drift(self) -> timedelta:
        return drift.length if (drift := self.suffering(Mishap.DRIFT)) else timedelta(0)

    def _own_time(self) -> datetime:
        return self._world.now() + self._drift()

    def _output(self, span: Span) -> Decimal:
        short = self.suffering(Mishap.UNDER_DELIVER, span.start)
        return self.plant.mean(span, share=short.share if short else 1)

    def _declared_mw(self, _: str, moment: datetime) -> Decimal:
        window = self._world.calendar().window_at(moment)
        return self._offer(window)[0] if moment in self.contract.term and window not in self._withdrawn else Decimal(0)

    async def _on_instruction(self, instruction: Instruction) -> Response | None:
        if self.suffering(Mishap.IGNORE) or self.suffering(Mishap.FALL_SILENT):
            return None
        for mishap, response in ((Mishap.ERROR, Response.ERROR), (Mishap.REJECT, Response.REJECTED)):
            if self.suffering(mishap):
                return response
        if instruction.action is Action.START and instruction.mw:
            self.plant.start(instruction.mw, instruction.stamp)
        else:
            self.plant.stop(instruction.stamp)
        if late := self.suffering(Mishap.CONFIRM_LATE):
            self.owed.append((instruction.stamp + late.length, instruction))
            return None
        return Response.ACCEPTED

    async def _on_notice(self, notice: object) -> None:
        if isinstance(notice, AvailabilityConfirmation):
            if reasons := {notice.reason, *(window.reason for window in notice.windows)} - {None}:
                self._complain(f"a declaration was rejected: {', '.join(sorted(map(str, reasons)))}")
        elif isinstance(notice, SettlementMeteringConfirmation) and notice.reasons:
            self._complain(f"a settlement file was rejected: {', '.join(notice.reasons)}")

    async def _send(self, call: Callable[[], Awaitable[object]]) -> None:
        if not self.suffering(Mishap.FALL_SILENT):
            try:
                await call()
            except Fault as fault:
                self._complain(str(fault))

    def _complain(self, why: str) -> None:
        self.problems += 1
        if not self._drift():  # Or every reading would be logged.
            _log.warning("a simulated unit had a problem", contract=self.contract.id, why=why)

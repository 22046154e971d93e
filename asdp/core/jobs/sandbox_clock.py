"""Moves the sandbox clock from one due time to the next, so that everything happens at its own time."""

import asyncio
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import ExitStack, asynccontextmanager
from datetime import datetime, timedelta
from typing import Protocol

import structlog

from asdp.core.clock import real_now
from asdp.core.concurrency.tasks import in_background
from asdp.core.db import installation
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Busy, Invalid, Refused, Unavailable
from asdp.core.monitoring import audit
from asdp.core.outbox.worker import OutboxWorker
from asdp.time.text import YEARS, format_duration, iso

MAX_SPEED = 3600
_PACE_S = 0.1

_log = structlog.get_logger()


class Timers(Protocol):
    """A market's deadlines."""

    def next_due(self, tx: Transaction, *, after: datetime) -> datetime | None: ...

    def sweep_all(self) -> None: ...


class ClockFollower(Protocol):
    """Something outside the platform that lives by its clock, such as a simulated fleet."""

    longest_jump: timedelta

    def next_due(self, *, heading_for: datetime) -> datetime | None: ...

    async def catch_up(self) -> None:
        """Do what is due by now, and wait for the replies to everything sent so far."""


class SandboxClockDriver:
    def __init__(
        self,
        database: Database,
        courier: OutboxWorker,
        timers: Sequence[Timers],
        *,
        has_history: Callable[[Transaction], bool],
    ) -> None:
        """Once the store has history, the clock cannot go back."""
        self.follower: ClockFollower | None = None
        self._database, self._clock, self._courier, self._timers = database, database.clock, courier, timers
        self._has_history, self._moving, self._stopping = has_history, asyncio.Lock(), False

    async def move(self, to: datetime | timedelta, *, speed: float | None = 0, actor: str | None = None) -> None:
        """Go to a time, or on by a length of time, and carry on from there at `speed`, or with None as before."""
        if not self._clock.sandbox:
            raise Refused("only a sandbox's clock can be moved", reasons=["not_sandbox"])
        async with self._moving, self._on_this_node_alone():
            await self._check(to)
            speed = self._clock.speed if speed is None else speed
            now = self._clock.stop()
            target = to if isinstance(to, datetime) else now + to
            if actor:
                await self._database.commit_async(
                    audit.record, actor=actor, action="clock.move", subject="clock", to=target, speed=speed
                )
            try:
                self._clock.jumping = True
                await self._travel(min(now, target), target, speed=0)
                await self._show(target, speed)
            finally:
                self._clock.jumping = False

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Keep a running clock's companion in step, and drive a clock that runs at any speed but 1."""
        async with in_background(self._run()):
            try:
                yield
            finally:
                self._stopping = True

    async def _run(self) -> None:
        while True:
            await asyncio.sleep(_PACE_S)
            try:
                async with self._moving:
                    await self._pace()
            except Unavailable:
                pass  # The watch reports it.
            except Exception:
                _log.exception("the sandbox clock could not go on")

    async def _pace(self) -> None:
        if self._clock.speed not in (0, 1):
            async with self._on_this_node_alone():
                if (setting := self._clock.setting) and setting.speed not in (0, 1):
                    # A clock that cannot keep up falls behind, and does not try to make the time good.
                    began = real_now()
                    elapsed = timedelta(seconds=min(max((began - setting.set_at).total_seconds(), 0), 2 * _PACE_S))
                    await self._travel(setting.shown, setting.shown + elapsed * setting.speed, setting.speed, began)
        elif self.follower:
            await self.follower.catch_up()

    @asynccontextmanager
    async def _on_this_node_alone(self) -> AsyncIterator[None]:
        """With the clock as the last node to move it has left it."""
        while not self._database.is_sqlite:
            with ExitStack() as turn:
                if await asyncio.to_thread(turn.enter_context, self._database.try_lock("clock")):
                    await self._database.query_async(installation.load_clock, self._clock)
                    try:
                        yield
                    finally:
                        await asyncio.to_thread(turn.close)
                    return
                await asyncio.to_thread(turn.close)
            await asyncio.sleep(_PACE_S / 5)
        yield

    async def _check(self, to: datetime | timedelta) -> None:
        now = self._clock.now()
        target = to if isinstance(to, datetime) else now + to
        if target.year not in YEARS:
            raise Invalid(f"the clock stays within the years {YEARS[0]} to {YEARS[-1]}")
        if target < now and await self._database.query_async(self._has_history):
            why = f"the clock cannot go back from {iso(now)} once the store has contracts or BM units"
            raise Refused(why, reasons=["clock_backwards"])
        if self.follower and target - now > self.follower.longest_jump:
            raise Invalid(f"with a simulated fleet, one jump is at most {format_duration(self.follower.longest_jump)}")

    async def _travel(self, now: datetime, target: datetime, speed: float, began: datetime | None = None) -> None:
        with self._courier.without_retries():
            await self._show(now, speed, began)
            await self._happen(self._timers)
            while now < target:
                if self._stopping:
                    raise Busy(f"the platform is stopping, and its clock got as far as {iso(now)}")
                dues = await self._database.query_async(self._next_dues, now)
                visit = self.follower.next_due(heading_for=target) if self.follower else None
                now = min(due for due in (*dues, visit, target) if due and due > now)
                await self._show(now, speed, began)
                await self._happen([each for each, due in zip(self._timers, dues, strict=True) if due == now])

    def _next_dues(self, tx: Transaction, after: datetime) -> list[datetime | None]:
        return [each.next_due(tx, after=after) for each in self._timers]

    async def _happen(self, due: Sequence[Timers]) -> None:
        if self.follower:
            await self.follower.catch_up()
        for timers in due:
            await asyncio.to_thread(timers.sweep_all)
        await self._courier.wait_until_idle()
        if self.follower:
            await self.follower.catch_up()

    async def _show(self, moment: datetime, speed: float, set_at: datetime | None = None) -> None:
        await asyncio.to_thread(installation.set_clock, self._database, moment, speed=speed, set_at=set_at)

"""Move a sandbox's clock from one due time to the next, so that everything happens at its own time."""

import asyncio
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import ExitStack, asynccontextmanager
from datetime import datetime, timedelta
from typing import Protocol

import structlog

from asdp.core.clock import real_now
from asdp.core.concurrency.tasks import in_background
from asdp.core.db import installation, table_versions
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Busy, Invalid, Refused, Unavailable
from asdp.core.jobs.due_times import DueTimes
from asdp.core.jobs.scheduler import Job
from asdp.core.jobs.steps import take_step
from asdp.core.monitoring import audit
from asdp.core.outbox.worker import OutboxWorker
from asdp.time.span import Span
from asdp.time.text import YEARS, format_duration, iso

MAX_SPEED = 3600
_TICK_S = 0.1

_log = structlog.get_logger()


class ClockFollower(Protocol):
    """Something outside the platform that follows its clock, such as a simulated fleet."""

    longest_jump: timedelta

    def next_due(self, *, heading_for: datetime) -> datetime | None: ...

    async def catch_up(self) -> None:
        """Do what is due by now, and wait for the replies to everything sent so far."""


class SandboxClockDriver:
    """Moves the clock, running each job that falls due and waiting for the messages that it queues."""

    def __init__(
        self, database: Database, outbox: OutboxWorker, jobs: Sequence[Job], has_history: Callable[[Transaction], bool]
    ) -> None:
        """Once `has_history` returns True, the clock cannot go back."""
        self.follower: ClockFollower | None = None
        self._database = database
        self._clock = database.clock
        self._outbox = outbox
        self._jobs = [job for job in jobs if job.next_due]
        self._due_times = DueTimes(self._jobs)
        self._has_history = has_history
        self._moving = asyncio.Lock()
        self._stopping = False

    async def move(self, to: datetime | timedelta, *, speed: float | None = 0, actor: str | None = None) -> None:
        """Move the clock to a time, or forward by a length of time.

        It then runs at `speed`: 0 freezes it, and None keeps the speed that it had. With an `actor`, it is audited.
        """
        self._require_sandbox()
        stops = await self._database.query_async(installation.count_clock_stops)
        async with self._moving, self._clock_lock():
            await self._validate_move(to)
            speed = self._clock.speed if speed is None else speed
            now = self._clock.stop()
            target = to if isinstance(to, datetime) else now + to
            if actor:
                await self._database.commit_async(
                    audit.record, actor=actor, action="clock.move", subject="clock", to=target, speed=speed
                )
            try:
                self._clock.jump = Span(min(now, target), target)
                if (reached := await self._advance(min(now, target), target, speed=0, stops=stops)) < target:
                    why = f"the jump was stopped at {iso(reached)}, and the clock is frozen there"
                    raise Refused(why, reasons=["jump_stopped"])
                if speed:
                    await asyncio.to_thread(installation.set_clock, self._database, target, speed=speed)
            finally:
                self._clock.jump = None

    async def stop(self, *, actor: str) -> None:
        """Freeze the clock where it is. Any jump that is under way or waiting, on any node, ends at its next step."""
        self._require_sandbox()
        await self._database.commit_async(audit.record, actor=actor, action="clock.stop", subject="clock")
        await self._database.commit_async(installation.record_clock_stop)
        await self.move(timedelta(0))

    @asynccontextmanager
    async def held(self) -> AsyncIterator[None]:
        """End any jump, and keep every node from moving the clock while the block runs."""
        self._require_sandbox()
        if self._moving.locked() or not self._database.is_sqlite:
            await self._database.commit_async(installation.record_clock_stop)
        async with self._moving, self._clock_lock():
            yield

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Keep a running clock's follower in step, and drive a clock that runs at any speed but 1."""
        async with in_background(self._run()):
            try:
                yield
            finally:
                self._stopping = True

    async def _run(self) -> None:
        while True:
            await asyncio.sleep(_TICK_S)
            try:
                async with self._moving:
                    await self._tick()
            except Unavailable:
                pass  # The health monitor reports it.
            except Exception:
                _log.exception("the sandbox clock could not go on")

    async def _tick(self) -> None:
        if self._clock.speed not in (0, 1):
            async with self._clock_lock():
                if (setting := self._clock.setting) and setting.speed not in (0, 1):
                    # A clock that cannot keep up falls behind, and does not try to make the time good.
                    began = real_now()
                    elapsed = timedelta(seconds=min(max((began - setting.set_at).total_seconds(), 0), 2 * _TICK_S))
                    target = setting.shown + elapsed * setting.speed
                    await self._advance(setting.shown, target, speed=setting.speed, set_at=began)
        elif self.follower:
            await self.follower.catch_up()

    @asynccontextmanager
    async def _clock_lock(self) -> AsyncIterator[None]:
        """Keep other nodes from moving the clock, and load it as the last of them left it."""
        while not self._database.is_sqlite:
            with ExitStack() as stack:
                if await asyncio.to_thread(stack.enter_context, self._database.try_lock("clock")):
                    await self._database.query_async(installation.load_clock, self._clock)
                    try:
                        yield
                    finally:
                        await asyncio.to_thread(stack.close)
                    return
                await asyncio.to_thread(stack.close)
            await asyncio.sleep(_TICK_S / 5)
        yield

    def _require_sandbox(self) -> None:
        if not self._clock.sandbox:
            raise Refused("only a sandbox's clock can be moved", reasons=["not_sandbox"])

    async def _validate_move(self, to: datetime | timedelta) -> None:
        now = self._clock.now()
        target = to if isinstance(to, datetime) else now + to
        if target.year not in YEARS:
            raise Invalid(f"the clock stays within the years {YEARS[0]} to {YEARS[-1]}")
        if target < now and await self._database.query_async(self._has_history):
            why = f"the clock cannot go back from {iso(now)} once the store has contracts or BM units"
            raise Refused(why, reasons=["clock_backwards"])
        if self.follower and target - now > self.follower.longest_jump:
            raise Invalid(f"with a simulated fleet, one jump is at most {format_duration(self.follower.longest_jump)}")

    async def _advance(
        self, now: datetime, target: datetime, *, speed: float, set_at: datetime | None = None, stops: int | None = None
    ) -> datetime:
        """Visit each time between `now` and `target` at which a job or the follower is due. Return the time reached.

        If `stops` is given, end early once the clock has been stopped more often than that.
        """
        with self._outbox.without_retries():
            await asyncio.to_thread(installation.set_clock, self._database, now, speed=speed, set_at=set_at)
            await self._run_jobs(self._jobs)
            while now < target:
                if self._stopping:
                    raise Busy(f"the platform is stopping, and its clock got as far as {iso(now)}")
                stops_now, versions, due_times = await self._database.query_async(self._plan_step, now)
                if stops is not None and stops_now > stops:
                    break
                follower_due = self.follower.next_due(heading_for=target) if self.follower else None
                span = Span(now, min(due for due in (*due_times, follower_due, target) if due and due > now))
                now = await asyncio.to_thread(take_step, self._database, self._jobs, span, versions)
                await self._run_jobs([job for job, due in zip(self._jobs, due_times, strict=True) if due == now])
        return now

    def _plan_step(self, tx: Transaction, now: datetime) -> tuple[int, table_versions.Versions, list[datetime | None]]:
        """Return the count of stops, the tables' versions, and when each job is next due."""
        versions = table_versions.get_versions(tx.connection)
        return installation.count_clock_stops(tx), versions, self._due_times.read(tx, now, versions)

    async def _run_jobs(self, due: Sequence[Job]) -> None:
        """Run the jobs that are due, wait for their messages and the replies, and run the jobs that end every step."""
        if self.follower:
            await self.follower.catch_up()
        await _run_in_thread([job for job in due if not job.ends_every_step])
        await self._outbox.wait_until_idle()
        if self.follower:
            await self.follower.catch_up()
        await _run_in_thread([job for job in self._jobs if job.ends_every_step])


async def _run_in_thread(jobs: Sequence[Job]) -> None:
    if jobs:
        await asyncio.to_thread(lambda: [job.run() for job in jobs])

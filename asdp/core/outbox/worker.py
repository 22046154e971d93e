"""The worker that sends the outbox's messages, at once and with no lock held."""

import asyncio
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, contextmanager, suppress
from contextvars import copy_context
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeVar

import structlog

from asdp.core.clock import real_now
from asdp.core.concurrency.priority import Priority, going_first, running_at
from asdp.core.concurrency.tasks import exit_in_thread, in_background
from asdp.core.db import installation
from asdp.core.db.database import Database
from asdp.core.errors import Unavailable, WasReset
from asdp.core.outbox import attempts, repository
from asdp.core.outbox.attempts import DeliveryPolicy, DeliveryResult, OutboundRequest, Transport
from asdp.core.outbox.repository import OutboxMessage

T = TypeVar("T")

MAX_PER_PARTY = 32
"""The most messages in flight to one party, apart from urgent ones. A party that hangs uses up only its own."""

_BATCH = 250
_POLL_S = 0.25
_BUSY_S = 0.02
_GATHER_S = 0.04
"""The pause after routine messages have left, so that those that follow share commits. Urgent work ends it."""
_GRACE_S = 5
_RENEW_S = 1
_SURE_FOR_S = repository.LEASE.total_seconds() - 1
"""How long a lease is relied on: less than its length, by as much as two nodes' clocks may differ."""

_log = structlog.get_logger()


@dataclass(slots=True)
class _Attempt:
    message: OutboxMessage
    lease_until: float
    task: asyncio.Task[DeliveryResult] = field(init=False)

    def lease_held(self) -> bool:
        return time.monotonic() < self.lease_until


class OutboxWorker:
    """Sends queued messages. One loop does the database work in batches, and each message in flight is a task."""

    def __init__(self, database: Database, policy: DeliveryPolicy, transport: Transport) -> None:
        self._database = database
        self._policy = policy
        self._transport = transport
        self._in_flight: dict[int, _Attempt] = {}
        self._threads = ThreadPoolExecutor(2, thread_name_prefix="outbox")
        self._wake = asyncio.Event()
        self._wake_now = asyncio.Event()
        self._idle_waiters: list[asyncio.Future[None]] = []
        self._retries = self._accepting = True
        self._postpone_results = self._urgent_queued = False
        self._resets = database.clock.resets

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Send messages while the block runs.

        At the end, messages in flight have a few seconds to finish. The rest are left for another node, or a restart.
        """
        soon = asyncio.get_running_loop().call_soon_threadsafe
        with (
            self._database.subscribe(repository.TOPIC, lambda: soon(self._on_urgent_message)),
            self._database.subscribe(repository.ROUTINE_TOPIC, lambda: soon(self._wake.set)),
        ):
            async with exit_in_thread(self._threads), in_background(self._run()), in_background(self._renew_leases()):
                try:
                    yield
                finally:
                    self._accepting = False
                    with suppress(TimeoutError):
                        await asyncio.wait_for(self.wait_until_idle(), _GRACE_S)
                    for attempt in self._in_flight.values():
                        attempt.task.cancel()

    async def wait_until_idle(self) -> None:
        """Wait until nothing is in flight, and everything queued so far has been tried."""
        waiter = asyncio.get_running_loop().create_future()
        self._idle_waiters.append(waiter)
        self._hurry()
        await waiter

    @contextmanager
    def without_retries(self) -> Iterator[None]:
        """Hold back retries while a sandbox's clock jumps.

        A retry's time stamp would be stale on arrival, and a retry that hung would stall each step of the clock.
        """
        self._retries = False
        try:
            yield
        finally:
            self._retries = True
            self._wake.set()

    def _hurry(self) -> None:
        """Start a round without the pause in which routine messages gather."""
        self._wake.set()
        self._wake_now.set()

    def _on_urgent_message(self) -> None:
        self._urgent_queued = True
        self._hurry()

    async def _run(self) -> None:
        while True:
            self._wake.clear()
            self._wake_now.clear()
            pause_s = 0.0
            try:
                with running_at(Priority.URGENT), going_first(Priority.URGENT), self._until_reset():
                    pause_s = _GATHER_S if await self._round() else 0
            except WasReset:
                continue
            except Unavailable:
                await asyncio.sleep(_POLL_S)  # `HealthMonitor` reports it.
            except Exception:
                _log.exception("the outbox could not be worked")
                await asyncio.sleep(1)
            if pause_s:
                await _wait_for(self._wake_now, pause_s)
            await _wait_for(self._wake, _POLL_S - pause_s)

    @contextmanager
    def _until_reset(self) -> Iterator[None]:
        """Give up the messages that were in flight when a sandbox was reset, since their ids will be used again."""
        clock = self._database.clock
        with installation.until_reset(clock):
            if self._resets != clock.resets:
                self._resets = clock.resets
                while self._in_flight:
                    self._in_flight.popitem()[1].task.cancel()
            yield

    async def _round(self) -> bool:
        """Store the results of completed attempts, and start new ones. Return True if a pause should follow."""
        loop = asyncio.get_running_loop()
        waiters = list(self._idle_waiters)
        in_flight = self._in_flight.values()
        completed = [(attempt.message, attempt.task.result()) for attempt in in_flight if attempt.task.done()]
        urgent_queued = self._urgent_queued
        if urgent_queued and not any(message.urgent for message, _ in completed):
            self._postpone_results = True  # Routine results cannot be what the new message is waiting for.
        self._urgent_queued = False
        if completed and not self._postpone_results:
            finish = partial(self._database.commit, attempts.finish_attempts, self._policy, completed)
            for message in await self._in_thread(finish):
                del self._in_flight[message.id]
        self._postpone_results = False
        sending = [attempt.message for attempt in self._in_flight.values()]
        started, more, idle = await self._in_thread(partial(self._begin_attempts, sending, urgent_queued=urgent_queued))
        for attempt, request in started:
            attempt.task = asyncio.create_task(self._deliver(replace(request, lease_held=attempt.lease_held)))
            attempt.task.add_done_callback(partial(self._on_completed, attempt.message))
            self._in_flight[attempt.message.id] = attempt
        # More instructions may be waiting, and sending them matters more than recording those that have gone.
        self._postpone_results = len(started) == _BATCH and started[-1][0].message.urgent
        if more and started:
            self._hurry()
        elif more or any(message.id in self._in_flight for message, _ in completed):  # Locked, or postponed.
            loop.call_later(_BUSY_S, self._hurry)
        if idle:
            self._release_waiters(waiters)
        return any(not attempt.message.urgent for attempt, _ in started) and not waiters

    def _on_completed(self, message: OutboxMessage, _task: object) -> None:
        if message.urgent:
            self._hurry()
        else:
            self._wake.set()

    async def _in_thread(self, work: Callable[[], T]) -> T:
        """Run `work` in one of the outbox's own threads, at the caller's priority."""
        return await asyncio.get_running_loop().run_in_executor(self._threads, copy_context().run, work)

    def _release_waiters(self, waiters: Sequence[asyncio.Future[None]]) -> None:
        del self._idle_waiters[: len(waiters)]
        for waiter in waiters:
            if not waiter.done():
                waiter.set_result(None)

    def _begin_attempts(
        self, sending: Sequence[OutboxMessage], *, urgent_queued: bool = False
    ) -> tuple[list[tuple[_Attempt, OutboundRequest]], bool, bool]:
        """Return the requests to send now, whether more may be ready, and whether the outbox is idle.

        A newly queued urgent message does not share its commit with routine ones, which go in the next round.
        """
        if not self._accepting:
            return [], False, not sending
        database = self._database
        own_ids = {message.id for message in sending}
        load = Counter(message.party for message in sending if not message.urgent)
        full = [party for party, count in load.items() if count >= MAX_PER_PARTY]
        with database.read(brief=True) as tx:
            first_expiry = repository.first_lease_expiry(tx)
            abandoned = repository.list_abandoned(tx) if first_expiry and first_expiry < real_now() else []
            ready = repository.list_ready(tx, retries=self._retries, full_parties=full, limit=_BATCH)
        if interrupted := [(message, self._interrupted(message)) for message in abandoned if message.id not in own_ids]:
            database.commit(attempts.finish_attempts, self._policy, interrupted)
        # A message whose attempt another node has finished for us may still be in flight here.
        chosen = _fair_share([message for message in ready if message.id not in own_ids], load)
        first = [message for message in chosen if message.urgent] if urgent_queued else []
        lease_until = time.monotonic() + _SURE_FOR_S
        started = database.commit(attempts.begin_attempts, self._policy, first or chosen) if chosen else []
        requests = [(_Attempt(message, lease_until), request) for message, request in started]
        more = bool(interrupted) or len(started) < len(chosen) or (bool(chosen) and len(ready) == _BATCH)
        return requests, more, not (ready or first_expiry)

    async def _renew_leases(self) -> None:
        """Keep renewing the leases of the messages in flight. It is a separate task, because a round may be long."""
        while True:
            await asyncio.sleep(_RENEW_S)
            if not (in_flight := list(self._in_flight.values())):
                continue
            began = time.monotonic()
            renew = partial(self._database.commit, repository.renew_leases, [attempt.message for attempt in in_flight])
            try:
                renewed = await self._in_thread(renew)
            except Exception as error:
                if not isinstance(error, Unavailable):
                    _log.exception("leases could not be renewed")
                continue
            for attempt in in_flight:
                if attempt.message.id in renewed and attempt.lease_held():  # Once it has lapsed, it stays lapsed.
                    attempt.lease_until = began + _SURE_FOR_S

    def _interrupted(self, message: OutboxMessage) -> DeliveryResult:
        text = self._transport.transcript(message.service, message.fields)
        return DeliveryResult(problem="the platform stopped while sending it", interrupted=True, text=text)

    async def _deliver(self, request: OutboundRequest) -> DeliveryResult:
        try:
            return await self._transport.deliver(request)
        except Exception:
            _log.exception("a message could not be sent", service=request.service)
            return DeliveryResult(problem="the platform failed while sending it")


async def _wait_for(event: asyncio.Event, seconds: float) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()


def _fair_share(ready: Sequence[OutboxMessage], load: Counter[str]) -> list[OutboxMessage]:
    """Return the oldest message of each subject and service, as far as its party is under `MAX_PER_PARTY`."""
    chosen: dict[tuple[str, str], OutboxMessage] = {}
    for message in ready:
        ordering_key = message.subject, message.service
        if ordering_key not in chosen and (message.urgent or load[message.party] < MAX_PER_PARTY):
            chosen[ordering_key] = message
            load[message.party] += not message.urgent
    return list(chosen.values())

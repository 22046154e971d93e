"""Sends what is in the outbox, at once and with no lock held."""

import asyncio
import time
from collections import Counter
from collections.abc import AsyncIterator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, contextmanager, suppress
from dataclasses import dataclass, field, replace

import structlog

from asdp.core.concurrency.tasks import exit_in_thread, in_background
from asdp.core.db.database import Database
from asdp.core.errors import Unavailable
from asdp.core.outbox import attempts, repository
from asdp.core.outbox.attempts import DeliveryPolicy, DeliveryResult, OutboundRequest, Transport
from asdp.core.outbox.repository import OutboxMessage

MAX_PER_PARTY = 32
"""Messages in flight to one party, not counting urgent ones. One that hangs can use up only its own."""

_BATCH = 250
_POLL_S = 0.25
_BUSY_S = 0.02
_GRACE_S = 5
_RENEW_S = 1
_SURE_FOR_S = repository.LEASE.total_seconds() - 1
"""Less than the lease, by as much as two nodes' clocks may differ."""

_log = structlog.get_logger()


@dataclass(slots=True)
class _Flight:
    item: OutboxMessage
    ours_until: float
    task: asyncio.Task[DeliveryResult] = field(init=False)

    def lease_held(self) -> bool:
        return time.monotonic() < self.ours_until


class OutboxWorker:
    """One loop does all the bookkeeping, in batches. Each message in flight is a task of its own."""

    def __init__(self, database: Database, sender: DeliveryPolicy, wire: Transport) -> None:
        self._database, self._sender, self._wire = database, sender, wire
        self._flying: dict[int, _Flight] = {}
        self._threads = ThreadPoolExecutor(2, thread_name_prefix="courier")
        self._wake = asyncio.Event()
        self._waiting_for_quiet: list[asyncio.Future[None]] = []
        self._retries = self._taking = True
        self._hurried = False

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """At the end, what is in flight has a few seconds to land. The rest is left for another node, or a restart."""
        loop = asyncio.get_running_loop()
        with self._database.subscribe(repository.TOPIC, lambda: loop.call_soon_threadsafe(self._wake.set)):
            async with exit_in_thread(self._threads), in_background(self._run()), in_background(self._keep_leases()):
                try:
                    yield
                finally:
                    self._taking = False
                    with suppress(TimeoutError):
                        await asyncio.wait_for(self.wait_until_idle(), _GRACE_S)
                    for flight in self._flying.values():
                        flight.task.cancel()

    async def wait_until_idle(self) -> None:
        """Wait until nothing is in flight, and everything queued so far has been tried."""
        waiter = asyncio.get_running_loop().create_future()
        self._waiting_for_quiet.append(waiter)
        self._wake.set()
        await waiter

    @contextmanager
    def without_retries(self) -> Iterator[None]:
        """While the clock jumps a retry's stamp would be stale on arrival, and one that hangs would stall each step."""
        self._retries = False
        try:
            yield
        finally:
            self._retries = True
            self._wake.set()

    async def _run(self) -> None:
        while True:
            self._wake.clear()
            try:
                await self._round()
            except Unavailable:
                await asyncio.sleep(_POLL_S)  # The watch reports it.
            except Exception:
                _log.exception("the outbox could not be worked")
                await asyncio.sleep(1)
            with suppress(TimeoutError):
                async with asyncio.timeout(_POLL_S):
                    await self._wake.wait()

    async def _round(self) -> None:
        run, waiters = asyncio.get_running_loop().run_in_executor, list(self._waiting_for_quiet)
        landed = [(each.item, each.task.result()) for each in self._flying.values() if each.task.done()]
        if landed and not self._hurried:
            for item in await run(self._threads, self._database.commit, attempts.finish_attempts, self._sender, landed):
                del self._flying[item.id]
        self._hurried = False
        taken, more, quiet = await run(self._threads, self._take, [each.item for each in self._flying.values()])
        for flight, letter in taken:
            flight.task = asyncio.create_task(self._deliver(replace(letter, lease_held=flight.lease_held)))
            flight.task.add_done_callback(lambda _: self._wake.set())
            self._flying[flight.item.id] = flight
        # More instructions may be waiting, and they matter more than the record of those that have gone.
        self._hurried = len(taken) == _BATCH and taken[-1][0].item.urgent
        if more and taken:
            self._wake.set()
        elif more or any(item.id in self._flying for item, _ in landed):
            asyncio.get_running_loop().call_later(_BUSY_S, self._wake.set)
        if quiet:
            del self._waiting_for_quiet[: len(waiters)]
            for waiter in waiters:
                if not waiter.done():
                    waiter.set_result(None)

    def _take(self, flying: Sequence[OutboxMessage]) -> tuple[list[tuple[_Flight, OutboundRequest]], bool, bool]:
        """The letters to send now, whether to look again at once, and whether all is quiet."""
        if not self._taking:
            return [], False, not flying
        database, mine = self._database, {item.id for item in flying}
        load = Counter(item.party for item in flying if not item.urgent)
        full = [party for party, count in load.items() if count >= MAX_PER_PARTY]
        with database.read(brief=True) as tx:
            in_flight = repository.any_in_flight(tx)
            abandoned = [item for item in repository.list_abandoned(tx) if item.id not in mine] if in_flight else []
            ready = repository.list_ready(tx, retries=self._retries, full_parties=full, limit=_BATCH)
        if abandoned:
            database.commit(
                attempts.finish_attempts, self._sender, [(item, self._interrupted(item)) for item in abandoned]
            )
        # One that another node has concluded for us may still be in flight here.
        chosen = _fair_share([item for item in ready if item.id not in mine], load)
        ours_until = time.monotonic() + _SURE_FOR_S
        taken = database.commit(attempts.begin_attempts, self._sender, chosen) if chosen else []
        return [(_Flight(item, ours_until), letter) for item, letter in taken], bool(chosen), not (ready or in_flight)

    async def _keep_leases(self) -> None:
        """Apart from the rounds, which may be long."""
        run = asyncio.get_running_loop().run_in_executor
        while True:
            await asyncio.sleep(_RENEW_S)
            if flights := list(self._flying.values()):
                began, items = time.monotonic(), [each.item for each in flights]
                try:
                    renewed = await run(self._threads, self._database.commit, repository.renew_leases, items)
                except Exception as error:
                    if not isinstance(error, Unavailable):
                        _log.exception("leases could not be renewed")
                    continue
                for each in flights:
                    if each.item.id in renewed and each.lease_held():  # Once it has lapsed, it stays lapsed.
                        each.ours_until = began + _SURE_FOR_S

    def _interrupted(self, item: OutboxMessage) -> DeliveryResult:
        text = self._wire.transcript(item.service, item.fields)
        return DeliveryResult(problem="the platform stopped while sending it", interrupted=True, text=text)

    async def _deliver(self, letter: OutboundRequest) -> DeliveryResult:
        try:
            return await self._wire.deliver(letter)
        except Exception:
            _log.exception("a message could not be sent", service=letter.service)
            return DeliveryResult(problem="the platform failed while sending it")


def _fair_share(ready: Sequence[OutboxMessage], load: Counter[str]) -> list[OutboxMessage]:
    """The head of each lane, as far as its party has room."""
    chosen: dict[tuple[str, str], OutboxMessage] = {}
    for item in ready:
        lane = item.subject, item.service
        if lane not in chosen and (item.urgent or load[item.party] < MAX_PER_PARTY):
            chosen[lane] = item
            load[item.party] += not item.urgent
    return list(chosen.values())

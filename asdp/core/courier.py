"""Sends what is in the outbox, at once and with no lock held."""

import asyncio
import time
from collections import Counter
from collections.abc import AsyncIterator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, contextmanager, suppress

import structlog

from asdp.core import outbox, tries
from asdp.core.background import in_background
from asdp.core.database import Database
from asdp.core.letters import Letter, Receipt, Sender, Wire
from asdp.core.outbox import Item

MAX_PER_PARTY = 32
"""Messages in flight to one party, not counting urgent ones. One that hangs can use up only its own."""

_BATCH = 200
_POLL_S = 0.25
_GRACE_S = 3

_log = structlog.get_logger()


class Courier:
    """One loop does all the bookkeeping, in batches. Each message in flight is a task of its own."""

    def __init__(self, database: Database, sender: Sender, wire: Wire) -> None:
        self._database, self._sender, self._wire = database, sender, wire
        self._flying: dict[int, tuple[Item, asyncio.Task[Receipt]]] = {}
        self._wake = asyncio.Event()
        self._waiting_for_quiet: list[asyncio.Future[None]] = []
        self._retries = self._taking = True
        self._renewed = 0.0

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        loop = asyncio.get_running_loop()
        with (
            ThreadPoolExecutor(1, thread_name_prefix="courier") as thread,
            self._database.listening(outbox.TOPIC, lambda: loop.call_soon_threadsafe(self._wake.set)),
        ):
            async with in_background(self._run(thread)):
                try:
                    yield
                finally:
                    self._taking = False
                    with suppress(TimeoutError):
                        await asyncio.wait_for(self.quiet(), _GRACE_S)
                    for _, task in self._flying.values():
                        task.cancel()

    async def quiet(self) -> None:
        """Wait until nothing is in flight, and everything queued so far has been tried."""
        waiter = asyncio.get_running_loop().create_future()
        self._waiting_for_quiet.append(waiter)
        self._wake.set()
        await waiter

    @contextmanager
    def first_tries_only(self) -> Iterator[None]:
        """While the clock jumps a retry's stamp would be stale on arrival, and one that hangs would stall each step."""
        self._retries = False
        try:
            yield
        finally:
            self._retries = True
            self._wake.set()

    async def _run(self, thread: ThreadPoolExecutor) -> None:
        while True:
            self._wake.clear()
            try:
                await self._round(thread)
            except Exception:
                _log.exception("the outbox could not be worked")
                await asyncio.sleep(1)
            with suppress(TimeoutError):
                async with asyncio.timeout(_POLL_S):
                    await self._wake.wait()

    async def _round(self, thread: ThreadPoolExecutor) -> None:
        run = asyncio.get_running_loop().run_in_executor
        waiters = list(self._waiting_for_quiet)
        if landed := [(item, task.result()) for item, task in self._flying.values() if task.done()]:
            await run(thread, self._database.commit, tries.end, self._sender, landed)
            for item, _ in landed:
                del self._flying[item.id]
        taken, more, quiet = await run(thread, self._take, [item for item, _ in self._flying.values()])
        for item, letter in taken:
            task = asyncio.create_task(self._deliver(letter))
            task.add_done_callback(lambda _: self._wake.set())
            self._flying[item.id] = item, task
        if more:
            self._wake.set()
        if quiet:
            del self._waiting_for_quiet[: len(waiters)]
            for waiter in waiters:
                if not waiter.done():
                    waiter.set_result(None)

    def _take(self, flying: Sequence[Item]) -> tuple[list[tuple[Item, Letter]], bool, bool]:
        """The letters to send now, whether to look again at once, and whether all is quiet."""
        database, mine = self._database, {item.id for item in flying}
        if mine and time.monotonic() - self._renewed > outbox.LEASE.total_seconds() / 4:
            database.commit(outbox.renew, mine)
            self._renewed = time.monotonic()
        load = Counter(item.party for item in flying if not item.urgent)
        full = [party for party, count in load.items() if count >= MAX_PER_PARTY]
        with database.read() as tx:
            in_flight = outbox.any_in_flight(tx)
            abandoned = [item for item in outbox.abandoned(tx) if item.id not in mine] if in_flight else []
            ready = outbox.ready(tx, retries=self._retries, full_parties=full, limit=_BATCH) if self._taking else []
        if abandoned:
            database.commit(tries.end, self._sender, [(item, self._interrupted(item)) for item in abandoned])
        taken = database.commit(tries.begin, self._sender, _fair_share(ready, load)) if ready else []
        return taken, bool(ready), not (ready or in_flight)

    def _interrupted(self, item: Item) -> Receipt:
        text = self._wire.transcript(item.service, item.fields)
        return Receipt(problem="the platform stopped while sending it", text=text)

    async def _deliver(self, letter: Letter) -> Receipt:
        try:
            return await self._wire.deliver(letter)
        except Exception:
            _log.exception("a message could not be sent", service=letter.service)
            return Receipt(problem="the platform failed while sending it")


def _fair_share(ready: Sequence[Item], load: Counter[str]) -> list[Item]:
    """The head of each lane, as far as its party has room."""
    chosen: dict[tuple[str, str], Item] = {}
    for item in ready:
        lane = item.subject, item.service
        if lane not in chosen and (item.urgent or load[item.party] < MAX_PER_PARTY):
            chosen[lane] = item
            load[item.party] += not item.urgent
    return list(chosen.values())

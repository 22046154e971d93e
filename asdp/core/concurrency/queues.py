"""Queues that take blocking work off the event loop, and share it fairly between callers."""

import asyncio
from collections import Counter, deque
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Generic, TypeVar

from asdp.core.errors import Busy, Unavailable

T = TypeVar("T")
R = TypeVar("R")

MAX_WAITING_EACH = 30_000
"""The most items that one party may have waiting in a `BatchQueue`."""
_MAX_BATCH = 250


class BatchQueue(Generic[T, R]):
    """Runs many small jobs as one call in its own thread. Items that arrive during one call make up the next.

    When the call is a transaction, this is group commit. `work` returns one result for each item, in order. With
    `linger`, each batch first waits for requests that have already reached their sockets.
    """

    def __init__(self, name: str, work: Callable[[Sequence[T]], Sequence[R]], *, linger: bool = False) -> None:
        self._name = name
        self._work = work
        self._linger = linger
        self._waiting: list[tuple[T, str, asyncio.Future[R]]] = []
        self._counts = Counter[str]()
        self._thread = ThreadPoolExecutor(1, thread_name_prefix=name)
        self._task: asyncio.Task[None] | None = None

    def submit(self, item: T, party: str | None = None) -> asyncio.Future[R]:
        """Queue an item, and return a future of its result. Raise `Busy` if the party's share of the queue is full."""
        if party:
            if (count := self._counts.get(party, 0)) >= MAX_WAITING_EACH:
                raise Busy(f"{MAX_WAITING_EACH:,} of your {self._name} are already waiting")
            self._counts[party] = count + 1
        if self._task is None or self._task.done():
            self._task = asyncio.create_task(self._drain())
        result: asyncio.Future[R] = self._task.get_loop().create_future()
        self._waiting.append((item, party or "", result))
        return result

    async def close(self) -> None:
        if self._task:
            await self._task
        self._thread.shutdown()

    async def _drain(self) -> None:
        run = asyncio.get_running_loop().run_in_executor
        while self._waiting:
            if self._linger:
                await self._gather()
            items, parties, futures = zip(*self._waiting[:_MAX_BATCH], strict=True)
            del self._waiting[:_MAX_BATCH]
            self._counts -= Counter(parties)
            try:
                results = await run(self._thread, self._work, items)
            except Exception as error:
                self._fail(futures, error)
            else:
                for future, result in zip(futures, results, strict=True):
                    if not future.done():
                        future.set_result(result)

    async def _gather(self) -> None:
        """Yield to the event loop while the queue is still growing. One large batch is quicker than several."""
        count = 0
        while count < len(self._waiting) < _MAX_BATCH:
            count = len(self._waiting)
            for _ in range(3):  # A request takes this many turns of the loop to get from its socket to here.
                await asyncio.sleep(0)

    def _fail(self, futures: Sequence[asyncio.Future[R]], error: Exception) -> None:
        if isinstance(error, Unavailable):  # Or each later batch would wait in turn for the same failure.
            futures = [*futures, *(future for _, _, future in self._waiting)]
            self._waiting = []
            self._counts = Counter()
        for future in futures:
            if not future.done():
                future.set_exception(error)


class SingleFlight(BatchQueue[None, R]):
    """Runs a function in a thread. One run's result serves everyone who called before that run began."""

    def __init__(self, name: str, work: Callable[[], R]) -> None:
        super().__init__(name, lambda callers: [work()] * len(callers))

    def call(self) -> asyncio.Future[R]:
        return self.submit(None)


class FairSemaphore:
    """A number of places that parties take in turn, so that one party's backlog hardly delays another.

    One party holds at most `each` of them at once.
    """

    def __init__(self, places: int, *, each: int) -> None:
        self._free = places
        self._each = each
        self._held = Counter[str]()
        self._queues: dict[str, deque[asyncio.Future[None]]] = {}

    def waiting(self, party: str) -> int:
        return len(self._queues.get(party, ()))

    async def acquire(self, party: str) -> None:
        if self._free and self._held[party] < self._each:
            self._take(party)
            return
        self._queues.setdefault(party, deque()).append(turn := asyncio.get_running_loop().create_future())
        try:
            await turn
        except asyncio.CancelledError:
            if not turn.cancelled():
                self.release(party)
            raise

    def release(self, party: str) -> None:
        """Give up a place, and pass it to the next party in turn that may have one."""
        self._free += 1
        self._held -= Counter([party])
        while (chosen := next((each for each in self._queues if self._held[each] < self._each), None)) is not None:
            queue = self._queues.pop(chosen)
            turn = queue.popleft()
            if queue:
                self._queues[chosen] = queue
            if not turn.done():
                self._take(chosen)
                turn.set_result(None)
                return

    def _take(self, party: str) -> None:
        self._free -= 1
        self._held[party] += 1


class _TakingTurns:
    """A number of places that parties take in turn, with a limit on how much each may have waiting."""

    def __init__(self, name: str, *, places: int, waiting_each: int) -> None:
        self._name = name
        self._waiting_each = waiting_each
        self._turns = FairSemaphore(places, each=places)

    async def _in_turn(self, party: str, start: Callable[[], Awaitable[T]]) -> T:
        if self._turns.waiting(party) >= self._waiting_each:
            raise Busy(f"{self._waiting_each:,} of your {self._name} are already waiting")
        await self._turns.acquire(party)
        try:
            return await start()
        finally:
            self._turns.release(party)


class FairThreadPool(_TakingTurns):
    """Worker threads that parties take in turn."""

    def __init__(self, name: str, *, threads: int, waiting_each: int) -> None:
        super().__init__(name, places=threads, waiting_each=waiting_each)
        self._threads = ThreadPoolExecutor(threads, thread_name_prefix=name)

    async def run(self, party: str, work: Callable[[], T]) -> T:
        """Run `work` in a thread when the party's turn comes. Raise `Busy` if it has too much waiting."""
        return await self._in_turn(party, partial(asyncio.get_running_loop().run_in_executor, self._threads, work))

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)


class FairBatchQueue(_TakingTurns, Generic[T, R]):
    """A `BatchQueue` of small batches, whose places the parties take in turn."""

    def __init__(self, name: str, work: Callable[[Sequence[T]], Sequence[R]], *, size: int, waiting_each: int) -> None:
        super().__init__(name, places=size, waiting_each=waiting_each)
        self._batches = BatchQueue(name, work, linger=True)

    async def run(self, party: str, item: T) -> R:
        """Return the item's result. Raise `Busy` if the party has too much waiting."""
        return await self._in_turn(party, partial(self._batches.submit, item))

    async def close(self) -> None:
        await self._batches.close()

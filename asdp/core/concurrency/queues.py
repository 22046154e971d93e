"""Queues."""

import asyncio
from collections import Counter, deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Generic, TypeVar

from asdp.core.errors import Busy, Unavailable

T = TypeVar("T")
R = TypeVar("R")

MAX_WAITING_EACH = 12_000
_BATCH = 250


class BatchQueue(Generic[T, R]):
    def __init__(self, name: str, work: Callable[[Sequence[T]], Sequence[R]], *, linger: bool = False) -> None:
        """The work runs in a thread of its own, and gives one result for each item, in order."""
        self._name, self._work, self._linger = name, work, linger
        self._waiting: list[tuple[T, str, asyncio.Future[R]]] = []
        self._counts = Counter[str]()
        self._thread = ThreadPoolExecutor(1, thread_name_prefix=name)
        self._task: asyncio.Task[None] | None = None

    def submit(self, item: T, party: str | None = None) -> asyncio.Future[R]:
        """Its result, from work that begins after this call. One party can fill only its own share of the queue."""
        if party:
            if (count := self._counts.get(party, 0)) >= MAX_WAITING_EACH:
                raise Busy(f"{MAX_WAITING_EACH:,} of your {self._name} are already waiting")
            self._counts[party] = count + 1
        if self._task is None or self._task.done():
            self._task = asyncio.create_task(self._work_through())
        result: asyncio.Future[R] = self._task.get_loop().create_future()
        self._waiting.append((item, party or "", result))
        return result

    async def close(self) -> None:
        if self._task:
            await self._task
        self._thread.shutdown()

    async def _work_through(self) -> None:
        run = asyncio.get_running_loop().run_in_executor
        while self._waiting:
            if self._linger:
                await self._gather()
            items, parties, futures = zip(*self._waiting[:_BATCH], strict=True)
            del self._waiting[:_BATCH]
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
        """Wait for what has reached the sockets already. Work that needs the interpreter is best done in one go."""
        count = 0
        while count < (count := len(self._waiting)) < _BATCH:
            for _ in range(3):  # From a socket to here takes a request this many turns of the loop.
                await asyncio.sleep(0)

    def _fail(self, futures: Sequence[asyncio.Future[R]], error: Exception) -> None:
        if isinstance(error, Unavailable):  # Or each batch behind would wait in turn for the same failure.
            futures = [*futures, *(future for _, _, future in self._waiting)]
            self._waiting, self._counts = [], Counter()
        for future in futures:
            if not future.done():
                future.set_exception(error)


class SingleFlight(BatchQueue[None, R]):
    """One call's result serves everyone who asked before it began."""

    def __init__(self, name: str, work: Callable[[], R]) -> None:
        super().__init__(name, lambda askers: [work()] * len(askers))

    def call(self) -> asyncio.Future[R]:
        return self.submit(None)


class FairThreadPool:
    def __init__(self, name: str, *, threads: int, waiting_each: int) -> None:
        self._name, self._free, self._waiting_each = name, threads, waiting_each
        self._threads = ThreadPoolExecutor(threads, thread_name_prefix=name)
        self._queues: dict[str, deque[asyncio.Future[None]]] = {}

    async def run(self, party: str, work: Callable[[], T]) -> T:
        if self._free:
            self._free -= 1
        else:
            await self._wait(party)
        try:
            return await asyncio.get_running_loop().run_in_executor(self._threads, work)
        finally:
            self._pass_on()

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)

    async def _wait(self, party: str) -> None:
        queue = self._queues.setdefault(party, deque())
        if len(queue) >= self._waiting_each:
            raise Busy(f"{self._waiting_each:,} of your {self._name} are already waiting")
        queue.append(turn := asyncio.get_running_loop().create_future())
        try:
            await turn
        except asyncio.CancelledError:
            if not turn.cancelled():
                self._pass_on()
            raise

    def _pass_on(self) -> None:
        while self._queues:
            party = next(iter(self._queues))
            queue = self._queues.pop(party)
            turn = queue.popleft()
            if queue:
                self._queues[party] = queue
            if not turn.done():
                turn.set_result(None)
                return
        self._free += 1

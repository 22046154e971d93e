"""Worker threads for one kind of job, which parties take in turn. However much one sends, the next waits little."""

import asyncio
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from asdp.core.errors import Busy

T = TypeVar("T")


class Lane:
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

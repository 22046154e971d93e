"""Many small writes in one transaction: whatever arrives during one commit makes up the next."""

import asyncio
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Generic, TypeVar

from asdp.core.database import Database, Transaction
from asdp.core.errors import Busy

T = TypeVar("T")
R = TypeVar("R")

MAX_WAITING = 20_000
_BATCH = 1_000


class GroupCommit(Generic[T, R]):
    def __init__(self, database: Database, use_case: Callable[[Transaction, Sequence[T]], Sequence[R]]) -> None:
        """The use case gives one result for each item, in order."""
        self._database, self._use_case = database, use_case
        self._waiting: list[tuple[T, asyncio.Future[R]]] = []
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="group-commit")
        self._task: asyncio.Task[None] | None = None

    def submit(self, item: T) -> asyncio.Future[R]:
        """Its result, once that is committed."""
        if len(self._waiting) >= MAX_WAITING:
            raise Busy(f"{MAX_WAITING:,} messages are already waiting to be stored")
        result: asyncio.Future[R] = asyncio.get_running_loop().create_future()
        self._waiting.append((item, result))
        if self._task is None or self._task.done():
            self._task = asyncio.create_task(self._commit_all())
        return result

    async def close(self) -> None:
        if self._task:
            await self._task
        self._thread.shutdown()

    async def _commit_all(self) -> None:
        run = asyncio.get_running_loop().run_in_executor
        while self._waiting:
            batch, self._waiting = self._waiting[:_BATCH], self._waiting[_BATCH:]
            try:
                results = await run(self._thread, self._database.commit, self._use_case, [item for item, _ in batch])
            except Exception as error:
                for _, future in batch:
                    if not future.done():
                        future.set_exception(error)
            else:
                for (_, future), result in zip(batch, results, strict=True):
                    if not future.done():
                        future.set_result(result)

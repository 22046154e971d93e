"""Helpers for long work: batches, background tasks, and sharing the interpreter between threads."""

import asyncio
import sys
import threading
import time
from collections.abc import AsyncIterator, Callable, Coroutine, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, asynccontextmanager, contextmanager
from itertools import islice
from typing import Any, TypeVar

T = TypeVar("T")

_BATCH_S = 0.02
_FIRST_BATCH = 10
_SHORT_INTERVAL_S = 0.0001
_interval_lock = threading.Lock()
_earlier_intervals: list[float] = []
"""The switch interval from before each block that is in progress. The last block to end restores the first."""


def batched(items: Iterable[T], size: int) -> Iterator[list[T]]:
    """Yield the items in lists of `size`. The last may be shorter."""
    remaining = iter(items)
    return iter(lambda: list(islice(remaining, size)), [])


def batched_by_size(items: Iterable[T], size_of: Callable[[T], int], limit: int) -> Iterator[list[T]]:
    """Yield the items in lists, each of which ends once its items' sizes have reached the limit."""
    batch: list[T] = []
    size = 0
    for item in items:
        batch.append(item)
        size += size_of(item)
        if size >= limit:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def batched_by_time(items: Iterable[T], most: int) -> Iterator[list[T]]:
    """Yield the items in lists that each take the caller about 20 ms of CPU time, judging by the list before."""
    remaining, size = iter(items), min(_FIRST_BATCH, most)
    while batch := list(islice(remaining, size)):
        began = time.thread_time()
        yield batch
        taken = time.thread_time() - began
        size = most if taken * most <= _BATCH_S * size else max(int(_BATCH_S * size / taken), 1)


def read_ahead(items: Iterable[T]) -> Generator[T]:
    """Yield the items, while another thread makes the next one. None of them may be None."""
    remaining = iter(items)
    with ThreadPoolExecutor(1, thread_name_prefix="reading ahead") as thread:
        following = thread.submit(next, remaining, None)
        while (item := following.result()) is not None:
            following = thread.submit(next, remaining, None)
            yield item


@asynccontextmanager
async def in_background(work: Coroutine[Any, Any, None]) -> AsyncIterator[None]:
    """Run `work` as a task while the block runs, and then cancel it."""
    task = asyncio.create_task(work)
    try:
        yield
    finally:
        task.cancel()
        await asyncio.wait([task])


@asynccontextmanager
async def exit_in_thread(block: AbstractContextManager[T]) -> AsyncIterator[T]:
    """Enter a context manager, and exit it in a worker thread.

    Its exit may wait for threads that are stuck on the database, until `HealthMonitor` frees them from the event loop.
    """
    stack = ExitStack()
    entered = stack.enter_context(block)
    try:
        yield entered
    finally:
        await asyncio.to_thread(stack.close)


@contextmanager
def short_gil_interval() -> Iterator[None]:
    """Make threads switch more often while the block does long work, so that the rest of the process stays quick.

    A reading releases the interpreter's lock (the GIL) several times, and each time waits a whole switch interval to
    get it back.
    """
    with _interval_lock:
        _earlier_intervals.append(sys.getswitchinterval())
        sys.setswitchinterval(_SHORT_INTERVAL_S)
    try:
        yield
    finally:
        with _interval_lock:
            sys.setswitchinterval(_earlier_intervals.pop())

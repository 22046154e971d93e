"""Long work."""

import asyncio
import sys
import threading
from collections.abc import AsyncIterator, Coroutine, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, asynccontextmanager, contextmanager
from itertools import islice
from typing import Any, TypeVar

T = TypeVar("T")


def batched(items: Iterable[T], size: int) -> Iterator[list[T]]:
    remaining = iter(items)
    return iter(lambda: list(islice(remaining, size)), [])


@asynccontextmanager
async def in_background(work: Coroutine[Any, Any, None]) -> AsyncIterator[None]:
    task = asyncio.create_task(work)
    try:
        yield
    finally:
        task.cancel()
        await asyncio.wait([task])


@asynccontextmanager
async def exit_in_thread(block: AbstractContextManager[T]) -> AsyncIterator[T]:
    """For one whose end waits for threads, which may in turn be waiting for the watch to cut them loose."""
    stack = ExitStack()
    entered = stack.enter_context(block)
    try:
        yield entered
    finally:
        await asyncio.to_thread(stack.close)


_INTERVAL_S = 0.0001

_changing = threading.Lock()
_earlier: list[float] = []
"""The interval that each block in progress found. The last to end puts back the first."""


@contextmanager
def short_gil_interval() -> Iterator[None]:
    with _changing:
        _earlier.append(sys.getswitchinterval())
        sys.setswitchinterval(_INTERVAL_S)
    try:
        yield
    finally:
        with _changing:
            sys.setswitchinterval(_earlier.pop())

"""Work that goes on beside a block, and ends with it."""

import asyncio
from collections.abc import AsyncIterator, Coroutine
from contextlib import AbstractContextManager, ExitStack, asynccontextmanager
from typing import Any, TypeVar

T = TypeVar("T")


@asynccontextmanager
async def in_background(work: Coroutine[Any, Any, None]) -> AsyncIterator[None]:
    task = asyncio.create_task(work)
    try:
        yield
    finally:
        task.cancel()
        await asyncio.wait([task])


@asynccontextmanager
async def ending_off_loop(block: AbstractContextManager[T]) -> AsyncIterator[T]:
    """For one whose end waits for threads, which may in turn be waiting for the watch to cut them loose."""
    stack = ExitStack()
    entered = stack.enter_context(block)
    try:
        yield entered
    finally:
        await asyncio.to_thread(stack.close)

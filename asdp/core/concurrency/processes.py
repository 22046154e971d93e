"""Spread work that is all Python over the cores, in forked processes, which already have all that it needs."""

import gc
import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack, suppress
from itertools import cycle
from multiprocessing.connection import Connection
from typing import TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_PROCESSES = 3
"""Each takes every third item. Two would leave a core idle wherever small and large items alternate."""


def map_in_processes(work: Callable[[_Item], _Result], items: Sequence[_Item]) -> Generator[_Result]:
    """Yield what `map` would. `work` must have no side effect, and the program no other thread.

    A process waits until its result is taken, so results do not pile up, and it ends when this one does. If it fails,
    its items are done here, where any exception is raised in its turn.
    """
    if len(items) < 2 or sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2:  # Only Linux forks safely.
        yield from map(work, items)
        return
    context, receivers = multiprocessing.get_context("fork"), list[Connection]()
    with ExitStack() as stack:
        for first in range(min(_PROCESSES, len(items))):
            receiver, sender = context.Pipe(duplex=False)
            receivers.append(stack.enter_context(receiver))
            process = context.Process(
                target=_send, args=(work, items[first::_PROCESSES], sender, receivers), daemon=True
            )
            with sender, suppress(OSError):
                process.start()
                stack.callback(process.join)
                stack.callback(process.kill)
        for item, receiver in zip(items, cycle(receivers)):
            try:
                yield receiver.recv()
            except (EOFError, OSError):
                yield work(item)


def _send(
    work: Callable[[_Item], object], items: Sequence[_Item], sender: Connection, receivers: Sequence[Connection]
) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # So that Ctrl-C prints no traceback.
    gc.freeze()  # Searching the parent's objects for garbage would copy their memory.
    for receiver in receivers:
        receiver.close()  # So that sending fails once the parent has gone.
    with suppress(Exception):
        for item in items:
            sender.send(work(item))

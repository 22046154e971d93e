"""Priorities between threads, which Python lacks: work waits briefly for more urgent work, and stops if unwanted.

Every thread shares the interpreter's lock (the GIL), and a cease has to win it back after each query and each write to
a socket. So while urgent work is under way, threads switch more often, and other work waits at its next query.
"""

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from enum import IntEnum
from typing import TypeVar

from asdp.core.concurrency.tasks import short_gil_interval
from asdp.core.errors import Abandoned

T = TypeVar("T")

MAX_WAIT_S = 0.1
"""The longest that a thread waits at once. It then works for as long as it waited, so it cannot be starved."""
_BACKGROUND_SHARE = 0.2
"""Background work gets only this share of that time."""


class Priority(IntEnum):
    BACKGROUND = 0
    """Statements, extracts, imports, reports and most other requests."""
    NORMAL = 1
    """Providers' messages, the timers that cease a unit, and what the control room reads."""
    URGENT = 2
    """An operator's command, and the outbox that sends it."""


class _Thread(threading.local):
    works_until = 0.0


_priority = ContextVar("priority", default=Priority.NORMAL)
_is_abandoned = ContextVar[Callable[[], bool] | None]("is_abandoned", default=None)
_claims = [0 for _ in Priority]
"""How many `going_first` blocks are in progress at each priority."""
_claim_ended = threading.Condition()
_thread = _Thread()


@contextmanager
def running_at(priority: Priority, *, is_abandoned: Callable[[], bool] | None = None) -> Iterator[None]:
    """Give the block a priority. Threads inherit it if they are given the block's context, as `to_thread` does."""
    tokens = _priority.set(priority), _is_abandoned.set(is_abandoned)
    try:
        yield
    finally:
        _priority.reset(tokens[0])
        _is_abandoned.reset(tokens[1])


@contextmanager
def going_first(priority: Priority) -> Iterator[None]:
    """While the block runs, make work of a lower priority wait whenever it calls `give_way`."""
    with _claim_ended:
        _claims[priority] += 1
    try:
        with short_gil_interval():
            yield
    finally:
        with _claim_ended:
            _claims[priority] -= 1
            if not _claims[priority]:
                _claim_ended.notify_all()


def is_urgent() -> bool:
    return _priority.get() is Priority.URGENT


def give_way() -> None:
    """Wait for any more urgent work, for up to `MAX_WAIT_S`. Call it with no lock held, and not on the event loop."""
    level = _priority.get()
    above = slice(level + 1, None)
    if any(_claims[above]) and (began := time.monotonic()) >= _thread.works_until:
        with _claim_ended:
            _claim_ended.wait_for(lambda: not any(_claims[above]), MAX_WAIT_S)
        ended = time.monotonic()
        _thread.works_until = ended + (ended - began) * (_BACKGROUND_SHARE if level is Priority.BACKGROUND else 1)


def giving_way(items: Iterable[T]) -> Iterator[T]:
    """Yield the items of a long loop, and `give_way` before each."""
    for item in items:
        if any(_claims):
            give_way()
        yield item


def checkpoint() -> None:
    """Give way to more urgent work, and raise `Abandoned` if nobody is waiting for this work any longer."""
    give_way()
    if (is_abandoned := _is_abandoned.get()) and is_abandoned():
        raise Abandoned("the client has gone")

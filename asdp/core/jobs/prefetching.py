"""Repeat the control room's slow reads as each minute begins, so that its next request finds the caches filled.

The results are thrown away. A request still reads for itself, and each cache decides whether what it has still holds.
"""

import time
from collections.abc import Callable
from datetime import datetime
from weakref import WeakKeyDictionary

from asdp.core.concurrency.priority import Priority, running_at
from asdp.core.db.database import Database, Transaction
from asdp.core.db.derived import cache_of
from asdp.core.jobs.scheduler import Job
from asdp.time.span import MINUTE, ceil_to, floor_to

WANTED_FOR_S = 30 * 60

_Read = Callable[[Transaction], object]
_wanted = WeakKeyDictionary[Database, dict[str, tuple[_Read, float]]]()
"""Each read by its name, with the monotonic time until which it is wanted."""


def prefetch(database: Database, name: str, read: _Read) -> None:
    """Have this node repeat a read in each minute of the next half hour. It replaces any other of the same name."""
    _wanted.setdefault(database, {})[name] = read, time.monotonic() + WANTED_FOR_S


def create_prefetch_job(database: Database) -> Job:
    """Return the job that repeats the reads. Every node runs it, since each has its own caches."""
    done_in: tuple[datetime, datetime] | None = None

    def run() -> None:
        nonlocal done_in
        clock = database.clock
        now = clock.now()
        minute = floor_to(MINUTE, now), ceil_to(MINUTE, now)  # What rounds the time up changes just after the minute.
        if minute == done_in or clock.jump or clock.speed > 1:
            return
        done_in = minute
        with running_at(Priority.NORMAL):  # A request may be waiting for the same value.
            for read, until in list(_wanted.get(database, {}).values()):
                if time.monotonic() < until:
                    database.query(cache_of(database).run, read)

    return Job(name="prefetch", run=run, next_due=None, interval_s=0.5)

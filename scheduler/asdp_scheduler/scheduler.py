"""Repeat tasks at fixed intervals. Nothing is saved: each task's first run after a restart catches up.

APScheduler goes by the system clock. Left to itself it would sleep for as long as that clock had stepped back, and
would list every run that a step forward had skipped. `_IntervalFromNow` and `Scheduler.keep_awake` prevent both.
"""

import logging
import select
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger

from asdp_scheduler.lease import Lease

STALLED_AFTER_S = 20
"""Longer than a task waits for a lock on PostgreSQL."""

_TICK_S = 0.5


class Task(NamedTuple):
    name: str
    run: Callable[[], object]
    interval_s: float
    watched: bool = False
    """Whether `Scheduler.stalled` reports it."""


class _IntervalFromNow(BaseTrigger):  # type: ignore[misc]
    """Counts each interval from the present, so there are never missed runs to list."""

    def __init__(self, seconds: float) -> None:
        self.interval = timedelta(seconds=seconds)

    def get_next_fire_time(self, _previous: datetime | None, now: datetime) -> datetime:
        return now + self.interval


class Scheduler:
    def __init__(self, tasks: Sequence[Task], lease: Lease | None, postponed: Callable[[], bool]) -> None:
        self._lease = lease
        self._postponed = postponed
        self._finished_at = {task.name: time.monotonic() for task in tasks if task.watched}
        self.apscheduler = BackgroundScheduler(
            timezone=UTC,
            executors={"default": ThreadPoolExecutor(len(tasks) + 1)},
            # By default a run that is a second late is dropped.
            job_defaults={"misfire_grace_time": None, "coalesce": True, "max_instances": 1},
        )

    def run(self, task: Task) -> None:
        if self._postponed():
            return
        # A stalled task is still tried once its node has given up the lease, or it would seem to have recovered.
        if self._lease is None or self._lease.held or task.name in self.stalled():
            task.run()
        if task.watched:
            self._finished_at[task.name] = time.monotonic()

    def stalled(self) -> list[str]:
        """Return the names of the watched tasks that are not being started, have hung, or keep failing."""
        return [name for name, at in self._finished_at.items() if time.monotonic() - at > STALLED_AFTER_S]

    def keep_awake(self) -> None:
        """Until the scheduler stops, run at once any task that a step back of the system clock has put off."""
        while self.apscheduler.running:
            for job in self.apscheduler.get_jobs():
                now = datetime.now(UTC)
                if job.next_run_time > job.trigger.get_next_fire_time(None, now):
                    job.modify(next_run_time=now)
            self.apscheduler.wakeup()
            # A relative wait. An Event goes by the system clock in some Python builds, and libfaketime breaks sleep.
            select.select([], [], [], _TICK_S)


@contextmanager
def running(
    tasks: Sequence[Task], *, lease: Lease | None = None, postponed: Callable[[], bool] = lambda: False
) -> Iterator[Scheduler]:
    """Run the tasks in the background, except while they are `postponed` or another node holds the lease."""
    # Skipping a run while the last is still going is by design, and no cause for a warning.
    logging.getLogger("apscheduler.scheduler").setLevel(logging.ERROR)
    scheduler = Scheduler(tasks, lease, postponed)
    add_job = scheduler.apscheduler.add_job
    if lease:
        lease.renew()
        add_job(lease.renew, _IntervalFromNow(_TICK_S))
    for task in tasks:
        trigger = _IntervalFromNow(task.interval_s)
        add_job(scheduler.run, trigger, [task], name=task.name, next_run_time=datetime.now(UTC))
    scheduler.apscheduler.start()
    threading.Thread(target=scheduler.keep_awake, name="scheduler", daemon=True).start()
    try:
        yield scheduler
    finally:
        scheduler.apscheduler.shutdown()
        if lease:
            lease.release()

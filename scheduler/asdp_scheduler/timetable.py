"""The APScheduler timetable.

Deadlines are rows in the store, and each job sweeps whatever is due. So there is no job per contract, and nothing
here needs saving: the first run after a restart catches up.

APScheduler goes by the system clock. Left to itself it would sleep for as long as that clock had stepped back, and
would list every run that a step forward had skipped. `_Every` and `Timetable.keep_awake` prevent both.
"""

import logging
import select
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from typing import Protocol

from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger

from asdp_scheduler.lease import Lease

STALLED_AFTER_S = 20
"""Longer than a job waits for a lock on PostgreSQL."""

_URGENT_S = 0.5


class Jobs(Protocol):
    def confirmation_timeouts(self) -> None: ...
    def window_ends(self) -> None: ...
    def mnzt_and_recovery(self) -> None: ...
    def heartbeats(self) -> None: ...
    def gate_closures(self) -> None: ...
    def missing_files(self) -> None: ...


class _Every(BaseTrigger):  # type: ignore[misc]
    """Counts each interval from the present, so there are never missed runs to list."""

    def __init__(self, seconds: float) -> None:
        self.interval = timedelta(seconds=seconds)

    def get_next_fire_time(self, _previous: datetime | None, now: datetime) -> datetime:
        return now + self.interval


class Timetable:
    def __init__(self, scheduler: BackgroundScheduler, urgent: Sequence[str]) -> None:
        self.scheduler = scheduler
        self._finished_at = dict.fromkeys(urgent, time.monotonic())

    def stalled(self) -> list[str]:
        """The names of the urgent jobs that are not being started, have hung, or keep failing."""
        return [name for name, at in self._finished_at.items() if time.monotonic() - at > STALLED_AFTER_S]

    def note_finished(self, name: str) -> None:
        if name in self._finished_at:
            self._finished_at[name] = time.monotonic()

    def keep_awake(self) -> None:
        """Until the scheduler stops, run at once any job that a step back of the system clock has put off."""
        while self.scheduler.running:
            for job in self.scheduler.get_jobs():
                now = datetime.now(UTC)
                if job.next_run_time > job.trigger.get_next_fire_time(None, now):
                    job.modify(next_run_time=now)
            self.scheduler.wakeup()
            # A relative wait. An Event goes by the system clock in some Python builds, and libfaketime breaks sleep.
            select.select([], [], [], _URGENT_S)


@contextmanager
def running(
    jobs: Jobs,
    reports: Callable[[], None],
    *,
    balancing: Sequence[Callable[[], None]] = (),
    retention: Callable[[], None] | None = None,
    lease: Lease | None = None,
    passing: tuple[type[Exception], ...] = (),
    postponed: Callable[[], bool] = lambda: False,
) -> Iterator[Timetable]:
    """Run the jobs in the background, except while they are `postponed` or another node holds the lease.

    A failure of a `passing` kind is left for the next run to mend.
    """

    def run(job: Callable[[], None]) -> None:
        if postponed():
            return
        # A stalled job is still tried once its node has given up the lease, or it would seem to have recovered.
        if lease is None or lease.ours or job.__name__ in timetable.stalled():
            with suppress(*passing):
                job()
        timetable.note_finished(job.__name__)

    urgent = (jobs.confirmation_timeouts, jobs.window_ends, jobs.mnzt_and_recovery, jobs.heartbeats)
    every_seconds = {
        **dict.fromkeys(urgent, _URGENT_S),
        jobs.gate_closures: 1,
        jobs.missing_files: 5,
        reports: 2,
        **dict.fromkeys(balancing, 2),
    }
    if retention:
        every_seconds[retention] = 60
    # Skipping a run while the last is still going is by design, and no cause for a warning.
    logging.getLogger("apscheduler.scheduler").setLevel(logging.ERROR)
    scheduler = BackgroundScheduler(
        timezone=UTC,
        executors={"default": ThreadPoolExecutor(len(every_seconds) + 1)},
        # By default a run that is a second late is dropped.
        job_defaults={"misfire_grace_time": None, "coalesce": True, "max_instances": 1},
    )
    timetable = Timetable(scheduler, [job.__name__ for job in urgent])
    if lease:
        lease.renew()
        scheduler.add_job(lease.renew, _Every(_URGENT_S))
    for job, seconds in every_seconds.items():
        scheduler.add_job(run, _Every(seconds), [job], name=job.__name__, next_run_time=datetime.now(UTC))
    scheduler.start()
    threading.Thread(target=timetable.keep_awake, name="timetable", daemon=True).start()
    try:
        yield timetable
    finally:
        scheduler.shutdown()
        if lease:
            lease.release()

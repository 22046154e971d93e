"""The APScheduler timetable.

Deadlines are rows in the store, and each job sweeps whatever is due. So there is no job per contract, and nothing
here needs saving: the first run after a restart catches up.
"""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from typing import Protocol

from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.schedulers.background import BackgroundScheduler

from asdp_scheduler.lease import Lease


class Jobs(Protocol):
    def confirmation_timeouts(self) -> None: ...
    def window_ends(self) -> None: ...
    def mnzt_and_recovery(self) -> None: ...
    def heartbeats(self) -> None: ...
    def gate_closures(self) -> None: ...
    def missing_files(self) -> None: ...


@contextmanager
def running(
    jobs: Jobs,
    reports: Callable[[], None],
    *,
    balancing: Sequence[Callable[[], None]] = (),
    retention: Callable[[], None] | None = None,
    lease: Lease | None = None,
    passing: tuple[type[Exception], ...] = (),
) -> Iterator[BackgroundScheduler]:
    """With a lease, jobs run only while it is ours. A failure of a `passing` kind is left for the next run to mend."""

    def run(job: Callable[[], None]) -> None:
        if lease is None or lease.ours:
            with suppress(*passing):
                job()

    every_seconds = {
        jobs.confirmation_timeouts: 0.5,
        jobs.window_ends: 0.5,
        jobs.mnzt_and_recovery: 0.5,
        jobs.heartbeats: 0.5,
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
    if lease:
        lease.renew()
        scheduler.add_job(lease.renew, "interval", seconds=0.5)
    for job, seconds in every_seconds.items():
        scheduler.add_job(run, "interval", [job], name=job.__name__, seconds=seconds, next_run_time=datetime.now(UTC))
    scheduler.start()
    try:
        yield scheduler
    finally:
        scheduler.shutdown()
        if lease:
            lease.release()

"""`Job`, a piece of work that is done by the clock, and the scheduler that runs jobs in real time."""

from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from typing import NamedTuple

from asdp.core.clock import Clock
from asdp.core.concurrency.priority import Priority, running_at
from asdp.core.concurrency.tasks import exit_in_thread
from asdp.core.db import installation
from asdp.core.db.database import Transaction, checking_the_time
from asdp.core.errors import Unavailable
from asdp.core.monitoring.health import Gauges
from asdp.time.span import Span
from asdp_scheduler import Lease, Scheduler, Task, running


class Lag(NamedTuple):
    """How far behind a job is, for the metric `asdp_<name>_lag_seconds`. Jobs may share a name."""

    name: str
    first_due: Callable[[Transaction], datetime | None]
    """Returns when the job's oldest unfinished work was or will be due."""


class MustStop(Exception):
    """Undoes a step of a sandbox's clock, which then goes only as far as a time within it."""

    def __init__(self, at: datetime) -> None:
        self.at = at


@dataclass(frozen=True, kw_only=True)
class Job:
    """Work that the scheduler repeats, and that a sandbox's clock runs at each time that it is due.

    Deadlines are rows in the database, and a job deals with all that have passed. So a run that is late, repeated or
    concurrent with another node's must do no harm.
    """

    name: str
    run: Callable[[], object]
    """Does all that is due, and returns when it is done."""
    next_due: Callable[[Transaction, datetime], datetime | None] | None
    """Returns the first deadline after a time. Without it, moving a sandbox's clock does not run the job."""
    run_ahead: Callable[[Transaction, Span], object] | None = None
    """Does the routine work of a span that a sandbox's clock skips, each piece as if at its own time.

    It shares the transaction that moves the clock, and may raise `MustStop`. Nothing else is due within the span.
    `next_due` then gives only `steps.end_of_step` for that work.
    """
    ends_every_step: bool = False
    """A sandbox's clock runs the job wherever it stops, once the other jobs' messages have been answered."""
    interval_s: float = 2
    run_live: Callable[[], object] | None = None
    """What the scheduler calls in place of `run`, where a live platform should not wait or work as hard."""
    required_for_readiness: bool = False
    """The node stops being ready, and gives up its lease on the jobs, if this job stalls."""
    lag: Lag | None = None


class JobScheduler:
    """Runs jobs at their intervals, except between a step of the system clock and the repair that follows it."""

    def __init__(self, jobs: Sequence[Job], clock: Clock, clock_has_stepped: Callable[[], bool]) -> None:
        self._jobs = jobs
        self._clock = clock
        self._clock_has_stepped = clock_has_stepped
        self._scheduler: Scheduler | None = None

    @asynccontextmanager
    async def running(self, lease: Lease | None) -> AsyncIterator[None]:
        """Run the jobs in background threads. With a lease, they run only while this node holds it."""
        tasks = [
            Task(job.name, partial(self._run, job), job.interval_s, job.required_for_readiness) for job in self._jobs
        ]
        async with exit_in_thread(running(tasks, lease=lease, postponed=self._clock_has_stepped)) as self._scheduler:
            yield

    def stalled(self) -> str | None:
        """Return a sentence that names this node's stalled jobs, of those that are `required_for_readiness`."""
        names = self._scheduler.stalled() if self._scheduler else []
        return f"the timers are not running ({', '.join(names)})" if names else None

    def add_lag_gauges(self, gauges: Gauges) -> None:
        lags = defaultdict[str, set[Lag]](set)
        for job in self._jobs:
            if job.lag:
                lags[job.lag.name].add(job.lag)
        for name, sharing in lags.items():
            gauges.add_lag_gauge(name, partial(_most_overdue, sharing))

    def _run(self, job: Job) -> None:
        priority = Priority.NORMAL if job.required_for_readiness else Priority.BACKGROUND
        # The health monitor reports a database that is unavailable, and the job's next run catches up.
        with (
            suppress(Unavailable),
            running_at(priority),
            checking_the_time(self._refuse_stepped_clock),
            installation.until_reset(self._clock),
        ):
            (job.run_live or job.run)()

    def _refuse_stepped_clock(self) -> None:
        """Stop a run during which the clock has stepped, since every deadline might then seem to have passed."""
        if self._clock_has_stepped():
            raise Unavailable("the system clock has stepped")


def earliest(*times: datetime | None) -> datetime | None:
    """Return the earliest of the times that are not None."""
    return min(filter(None, times), default=None)


def _most_overdue(lags: set[Lag], tx: Transaction) -> datetime | None:
    first = earliest(*(lag.first_due(tx) for lag in lags))
    return first if first and first <= tx.now else None

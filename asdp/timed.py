"""Everything that happens by the clock, and the two things that drive it: the scheduler, and a sandbox's timekeeper."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial

import asdp_scheduler
from asdp.bm.acceptances.cut_short import CutShortAlarms
from asdp.bm.acceptances.jobs import AcceptanceTimeoutJob
from asdp.bm.events.jobs import EventJob
from asdp.bm.gateway.jobs import ValidationWorker
from asdp.bm.margin.jobs import MarginAlarmJob
from asdp.bm.register import repository as register_repository
from asdp.bm.reports.bm_reporting import BmReporting
from asdp.bm.submissions.jobs import DefaultingJob
from asdp.core.concurrency.tasks import exit_in_thread
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Unavailable
from asdp.core.jobs import clock_repair
from asdp.core.jobs.clock_steps import ClockStepMonitor
from asdp.core.jobs.retention import Retention
from asdp.core.jobs.sandbox_clock import SandboxClockDriver
from asdp.core.monitoring.health import Gauges
from asdp.core.outbox.worker import OutboxWorker
from asdp.core.settings import Settings
from asdp.reporting.newsroom import EventPublisher
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.jobs import Sweeps
from asdp.stor.reports.reporting import Reporting


class TimedWork:
    """A new timer joins both `timekeeper` and `scheduled`."""

    def __init__(self, database: Database, judging: ValidationWorker) -> None:
        self._database = database
        self._stor, self._stor_reports = Sweeps(database), Reporting(database)
        self._judging, self._defaulting = judging, DefaultingJob(database)
        self._acceptances, self._events, self._margin = (
            AcceptanceTimeoutJob(database),
            EventJob(database),
            MarginAlarmJob(database),
        )
        self._cut_short = CutShortAlarms(database)
        self.newsroom, self._bm_reports = EventPublisher(database), BmReporting(database, judging.sweep_all)
        self.clock_steps = ClockStepMonitor(database, partial(clock_repair.repair_after_step, database.clock))
        self._timetable: asdp_scheduler.Timetable | None = None

    def clock_driver(self, courier: OutboxWorker) -> SandboxClockDriver:
        """What is due at the same moment happens in this order: scheduled reports come last, to see what changed."""
        timers = (
            self.newsroom,
            self._judging,
            self._stor,
            self._defaulting,
            self._acceptances,
            self._events,
            self._cut_short,
            self._margin,
            self._stor_reports,
            self._bm_reports,
        )
        return SandboxClockDriver(self._database, courier, timers, has_history=self._has_history)

    @asynccontextmanager
    async def scheduled(self, settings: Settings, lease: asdp_scheduler.Lease | None) -> AsyncIterator[None]:
        jobs = asdp_scheduler.running(
            Sweeps(self._database, wait=False),
            self._stor_reports.sweep_all,
            balancing=[
                self.newsroom.sweep_all,
                self._bm_reports.sweep_all,
                self._judging.wake_all,
                self._defaulting.sweep_all,
                self._acceptances.sweep_all,
                self._margin.sweep_when_rested,
                self._events.sweep_all,
                self._cut_short.sweep_all,
            ],
            retention=Retention(self._database, settings).sweep,
            lease=lease,
            passing=(Unavailable,),
            postponed=self.clock_steps.pending,
        )
        async with exit_in_thread(jobs) as self._timetable:
            yield

    def stalled(self) -> str | None:
        """Why the timers are not running on this node, if they should be."""
        names = self._timetable.stalled() if self._timetable else []
        return f"the timers are not running ({', '.join(names)})" if names else None

    def show_lag(self, gauges: Gauges) -> None:
        gauges.add_lag_gauge("timer", self._stor.overdue_since)
        gauges.add_lag_gauge("gateway", self._judging.overdue_since)
        gauges.add_lag_gauge("reporting", self._stor_reports.overdue_since)

    def _has_history(self, tx: Transaction) -> bool:
        return (
            contract_repository.has_contracts(tx)
            or register_repository.first_registered(tx) is not None
            or self._stor_reports.has_history(tx)
        )

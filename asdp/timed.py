"""Everything that happens by the clock, and the two things that drive it: the scheduler, and a sandbox's timekeeper."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial

import asdp_scheduler
from asdp.balancing.answering import Reviews
from asdp.balancing.defaulting import Defaulting
from asdp.balancing.events.timers import EventTimers
from asdp.balancing.monitoring import Monitoring
from asdp.balancing.store import units
from asdp.core.background import ending_off_loop
from asdp.core.clock_steps import ClockSteps
from asdp.core.courier import Courier
from asdp.core.database import Database, Transaction
from asdp.core.errors import Unavailable
from asdp.core.gauges import Gauges
from asdp.core.settings import Settings
from asdp.core.timekeeper import Timekeeper
from asdp.edt.judging import Judging
from asdp.needs.cut_short import CutShortAlarms
from asdp.reports.bm_reporting import BmReporting
from asdp.reports.newsroom import Newsroom
from asdp.reports.reporting import Reporting
from asdp.stor.store import contracts
from asdp.stor.sweeps import Sweeps
from asdp.upkeep import retiming
from asdp.upkeep.retention import Retention


class TimedWork:
    """A new timer joins both `timekeeper` and `scheduled`."""

    def __init__(self, database: Database, judging: Judging) -> None:
        self._database = database
        self._stor, self._stor_reports = Sweeps(database), Reporting(database)
        self._judging, self._defaulting = judging, Defaulting(database)
        self._acceptances, self._events, self._margin = Reviews(database), EventTimers(database), Monitoring(database)
        self._cut_short = CutShortAlarms(database)
        self.newsroom, self._bm_reports = Newsroom(database), BmReporting(database, judging.sweep_all)
        self.clock_steps = ClockSteps(database, partial(retiming.after_step, database.clock))
        self._timetable: asdp_scheduler.Timetable | None = None

    def timekeeper(self, courier: Courier) -> Timekeeper:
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
        return Timekeeper(self._database, courier, timers, has_history=self._has_history)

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
        async with ending_off_loop(jobs) as self._timetable:
            yield

    def stalled(self) -> str | None:
        """Why the timers are not running on this node, if they should be."""
        names = self._timetable.stalled() if self._timetable else []
        return f"the timers are not running ({', '.join(names)})" if names else None

    def show_lag(self, gauges: Gauges) -> None:
        gauges.of_lag("timer", self._stor.overdue_since)
        gauges.of_lag("gateway", self._judging.overdue_since)
        gauges.of_lag("reporting", self._stor_reports.overdue_since)

    def _has_history(self, tx: Transaction) -> bool:
        return contracts.any_exist(tx) or units.first_registered(tx) is not None or self._stor_reports.has_history(tx)

"""A node's health: whether its database can be written or has hung, and the gauges that Prometheus reads."""

import asyncio
import os
import tempfile
import time
from collections.abc import AsyncIterator, Callable, Iterator, Mapping
from contextlib import asynccontextmanager
from datetime import datetime
from pathlib import Path
from typing import Self

import structlog
from prometheus_client import Metric
from prometheus_client.core import GaugeMetricFamily
from sqlalchemy import text

from asdp.core.clock import real_now
from asdp.core.concurrency.queues import SingleFlight
from asdp.core.concurrency.tasks import in_background
from asdp.core.db import engines, installation
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Busy, Problem, Unavailable
from asdp.core.monitoring import alarms
from asdp.core.monitoring.alarms import Severity
from asdp.core.outbox import repository as outbox_repository
from asdp.time.text import format_duration

TICK_S = 0.5
HUNG_AFTER_TICKS = 8
"""Counted in ticks and not seconds, so that a node that was itself paused does not blame the database."""
STALLED_AFTER_S = 3
PAUSED_AFTER_S = 5

_WAKING_S = 1
_LONG_STALLED_AFTER_S = 60
_RECORD_EVERY_S = 2
_CHECK_TIMEOUT_S = 2
_GAUGES_TIMEOUT_S = 2
_OUTBOX_KINDS = ("instruction", "notice")
_SPARE_BYTES = 1024 * 1024
_WRITERS = (
    "FROM pg_stat_activity WHERE datname = current_database() AND usename = current_user AND application_name = :name "
    "AND xact_start IS NOT NULL AND state_change < now() - make_interval(secs => :after)"
)
# The server's own idle timeout would miss a node that has stopped part of the way through a statement.
_END_STALLED = text(f"SELECT pg_terminate_backend(pid) {_WRITERS} AND wait_event_type = 'Client'")
_HUNG_COMMITS = text(f"SELECT count(*) {_WRITERS} AND state = 'active' AND query = 'COMMIT'")
_TEST_WRITE = text(f"CREATE TEMP TABLE room ON COMMIT DROP AS SELECT generate_series(1, {_SPARE_BYTES // 32})")

_log = structlog.get_logger()


class HealthMonitor:
    """Checks the database twice a second, marks it down if it hangs, and ends other nodes' stalled transactions."""

    def __init__(self, database: Database) -> None:
        self.error: str | None = None
        """Why the database cannot be used, as of the last check."""
        self.stopping = False
        self._database = database
        self._checks = SingleFlight("health", self._check_and_log)
        self._recorded_at = time.monotonic()
        self._was_down = False
        self._full = False
        self._ticked_at = float("inf")
        self._waking_until = 0.0

    @asynccontextmanager
    async def running(self) -> AsyncIterator[Self]:
        try:
            await self._checks.call()  # Other nodes know of this one by the check's connection.
            self._tick()
            async with in_background(self._run()):
                yield self
        finally:
            await self._checks.close()

    def reject_if_paused(self) -> None:
        """Raise `Busy` just after this node was paused. A command that waited in its socket may be long out of date."""
        self._detect_pause()
        if time.monotonic() < self._waking_until:
            raise Busy("this node has been paused, so the command may be stale and was not carried out: give it again")

    def note_lost_message(self) -> None:
        """Record a downtime at the next check, so a message lost to the database does not count as silence."""
        self._was_down = True

    async def why_not_ready(self) -> str | None:
        """Check the database now, and return why this node should be sent nothing, or None if it is ready."""
        if self.stopping:
            return "this node is stopping"
        done, _ = await asyncio.wait([self._checks.call()], timeout=_CHECK_TIMEOUT_S)
        return self.error if done else f"the store has not answered within {_CHECK_TIMEOUT_S} s"

    async def _run(self) -> None:
        ticks = 0
        while True:
            await asyncio.sleep(TICK_S)
            self._tick()
            # A check that has to connect gives up sooner than this does, so the count goes on through failed ones.
            check = self._checks.call()
            if not self.error:
                ticks = 0
            while not (await asyncio.wait([check], timeout=TICK_S))[0]:
                self._tick()
                ticks += 1
                if ticks % HUNG_AFTER_TICKS == 0:
                    self._database.mark_down(f"it has not answered for {HUNG_AFTER_TICKS * TICK_S:g} s")

    def _tick(self) -> None:
        self._detect_pause()
        self._ticked_at = time.monotonic()

    def _detect_pause(self) -> None:
        if time.monotonic() - self._ticked_at > PAUSED_AFTER_S:
            self._waking_until = time.monotonic() + _WAKING_S

    def _check_and_log(self) -> None:
        before = self.error
        try:
            self._check()
        except Exception as error:
            self.error = str(error)
            self._was_down = True
            if not before:
                _log.error("the store is out of use", why=self.error, exc_info=not isinstance(error, Problem))
        else:
            self._database.mark_up()
            self.error = None
            if before:
                _log.info("the store is back in use")

    def _check(self) -> None:
        database = self._database
        failure, database.failure = database.failure, None
        if failure:
            self._full |= failure.full
            if not self.error:
                _log.warning("the store has failed", why=failure.cause)
        if not database.is_sqlite:
            self._check_writers()
            self._require_same_time()
        if self._full:
            self._require_disk_space()
            self._full = False
        if failure or self._was_down or time.monotonic() - self._recorded_at >= _RECORD_EVERY_S:
            with database.write() if database.is_sqlite else database.health_check_connection() as tx:
                recorded = installation.record_awake(tx, back=self._was_down or installation.has_been_down(tx))
            self._recorded_at = time.monotonic()
            self._was_down = self._was_down and not recorded

    def _check_writers(self) -> None:
        """End stalled transactions, which would keep their rows locked, and raise if a commit has hung.

        A lost standby or a stuck disk hangs only commits.
        """
        hung_after_s = HUNG_AFTER_TICKS * TICK_S
        with self._database.health_check_connection() as tx:
            for name, after_s in ((engines.WRITER, STALLED_AFTER_S), (engines.LONG_WRITER, _LONG_STALLED_AFTER_S)):
                if ended := tx.execute(_END_STALLED, {"name": name, "after": after_s}).all():
                    _log.warning("ended transactions that had stalled", count=len(ended))
            hung = tx.scalar(_HUNG_COMMITS, {"name": engines.WRITER, "after": hung_after_s})
        if hung:
            self._database.mark_down(why := f"a commit has not finished in {hung_after_s:g} s")
            raise Unavailable(why)

    def _require_same_time(self) -> None:
        """Raise if this node's clock is wrong. It would cease units, time them out and refuse their readings."""
        with self._database.health_check_connection() as tx:
            error = installation.clock_error(tx)
        if error:
            way = "behind" if error.total_seconds() < 0 else "ahead of"
            why = f"this node's clock is {format_duration(abs(error))} {way} the other nodes'"
            self._database.mark_down(why)
            raise Problem(why)

    def _require_disk_space(self) -> None:
        """Raise unless a large write succeeds. A small one can fit in space that the database already has."""
        if not self._database.is_sqlite:
            with self._database.health_check_connection() as tx:
                tx.execute(_TEST_WRITE)
            return
        try:
            with tempfile.TemporaryFile(dir=Path(self._database.url.database or "").parent) as file:
                file.write(os.urandom(_SPARE_BYTES))
        except OSError as error:
            raise Unavailable((error.strerror or "").lower()) from None


class Gauges:
    """The values that are read each time Prometheus asks for metrics."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._reads = SingleFlight("gauges", self._read)
        self._node_gauges: dict[tuple[str, str], Callable[[], float]] = {}
        self._lag_gauges: dict[tuple[str, str], Callable[[Transaction], datetime | None]] = {}

    def add_node_gauge(self, name: str, description: str, read: Callable[[], float]) -> None:
        """Add a gauge whose value this node knows without the database."""
        self._node_gauges[f"asdp_{name}", description] = read

    def add_lag_gauge(self, work: str, overdue_since: Callable[[Transaction], datetime | None]) -> None:
        """Add a gauge of how long the most overdue piece of some work has waited."""
        description = f"How long the most overdue {work} work has waited"
        self._lag_gauges[f"asdp_{work}_lag_seconds", description] = overdue_since

    async def __call__(self) -> list[Metric]:
        """Return every gauge. Those that need the database are left out while it does not answer."""
        done, _ = await asyncio.wait([self._reads.call()], timeout=_GAUGES_TIMEOUT_S)
        of_node = [GaugeMetricFamily(*heading, value=float(read())) for heading, read in self._node_gauges.items()]
        return [*of_node, *(done.pop().result() if done else ())]

    async def close(self) -> None:
        await self._reads.close()

    def _read(self) -> list[Metric]:
        try:
            with self._database.read(brief=True) as tx:
                return list(self._database_gauges(tx))
        except Unavailable:
            return []

    def _database_gauges(self, tx: Transaction) -> Iterator[Metric]:
        now = real_now()
        backlog = {kind: outbox_repository.backlog(tx, urgent=kind == "instruction") for kind in _OUTBOX_KINDS}
        backlog["alarm"] = outbox_repository.alarm_backlog(tx)
        ages = {kind: (now - (oldest or now)).total_seconds() for kind, (_, oldest) in backlog.items()}
        counts = {kind: count for kind, (count, _) in backlog.items()}
        yield _labelled_gauge("asdp_outbox_messages", "Messages that are yet to be delivered", "kind", counts)
        yield _labelled_gauge("asdp_outbox_oldest_seconds", "Since the oldest of them was queued", "kind", ages)
        open_now = dict.fromkeys(map(str, Severity), 0) | alarms.count_open(tx)
        yield _labelled_gauge("asdp_open_alarms", "The control room's open alarms", "severity", open_now)
        for heading, overdue_since in self._lag_gauges.items():
            yield GaugeMetricFamily(*heading, value=(tx.now - (overdue_since(tx) or tx.now)).total_seconds())


def _labelled_gauge(name: str, description: str, label: str, values: Mapping[str, float]) -> Metric:
    family = GaugeMetricFamily(name, description, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family

"""Health."""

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
"""Ticks and not seconds, so that a node that was itself paused does not blame the server."""
STALLED_AFTER_S = 3
PAUSED_AFTER_S = 5

_WAKING_S = 1
_LONG_STALLED_AFTER_S = 60
_NOTE_EVERY_S = 2
_ANSWER_S = 2
_ROOM = 1024 * 1024
_WRITERS = (
    "FROM pg_stat_activity WHERE datname = current_database() AND usename = current_user AND application_name = :name "
    "AND xact_start IS NOT NULL AND state_change < now() - make_interval(secs => :after)"
)
# The server's own idle timeout would miss a node that has stopped part of the way through a statement.
_END_STALLED = text(f"SELECT pg_terminate_backend(pid) {_WRITERS} AND wait_event_type = 'Client'")
_HUNG_COMMITS = text(f"SELECT count(*) {_WRITERS} AND state = 'active' AND query = 'COMMIT'")

_log = structlog.get_logger()


class HealthMonitor:
    def __init__(self, database: Database) -> None:
        self.error: str | None = None
        """Why the store cannot be used, as of the last look."""
        self.stopping = False
        self._database, self._looks = database, SingleFlight("watch", self._look_and_tell)
        self._noted_at, self._missed, self._full = time.monotonic(), False, False
        self._ticked_at, self._waking_until = float("inf"), 0.0

    @asynccontextmanager
    async def running(self) -> AsyncIterator[Self]:
        try:
            await self._looks.call()  # Its connection is how other nodes know of this one.
            self._tick()
            async with in_background(self._run()):
                yield self
        finally:
            await self._looks.close()

    def reject_if_paused(self) -> None:
        """A command that has lain in a paused node's socket may be one that its operator has long given up on."""
        self._notice_a_pause()
        if time.monotonic() < self._waking_until:
            raise Busy("this node has been paused, so the command may be stale and was not carried out: give it again")

    def note_lost_message(self) -> None:
        """The store's failure is not the provider's silence."""
        self._missed = True

    async def why_not_ready(self) -> str | None:
        """Why this node should be sent nothing, from a new look."""
        if self.stopping:
            return "this node is stopping"
        done, _ = await asyncio.wait([self._looks.call()], timeout=_ANSWER_S)
        return self.error if done else f"the store has not answered within {_ANSWER_S} s"

    async def _run(self) -> None:
        ticks = 0
        while True:
            await asyncio.sleep(TICK_S)
            self._tick()
            # A look that has to connect gives up sooner than this does, so the count goes on through failed ones.
            look, ticks = self._looks.call(), ticks if self.error else 0
            while not (await asyncio.wait([look], timeout=TICK_S))[0]:
                self._tick()
                if (ticks := ticks + 1) % HUNG_AFTER_TICKS == 0:
                    self._database.mark_down(f"it has not answered for {HUNG_AFTER_TICKS * TICK_S:g} s")

    def _tick(self) -> None:
        self._notice_a_pause()
        self._ticked_at = time.monotonic()

    def _notice_a_pause(self) -> None:
        if time.monotonic() - self._ticked_at > PAUSED_AFTER_S:
            self._waking_until = time.monotonic() + _WAKING_S

    def _look_and_tell(self) -> None:
        before = self.error
        try:
            self._look()
        except Exception as error:
            self.error, self._missed = str(error), True
            if not before:
                _log.error("the store is out of use", why=self.error, exc_info=not isinstance(error, Problem))
        else:
            self._database.mark_up()
            self.error = None
            if before:
                _log.info("the store is back in use")

    def _look(self) -> None:
        database = self._database
        failure, database.failure = database.failure, None
        if failure:
            self._full |= failure.full
            if not self.error:
                _log.warning("the store has failed", why=failure.cause)
        if not database.is_sqlite:
            self._attend_to_writers()
            self._require_the_same_time()
        if self._full:
            self._require_room()
            self._full = False
        if failure or self._missed or time.monotonic() - self._noted_at >= _NOTE_EVERY_S:
            with database.write() if database.is_sqlite else database.health_check_connection() as tx:
                noted = installation.record_awake(tx, back=self._missed or installation.has_been_down(tx))
            self._noted_at, self._missed = time.monotonic(), self._missed and not noted

    def _attend_to_writers(self) -> None:
        """A node that is paused would keep its contracts locked. A lost standby or a stuck disk hangs only commits."""
        hung_after_s = HUNG_AFTER_TICKS * TICK_S
        with self._database.health_check_connection() as tx:
            for name, after_s in ((engines.WRITER, STALLED_AFTER_S), (engines.LONG_WRITER, _LONG_STALLED_AFTER_S)):
                if ended := tx.execute(_END_STALLED, {"name": name, "after": after_s}).all():
                    _log.warning("ended transactions that had stalled", count=len(ended))
            hung = tx.scalar(_HUNG_COMMITS, {"name": engines.WRITER, "after": hung_after_s})
        if hung:
            self._database.mark_down(why := f"a commit has not finished in {hung_after_s:g} s")
            raise Unavailable(why)

    def _require_the_same_time(self) -> None:
        """A node with the wrong time would cease units, time them out and refuse their readings."""
        with self._database.health_check_connection() as tx:
            error = installation.clock_error(tx)
        if error:
            way = "behind" if error.total_seconds() < 0 else "ahead of"
            self._database.mark_down(
                why := f"this node's clock is {format_duration(abs(error))} {way} the other nodes'"
            )
            raise Problem(why)

    def _require_room(self) -> None:
        """A small write can fit in space that the store already has, and so proves nothing."""
        if not self._database.is_sqlite:
            with self._database.health_check_connection() as tx:
                tx.execute(text(f"CREATE TEMP TABLE room ON COMMIT DROP AS SELECT generate_series(1, {_ROOM // 32})"))
            return
        try:
            with tempfile.TemporaryFile(dir=Path(self._database.url.database or "").parent) as file:
                file.write(os.urandom(_ROOM))
        except OSError as error:
            raise Unavailable((error.strerror or "").lower()) from None


_GAUGES_TIMEOUT_S = 2
_KINDS = ("instruction", "notice")


class Gauges:
    def __init__(self, database: Database) -> None:
        self._database, self._reads = database, SingleFlight("gauges", self._read)
        self._node: dict[tuple[str, str], Callable[[], float]] = {}
        self._lags: dict[tuple[str, str], Callable[[Transaction], datetime | None]] = {}

    def add_node_gauge(self, name: str, meaning: str, read: Callable[[], float]) -> None:
        self._node[f"asdp_{name}", meaning] = read

    def add_lag_gauge(self, work: str, overdue_since: Callable[[Transaction], datetime | None]) -> None:
        self._lags[f"asdp_{work}_lag_seconds", f"How long the most overdue {work} work has waited"] = overdue_since

    async def __call__(self) -> list[Metric]:
        """Those of the store are left out while it does not answer."""
        done, _ = await asyncio.wait([self._reads.call()], timeout=_GAUGES_TIMEOUT_S)
        own = [GaugeMetricFamily(*named, value=float(read())) for named, read in self._node.items()]
        return [*own, *(done.pop().result() if done else ())]

    async def close(self) -> None:
        await self._reads.close()

    def _read(self) -> list[Metric]:
        try:
            with self._database.read(brief=True) as tx:
                return list(self._of_the_store(tx))
        except Unavailable:
            return []

    def _of_the_store(self, tx: Transaction) -> Iterator[Metric]:
        now, backlog = (
            real_now(),
            {kind: outbox_repository.backlog(tx, urgent=kind == "instruction") for kind in _KINDS},
        )
        ages = {kind: (now - (oldest or now)).total_seconds() for kind, (_, oldest) in backlog.items()}
        counts = {kind: count for kind, (count, _) in backlog.items()}
        yield _labelled("asdp_outbox_messages", "Messages that are yet to be delivered", "kind", counts)
        yield _labelled("asdp_outbox_oldest_seconds", "Since the oldest of them was queued", "kind", ages)
        open_now = dict.fromkeys(map(str, Severity), 0) | alarms.count_open(tx)
        yield _labelled("asdp_open_alarms", "The control room's open alarms", "severity", open_now)
        for named, overdue_since in self._lags.items():
            yield GaugeMetricFamily(*named, value=(tx.now - (overdue_since(tx) or tx.now)).total_seconds())


def _labelled(name: str, meaning: str, label: str, values: Mapping[str, float]) -> Metric:
    family = GaugeMetricFamily(name, meaning, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family

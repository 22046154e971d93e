"""A node's watch on its store: whether it can be written, whether it has hung, and whether another node has."""

import asyncio
import os
import tempfile
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Self

import structlog
from sqlalchemy import text

from asdp.core import engines, installation
from asdp.core.background import in_background
from asdp.core.database import Database
from asdp.core.errors import Unavailable
from asdp.core.grouping import Grouped

TICK_S = 0.5
HUNG_AFTER_TICKS = 8
"""Ticks and not seconds, so that a node that was itself paused does not blame the server."""
STALLED_AFTER_S = 3

_NOTE_EVERY_S = 2
_ANSWER_S = 2
_ROOM = 1024 * 1024
# The server's own idle timeout would miss a node that has stopped part of the way through a statement.
_END_STALLED_WRITERS = text(
    "SELECT pg_terminate_backend(pid) FROM pg_stat_activity "
    "WHERE datname = current_database() AND usename = current_user AND application_name = :name "
    "AND wait_event_type = 'Client' AND state_change < now() - make_interval(secs => :after) "
    "AND pid IN (SELECT unnest(pg_blocking_pids(pid)) FROM pg_stat_activity WHERE wait_event_type = 'Lock')"
)

_log = structlog.get_logger()


class Watch:
    def __init__(self, database: Database) -> None:
        self.trouble: str | None = None
        """Why the store cannot be used, as of the last look."""
        self.stopping = False
        self._database, self._looks = database, Grouped[None, None]("watch", self._look_for_all)
        self._noted_at, self._failed, self._full = time.monotonic(), False, False

    @asynccontextmanager
    async def running(self) -> AsyncIterator[Self]:
        try:
            async with in_background(self._run()):
                yield self
        finally:
            await self._looks.close()

    async def unready(self) -> str | None:
        """Why this node should be sent nothing, from a new look."""
        if self.stopping:
            return "this node is stopping"
        done, _ = await asyncio.wait([self._looks.submit(None)], timeout=_ANSWER_S)
        return self.trouble if done else f"the store has not answered within {_ANSWER_S} s"

    async def _run(self) -> None:
        while True:
            await asyncio.sleep(TICK_S)
            look, ticks = self._looks.submit(None), 0
            while not (await asyncio.wait([look], timeout=TICK_S))[0]:
                if (ticks := ticks + 1) % HUNG_AFTER_TICKS == 0:
                    self._database.give_up(f"it has not answered for {HUNG_AFTER_TICKS * TICK_S:g} s")

    def _look_for_all(self, askers: Sequence[None]) -> Sequence[None]:
        before = self.trouble
        try:
            self._look()
        except Exception as error:
            self.trouble = str(error)
            if not before:
                _log.error("the store is out of use", why=self.trouble, exc_info=not isinstance(error, Unavailable))
        else:
            self.trouble = None
            if before:
                _log.info("the store is back in use")
        return askers

    def _look(self) -> None:
        database = self._database
        failure, database.failure = database.failure, None
        if failure:
            self._failed, self._full = True, self._full or failure.full
            if not self.trouble:
                _log.warning("the store has failed", why=failure.cause)
        if not database.embedded:
            self._end_stalled_writers()
        if self._full:
            self._require_room()
            self._full = False
        if self._failed or time.monotonic() - self._noted_at >= _NOTE_EVERY_S:
            with database.write() if database.embedded else database.watching() as tx:
                installation.note_awake(tx, back=self._failed or installation.has_been_away(tx))
            self._noted_at, self._failed = time.monotonic(), False

    def _end_stalled_writers(self) -> None:
        """A node that is paused or cut off would keep its contracts locked."""
        with self._database.watching() as tx:
            if ended := tx.execute(_END_STALLED_WRITERS, {"name": engines.WRITER, "after": STALLED_AFTER_S}).all():
                _log.warning("ended transactions that had stalled and were holding up others", count=len(ended))

    def _require_room(self) -> None:
        """A small write can fit in space that the store already has, and so proves nothing."""
        if not self._database.embedded:
            with self._database.watching() as tx:
                tx.execute(text(f"CREATE TEMP TABLE room ON COMMIT DROP AS SELECT generate_series(1, {_ROOM // 32})"))
            return
        try:
            with tempfile.TemporaryFile(dir=Path(self._database.url.database or "").parent) as file:
                file.write(os.urandom(_ROOM))
        except OSError as error:
            raise Unavailable((error.strerror or "").lower()) from None

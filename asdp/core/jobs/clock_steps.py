"""Notice when the system clock is stepped, and mend the waits that the store holds in real time.

The platform follows the system clock, since providers' stamps and the gates go by the real time of day.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from datetime import datetime, timedelta
from typing import Self

import structlog
from sqlalchemy import Column, update

from asdp.core.auth import login_throttle, users
from asdp.core.clock import real_now
from asdp.core.concurrency.tasks import in_background
from asdp.core.db import installation
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Unavailable
from asdp.core.outbox import repository as outbox_repository

LEAST_S = 1
"""A smaller change is no more than nodes' clocks may differ by."""

_LOOK_S = 0.1
_RETRY_S = 1

_log = structlog.get_logger()


class ClockStepMonitor:
    def __init__(self, database: Database, mend: Callable[[Transaction, timedelta], None]) -> None:
        """`mend` is given each step, which is negative if the clock went back."""
        self._database, self._mend, self._offset = database, mend, _offset()

    def pending(self) -> bool:
        """True from a step until the store has been mended. Timers must wait until then."""
        return abs(_offset() - self._offset) >= LEAST_S

    @asynccontextmanager
    async def running(self) -> AsyncIterator[Self]:
        async with in_background(self._run()):
            yield self

    async def _run(self) -> None:
        while True:
            await asyncio.sleep(_LOOK_S)
            offset = _offset()
            step = timedelta(seconds=offset - self._offset)
            try:
                if abs(step.total_seconds()) < LEAST_S or await self._database.commit_async(self._attend, step):
                    self._offset = offset
                    continue
            except Unavailable:
                pass  # The watch reports it.
            except Exception:
                _log.exception("the store could not be mended after a step of the system clock")
            await asyncio.sleep(_RETRY_S)

    def _attend(self, tx: Transaction, step: timedelta) -> bool:
        """False if the other nodes have not stepped too, since the store then goes by their time."""
        if installation.clock_error(tx):
            return False
        self._mend(tx, step)
        return True


def shorten_waits(tx: Transaction) -> None:
    """After a step back, let no retry, lease, session or count of wrong passwords outlast its usual length."""
    now = real_now()
    for column in (*outbox_repository.table.c["retry_at", "queued_at"], login_throttle.table.c.at):
        cap(tx, column, now)
    cap(tx, outbox_repository.table.c.lease_until, now + outbox_repository.LEASE)
    cap(tx, users.sessions_table.c.expires_at, now + users.SESSION_LIFETIME)


def cap(tx: Transaction, column: Column[datetime], latest: datetime, *where: object) -> None:
    """Bring every later time in the column back to `latest`."""
    tx.execute(update(column.table).where(column > latest, *where).values({column: latest}))  # type: ignore[arg-type]


def _offset() -> float:
    """The system clock less the monotonic one. Only a step or a suspend changes it."""
    while True:
        before, now, after = time.monotonic(), real_now(), time.monotonic()
        if after - before < LEAST_S / 10:  # Or this thread was held up between the readings.
            return now.timestamp() - before

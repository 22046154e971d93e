"""Retention."""

import time
from collections.abc import Iterator
from datetime import datetime
from itertools import zip_longest

from sqlalchemy import delete, func, select

from asdp.core.db.database import Database
from asdp.core.jobs import clock_repair
from asdp.core.monitoring import message_log
from asdp.core.outbox import repository as outbox_repository
from asdp.core.settings import Settings
from asdp.stor.metering import old_readings
from asdp.time.span import DAY

BATCH = 200

_log = message_log.table
# The newest entry always stays, because SQLite would give its ID to the next.
_oldest = select(_log.c.id, _log.c.at).where(_log.c.id < select(func.max(_log.c.id)).correlate(None).scalar_subquery())


def delete_before(database: Database, cutoff: datetime) -> Iterator[None]:
    after = 0
    while True:
        with database.read() as tx:
            entries = tx.execute(_oldest.where(_log.c.id > after).order_by(_log.c.id).limit(BATCH)).all()
            if not (old := {entry.id for entry in entries if entry.at < cutoff}):
                return
            old.difference_update(
                tx.scalars(select(outbox_repository.table.c.log_id).where(outbox_repository.table.c.log_id.in_(old)))
            )
        if old:
            with database.write() as tx:
                tx.advisory_lock("retention")
                tx.execute(delete(_log).where(_log.c.id.in_(old)))
        after = entries[-1].id
        yield


BUDGET_S = 1.5
"""What is left of a backlog after this long waits for the next sweep."""

_PAUSE_S = 0.002


class Retention:
    def __init__(self, database: Database, settings: Settings) -> None:
        self._database = database
        self._readings_days, self._messages_days = settings.keep_readings_days, settings.keep_messages_days

    def sweep(self) -> None:
        if self._database.quick_read(clock_repair.has_unacknowledged_step):
            return  # By a clock that has wrongly stepped forward, recent readings would look old.
        give_up = time.monotonic() + BUDGET_S
        for _ in zip_longest(*self._walks()):  # In turns, so that a backlog of one does not starve the other.
            if time.monotonic() > give_up:
                return
            time.sleep(_PAUSE_S)  # SQLite's one writer is not handed on fairly, so let any that waits have it.

    def _walks(self) -> Iterator[Iterator[None]]:
        """Each yields after one short transaction."""
        now = self._database.clock.now()
        if self._readings_days:
            yield old_readings.delete_before(self._database, now - self._readings_days * DAY)
        if self._messages_days:
            yield delete_before(self._database, now - self._messages_days * DAY)

"""The job that deletes old entries of the message log, and whatever each market need keep no longer."""

import time
from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import partial
from itertools import zip_longest

from sqlalchemy import delete, func, select

from asdp.core.db.database import Database
from asdp.core.jobs import clock_steps
from asdp.core.jobs.scheduler import Job
from asdp.core.monitoring import message_log
from asdp.core.outbox import repository as outbox_repository
from asdp.core.recovery import RecoveryHooks
from asdp.core.settings import Settings
from asdp.time.span import DAY

BATCH = 200
BUDGET_S = 1.5
"""What is left of a backlog after this long waits for the next run."""

_PAUSE_S = 0.002


def create_retention_job(database: Database, settings: Settings, hooks: Sequence[RecoveryHooks]) -> Job:
    return Job(name="retention", run=partial(_delete_expired, database, settings, hooks), next_due=None, interval_s=60)


def _delete_expired(database: Database, settings: Settings, hooks: Sequence[RecoveryHooks]) -> None:
    if database.quick_read(clock_steps.has_unacknowledged_step):
        return  # By a clock that has wrongly stepped forward, recent rows would look old.
    deletions = [market.delete_expired(database, settings) for market in hooks]
    if days := settings.keep_messages_days:
        deletions.append(_delete_messages(database, before=database.query(lambda tx: tx.now) - days * DAY))
    give_up = time.monotonic() + BUDGET_S
    for _ in zip_longest(*deletions):  # In turns, so that one table's backlog does not hold up the others.
        if time.monotonic() > give_up:
            return
        time.sleep(_PAUSE_S)  # SQLite's write lock is not handed on fairly, so let any waiting writer have it.


def _delete_messages(database: Database, *, before: datetime) -> Iterator[None]:
    """Delete old log entries, a batch at a time. Their ids are nearly in time order, so that needs no index."""
    log = message_log.table.c
    queued_id = outbox_repository.table.c.log_id
    # The newest entry always stays, because SQLite would give its id to the next.
    oldest = select(log.id, log.at).where(log.id < select(func.max(log.id)).correlate(None).scalar_subquery())
    after = 0
    while True:
        with database.read() as tx:
            entries = tx.execute(oldest.where(log.id > after).order_by(log.id).limit(BATCH)).all()
            if not (old_ids := {entry.id for entry in entries if entry.at < before}):
                return
            old_ids.difference_update(tx.scalars(select(queued_id).where(queued_id.in_(old_ids))))
        if old_ids:
            with database.write() as tx:
                tx.advisory_lock("retention")
                tx.execute(delete(message_log.table).where(log.id.in_(old_ids)))
        after = entries[-1].id
        yield

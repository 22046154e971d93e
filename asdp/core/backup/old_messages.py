"""Delete the message log's old entries. Their IDs are in the order of time, near enough, so that needs no index."""

from collections.abc import Iterator
from datetime import datetime

from sqlalchemy import delete, func, select

from asdp.core.db.database import Database
from asdp.core.monitoring import message_log
from asdp.core.outbox import repository as outbox_repository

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

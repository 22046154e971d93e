"""How far each address has been told of the alarms' changes, and its notices in the outbox. Every time is a real one.

Each write checks that its row is as it was read, so of two nodes only one queues a notice, and only one sends it.
"""

from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass
from datetime import datetime

from sqlalchemy import BigInteger, Column, ColumnElement, Table, Text, or_, select

from asdp.core.alarm_notices.wording import Notice
from asdp.core.clock import real_now
from asdp.core.columns import Instant, metadata
from asdp.core.db.database import Transaction
from asdp.core.outbox import repository as outbox_repository

table = Table(
    "alarm_addresses",
    metadata,
    Column("key", Text, primary_key=True),
    Column("last_number", BigInteger, nullable=False),
    Column("critical_rested_at", Instant, nullable=False),
    Column("routine_rested_at", Instant, nullable=False),
)
_outbox = outbox_repository.table


@dataclass(frozen=True, slots=True, kw_only=True)
class Progress:
    key: str
    last_number: int
    """The last change that has been put in a notice, or passed over."""
    critical_rested_at: datetime
    routine_rested_at: datetime
    """When the allowance of each kind of notice is whole again."""


@dataclass(frozen=True, slots=True, kw_only=True)
class QueuedNotice:
    id: int
    fields: dict[str, str]
    urgent: bool
    queued_at: datetime
    tries: int
    retry_at: datetime | None
    lease_until: datetime | None


_notices = select(*_outbox.c[*QueuedNotice.__annotations__]).order_by(_outbox.c.urgent.desc(), _outbox.c.id)


def get_progress(tx: Transaction, key: str) -> Progress | None:
    row = tx.execute(select(table).filter_by(key=key)).first()
    return Progress(**row._mapping) if row else None


def advance(tx: Transaction, before: Progress | None, after: Progress, notices: Sequence[Notice]) -> None:
    """Store an address's progress and queue its notices, unless another node has just done so."""
    write = table.update().filter_by(**asdict(before)) if before else tx.insert_or_ignore(table)
    if not tx.scalar(write.values(asdict(after)).returning(table.c.key)) or not notices:
        return
    tx.execute(_outbox.update().where(_of(after.key)).values(retry_at=None))  # So that they go first, if they can.
    for notice in notices:
        outbox_repository.queue(
            tx,
            service=outbox_repository.ALARM_SERVICE,
            party="",
            subject=after.key,
            fields=notice._asdict(),
            summary=notice.title,
            urgent=notice.tone == "failure",
        )


def list_notices(tx: Transaction, key: str) -> list[QueuedNotice]:
    """Return an address's notices, oldest first, but with those of critical alarms before the rest."""
    return [QueuedNotice(**row._mapping) for row in tx.execute(_notices.where(_of(key)))]


def lease(tx: Transaction, notice: QueuedNotice) -> bool:
    """Begin a notice's next try. Return False if another node has."""
    now = real_now()
    free = or_(_outbox.c.lease_until.is_(None), _outbox.c.lease_until < now)
    changes = {"tries": notice.tries + 1, "lease_until": now + outbox_repository.LEASE}
    return bool(tx.execute(_outbox.update().where(_unchanged(notice), free).values(changes)).rowcount)


def renew_lease(tx: Transaction, notice: QueuedNotice) -> None:
    tx.execute(_outbox.update().where(_unchanged(notice)).values(lease_until=real_now() + outbox_repository.LEASE))


def schedule_retry(tx: Transaction, notice: QueuedNotice, at: datetime) -> None:
    tx.execute(_outbox.update().where(_unchanged(notice)).values(retry_at=at, lease_until=None))


def remove(tx: Transaction, notice: QueuedNotice) -> None:
    tx.execute(_outbox.delete().where(_unchanged(notice)))


def list_other_keys(tx: Transaction, keys: Collection[str]) -> list[str]:
    return list(tx.scalars(select(table.c.key).where(table.c.key.not_in(keys))))


def forget(tx: Transaction, key: str) -> int:
    """Delete an address and its notices, and return how many those were."""
    tx.execute(table.delete().filter_by(key=key))
    return tx.execute(_outbox.delete().where(_of(key))).rowcount


def _of(key: str) -> ColumnElement[bool]:
    return (_outbox.c.subject == key) & (_outbox.c.service == outbox_repository.ALARM_SERVICE)


def _unchanged(notice: QueuedNotice) -> ColumnElement[bool]:
    return (_outbox.c.id == notice.id) & (_outbox.c.tries == notice.tries)

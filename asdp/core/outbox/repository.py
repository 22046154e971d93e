"""Messages waiting to go out. One is queued in the transaction that causes it, and leaves when it is done with."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import (
    JSON,
    Boolean,
    Column,
    Executable,
    Index,
    Integer,
    Table,
    Text,
    bindparam,
    delete,
    exists,
    false,
    func,
    or_,
    select,
    update,
)

from asdp.core.backup import restores
from asdp.core.clock import real_now
from asdp.core.columns import Instant, Serial, metadata
from asdp.core.db.database import Transaction

TOPIC = "outbox"
LEASE = timedelta(seconds=4)

# Its times are all real ones.
table = Table(
    "outbox",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("service", Text, nullable=False),
    Column("party", Text, nullable=False),
    Column("subject", Text, nullable=False),
    Column("fields", JSON, nullable=False),
    Column("summary", Text, nullable=False),
    Column("reference", Text),
    Column("urgent", Boolean, nullable=False),
    Column("holds_lane", Boolean, nullable=False),
    Column("queued_at", Instant, nullable=False),
    Column("tries", Integer, nullable=False),
    Column("retry_at", Instant),
    Column("lease_until", Instant),
    Column("log_id", Serial),
    Column("despite_pause", Boolean, nullable=False, server_default=false()),
    Index(None, "subject", "service", "holds_lane"),
    Index(None, "lease_until", "retry_at"),
    sqlite_autoincrement=True,
)
_in_flight = table.c.lease_until.is_not(None)


@dataclass(frozen=True, slots=True, kw_only=True)
class OutboxMessage:
    """A subject's messages of one service form a lane: they go one at a time, oldest first.

    One that is waiting to be tried again lets later ones past, or a message that is always refused would stop them all.
    """

    id: int
    service: str
    party: str
    subject: str
    fields: dict[str, Any]
    summary: str
    reference: str | None
    urgent: bool
    queued_at: datetime
    tries: int
    log_id: int | None


_items = select(*table.c[*OutboxMessage.__annotations__])
# The courier asks these two several times a second, so they are built once.
_any_in_flight = select(exists().where(_in_flight))
_ahead = table.alias()
_free = ~_in_flight & ~exists().where(
    _ahead.c.subject == table.c.subject, _ahead.c.service == table.c.service, _ahead.c.holds_lane
)
_ready = (
    _items.where(_free)
    .where(or_(table.c.despite_pause, ~restores.PAUSED))
    .where(or_(table.c.retry_at.is_(None), table.c.retry_at <= bindparam("retries_due_by")))
    .where(or_(table.c.urgent, table.c.party.not_in(bindparam("full_parties", expanding=True))))
    .order_by(table.c.urgent.desc(), table.c.id)
    .limit(bindparam("limit"))
)
_tries = select(*table.c["id", "tries"]).where(table.c.id.in_(bindparam("ids", expanding=True)))
_still_free, _still_flying = _tries.where(_free), _tries.where(_in_flight)
_this = table.c.id == bindparam("item_id")
_queue, _remove = table.insert(), delete(table).where(_this)
_take, _retry = update(table).where(_this), update(table).where(_this)


def queue(
    tx: Transaction,
    *,
    service: str,
    party: str,
    subject: str,
    fields: dict[str, Any],
    summary: str,
    reference: str | None = None,
    urgent: bool = False,
    despite_pause: bool = False,
) -> None:
    """While a restored store is paused, a message waits unless it is queued `despite_pause`."""
    message = {"service": service, "party": party, "subject": subject, "fields": fields, "summary": summary}
    handling = {"reference": reference, "urgent": urgent, "holds_lane": False, "queued_at": real_now(), "tries": 0}
    tx.defer(_queue, message | handling | {"despite_pause": despite_pause}, subject=subject)
    tx.notify(TOPIC)


def unblock_next(tx: Transaction, *, subject: str, service: str) -> None:
    """The message in flight is known to have arrived, so the next need not wait for its HTTP reply."""
    tx.execute(update(table).filter_by(subject=subject, service=service, holds_lane=True).values(holds_lane=False))
    tx.notify(TOPIC)


def list_ready(tx: Transaction, *, retries: bool, full_parties: Collection[str], limit: int) -> list[OutboxMessage]:
    """What could go now, urgent first. Nothing urgent waits for a party that is full."""
    values = {"retries_due_by": real_now() if retries else None, "full_parties": list(full_parties), "limit": limit}
    return [OutboxMessage(**row._mapping) for row in tx.execute(_ready, values)]


def still_ready(tx: Transaction, items: Sequence[OutboxMessage]) -> list[OutboxMessage]:
    """Those that no other node has got to first. Ask with their subjects locked."""
    return _on_the_same_try(tx, _still_free, items)


def still_leased(tx: Transaction, items: Sequence[OutboxMessage]) -> set[int]:
    """The ids of those whose try no other node has concluded. Ask with their subjects locked."""
    return {item.id for item in _on_the_same_try(tx, _still_flying, items)}


def lease(tx: Transaction, item: OutboxMessage) -> None:
    """Once this commits the message may have arrived, whatever becomes of this process."""
    changes = {"fields": item.fields, "tries": item.tries, "log_id": item.log_id, "holds_lane": True}
    tx.defer(_take, changes | {"item_id": item.id, "lease_until": real_now() + LEASE}, subject=item.subject)


def renew_leases(tx: Transaction, items: Sequence[OutboxMessage]) -> set[int]:
    """Gives the ids of those that it could. It waits for no lock, so it cannot deadlock with their landing."""
    mine = {item.id for item in _on_the_same_try(tx, _still_flying.with_for_update(skip_locked=True), items)}
    tx.execute(update(table).where(table.c.id.in_(mine)).values(lease_until=real_now() + LEASE))
    return mine


def backlog(tx: Transaction, *, urgent: bool) -> tuple[int, datetime | None]:
    """How many there are, and when the oldest was queued."""
    row = tx.execute(select(func.count(), func.min(table.c.queued_at)).where(table.c.urgent == urgent)).one()
    return row[0], row[1]


def list_urgent(tx: Transaction) -> list[OutboxMessage]:
    """The urgent messages, oldest first."""
    return [OutboxMessage(**row._mapping) for row in tx.execute(_items.where(table.c.urgent).order_by(table.c.id))]


def list_waiting_non_urgent(tx: Transaction) -> list[OutboxMessage]:
    """The messages that are neither urgent nor in flight, oldest first."""
    query = _items.where(~table.c.urgent, ~_in_flight).order_by(table.c.id)
    return [OutboxMessage(**row._mapping) for row in tx.execute(query)]


def ids_in_flight(tx: Transaction) -> set[int]:
    return set(tx.scalars(select(table.c.id).where(_in_flight)))


def hold_all(tx: Transaction) -> None:
    """Make every message that is queued now wait for the end of a pause."""
    tx.execute(update(table).values(despite_pause=False))


def list_abandoned(tx: Transaction) -> list[OutboxMessage]:
    """Taken by a process that has stopped renewing its lease."""
    return [OutboxMessage(**row._mapping) for row in tx.execute(_items.where(table.c.lease_until < real_now()))]


def any_in_flight(tx: Transaction) -> bool:
    return bool(tx.scalar(_any_in_flight))


def schedule_retry(tx: Transaction, item: OutboxMessage, *, after: timedelta) -> None:
    changes = {"retry_at": real_now() + after, "tries": item.tries, "lease_until": None, "holds_lane": False}
    tx.defer(_retry, changes | {"item_id": item.id}, subject=item.subject)


def remove(tx: Transaction, item: OutboxMessage) -> None:
    tx.defer(_remove, {"item_id": item.id}, subject=item.subject)


def _on_the_same_try(tx: Transaction, query: Executable, items: Sequence[OutboxMessage]) -> list[OutboxMessage]:
    found = {row[0]: row[1] for row in tx.execute(query, {"ids": [item.id for item in items]})}
    return [item for item in items if found.get(item.id) == item.tries]

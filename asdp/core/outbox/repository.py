"""The outbox table. A message is queued in the transaction that causes it, and deleted after its last attempt."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import JSON, Boolean, Column, Index, Integer, Table, Text, bindparam, exists, false, func, or_, select

from asdp.core.backup import restores
from asdp.core.clock import real_now
from asdp.core.columns import EPOCH, Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.core.db.queries import Query
from asdp.core.sandbox.faults import PlatformFaultKind

TOPIC = "outbox"
ROUTINE_TOPIC = "outbox, not urgent"
LEASE = timedelta(seconds=4)
ALARM_SERVICE = "alarm notice"
"""Its messages have senders of their own, in `core/alarm_notices`, so the lists here leave them out."""
HOLDING = (PlatformFaultKind.DELAY, PlatformFaultKind.REORDER)
COPY = "copy"

# Every time in this table is a real one, except `held_until`, which is on a sandbox's clock.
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
    Column("fault", Text),
    Column("true_fields", JSON(none_as_null=True)),
    Column("held_until", Instant),
    Index(None, "subject", "service", "holds_lane"),
    Index(None, "lease_until", "retry_at"),
    sqlite_autoincrement=True,
)
_is_callback = table.c.service != ALARM_SERVICE
_in_flight = table.c.lease_until.is_not(None)
_backlog = select(func.count(), func.min(table.c.queued_at))


@dataclass(frozen=True, slots=True, kw_only=True)
class OutboxMessage:
    """A queued message. Those with the same subject and service go one at a time, oldest first.

    The one in flight has `holds_lane` set, which blocks the rest. One that is waiting for a retry lets later ones past,
    or a message that is always refused would stop them all.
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
    fault: str | None = None
    """The kind of platform fault in its present attempt."""
    true_fields: dict[str, Any] | None = None
    """Its fields before that fault altered them."""

    @property
    def is_copy(self) -> bool:
        """True if it has been delivered, and a fault is sending it again."""
        return self.fault == COPY

    @property
    def is_held(self) -> bool:
        """True if a fault has held back its present attempt, which is in the message log already."""
        return self.fault in HOLDING


_messages = select(*table.c[*OutboxMessage.__annotations__]).where(_is_callback)
# The worker runs these queries several times a second, so they are built once.
_first_expiry = select(func.min(table.c.lease_until)).where(_in_flight, _is_callback)
_first_hold_end = select(func.min(table.c.held_until)).where(table.c.held_until > bindparam("after"))
_reordered = select(*table.c["subject", "service"]).filter_by(fault=PlatformFaultKind.REORDER)
_ahead = table.alias()
_unblocked = ~_in_flight & ~exists().where(
    _ahead.c.subject == table.c.subject, _ahead.c.service == table.c.service, _ahead.c.holds_lane
)
_ready = (
    _messages.where(_unblocked)
    .where(or_(table.c.despite_pause, ~restores.PAUSED))
    .where(or_(table.c.retry_at.is_(None), table.c.retry_at <= bindparam("retries_due_by")))
    .where(or_(table.c.urgent, table.c.party.not_in(bindparam("full_parties", expanding=True))))
    .order_by(table.c.urgent.desc(), table.c.id)
    .limit(bindparam("limit"))
)
_tries = select(*table.c["id", "tries"]).where(table.c.id.in_(bindparam("ids", expanding=True)))
_still_unblocked = _tries.where(_unblocked)
_still_leased = _tries.where(_in_flight)
_by_id = table.c.id == bindparam("message_id")
_queue = table.insert()
_remove = table.delete().where(_by_id)
# Two objects, because `defer` joins the rows of one statement, and these set different columns.
_lease = table.update().where(_by_id)
_retry = table.update().where(_by_id)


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
    """Queue a message. While a restored database is paused, it waits unless it is queued `despite_pause`."""
    content = {"service": service, "party": party, "subject": subject, "fields": fields, "summary": summary}
    handling = {"reference": reference, "urgent": urgent, "holds_lane": False, "queued_at": real_now(), "tries": 0}
    tx.defer(_queue, content | handling | {"despite_pause": despite_pause}, subject=subject)
    tx.notify(TOPIC if urgent else ROUTINE_TOPIC)


def unblock_next(tx: Transaction, *, subject: str, service: str) -> None:
    """Let the next message go, because the one in flight is known to have arrived though it has had no reply."""
    tx.execute(table.update().filter_by(subject=subject, service=service, holds_lane=True).values(holds_lane=False))
    tx.notify(TOPIC)


def list_ready(tx: Transaction, *, retries: bool, full_parties: Collection[str], limit: int) -> list[OutboxMessage]:
    """Return the messages that could be sent now, urgent ones first. `full_parties` get only urgent ones."""
    values = {"retries_due_by": real_now() if retries else None, "full_parties": list(full_parties), "limit": limit}
    return _list(tx, _ready, values)


def still_ready(tx: Transaction, messages: Sequence[OutboxMessage]) -> list[OutboxMessage]:
    """Return the messages that no other node has taken. Lock their subjects first."""
    return _on_same_attempt(tx, _still_unblocked, messages)


def still_leased(tx: Transaction, messages: Sequence[OutboxMessage]) -> set[int]:
    """Return the ids of the messages whose attempt no other node has finished. Lock their subjects first."""
    return {message.id for message in _on_same_attempt(tx, _still_leased, messages)}


def lease(tx: Transaction, message: OutboxMessage) -> None:
    """Mark a message as in flight. Once this commits it may have arrived, whatever becomes of this process."""
    changes = {"fields": message.fields, "tries": message.tries, "log_id": message.log_id, "holds_lane": True}
    tx.defer(_lease, changes | {"message_id": message.id, "lease_until": real_now() + LEASE}, subject=message.subject)


def renew_leases(tx: Transaction, messages: Sequence[OutboxMessage]) -> set[int]:
    """Extend the leases, and return the ids of those extended. It skips locked rows, so it cannot deadlock."""
    unlocked = _on_same_attempt(tx, _still_leased.with_for_update(skip_locked=True), messages)
    renewed = {message.id for message in unlocked}
    tx.execute(table.update().where(table.c.id.in_(renewed)).values(lease_until=real_now() + LEASE))
    return renewed


def backlog(tx: Transaction, *, urgent: bool) -> tuple[int, datetime | None]:
    """Return how many messages are queued, and when the oldest was queued."""
    row = tx.execute(_backlog.where(_is_callback, table.c.urgent == urgent)).one()
    return row[0], row[1]


def alarm_backlog(tx: Transaction) -> tuple[int, datetime | None]:
    """Return how many notices of alarms are queued, and when the oldest was queued."""
    row = tx.execute(_backlog.where(~_is_callback)).one()
    return row[0], row[1]


def list_urgent(tx: Transaction) -> list[OutboxMessage]:
    """Return the urgent messages, oldest first."""
    return _list(tx, _messages.where(table.c.urgent).order_by(table.c.id))


def list_subjects(tx: Transaction) -> list[str]:
    """Return the subjects that have any message in the outbox."""
    return list(tx.scalars(select(table.c.subject).where(_is_callback).distinct().order_by(table.c.subject)))


def list_waiting_non_urgent(tx: Transaction, subjects: Collection[str]) -> list[OutboxMessage]:
    """Return these subjects' messages that are neither urgent nor in flight, oldest first."""
    return _list(tx, _messages.where(table.c.subject.in_(subjects), ~table.c.urgent, ~_in_flight).order_by(table.c.id))


def ids_in_flight(tx: Transaction) -> set[int]:
    return set(tx.scalars(select(table.c.id).where(_in_flight)))


def hold_all(tx: Transaction) -> None:
    """Make every message that is queued now wait for the end of a pause."""
    tx.execute(table.update().values(despite_pause=False))


def list_abandoned(tx: Transaction) -> list[OutboxMessage]:
    """Return the messages whose lease has expired, because the process that was sending them has stopped."""
    return _list(tx, _messages.where(table.c.lease_until < real_now()))


def first_lease_expiry(tx: Transaction) -> datetime | None:
    """Return when the earliest lease ends, or None if no message is in flight."""
    expiry: datetime | None = tx.scalar(_first_expiry)
    return expiry


def schedule_retry(tx: Transaction, message: OutboxMessage, *, after: timedelta | None) -> None:
    """Queue a message again. With no wait at all, it goes even while retries are held back."""
    retry_at = None if after is None else real_now() + after
    changes = {"retry_at": retry_at, "tries": message.tries, "lease_until": None, "holds_lane": False}
    tx.defer(_retry, changes | {"message_id": message.id}, subject=message.subject)


def save_fault(tx: Transaction, message: OutboxMessage, *, held_until: datetime | None = None) -> None:
    """Store a message's fault, with the fields and the log entry that go with it."""
    changes = {name: getattr(message, name) for name in ("fault", "fields", "true_fields", "log_id")}
    tx.execute(table.update().filter_by(id=message.id).values(**changes, held_until=held_until))


def list_reordered(tx: Transaction) -> set[tuple[str, str]]:
    """Return the subject and service of each message that a `reorder` fault is holding back."""
    return {(row.subject, row.service) for row in tx.execute(_reordered)}


def release_held(tx: Transaction, due_by: datetime | None = None, /, **equal: str | None) -> None:
    """Let messages go that a fault is holding back. `equal` filters by column, and ignores None."""
    held = select(table.c.id).where(table.c.held_until.is_not(None))
    held = held.filter_by(**{column: value for column, value in equal.items() if value is not None})
    if due_by:
        held = held.where(table.c.held_until <= due_by)
    if ids := list(tx.scalars(held.with_for_update(skip_locked=True))):  # A locked one is being sent already.
        tx.execute(table.update().where(table.c.id.in_(ids)).values(held_until=None, retry_at=None))
        tx.notify(TOPIC)


def first_hold_end(tx: Transaction, after: datetime = EPOCH) -> datetime | None:
    """Return when a sandbox's clock will first release a message that a fault is holding back."""
    end: datetime | None = tx.scalar(_first_hold_end, {"after": after})
    return end


def remove(tx: Transaction, message: OutboxMessage) -> None:
    tx.defer(_remove, {"message_id": message.id}, subject=message.subject)


def remove_unless_in_flight(tx: Transaction, *, subject: str) -> bool:
    """Remove every message about a subject. Return False, and remove none, if one of them is being sent."""
    if tx.scalar(select(exists().where(table.c.subject == subject, _in_flight | table.c.fault.in_(HOLDING)))):
        return False
    tx.execute(table.delete().filter_by(subject=subject))
    return True


def _list(tx: Transaction, query: Query, values: dict[str, Any] | None = None) -> list[OutboxMessage]:
    return [OutboxMessage(**row._mapping) for row in tx.execute(query, values)]


def _on_same_attempt(tx: Transaction, query: Query, messages: Sequence[OutboxMessage]) -> list[OutboxMessage]:
    """Return the messages that the query finds with their count of tries unchanged."""
    stored_tries = {row[0]: row[1] for row in tx.execute(query, {"ids": [message.id for message in messages]})}
    return [message for message in messages if stored_tries.get(message.id) == message.tries]

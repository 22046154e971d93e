"""The record of each alarm's opening, closing and changes of severity, for the log, the notices and followers.

PostgreSQL's ids do not commit in order, so readers go by `number`, which is given under a lock. No writer waits for
that lock. One that finds it taken leaves its changes for the next writer or reader to number.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from datetime import datetime
from enum import StrEnum
from functools import cache, partial
from operator import itemgetter

import structlog
from sqlalchemy import (
    BigInteger,
    Column,
    ColumnElement,
    Executable,
    Index,
    Subquery,
    Table,
    Text,
    bindparam,
    case,
    exists,
    func,
    literal,
    select,
    union_all,
)

from asdp.core.clock import real_now
from asdp.core.columns import Instant, Serial, metadata
from asdp.core.db.database import Database, Transaction, lock_key
from asdp.core.db.queries import AnyRow
from asdp.core.monitoring import metrics
from asdp.time.text import iso

TOPIC = "alarms changed"
NEW = "new"
COPIED = ("kind", "subject", "about", "party", "severity", "message")
"""The fields that a change copies from its alarm."""

table = Table(
    "alarm_changes",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("number", BigInteger),
    Column("change", Text, nullable=False),
    Column("alarm_id", Serial, nullable=False),
    Column("kind", Text, nullable=False),
    Column("subject", Text, nullable=False),
    Column("about", Text, nullable=False),
    Column("party", Text, nullable=False),
    Column("severity", Text, nullable=False),
    Column("message", Text, nullable=False),
    Column("at", Instant, nullable=False),
    Column("recorded_at", Instant, nullable=False),
    Index(None, "number"),
    Index(None, "party", "number"),
)
_earlier = table.alias()
_last_number = select(func.coalesce(func.max(_earlier.c.number), 0))
_first_unnumbered = select(func.min(_earlier.c.id + 0)).where(_earlier.c.number.is_(None))  # Not by the index of ids.
_give_numbers = (
    table.update()
    .where(table.c.number.is_(None))
    .values(number=table.c.id - _first_unnumbered.scalar_subquery() + _last_number.scalar_subquery() + 1)
)
_any_unnumbered = select(exists().where(table.c.number.is_(None)))
_try_lock = select(func.pg_try_advisory_xact_lock(lock_key(TOPIC)))

_log = structlog.get_logger()


class Change(StrEnum):
    OPENED = "opened"
    UPGRADED = "upgraded"
    DOWNGRADED = "downgraded"
    CLOSED = "closed"


@dataclass(frozen=True, slots=True, kw_only=True)
class AlarmChange:
    """One thing that happened to an alarm, with its severity and message just afterwards."""

    number: int | None = None
    change: str
    alarm_id: int
    kind: str
    subject: str
    about: str
    party: str
    severity: str
    message: str
    at: datetime
    recorded_at: datetime
    """A real time, unlike `at`."""

    @property
    def became_critical(self) -> bool:
        return self.severity == "critical" and self.change != Change.CLOSED


BECAME_CRITICAL = (table.c.severity == "critical") & (table.c.change != Change.CLOSED)
_DETAILS = ("severity", "kind", "subject", "party", "message")
_LOGGED = (table.c.id, table.c.change, BECAME_CRITICAL, *table.c["alarm_id", "at", *_DETAILS])
_changes = select(*table.c[*(field.name for field in fields(AlarmChange))])


def record(tx: Transaction, alarms: Subquery) -> None:
    """Store what the transaction has done to some alarms, and log that once it has committed.

    Their column `was` has each one's severity beforehand, or `NEW`. A new message alone is no change.
    """
    if rows := tx.execute(_insert_changes(alarms), {"now": tx.now, "real_now": real_now()}).all():
        _number(tx)
        tx.after_notifying.append(partial(_log_changes, rows))
        tx.notify(TOPIC)


def number_the_rest(database: Database) -> None:
    """Number any changes that their writers could not. Call this before reading."""
    if not database.is_sqlite and database.quick_read(lambda tx: tx.scalar(_any_unnumbered)):
        database.commit(_number)


def last_number(tx: Transaction) -> int:
    return int(tx.scalar(_last_number))


def get_last(tx: Transaction, *where: ColumnElement[bool]) -> AlarmChange | None:
    """Return the latest numbered change that meets the conditions."""
    row = tx.execute(_changes.where(table.c.number > 0, *where).order_by(table.c.number.desc()).limit(1)).first()
    return AlarmChange(**row._mapping) if row else None


def list_after(tx: Transaction, number: int, *where: ColumnElement[bool], limit: int) -> list[AlarmChange]:
    """Return the first changes after a number that meet the conditions."""
    query = _changes.where(table.c.number > number, *where).order_by(table.c.number).limit(limit)
    return [AlarmChange(**row._mapping) for row in tx.execute(query)]


@cache
def _insert_changes(alarms: Subquery) -> Executable:
    """Return the statement that stores the changes in order of alarm, with a closing after any other."""
    alarm = alarms.c
    is_new = alarm.was == NEW
    what = case((is_new, Change.OPENED), (alarm.severity == "critical", Change.UPGRADED), else_=Change.DOWNGRADED)
    when = case((is_new, alarm.raised_at), else_=bindparam("now", type_=Instant))
    shared = select(alarm.id.label("alarm_id"), *alarm[*COPIED])
    found = union_all(
        shared.add_columns(what.label("change"), when.label("at")).where(alarm.was != alarm.severity),
        shared.add_columns(literal(Change.CLOSED, Text), alarm.closed_at).where(alarm.closed_at.is_not(None)),
    ).subquery()
    rows = select(found, bindparam("real_now", type_=Instant).label("recorded_at"))
    in_order = rows.order_by(found.c.alarm_id, found.c.change == Change.CLOSED)
    return table.insert().from_select(rows.selected_columns.keys(), in_order).returning(*_LOGGED)


def _number(tx: Transaction) -> None:
    if tx.is_sqlite or tx.scalar(_try_lock):
        tx.execute(_give_numbers)


def _log_changes(rows: Sequence[AnyRow]) -> None:
    for _, change, critical, alarm_id, at, *values in sorted(rows, key=itemgetter(0)):
        if critical:
            metrics.CRITICAL_ALARMS.inc()
        log = _log.error if critical else _log.warning if change == Change.OPENED else _log.info
        log(f"alarm {change}", alarm=alarm_id, at=iso(at), **dict(zip(_DETAILS, values, strict=True)))

"""Alarms. One cause has one open alarm, however often it is raised, and it shows what was last said of that cause."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from typing import NamedTuple

from sqlalchemy import Boolean, Column, Executable, Index, Table, Text, bindparam, exists, func, select, text, update

from asdp.core.columns import Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.core.db.queries import Page
from asdp.core.errors import NotFound
from asdp.core.monitoring import audit

_OPEN = text("closed_at IS NULL")

table = Table(
    "alarms",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("kind", Text, nullable=False),
    Column("subject", Text, nullable=False),
    Column("about", Text, nullable=False),
    Column("party", Text, nullable=False),
    Column("severity", Text, nullable=False),
    Column("message", Text, nullable=False),
    Column("closes_when_acknowledged", Boolean, nullable=False),
    Column("raised_at", Instant, nullable=False),
    Column("acknowledged_at", Instant),
    Column("acknowledged_by", Text),
    Column("closed_at", Instant),
    Index("ix_alarms_open", "subject", "kind", "about", unique=True, sqlite_where=_OPEN, postgresql_where=_OPEN),
)
_CAUSE = table.c["subject", "kind", "about"]
_WORDING = table.c["party", "severity", "message"]
_change = update(table).where(_OPEN, *(each == bindparam(f"its_{each.name}") for each in _CAUSE))
_change_warning = _change.where(table.c.severity == "warning")
_reword = _change.values(message=func.replace(table.c.message, bindparam("old_words"), bindparam("new_words")))
_RAISING: dict[bool, Executable] = {}


class Severity(StrEnum):
    WARNING = "warning"
    CRITICAL = "critical"


@dataclass(frozen=True, slots=True, kw_only=True)
class AlarmKey:
    kind: str
    subject: str
    """The unit."""
    about: str = ""
    """Tells one unit's alarms of a kind apart: a DUI, a day or a service."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Alarm(AlarmKey):
    id: int
    party: str
    severity: str
    message: str
    closes_when_acknowledged: bool
    raised_at: datetime
    acknowledged_at: datetime | None
    acknowledged_by: str | None
    closed_at: datetime | None


def raise_alarm(
    tx: Transaction,
    cause: AlarmKey,
    message: str,
    *,
    party: str,
    severity: Severity,
    closes_when_acknowledged: bool = False,
) -> None:
    """Open an alarm, or bring the open one up to date. A warning that becomes critical must be acknowledged afresh.

    An alarm that `closes_when_acknowledged` records an event, so a lesser event does not replace a critical one.
    Nothing is written if the open alarm already says the same.
    """
    if severity is Severity.CRITICAL:
        tx.defer(_change_warning, _naming(cause) | {"closed_at": tx.now}, subject=cause.subject)
    row = _naming(cause) | {
        "its_party": party,
        "its_severity": severity,
        "its_message": message,
        "its_closes_when_acknowledged": closes_when_acknowledged,
        "its_raised_at": tx.now,
    }
    tx.defer(_raising(tx), row, subject=cause.subject)


def clear_alarm(tx: Transaction, cause: AlarmKey) -> None:
    tx.defer(_change, _naming(cause) | {"closed_at": tx.now}, subject=cause.subject)


def reword(tx: Transaction, cause: AlarmKey, old: str, new: str, *, severity: Severity) -> None:
    """Replace some words of the cause's alarm, and set its severity, if it has one open. This reads nothing."""
    row = _naming(cause) | {"old_words": old, "new_words": new, "severity": severity}
    tx.defer(_reword, row, subject=cause.subject)


def acknowledge(tx: Transaction, alarm_id: int, *, actor: str) -> Alarm:
    this = table.c.id == alarm_id
    row = tx.execute(select(table).where(this).with_for_update()).first()
    if row is None:
        raise NotFound(f"there is no alarm {alarm_id}")
    if row.acknowledged_at is None:
        closed_at = row.closed_at or (tx.now if row.closes_when_acknowledged else None)
        changes = update(table).where(this).values(acknowledged_at=tx.now, acknowledged_by=actor, closed_at=closed_at)
        row = tx.execute(changes.returning(table)).one()
        audit.record(tx, actor=actor, action="alarm.acknowledge", subject=row.subject, alarm=alarm_id, kind=row.kind)
    return Alarm(**row._mapping)


def list_open(tx: Transaction, *, subjects: Collection[str] | None = None) -> list[Alarm]:
    """Oldest first."""
    query = (
        select(table).where(_OPEN) if subjects is None else select(table).where(_OPEN, table.c.subject.in_(subjects))
    )
    alarms = (Alarm(**row._mapping) for row in tx.execute(query))
    return sorted(alarms, key=lambda alarm: alarm.id)  # ORDER BY would make SQLite walk every closed alarm.


def count_open(tx: Transaction) -> dict[str, int]:
    rows = tx.execute(select(table.c.severity, func.count()).where(_OPEN).group_by(table.c.severity))
    return {row[0]: row[1] for row in rows}


def list_all(tx: Transaction, page: Page) -> list[Alarm]:
    return [Alarm(**row._mapping) for row in tx.execute(page.apply(select(table), table.c.id))]


def _naming(cause: AlarmKey) -> dict[str, object]:
    return {"its_subject": cause.subject, "its_kind": cause.kind, "its_about": cause.about}


def _raising(tx: Transaction) -> Executable:
    """Return the statement that opens or updates an alarm: always the same object, so that `defer` joins its rows."""
    if tx.is_sqlite not in _RAISING:
        columns = (*_CAUSE, *_WORDING, *table.c["closes_when_acknowledged", "raised_at"])
        given = {each.name: bindparam(f"its_{each.name}", type_=each.type) for each in columns}
        # An insert that conflicts still uses an id on PostgreSQL, so no row is offered when nothing differs.
        unchanged = exists().where(_OPEN, *(each == given[each.name] for each in (*_CAUSE, *_WORDING)))
        insert = tx.insert(table).from_select(list(given), select(*given.values()).where(~unchanged))
        changes = {each.name: insert.excluded[each.name] for each in _WORDING}
        lesser_event = table.c.closes_when_acknowledged & (table.c.severity != insert.excluded.severity)
        _RAISING[tx.is_sqlite] = insert.on_conflict_do_update(
            index_elements=list(_CAUSE), index_where=_OPEN, set_=changes, where=~lesser_event
        )
    return _RAISING[tx.is_sqlite]


class AlarmCondition(NamedTuple):
    """One cause for an alarm."""

    kind: str
    subject: str
    message: str
    urgent: bool
    about: str = ""


def sync_alarms(tx: Transaction, kinds: Collection[str], concerns: Iterable[AlarmCondition]) -> None:
    """Raise or update an alarm for each concern, and close the other alarms of these kinds."""
    tx.advisory_lock("concerns")
    wanted = {AlarmKey(kind=it.kind, subject=it.subject, about=it.about): it for it in concerns}
    for alarm in (each for each in list_open(tx) if each.kind in kinds):
        if AlarmKey(kind=alarm.kind, subject=alarm.subject, about=alarm.about) not in wanted:
            clear_alarm(tx, alarm)
    for cause, concern in wanted.items():
        raise_alarm(tx, cause, concern.message, party="", severity=_severity(concern))


def any_open(tx: Transaction, kinds: Collection[str]) -> bool:
    query = select(table.c.id).filter_by(closed_at=None).where(table.c.kind.in_(kinds))
    return tx.scalar(query.limit(1)) is not None


def _severity(concern: AlarmCondition) -> Severity:
    return Severity.CRITICAL if concern.urgent else Severity.WARNING

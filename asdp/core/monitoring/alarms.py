"""Alarms for the control room.

An `AlarmKey` has at most one open alarm, however often it is raised, and that alarm shows the latest message. Use
`raise_alarm` and `clear_alarm` when something happens, or `sync_alarms` when a job has just worked out every condition
that holds. Each write marks its rows, and just before the commit their changes are added to `alarm_changes`.
"""

import threading
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, fields, replace
from datetime import datetime
from enum import StrEnum
from operator import attrgetter
from typing import Any, NamedTuple

from sqlalchemy import (
    Boolean,
    Column,
    Executable,
    Index,
    Table,
    Text,
    bindparam,
    exists,
    func,
    literal,
    select,
    text,
    update,
)

from asdp.core.clock import real_now
from asdp.core.columns import Instant, Serial, metadata
from asdp.core.concurrency.tasks import batched
from asdp.core.db.database import Database, Transaction
from asdp.core.db.queries import Page, Query, from_row, get_row
from asdp.core.monitoring import alarm_changes, audit
from asdp.core.monitoring.alarm_changes import COPIED, NEW, AlarmChange, Change

_OPEN = text("closed_at IS NULL")
_MARKED = text("was IS NOT NULL")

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
    Column("was", Text),  # Only within a transaction that writes the row: its severity beforehand, or "new".
    Index("ix_alarms_open", "subject", "kind", "about", unique=True, sqlite_where=_OPEN, postgresql_where=_OPEN),
    Index("ix_alarms_marked", "was", sqlite_where=_MARKED, postgresql_where=_MARKED),
)
_MARK = {"was": func.coalesce(table.c.was, table.c.severity)}
_KEY = table.c["subject", "kind", "about"]
_WORDING = table.c["party", "severity", "message"]
_update_open = (
    update(table).values(_MARK).where(_OPEN, *(column == bindparam(f"alarm_{column.name}") for column in _KEY))
)
_update_open_warning = _update_open.where(table.c.severity == "warning")
_reword = _update_open.values(message=func.replace(table.c.message, bindparam("old_words"), bindparam("replacement")))
_open_keys = select(*table.c["subject", "about"]).where(
    _OPEN, table.c.kind == bindparam("kind"), table.c.subject.in_(bindparam("subjects", expanding=True))
)
_update_by_id = update(table).where(table.c.id == bindparam("alarm_id"))
_close_by_id = _update_by_id.values(_MARK)
_marked = select(table).where(_MARKED).subquery()
_any_marked = select(exists().select_from(table).where(_MARKED))
_unmark = update(table).where(_MARKED).values(was=None)
_ACKNOWLEDGED_AT_ONCE = 200
_UPSERTS: dict[bool, Executable] = {}


class Severity(StrEnum):
    WARNING = "warning"
    CRITICAL = "critical"


@dataclass(frozen=True, slots=True, kw_only=True)
class AlarmKey:
    """Identifies what an alarm is for."""

    kind: str
    subject: str
    """What the alarm concerns, usually a unit."""
    about: str = ""
    """Tells apart one subject's alarms of one kind, such as by instruction or by day."""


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


_FIELDS = [field.name for field in fields(Alarm)]
_alarms = select(*table.c[*_FIELDS])
_open = _alarms.where(_OPEN)
_open_about = _open.where(table.c.subject.in_(bindparam("subjects", expanding=True)))


class OwnAlarms(NamedTuple):
    """Selects one party's alarms. The kinds are needed because parties in two markets may share a name."""

    party: str
    kinds: Collection[str]


class AlarmCondition(NamedTuple):
    """Something that needs an alarm for as long as it holds. The alarm is critical if it is `urgent`."""

    kind: str
    subject: str
    message: str
    urgent: bool
    about: str = ""


def raise_alarm(
    tx: Transaction,
    key: AlarmKey,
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
        _write(tx, _update_open_warning, _key_parameters(key) | {"closed_at": tx.now}, subject=key.subject)
    row = _key_parameters(key) | {
        "alarm_party": party,
        "alarm_severity": severity,
        "alarm_message": message,
        "alarm_closes_when_acknowledged": closes_when_acknowledged,
        "alarm_raised_at": tx.now,
    }
    _write(tx, _upsert_statement(tx), row, subject=key.subject)


def clear_alarm(tx: Transaction, key: AlarmKey) -> None:
    """Close the key's open alarm, if it has one."""
    _write(tx, _update_open, _key_parameters(key) | {"closed_at": tx.now}, subject=key.subject)


def reword(tx: Transaction, key: AlarmKey, old: str, new: str, *, severity: Severity) -> None:
    """Replace some words of the key's open alarm, if it has one, and set its severity. This reads nothing."""
    row = _key_parameters(key) | {"old_words": old, "replacement": new, "severity": severity}
    _write(tx, _reword, row, subject=key.subject)


def acknowledge(tx: Transaction, alarm_id: int, *, actor: str) -> Alarm:
    """Record that an operator has seen an alarm. That closes it if it `closes_when_acknowledged`."""
    return _acknowledge(tx, from_row(Alarm, get_row(tx, table, alarm_id, "alarm", lock=True)), actor)


def acknowledge_many(database: Database, alarm_ids: Collection[int], *, actor: str) -> None:
    """Acknowledge alarms in short transactions.

    Waiting for one alarm while holding others could deadlock with a dispatch that is clearing them. So any that is
    locked is left until afterwards, and has a transaction of its own.
    """
    left = set(alarm_ids)
    for batch in batched(sorted(left), _ACKNOWLEDGED_AT_ONCE):
        with database.write() as tx:
            for alarm in _read(tx, _alarms.where(table.c.id.in_(batch)).with_for_update(skip_locked=True)):
                left.remove(_acknowledge(tx, alarm, actor).id)
    for alarm_id in sorted(left):
        database.commit(acknowledge, alarm_id, actor=actor)


def _acknowledge(tx: Transaction, alarm: Alarm, actor: str) -> Alarm:
    if alarm.acknowledged_at:
        return alarm
    closed_at = alarm.closed_at or (tx.now if alarm.closes_when_acknowledged else None)
    changes: dict[str, Any] = {"acknowledged_at": tx.now, "acknowledged_by": actor, "closed_at": closed_at}
    statement = _update_by_id if closed_at == alarm.closed_at else _close_by_id
    _write(tx, statement, changes | {"alarm_id": alarm.id}, subject=str(alarm.id))
    audit.record(tx, actor=actor, action="alarm.acknowledge", subject=alarm.subject, alarm=alarm.id, kind=alarm.kind)
    return replace(alarm, **changes)


def list_open(tx: Transaction, *, subjects: Collection[str] | None = None) -> list[Alarm]:
    """Return the open alarms, oldest first."""
    found = _read(tx, _open) if subjects is None else _read(tx, _open_about, subjects=list(subjects))
    return sorted(found, key=attrgetter("id"))  # ORDER BY would make SQLite walk every closed alarm.


def list_open_keys(tx: Transaction, kind: str, subjects: Collection[str]) -> set[AlarmKey]:
    rows = tx.execute(_open_keys, {"kind": kind, "subjects": list(subjects)})
    return {AlarmKey(kind=kind, subject=subject, about=about) for subject, about in rows}


def list_open_after(tx: Transaction, after: int, limit: int | None, own: OwnAlarms | None = None) -> list[Alarm]:
    """Return the open alarms whose ids are above `after`, oldest first. With a limit, return only the first."""
    unindexed_id = table.c.id + 0  # With the index of ids, SQLite would walk every closed alarm.
    return _read_own(tx, _open.where(unindexed_id > after).order_by(unindexed_id).limit(limit), own)


def count_open(tx: Transaction) -> dict[str, int]:
    """Return the number of open alarms of each severity."""
    rows = tx.execute(select(table.c.severity, func.count()).where(_OPEN).group_by(table.c.severity))
    return {row[0]: row[1] for row in rows}


def list_all(tx: Transaction, page: Page, own: OwnAlarms | None = None) -> list[Alarm]:
    """Return a page of alarms, open and closed, newest first."""
    return _read_own(tx, page.apply(_alarms, table.c.id), own)


def sync_alarms(
    tx: Transaction,
    kinds: Collection[str],
    conditions: Iterable[AlarmCondition],
    subjects: Collection[str] | None = None,
) -> None:
    """Raise or update an alarm for each condition, and close the other alarms of these kinds and any given subjects."""
    tx.advisory_lock("concerns")
    wanted = {_key_of(condition): condition for condition in conditions}
    query = select(*_KEY, *_WORDING).where(_OPEN, table.c.kind.in_(kinds))
    rows = tx.execute(query if subjects is None else query.where(table.c.subject.in_(subjects)))
    shown = {AlarmKey(kind=kind, subject=subject, about=about): tuple(rest) for subject, kind, about, *rest in rows}
    for key in shown:
        if key not in wanted:
            clear_alarm(tx, key)
    for key, condition in wanted.items():
        severity = Severity.CRITICAL if condition.urgent else Severity.WARNING
        if shown.get(key) != ("", severity, condition.message):
            raise_alarm(tx, key, condition.message, party="", severity=severity)


def any_open(tx: Transaction, kinds: Collection[str]) -> bool:
    query = select(table.c.id).filter_by(closed_at=None).where(table.c.kind.in_(kinds))
    return tx.scalar(query.limit(1)) is not None


def opening_of(alarm: Alarm) -> AlarmChange:
    """Return the change that opened an alarm, but with its present severity and message."""
    shared = {name: getattr(alarm, name) for name in COPIED}
    return AlarmChange(change=Change.OPENED, alarm_id=alarm.id, at=alarm.raised_at, recorded_at=real_now(), **shared)


def _write(tx: Transaction, statement: Executable, row: dict[str, Any], *, subject: str) -> None:
    tx.defer(statement, row, subject=subject)
    tx.before_commit.add(_record_changes)


def _record_changes(tx: Transaction) -> None:
    if tx.scalar(_any_marked):
        alarm_changes.record(tx, _marked)
        tx.execute(_unmark)


def _read(tx: Transaction, query: Query, **parameters: object) -> list[Alarm]:
    return [Alarm(**dict(zip(_FIELDS, row, strict=True))) for row in tx.execute(query, parameters)]


def _read_own(tx: Transaction, query: Query, own: OwnAlarms | None) -> list[Alarm]:
    """Return every alarm of a query or, given `own`, only that party's, without the names of operators."""
    if own is None:
        return _read(tx, query)
    found = _read(tx, query.where(table.c.party == own.party, table.c.kind.in_(own.kinds)))
    return [replace(alarm, acknowledged_by=None) for alarm in found]


def _key_parameters(key: AlarmKey) -> dict[str, object]:
    return {"alarm_subject": key.subject, "alarm_kind": key.kind, "alarm_about": key.about}


def _upsert_statement(tx: Transaction) -> Executable:
    """Return the statement that opens or updates an alarm: always the same object, so that `defer` joins its rows."""
    if tx.is_sqlite not in _UPSERTS:
        columns = (*_KEY, *_WORDING, *table.c["closes_when_acknowledged", "raised_at"])
        given = {column.name: bindparam(f"alarm_{column.name}", type_=column.type) for column in columns}
        # An insert that conflicts still uses an id on PostgreSQL, so no row is offered when nothing differs.
        unchanged = exists().where(_OPEN, *(column == given[column.name] for column in (*_KEY, *_WORDING)))
        insert = tx.insert(table).from_select([*given, "was"], select(*given.values(), literal(NEW)).where(~unchanged))
        changes = {column.name: insert.excluded[column.name] for column in _WORDING} | _MARK
        lesser_event = table.c.closes_when_acknowledged & (table.c.severity != insert.excluded.severity)
        _UPSERTS[tx.is_sqlite] = insert.on_conflict_do_update(
            index_elements=list(_KEY), index_where=_OPEN, set_=changes, where=~lesser_event
        )
    return _UPSERTS[tx.is_sqlite]


def _key_of(source: AlarmCondition) -> AlarmKey:
    return AlarmKey(kind=source.kind, subject=source.subject, about=source.about)


class AlarmWatcher:
    """Keeps some kinds of alarm in step with their conditions, working those out only when their inputs change."""

    def __init__(
        self,
        database: Database,
        kinds: Collection[str],
        read_inputs: Callable[[Transaction], object],
        list_conditions: Callable[[Transaction], Sequence[AlarmCondition]],
    ) -> None:
        """`read_inputs` returns a cheap summary of all that the conditions depend on, or None if there is no work."""
        self._database = database
        self._kinds = kinds
        self._read_inputs = read_inputs
        self._list_conditions = list_conditions
        self._lock = threading.Lock()
        self._last_inputs: object = None

    def run(self) -> bool:
        """Update the alarms, with no database lock held meanwhile. Return True if the conditions were worked out."""
        with self._lock:
            with self._database.read() as tx:
                inputs = self._read_inputs(tx)
                if inputs is None or inputs == self._last_inputs:
                    return False
                conditions = self._list_conditions(tx)
                has_work = conditions or any_open(tx, self._kinds)
            if has_work:
                self._database.commit(sync_alarms, self._kinds, conditions)
            self._last_inputs = inputs
            return True

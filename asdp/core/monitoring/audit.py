"""The audit trail: who did what, and when. Rows hold names and not keys, so they outlive the token or user."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from heapq import nlargest
from operator import attrgetter
from typing import Any

from pydantic_core import to_jsonable_python
from sqlalchemy import JSON, Column, Index, Table, Text, func, select

from asdp.core.auth.permissions import ActorKind, kind_of_actor
from asdp.core.columns import Instant, Serial, metadata
from asdp.core.db import staging, table_versions
from asdp.core.db.bulk import BulkInsert
from asdp.core.db.database import Transaction
from asdp.core.db.queries import Page

Values = Mapping[str, Any]
"""One stored thing's fields, as JSON. A field whose name ends in `password` holds a digest, which is never shown."""

table = Table(
    "audit",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("at", Instant, nullable=False),
    Column("actor", Text, nullable=False),
    Column("action", Text, nullable=False),
    Column("subject", Text, nullable=False),
    Column("details", JSON, nullable=False),
    Column("actor_kind", Text),
    staging.import_id_column(),
    Index(None, "subject", "id"),
    Index(None, "actor", "id"),
)
_insert = table.insert()
_entries = select(*(column for column in table.c if column is not table.c.import_id)).where(staging.is_visible(table))


@dataclass(frozen=True, slots=True)
class AuditEntry:
    id: int
    at: datetime
    actor: str
    actor_kind: ActorKind | None
    """None in an entry from before release 0.2.0."""
    action: str
    subject: str
    details: dict[str, Any]


def record(tx: Transaction, /, *, actor: str, action: str, subject: str, **details: object) -> None:
    record_many(tx, {subject: details}, actor=actor, action=action)


def record_change(
    tx: Transaction, old: Values | None, new: Values | None, /, *, actor: str, action: str, subject: str, **details: Any
) -> None:
    """Record the fields that an edit changed, or nothing if it changed none. None is a thing that does not exist."""
    if old != new:
        record(tx, actor=actor, action=action, subject=subject, **difference(old, new), **details)


def record_many(tx: Transaction, details: Mapping[str, object], *, actor: str, action: str) -> None:
    """Record one entry for each subject in `details`."""
    shared = _shared_columns(actor, action, tx.now)
    for subject, values in details.items():
        tx.defer(_insert, shared | {"subject": subject, "details": to_jsonable_python(values)}, subject=subject)


def prepare_entries(
    details: Mapping[str, object], *, actor: str, action: str, at: datetime, is_sqlite: bool
) -> staging.Step:
    """Return a step of a plan, which records one entry for each subject in `details`."""
    insert = BulkInsert(table, ("subject", "details"), list(details.items()), is_sqlite=is_sqlite)
    return lambda tx, import_id: insert.execute(tx, import_id=import_id, **_shared_columns(actor, action, at))


def _shared_columns(actor: str, action: str, at: datetime) -> dict[str, Any]:
    return {"at": at, "actor": actor, "actor_kind": kind_of_actor(actor), "action": action}


def search(tx: Transaction, page: Page, *, subject: str | None = None, actor: str | None = None) -> list[AuditEntry]:
    """Return entries, newest first. `subject` is exact, and `actor` is a whole name in any letter case."""
    query = _entries if subject is None else _entries.filter_by(subject=subject)
    # One query for each spelling reads a page from the index, where one for them all would sort all of their entries.
    queries = [query] if actor is None else [query.filter_by(actor=name) for name in _spellings(tx, actor)]
    rows = [row for query in queries for row in tx.execute(page.apply(query, table.c.id))]
    return [_to_entry(**row._mapping) for row in nlargest(page.limit, rows, key=attrgetter("id"))]


def list_details(tx: Transaction, *, action: str, subject: str, since: datetime) -> list[dict[str, Any]]:
    """Return the details of each entry for one action on one subject, oldest first."""
    query = (
        _entries.with_only_columns(table.c.details).filter_by(subject=subject, action=action).where(table.c.at >= since)
    )
    return list(tx.scalars(query.order_by(table.c.id)))


def get_version(tx: Transaction) -> object:
    """Return a value that changes with each audited commit. The highest ID would not, as IDs commit out of order."""
    return table_versions.get_versions(tx.connection).get(table.name)


def difference(before: Values | None, after: Values | None) -> dict[str, Values | None]:
    """Return the fields that differ, as `before` and `after`, with passwords hidden. None is a thing that is absent."""
    old = before or {}
    new = after or {}
    names = [name for name in {**old, **new} if old.get(name) != new.get(name)]

    def shown(values: Values | None, password: str) -> Values | None:
        if values is None:
            return None
        return {name: password if name.endswith("password") else values.get(name) for name in names}

    return {"before": shown(before, "(old)"), "after": shown(after, "(new)")}


def _spellings(tx: Transaction, actor: str) -> list[str]:
    """Return the actors in the trail whose names differ from this one in letter case at most.

    The query steps through the index from each name to the next, because DISTINCT would read every entry.
    The names are compared here, because SQLite knows the letter case of ASCII only.
    """
    first = select(func.min(table.c.actor).label("name"))
    names = first.cte(recursive=True)
    following = first.where(table.c.actor > names.c.name).scalar_subquery()
    names = names.union_all(select(following).where(names.c.name.is_not(None)))
    return [name for name in tx.scalars(select(names)) if name is not None and name.casefold() == actor.casefold()]


def _to_entry(actor_kind: str | None, **columns: Any) -> AuditEntry:
    return AuditEntry(actor_kind=ActorKind(actor_kind) if actor_kind else None, **columns)

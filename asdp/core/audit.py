"""Who did what, and when. Rows hold names and not keys, so they outlive the token or user."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from pydantic_core import to_jsonable_python
from sqlalchemy import JSON, Column, Index, Table, Text, select

from asdp.core.columns import Instant, Serial, metadata
from asdp.core.database import Transaction
from asdp.core.paging import Page

table = Table(
    "audit",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("at", Instant, nullable=False),
    Column("actor", Text, nullable=False),
    Column("action", Text, nullable=False),
    Column("subject", Text, nullable=False),
    Column("details", JSON, nullable=False),
    Index(None, "subject", "id"),
)
_record = table.insert()


@dataclass(frozen=True, slots=True)
class AuditEntry:
    id: int
    at: datetime
    actor: str
    action: str
    subject: str
    details: dict[str, Any]


def record(tx: Transaction, /, *, actor: str, action: str, subject: str, **details: object) -> None:
    record_each(tx, {subject: details}, actor=actor, action=action)


def record_each(tx: Transaction, details: Mapping[str, object], *, actor: str, action: str) -> None:
    """One entry for each subject."""
    same = {"at": tx.now, "actor": actor, "action": action}
    for subject, own in details.items():
        tx.defer(_record, same | {"subject": subject, "details": to_jsonable_python(own)}, subject=subject)


def entries(tx: Transaction, page: Page, *, subject: str | None = None) -> list[AuditEntry]:
    query = select(table) if subject is None else select(table).where(table.c.subject == subject)
    return [AuditEntry(**row._mapping) for row in tx.execute(page.of(query, table.c.id))]

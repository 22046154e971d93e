"""ACK, ACC and REJ files. They leave an agent's directory after a day, and stay here as the archive."""

import zlib
from datetime import datetime, timedelta
from typing import NamedTuple

from sqlalchemy import Column, ColumnElement, ForeignKey, Index, Integer, LargeBinary, Table, Text, select

from asdp.bm.submissions.repository import submissions
from asdp.core.columns import Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.core.errors import NotFound

LISTED_FOR = timedelta(hours=24)

table = Table(
    "edt_notices",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("submission_id", Serial, ForeignKey(submissions.table.c.id), nullable=False),
    Column("agent", Text, nullable=False),
    Column("name", Text, nullable=False),
    Column("modified", Instant, nullable=False),
    Column("size", Integer, nullable=False),
    Column("content", LargeBinary, nullable=False),  # Deflated.
    Index(None, "agent", "modified"),
    Index(None, "agent", "name"),
    Index(None, "submission_id"),
)


class Notice(NamedTuple):
    name: str
    modified: datetime
    size: int


def add(tx: Transaction, content: bytes, *, submission_id: int, agent: str, name: str) -> None:
    row = {"submission_id": submission_id, "agent": agent, "name": name, "modified": tx.now, "size": len(content)}
    tx.execute(table.insert().values(content=zlib.compress(content, 1), **row))


def listed(tx: Transaction, agent: str, *, name: str | None = None) -> dict[str, Notice]:
    """In order of name. As in any directory, the later of two with one name takes the other's place."""
    query = select(*table.c[*Notice._fields]).where(_listed_for(tx, agent)).order_by(table.c.id)
    rows = tx.execute(query if name is None else query.where(table.c.name == name))
    return dict(sorted({row.name: Notice(*row) for row in rows}.items()))


def content(tx: Transaction, agent: str, name: str) -> bytes:
    query = select(table.c.content).where(_listed_for(tx, agent), table.c.name == name)
    if (found := tx.scalar(query.order_by(table.c.id.desc()).limit(1))) is None:
        raise NotFound(f"there is no {name} in NOTIFICATION")
    return zlib.decompress(found)


def of_submission(tx: Transaction, submission_id: int) -> dict[str, bytes]:
    """By file name, in the order in which they were made, however long ago."""
    query = select(table.c.name, table.c.content).filter_by(submission_id=submission_id).order_by(table.c.id)
    return {row.name: zlib.decompress(row.content) for row in tx.execute(query)}


def _listed_for(tx: Transaction, agent: str) -> ColumnElement[bool]:
    return (table.c.agent == agent) & (table.c.modified >= tx.now - LISTED_FOR)

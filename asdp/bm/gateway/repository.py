"""ACK, ACC and REJ files. They leave an agent's directory after a day, and stay here as the archive."""

import zlib
from datetime import datetime, timedelta
from typing import NamedTuple

from sqlalchemy import Column, ColumnElement, ForeignKey, Index, Integer, LargeBinary, Table, Text, delete, select

from asdp.bm.register import repository as register_repository
from asdp.bm.submissions.repository import submissions
from asdp.core.columns import Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.core.errors import NotFound

LISTED_FOR = timedelta(hours=24)

notices_table = Table(
    "edt_notices",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("submission_id", Serial, ForeignKey(submissions.submissions_table.c.id), nullable=False),
    Column("agent", Text, nullable=False),
    Column("name", Text, nullable=False),
    Column("modified", Instant, nullable=False),
    Column("size", Integer, nullable=False),
    Column("content", LargeBinary, nullable=False),  # Deflated.
    Index(None, "agent", "modified"),
    Index(None, "agent", "name"),
    Index(None, "submission_id"),
)


class NoticeFile(NamedTuple):
    name: str
    modified: datetime
    size: int


def add_notice(tx: Transaction, content: bytes, *, submission_id: int, agent: str, name: str) -> None:
    row = {"submission_id": submission_id, "agent": agent, "name": name, "modified": tx.now, "size": len(content)}
    tx.execute(notices_table.insert().values(content=zlib.compress(content, 1), **row))


def list_notices(tx: Transaction, agent: str, *, name: str | None = None) -> dict[str, NoticeFile]:
    """In order of name. As in any directory, the later of two with one name takes the other's place."""
    query = select(*notices_table.c[*NoticeFile._fields]).where(_listed_for(tx, agent)).order_by(notices_table.c.id)
    rows = tx.execute(query if name is None else query.where(notices_table.c.name == name))
    return dict(sorted({row.name: NoticeFile(*row) for row in rows}.items()))


def get_notice(tx: Transaction, agent: str, name: str) -> bytes:
    query = select(notices_table.c.content).where(_listed_for(tx, agent), notices_table.c.name == name)
    if (found := tx.scalar(query.order_by(notices_table.c.id.desc()).limit(1))) is None:
        raise NotFound(f"there is no {name} in NOTIFICATION")
    return zlib.decompress(found)


def get_submission_notices(tx: Transaction, submission_id: int) -> dict[str, bytes]:
    """By file name, in the order in which they were made, however long ago."""
    query = (
        select(notices_table.c.name, notices_table.c.content)
        .filter_by(submission_id=submission_id)
        .order_by(notices_table.c.id)
    )
    return {row.name: zlib.decompress(row.content) for row in tx.execute(query)}


def _listed_for(tx: Transaction, agent: str) -> ColumnElement[bool]:
    return (notices_table.c.agent == agent) & (notices_table.c.modified >= tx.now - LISTED_FOR)


submission_rates_table = Table(
    "bm_paces",
    metadata,
    Column("agent", Text, ForeignKey(register_repository.agents_table.c.name), primary_key=True),
    Column("minute_began", Instant, nullable=False),
    Column("files", Integer, nullable=False),
    Column("minutes_over", Integer, nullable=False),
)


class SubmissionRate(NamedTuple):
    minute_began: datetime
    files: int
    minutes_over: int
    """How many minutes in a row, just before this one, had too many."""


def get_submission_rate(tx: Transaction, agent: str) -> SubmissionRate | None:
    row = tx.execute(
        select(*submission_rates_table.c[*SubmissionRate._fields]).where(submission_rates_table.c.agent == agent)
    ).first()
    return SubmissionRate(*row) if row else None


def save_submission_rate(tx: Transaction, agent: str, pace: SubmissionRate) -> None:
    tx.upsert(submission_rates_table, {"agent": agent, **pace._asdict()})


def delete_submission_rate(tx: Transaction, agent: str) -> None:
    tx.execute(delete(submission_rates_table).filter_by(agent=agent))

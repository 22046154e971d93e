"""Tables and queries for the ACK, ACC and REJ notices, and for the rate at which each agent is sending files."""

import zlib
from datetime import datetime, timedelta
from typing import NamedTuple

from sqlalchemy import Column, ColumnElement, ForeignKey, Index, Integer, LargeBinary, Table, Text, delete, select

from asdp.bm.register import repository as register_repository
from asdp.bm.submissions.repository import submissions
from asdp.bm.submissions.repository.submissions import Deflated
from asdp.core.columns import Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.core.errors import NotFound

LISTED_FOR = timedelta(hours=24)
"""How long a notice stays in its agent's NOTIFICATION directory. After that it is kept only as an archive."""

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

submission_rates_table = Table(
    "bm_paces",
    metadata,
    Column("agent", Text, ForeignKey(register_repository.agents_table.c.name), primary_key=True),
    Column("minute_began", Instant, nullable=False),
    Column("files", Integer, nullable=False),
    Column("minutes_over", Integer, nullable=False),
)


class NoticeFile(NamedTuple):
    name: str
    modified: datetime
    size: int


def add_notice(tx: Transaction, content: bytes | Deflated, *, submission_id: int, agent: str, name: str) -> None:
    size, data = Deflated.of(content)
    row = {"submission_id": submission_id, "agent": agent, "name": name, "modified": tx.now, "size": size}
    tx.execute(notices_table.insert().values(content=data, **row))


def list_notices(tx: Transaction, agent: str, *, name: str | None = None) -> dict[str, NoticeFile]:
    """Return the notices in an agent's directory, in order of name. Of two with one name, the later is listed."""
    query = select(*notices_table.c[*NoticeFile._fields]).where(_listed_for(tx, agent)).order_by(notices_table.c.id)
    rows = tx.execute(query if name is None else query.where(notices_table.c.name == name))
    return dict(sorted({row.name: NoticeFile(*row) for row in rows}.items()))


def get_notice(tx: Transaction, agent: str, name: str) -> bytes:
    query = select(notices_table.c.content).where(_listed_for(tx, agent), notices_table.c.name == name)
    if (content := tx.scalar(query.order_by(notices_table.c.id.desc()).limit(1))) is None:
        raise NotFound(f"there is no {name} in NOTIFICATION")
    return zlib.decompress(content)


def get_submission_notices(tx: Transaction, submission_id: int) -> dict[str, bytes]:
    """Return the content of a submission's notices by file name, oldest first, however old they are."""
    query = select(*notices_table.c["name", "content"]).filter_by(submission_id=submission_id)
    return {row.name: zlib.decompress(row.content) for row in tx.execute(query.order_by(notices_table.c.id))}


def _listed_for(tx: Transaction, agent: str) -> ColumnElement[bool]:
    return (notices_table.c.agent == agent) & (notices_table.c.modified >= tx.now - LISTED_FOR)


class SubmissionRate(NamedTuple):
    """An agent's count of files in the current minute of real time. All nodes share it."""

    minute_began: datetime
    files: int
    minutes_over: int
    """How many minutes in a row, just before this one, had too many files."""


def get_submission_rate(tx: Transaction, agent: str) -> SubmissionRate | None:
    row = tx.execute(select(*submission_rates_table.c[*SubmissionRate._fields]).filter_by(agent=agent)).first()
    return SubmissionRate(*row) if row else None


def save_submission_rate(tx: Transaction, agent: str, rate: SubmissionRate) -> None:
    tx.upsert(submission_rates_table, {"agent": agent, **rate._asdict()})


def delete_submission_rate(tx: Transaction, agent: str) -> None:
    tx.execute(delete(submission_rates_table).filter_by(agent=agent))

"""Everything that has been submitted, as it came, and what was made of it."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, fields
from datetime import datetime
from enum import StrEnum

from sqlalchemy import JSON, Column, ForeignKey, Index, Integer, LargeBinary, Table, Text, select, text, update

from asdp.bm.register import repository as register_repository
from asdp.bm.rules.data import SubmissionFinding, ValidationResult
from asdp.core.columns import Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.core.db.queries import Page
from asdp.core.errors import NotFound

_WAITING = text("outcome = 'waiting'")

submissions_table = Table(
    "bm_submissions",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("agent", Text, ForeignKey(register_repository.agents_table.c.name), nullable=False),
    Column("channel", Text, nullable=False),
    Column("name", Text, nullable=False),
    Column("notified", Instant, nullable=False),
    Column("size", Integer, nullable=False),
    Column("outcome", Text, nullable=False),
    Column("judged", Instant),
    Column("accepted", JSON, nullable=False),
    Column("rejected", JSON, nullable=False),
    Column("finding_count", Integer, nullable=False),
    Column("warning_count", Integer, nullable=False),
    Column("findings", JSON, nullable=False),
    Column("warnings", JSON, nullable=False),
    Column("content", LargeBinary, nullable=False),  # Deflated.
    Index(None, "agent", "id"),
    Index("ix_bm_submissions_waiting", "id", sqlite_where=_WAITING, postgresql_where=_WAITING),
)


class Channel(StrEnum):
    EDT = "EDT"
    EDT_STAR = "EDT*"
    EDL = "EDL"
    TELEPHONE = "Telephone"


class SubmissionOutcome(StrEnum):
    WAITING = "waiting"
    ACCEPTED = "accepted"
    PARTLY_ACCEPTED = "partly_accepted"
    REJECTED = "rejected"


@dataclass(frozen=True, slots=True, kw_only=True)
class Submission:
    id: int
    agent: str
    channel: str
    name: str
    """An EDT file's. The other channels have none."""
    notified: datetime
    size: int
    outcome: str
    judged: datetime | None
    accepted: list[str]
    rejected: list[str]
    finding_count: int
    warning_count: int


_summaries = select(*submissions_table.c[*(each.name for each in fields(Submission))])


def add_submission(
    tx: Transaction, content: bytes, *, agent: str, channel: Channel, name: str = "", notified: datetime
) -> int:
    row = {"agent": agent, "channel": channel, "name": name, "notified": notified, "size": len(content)}
    unjudged = {"outcome": SubmissionOutcome.WAITING, "finding_count": 0, "warning_count": 0}
    lists: dict[str, object] = {each: [] for each in ("accepted", "rejected", "findings", "warnings")}
    insert = submissions_table.insert().values(content=zlib.compress(content, 1), **row, **unjudged, **lists)
    return int(tx.scalar(insert.returning(submissions_table.c.id)))


def save_result(
    tx: Transaction, submission_id: int, verdict: ValidationResult, warnings: Sequence[SubmissionFinding]
) -> bool:
    """False if it has been judged already."""
    partly = SubmissionOutcome.PARTLY_ACCEPTED if verdict.accepted else SubmissionOutcome.REJECTED
    change = update(submissions_table).values(
        outcome=partly if verdict.findings else SubmissionOutcome.ACCEPTED,
        judged=tx.now,
        accepted=sorted(verdict.accepted),
        rejected=verdict.rejected,
        finding_count=len(verdict.findings),
        warning_count=len(warnings),
        findings=verdict.findings,
        warnings=warnings,
    )
    return bool(tx.execute(change.where(submissions_table.c.id == submission_id, _WAITING)).rowcount)


def get_submission(tx: Transaction, submission_id: int) -> Submission:
    if (row := tx.execute(_summaries.where(submissions_table.c.id == submission_id)).first()) is None:
        raise NotFound(f"there is no submission {submission_id}")
    return Submission(**row._mapping)


def get_content(tx: Transaction, submission_id: int) -> bytes:
    return zlib.decompress(tx.scalar(select(submissions_table.c.content).filter_by(id=submission_id)))


def get_findings(tx: Transaction, submission_id: int) -> tuple[list[SubmissionFinding], list[SubmissionFinding]]:
    """Those that rejected something, and the warnings."""
    row = tx.execute(
        select(submissions_table.c.findings, submissions_table.c.warnings).filter_by(id=submission_id)
    ).one()
    return [SubmissionFinding(*each) for each in row.findings], [SubmissionFinding(*each) for each in row.warnings]


def list_waiting(tx: Transaction) -> list[Submission]:
    """Oldest first."""
    return [
        Submission(**row._mapping) for row in tx.execute(_summaries.where(_WAITING).order_by(submissions_table.c.id))
    ]


def waiting_since(tx: Transaction) -> dict[str, datetime]:
    """When each agent's oldest waiting file was notified."""
    query = (
        select(submissions_table.c.agent, submissions_table.c.notified)
        .where(_WAITING)
        .order_by(submissions_table.c.id.desc())
    )
    return {row.agent: row.notified for row in tx.execute(query)}


def last_notified(tx: Transaction, agent: str) -> datetime | None:
    query = select(submissions_table.c.notified).filter_by(agent=agent).order_by(submissions_table.c.id.desc()).limit(1)
    moment: datetime | None = tx.scalar(query)
    return moment


def oldest_waiting(tx: Transaction, agent: str) -> Submission | None:
    """Sifted here, because a query by agent might walk all that it has ever sent."""
    ids = (
        row.id
        for row in tx.execute(select(submissions_table.c.id, submissions_table.c.agent).where(_WAITING))
        if row.agent == agent
    )
    oldest = min(ids, default=None)
    return None if oldest is None else get_submission(tx, oldest)


def list_submissions(
    tx: Transaction, page: Page, *, agent: str | None = None, outcome: str | None = None
) -> list[Submission]:
    query = _summaries.filter_by(**{name: value for name, value in (("agent", agent), ("outcome", outcome)) if value})
    return [Submission(**row._mapping) for row in tx.execute(page.apply(query, submissions_table.c.id))]

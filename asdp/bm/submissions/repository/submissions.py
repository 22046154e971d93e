"""Every submission as it was received, and the result of its validation."""

import zlib
from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields, replace
from datetime import datetime
from enum import StrEnum
from typing import NamedTuple, Self

from sqlalchemy import (
    JSON,
    Column,
    ColumnElement,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    Table,
    Text,
    func,
    or_,
    select,
    text,
    update,
)

from asdp.bm.register import repository as register_repository
from asdp.bm.rules.data import (
    STAFF_WARNINGS,
    SubmissionFinding,
    SubmissionOutcome,
    ValidationResult,
    warnings_for_agent,
)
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
_columns = submissions_table.c


class Channel(StrEnum):
    EDT = "EDT"
    EDT_STAR = "EDT*"
    EDL = "EDL"
    TELEPHONE = "Telephone"


@dataclass(frozen=True, slots=True, kw_only=True)
class Submission:
    """The summary of a submission, without its content or findings."""

    id: int
    agent: str
    channel: str
    name: str
    """The file's name for EDT, and empty for the other channels."""
    notified: datetime
    size: int
    outcome: str
    judged: datetime | None
    """When it was validated."""
    accepted: list[str]
    rejected: list[str]
    finding_count: int
    warning_count: int


class Deflated(NamedTuple):
    """A file as it is stored. A large one is slow to compress, so make this before the transaction."""

    size: int
    data: bytes

    @classmethod
    def of(cls, content: bytes | Self) -> Self:
        return cls(len(content), zlib.compress(content, 1)) if isinstance(content, bytes) else content


_select_waiting_since = select(_columns.agent, _columns.notified).where(_WAITING).order_by(_columns.id.desc())
_select_summaries = select(*submissions_table.c[*(field.name for field in fields(Submission))])


def add_submission(
    tx: Transaction, content: bytes | Deflated, *, agent: str, channel: Channel, name: str = "", notified: datetime
) -> int:
    """Store a submission as waiting for validation, and return its ID."""
    size, data = Deflated.of(content)
    row = {"agent": agent, "channel": channel, "name": name, "notified": notified, "size": size}
    waiting = {"outcome": SubmissionOutcome.WAITING, "finding_count": 0, "warning_count": 0}
    lists: dict[str, object] = {column: [] for column in ("accepted", "rejected", "findings", "warnings")}
    insert = submissions_table.insert().values(content=data, **row, **waiting, **lists)
    return int(tx.scalar(insert.returning(_columns.id)))


def lock_if_waiting(tx: Transaction, submission_id: int) -> bool:
    """Lock a submission and return True, unless it has been validated."""
    query = select(_columns.id).where(_columns.id == submission_id, _WAITING)
    return tx.scalar(query.with_for_update(key_share=True)) is not None


def is_applied(submission_id: ColumnElement[int]) -> ColumnElement[bool]:
    """Return the condition that a row of data counts. A large file's rows are stored before its result is."""
    return func.coalesce(submission_id, 0).not_in(select(_columns.id).where(_WAITING))


def save_result(
    tx: Transaction, submission_id: int, result: ValidationResult, warnings: Sequence[SubmissionFinding]
) -> bool:
    """Save a submission's result. Return False, changing nothing, if it has one already."""
    change = update(submissions_table).values(
        outcome=result.outcome,
        judged=tx.now,
        accepted=sorted(result.accepted),
        rejected=result.rejected,
        finding_count=len(result.findings),
        warning_count=len(warnings),
        findings=result.findings,
        warnings=warnings,
    )
    return bool(tx.execute(change.where(_columns.id == submission_id, _WAITING)).rowcount)


def get_submission(tx: Transaction, submission_id: int, *, agent: str | None = None) -> Submission:
    """Return a submission. With `agent`, return it as that agent sees it, and treat another's as missing."""
    row = tx.execute(_select_summaries.where(_columns.id == submission_id)).first()
    if row is None or agent not in (None, row.agent):
        raise NotFound(f"there is no submission {submission_id}")
    submission = Submission(**row._mapping)
    return _without_staff_warnings(tx, [submission])[0] if agent else submission


def get_content(tx: Transaction, submission_id: int) -> bytes:
    return zlib.decompress(tx.scalar(select(_columns.content).filter_by(id=submission_id)))


def get_findings(
    tx: Transaction, submission_id: int, *, for_agent: bool = False
) -> tuple[list[SubmissionFinding], list[SubmissionFinding]]:
    """Return a submission's findings, and its warnings."""
    row = tx.execute(select(_columns.findings, _columns.warnings).filter_by(id=submission_id)).one()
    findings, warnings = ([SubmissionFinding(*item) for item in stored] for stored in row)
    return findings, warnings_for_agent(warnings) if for_agent else warnings


def list_waiting(tx: Transaction) -> list[Submission]:
    """Return the submissions that await validation, oldest first."""
    return [Submission(**row._mapping) for row in tx.execute(_select_summaries.where(_WAITING).order_by(_columns.id))]


def waiting_since(tx: Transaction) -> dict[str, datetime]:
    """Return, by agent, when its oldest waiting file was notified."""
    return {row.agent: row.notified for row in tx.execute(_select_waiting_since)}


def last_notified(tx: Transaction, agent: str) -> datetime | None:
    query = select(_columns.notified).filter_by(agent=agent).order_by(_columns.id.desc()).limit(1)
    moment: datetime | None = tx.scalar(query)
    return moment


def oldest_waiting(tx: Transaction, agent: str) -> Submission | None:
    """Return an agent's oldest waiting file. It is filtered here, since SQL might scan the agent's whole history."""
    ids = (row.id for row in tx.execute(select(_columns.id, _columns.agent).where(_WAITING)) if row.agent == agent)
    oldest = min(ids, default=None)
    return None if oldest is None else get_submission(tx, oldest)


def list_submissions(tx: Transaction, page: Page, /, **filters: str | None) -> list[Submission]:
    """Return a page of submissions, newest first. Filter by `agent` or `outcome`."""
    query = _select_summaries.filter_by(**{name: value for name, value in filters.items() if value})
    return [Submission(**row._mapping) for row in tx.execute(page.apply(query, _columns.id))]


def list_own_submissions(tx: Transaction, page: Page, agent: str, *, outcome: str | None) -> list[Submission]:
    """Return a page of an agent's submissions, as it sees them."""
    return _without_staff_warnings(tx, list_submissions(tx, page, agent=agent, outcome=outcome))


def _without_staff_warnings(tx: Transaction, listed: list[Submission]) -> list[Submission]:
    """Return the submissions, counting only the warnings that their agent is given."""
    if not (warned := [submission.id for submission in listed if submission.warning_count]):
        return listed
    has_any = or_(*(_columns.warnings.cast(Text).contains(code) for code in STAFF_WARNINGS))
    rows = tx.execute(select(_columns.id, _columns.warnings).where(_columns.id.in_(warned), has_any))
    counts = {key: len(warnings_for_agent(SubmissionFinding(*item) for item in stored)) for key, stored in rows}
    return [replace(each, warning_count=counts.get(each.id, each.warning_count)) for each in listed]


def list_sent_by_others(tx: Transaction, ids: Collection[int], agent: str) -> list[int]:
    """Return those of the submissions that are not this agent's."""
    return list(tx.scalars(select(_columns.id).where(_columns.id.in_(ids), _columns.agent != agent)))

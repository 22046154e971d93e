"""The message log: every message in or out, with its verdict and the reason in words."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

from sqlalchemy import Column, Index, LargeBinary, Table, Text, bindparam, case, func, select, update

from asdp.core.columns import Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.core.db.queries import Page, Query
from asdp.core.errors import NotFound
from asdp.core.monitoring import metrics
from asdp.core.soap.faults import INVALID_LOGIN

table = Table(
    "message_log",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("at", Instant, nullable=False),
    Column("direction", Text, nullable=False),
    Column("service", Text, nullable=False),
    Column("party", Text),
    Column("subject", Text),
    Column("verdict", Text, nullable=False),
    Column("code", Text),
    Column("why", Text, nullable=False),
    Column("body", LargeBinary),
    Column("fault", Text),
    Index(None, "subject", "id"),
    Index(None, "party", "id"),
)
_logged_in = table.c.code.is_distinct_from(INVALID_LOGIN)
_insert = table.insert().returning(table.c.id, sort_by_parameter_order=True)
# Two objects, because `defer` joins the rows of one statement, and a result sets more columns.
_record_result, _add_to_reason = (
    update(table).filter_by(id=bindparam("entry_id")).values(why=table.c.why + " " + bindparam("outcome"))
    for _ in range(2)
)


class MessageDirection(StrEnum):
    IN = "in"
    OUT = "out"


class MessageVerdict(StrEnum):
    ACCEPTED = "accepted"
    PARTLY_ACCEPTED = "partly_accepted"
    REJECTED = "rejected"
    """Answered 200, and rejected in its confirmation."""
    REFUSED = "refused"
    """Not taken, and answered with a fault."""
    SENDING = "sending"
    DELIVERED = "delivered"
    UNDELIVERED = "undelivered"
    WITHHELD = "withheld"
    """Queued, and then not sent."""


@dataclass(frozen=True, slots=True, kw_only=True)
class NewLogEntry:
    at: datetime
    direction: MessageDirection
    service: str
    party: str | None
    subject: str | None
    verdict: MessageVerdict
    code: str | None = None
    """The fault message, or the error codes."""
    why: str
    fault: str | None = None
    """The kind of platform fault that a sandbox applied to it."""


@dataclass(frozen=True, slots=True, kw_only=True)
class LogEntry(NewLogEntry):
    id: int


def record(tx: Transaction, entry: NewLogEntry, text: str | None = None) -> int:
    """Log a message, and return its id. The caller must have removed any password from `text`."""
    return record_many(tx, [(entry, text)])[0]


def record_many(tx: Transaction, entries: Sequence[tuple[NewLogEntry, str | None]]) -> list[int]:
    """Log entries, each with its text, and return their ids in order."""
    rows = []
    for entry, text in entries:
        if entry.verdict is not MessageVerdict.SENDING:
            tx.on_commit.append(metrics.MESSAGES.labels(entry.direction, entry.service, entry.verdict).inc)
        rows.append({name: getattr(entry, name) for name in NewLogEntry.__annotations__} | {"body": _compress(text)})
    return list(tx.scalars(_insert, rows)) if rows else []


def record_result(tx: Transaction, entry_id: int, verdict: MessageVerdict, *, outcome: str, text: str | None) -> None:
    """Complete the entry of a message that was logged as being sent."""
    row = {"entry_id": entry_id, "verdict": verdict, "outcome": outcome, "body": _compress(text)}
    tx.defer(_record_result, row, subject=f"message {entry_id}")


def add_to_reason(tx: Transaction, entry_id: int, more: str) -> None:
    """Append a sentence to an entry's reason."""
    tx.defer(_add_to_reason, {"entry_id": entry_id, "outcome": more}, subject=f"message {entry_id}")


def search(
    tx: Transaction, /, page: Page, *, seen_by: str | None = None, containing: str | None = None, **equal: str | None
) -> list[LogEntry]:
    """Return a page of entries, newest first. `equal` filters by column, and ignores None."""
    query = _select(seen_by, with_body=False)
    query = query.where(*(table.c[column] == value for column, value in equal.items() if value is not None))
    if seen_by and equal.get("subject") is not None:
        query = query.where(_logged_in)
    if containing:
        subject = query.selected_columns.subject
        searched = func.coalesce(subject, "") + " " + func.coalesce(table.c.code, "") + " " + table.c.why
        query = query.where(searched.icontains(containing, autoescape=True))
    return [LogEntry(**row._mapping) for row in tx.execute(page.apply(query, table.c.id))]


def get(tx: Transaction, entry_id: int, *, seen_by: str | None = None) -> tuple[LogEntry, str | None]:
    """Return an entry and its text."""
    row = tx.execute(_select(seen_by, with_body=True).where(table.c.id == entry_id)).first()
    if row is None:
        raise NotFound(f"there is no message {entry_id}")
    values = dict(row._mapping)
    body = values.pop("body")
    return LogEntry(**values), None if body is None else zlib.decompress(body).decode()


def _select(seen_by: str | None, *, with_body: bool) -> Query:
    """Return a query for all entries or, given a party, for the messages that it sent or was sent.

    Anyone can send a party's username with a wrong password. The party is told of that, but not of what was sent.
    """
    columns = [column for column in table.c if with_body or column.name != "body"]
    if seen_by is None:
        return select(*columns)
    shown = (case((_logged_in, one)).label(one.name) if one.name in ("subject", "body") else one for one in columns)
    return select(*shown).where(table.c.party == seen_by)


def _compress(text: str | None) -> bytes | None:
    return None if text is None else zlib.compress(text.encode())

"""Outages of the gateway (Q1.2.1), and suspensions of the Balancing Mechanism (Q5.4)."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

from sqlalchemy import Column, Index, Integer, Table, Text, func, select, update

from asdp.bm.submissions.repository import submissions
from asdp.bm.submissions.repository.submissions import Channel
from asdp.core.columns import Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.core.db.paging import Page
from asdp.core.errors import NotFound
from asdp.time.span import NEVER, Span

table = Table(
    "bm_interruptions",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("kind", Text, nullable=False),
    Column("start", Instant, nullable=False),
    Column("until", Instant, nullable=False),
    Column("notice_given", Instant, nullable=False),
    Column("note", Text, nullable=False),
    Column("arrived", Integer, nullable=False, default=0),
    Column("review_at", Instant),
    Index(None, "kind", "until"),
    Index(None, "review_at"),
)


class Kind(StrEnum):
    OUTAGE = "outage"
    SUSPENSION = "suspension"


@dataclass(frozen=True, slots=True, kw_only=True)
class Interruption:
    id: int
    kind: str
    start: datetime
    until: datetime
    """`NEVER` while its end is not known. It is `start` for one that was called off."""
    notice_given: datetime
    note: str
    arrived: int = 0
    """Submissions that had been taken in an outage before it was recorded."""
    review_at: datetime | None = None
    """Its start until that has been acted on, and then its end."""

    @property
    def span(self) -> Span:
        return Span(self.start, self.until)

    def state(self, now: datetime) -> str:
        if not self.span.length:
            return "called_off"
        return "planned" if now < self.start else "in_force" if now < self.until else "ended"


def add(tx: Transaction, kind: Kind, start: datetime, until: datetime = NEVER, *, note: str = "") -> int:
    row = {"kind": kind, "start": start, "until": until, "notice_given": tx.now, "note": note}
    return int(tx.scalar(table.insert().values(row).returning(table.c.id)))


def during(tx: Transaction, kind: Kind, span: Span) -> list[Interruption]:
    """In time order. No two of a kind overlap."""
    query = select(table).filter_by(kind=kind).where(table.c.until > span.start, table.c.start < span.end)
    found = (Interruption(**row._mapping) for row in tx.execute(query.order_by(table.c.start)))
    return [each for each in found if each.span.length]


def get(tx: Transaction, kind: Kind, interruption_id: int) -> Interruption:
    if (row := tx.execute(select(table).filter_by(kind=kind, id=interruption_id)).first()) is None:
        raise NotFound(f"there is no {kind} {interruption_id}")
    return Interruption(**row._mapping)


def change(tx: Transaction, held: Interruption, **changes: object) -> Interruption:
    row = tx.execute(update(table).filter_by(id=held.id).values(changes).returning(table)).one()
    return Interruption(**row._mapping)


def history(tx: Transaction, kind: Kind, page: Page) -> list[Interruption]:
    return [
        Interruption(**row._mapping) for row in tx.execute(page.apply(select(table).filter_by(kind=kind), table.c.id))
    ]


def to_review(tx: Transaction) -> list[Interruption]:
    query = select(table).where(table.c.review_at <= tx.now).order_by(table.c.review_at)
    return [Interruption(**row._mapping) for row in tx.execute(query)]


def next_review(tx: Transaction, *, after: datetime) -> datetime | None:
    moment: datetime | None = tx.scalar(select(func.min(table.c.review_at)).where(table.c.review_at > after))
    return moment


def submissions_in(tx: Transaction, span: Span) -> int:
    """By the channels that an outage closes."""
    its = submissions.table.c
    electronic = its.channel.in_([Channel.EDT, Channel.EDT_STAR, Channel.EDL])
    return int(tx.scalar(select(func.count()).where(electronic, its.notified >= span.start, its.notified < span.end)))

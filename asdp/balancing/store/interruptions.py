"""Outages of the gateway (Q1.2.1), and suspensions of the Balancing Mechanism (Q5.4)."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

from sqlalchemy import Column, Index, Table, Text, select

from asdp.core.columns import Instant, Serial, metadata
from asdp.core.database import Transaction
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
    Index(None, "kind", "until"),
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

    @property
    def span(self) -> Span:
        return Span(self.start, self.until)


def add(tx: Transaction, kind: Kind, start: datetime, until: datetime = NEVER, *, note: str = "") -> int:
    row = {"kind": kind, "start": start, "until": until, "notice_given": tx.now, "note": note}
    return int(tx.scalar(table.insert().values(row).returning(table.c.id)))


def during(tx: Transaction, kind: Kind, span: Span) -> list[Interruption]:
    """In time order. No two of a kind overlap."""
    query = select(table).filter_by(kind=kind).where(table.c.until > span.start, table.c.start < span.end)
    found = (Interruption(**row._mapping) for row in tx.execute(query.order_by(table.c.start)))
    return [each for each in found if each.span.length]

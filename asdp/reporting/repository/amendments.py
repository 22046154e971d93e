"""Notes that something about a time has changed, kept until whoever reported on that time has looked again."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from sqlalchemy import Column, Table, Text, delete, select

from asdp.core.columns import Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.time.span import Span

table = Table(
    "amendments",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("source", Text, nullable=False),
    Column("since", Instant, nullable=False),
    Column("until", Instant, nullable=False),
)


class Amendment(NamedTuple):
    id: int
    source: str
    span: Span


def note(tx: Transaction, source: str, spans: Iterable[Span]) -> None:
    if rows := [{"source": source, "since": span.start, "until": span.end} for span in spans]:
        tx.execute(table.insert(), rows)


def oldest(tx: Transaction, sources: Collection[str], limit: int) -> list[Amendment]:
    rows = tx.execute(select(table).where(table.c.source.in_(sources)).order_by(table.c.id).limit(limit))
    return [Amendment(row.id, row.source, Span(row.since, row.until)) for row in rows]


def remove(tx: Transaction, ids: Collection[int]) -> None:
    if ids:
        tx.execute(delete(table).where(table.c.id.in_(ids)))

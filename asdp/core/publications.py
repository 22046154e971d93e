"""Reports to outside bodies, numbered in the order in which they were made. A correction is a new version."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from datetime import datetime
from operator import attrgetter

from sqlalchemy import Column, Index, Integer, Table, Text, select

from asdp.core.batching import batched
from asdp.core.columns import Instant, Serial, metadata
from asdp.core.database import Transaction

table = Table(
    "publications",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("dataset", Text, nullable=False),
    Column("recipient", Text, nullable=False),
    Column("stage", Text, nullable=False),
    Column("subject", Text, nullable=False),
    Column("version", Integer, nullable=False),
    Column("due", Instant, nullable=False),
    Column("published", Instant, nullable=False),
    Column("rows", Text, nullable=False),
    Index(None, "dataset", "id"),
    Index("ix_publications_versions", "subject", "dataset", "recipient", "stage", "version", unique=True),
)

_IDENTITY = ("subject", "dataset", "recipient", "stage")
_BATCH = 200


@dataclass(frozen=True, slots=True, kw_only=True)
class Draft:
    dataset: str
    recipient: str
    stage: str
    subject: str
    """What it reports on, such as a day. Drafts that share these four are versions of one report."""
    due: datetime
    rows: str
    """A JSON array, kept as text so that it always reads the same."""
    even_if_empty: bool = True


@dataclass(frozen=True, slots=True, kw_only=True)
class Publication:
    id: int
    dataset: str
    recipient: str
    stage: str
    subject: str
    version: int
    due: datetime
    published: datetime
    rows: str


def publish(tx: Transaction, drafts: Iterable[Draft]) -> None:
    """Each one that differs from its last version."""
    tx.take_turn("publications")  # Numbers commit in order, so no cursor passes one that is still to appear.
    for batch in batched(drafts, _BATCH):
        query = select(*table.c[*_IDENTITY, "version", "rows"]).where(table.c.subject.in_({it.subject for it in batch}))
        last = {tuple(row[:-2]): (row.version, row.rows) for row in tx.execute(query.order_by(table.c.id))}
        fresh = []
        for draft in batch:
            identity = attrgetter(*_IDENTITY)(draft)
            version, before = last.get(identity, (0, None if draft.even_if_empty else "[]"))
            if draft.rows != before:
                last[identity] = version + 1, draft.rows
                content = {"version": version + 1, "due": draft.due, "published": tx.now, "rows": draft.rows}
                fresh.append(dict(zip(_IDENTITY, identity, strict=True)) | content)
        if fresh:
            tx.execute(table.insert(), fresh)


def latest_rows(tx: Transaction, dataset: str, subjects: Collection[str]) -> dict[str, str]:
    query = select(table.c.subject, table.c.rows).filter_by(dataset=dataset).where(table.c.subject.in_(subjects))
    return {row.subject: row.rows for row in tx.execute(query.order_by(table.c.id))}


def after(tx: Transaction, cursor: int, *, limit: int, dataset: str | None, recipient: str | None) -> list[Publication]:
    filters = {name: value for name, value in (("dataset", dataset), ("recipient", recipient)) if value}
    query = select(table).filter_by(**filters).where(table.c.id > cursor).order_by(table.c.id).limit(limit)
    return [Publication(**row._mapping) for row in tx.execute(query)]

"""Reports to outside bodies, numbered in the order in which they were made. A correction is a new version."""

import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, fields
from datetime import datetime
from functools import cache
from operator import attrgetter
from typing import Any

from sqlalchemy import BigInteger, Column, Index, Integer, Table, Text, bindparam, func, select

from asdp.core.backup import restores
from asdp.core.columns import Instant, Serial, metadata
from asdp.core.concurrency.tasks import batched
from asdp.core.db.database import Insert, Transaction
from asdp.core.db.queries import Page
from asdp.core.errors import NotFound
from asdp.reporting import datasets
from asdp.reporting.fields import published_names
from asdp.reporting.repository import report_parts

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
    Index(None, "dataset", "published"),
    Index("ix_publications_versions", "subject", "dataset", "recipient", "stage", "version", unique=True),
)
# For each dataset, recipient and stage, the publication with the latest deadline. No index could find a rare one.
newest_table = Table(
    "newest_publications",
    metadata,
    *(Column(name, Text, primary_key=True) for name in ("dataset", "recipient", "stage")),
    Column("subject", Text, nullable=False),
    Column("version", Integer, nullable=False),
    Column("due", Instant, nullable=False),
)
# For each report of an event in `datasets.WITH_EVENTS`, the hours that its rows are about.
hours_table = Table(
    "publication_hours",
    metadata,
    Column("dataset", Text, primary_key=True),
    Column("hour", Instant, primary_key=True),
    Column("publication_id", BigInteger, primary_key=True, autoincrement=False),
)

_IDENTITY = ("subject", "dataset", "recipient", "stage")
_BATCH = 200
_PAGE_SIZE = 2_000_000
"""The most stored characters in a page."""


@dataclass(frozen=True, slots=True, kw_only=True)
class ReportDraft:
    dataset: str
    recipient: str
    stage: str
    subject: str
    """What it reports on, such as a day. Drafts that share these four are versions of one report."""
    due: datetime
    rows: str
    """A JSON array, kept as text so that it always reads the same, or a list of its `report_parts`."""
    even_if_empty: bool = True
    published: datetime | None = None
    """When it counts as published, if that is not now. A sandbox sends reports ahead of its clock."""


@dataclass(frozen=True, slots=True, kw_only=True)
class PublicationSummary:
    id: int
    dataset: str
    recipient: str
    stage: str
    subject: str
    version: int
    due: datetime
    published: datetime


@dataclass(frozen=True, slots=True, kw_only=True)
class Publication(PublicationSummary):
    rows: str
    """As they are stored. `report_parts.to_pieces` gives their text."""


_summaries = select(*table.c[*(field.name for field in fields(PublicationSummary))])
_later = table.alias()
_IS_LATER = (*(_later.c[name] == table.c[name] for name in _IDENTITY), _later.c.version > table.c.version)
_SUPERSEDED = select(_later.c.id).where(*_IS_LATER).exists()
_last_versions = (
    select(*table.c[*_IDENTITY, "version", "rows"])
    .where(*(table.c[name].in_(bindparam(name, expanding=True)) for name in ("subject", "dataset")), ~_SUPERSEDED)
    .order_by(table.c.id)
)
_highest_id = select(func.max(table.c.id))
_insert = table.insert()
_insert_hours = hours_table.insert()
_HOURS = {
    name: re.compile(f'"{published_names(dataset.row)[str(dataset.time)]}":"(.{{13}})')
    for name, dataset in datasets.WITH_EVENTS.items()
}
"""Finds each row's hour. Decoding the rows would keep the lock for longer."""


def lock(tx: Transaction) -> None:
    """Wait for other publishers, so that numbers commit in order and no reader passes one that is still to appear."""
    tx.advisory_lock("publications")


def publish(tx: Transaction, drafts: Iterable[ReportDraft]) -> None:
    """Publish each draft that differs from its last version."""
    lock(tx)
    for batch in batched(drafts, _BATCH):
        wanted = {name: list({getattr(draft, name) for draft in batch}) for name in ("subject", "dataset")}
        last = {tuple(row[:-2]): (row.version, row.rows) for row in tx.execute(_last_versions, wanted)}
        new_rows = []
        for draft in batch:
            identity = attrgetter(*_IDENTITY)(draft)
            version, before = last.get(identity, (0, None if draft.even_if_empty else "[]"))
            if before is None or not report_parts.have_same_text(tx, draft.rows, before):
                last[identity] = version + 1, draft.rows
                published = draft.published or tx.now
                content = {"version": version + 1, "due": draft.due, "published": published, "rows": draft.rows}
                new_rows.append(dict(zip(_IDENTITY, identity, strict=True)) | content)
        if new_rows:
            first = restores.next_number(tx, table.name, tx.scalar(_highest_id))
            new_rows = [row | {"id": number} for number, row in enumerate(new_rows, first)]
            tx.execute(_insert, new_rows)
            if hours := list(_list_hours(new_rows)):
                tx.execute(_insert_hours, hours)
            _update_newest(tx, new_rows)


def get_publication(tx: Transaction, publication_id: int) -> Publication:
    if (row := tx.execute(select(table).filter_by(id=publication_id)).first()) is None:
        raise NotFound(f"there is no publication {publication_id}")
    return Publication(**row._mapping)


def search_publications(tx: Transaction, page: Page, **filters: str) -> list[PublicationSummary]:
    query = _summaries.filter_by(**{name: value for name, value in filters.items() if value})
    return [PublicationSummary(**row._mapping) for row in tx.execute(page.apply(query, table.c.id))]


def newer_versions(tx: Transaction, ids: Collection[int]) -> dict[int, int]:
    """Return the ID of the newest version, for each of these publications that has a later one."""
    query = select(table.c.id, func.max(_later.c.id)).where(table.c.id.in_(ids), *_IS_LATER).group_by(table.c.id)
    return {row[0]: row[1] for row in tx.execute(query)}


def latest_summaries(tx: Transaction) -> dict[tuple[str, str, str], PublicationSummary]:
    """Return the publication with the latest deadline, for each dataset, recipient and stage."""
    is_newest = (table.c[name] == newest_table.c[name] for name in (*_IDENTITY, "version"))
    ids = list(tx.scalars(select(select(table.c.id).where(*is_newest).scalar_subquery()).select_from(newest_table)))
    rows = tx.execute(_summaries.where(table.c.id.in_(ids)))
    return {(row.dataset, row.recipient, row.stage): PublicationSummary(**row._mapping) for row in rows}


def latest_rows(tx: Transaction, dataset: str, subjects: Collection[str]) -> dict[str, str]:
    query = select(table.c.subject, table.c.rows).filter_by(dataset=dataset).where(table.c.subject.in_(subjects))
    return {row.subject: row.rows for row in tx.execute(query.where(~_SUPERSEDED).order_by(table.c.id))}


def list_after(
    tx: Transaction, cursor: int, *, limit: int, dataset: str | None, recipient: str | None
) -> list[Publication]:
    """Return the publications after a cursor: fewer than `limit`, if they are large."""
    filters = {name: value for name, value in (("dataset", dataset), ("recipient", recipient)) if value}
    query = select(table).filter_by(**filters).where(table.c.id > cursor).order_by(table.c.id).limit(limit)
    # PostgreSQL knows a text's size in bytes without reading it.
    length = func.length if tx.is_sqlite else func.octet_length
    count = size = 0
    with tx.execute(query.with_only_columns(length(table.c.rows))) as sizes:
        while size < _PAGE_SIZE and (row := sizes.fetchone()):
            count += 1
            size += row[0]
    return [Publication(**row._mapping) for row in tx.execute(query.limit(count))]


def _list_hours(published: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    for row in published:
        if row["stage"] == "event" and (pattern := _HOURS.get(row["dataset"])):
            for hour in map("{}:00Z".format, set(pattern.findall(row["rows"]))):
                yield {"dataset": row["dataset"], "hour": datetime.fromisoformat(hour), "publication_id": row["id"]}


def _update_newest(tx: Transaction, published: list[dict[str, Any]]) -> None:
    in_order = sorted(published, key=lambda row: row["due"])
    rows = {
        (row["dataset"], row["recipient"], row["stage"]): {column.name: row[column.name] for column in newest_table.c}
        for row in in_order
    }
    tx.execute(_replace_newest(tx.insert(newest_table)), list(rows.values()))


@cache
def _replace_newest(insert: Insert) -> Insert:
    changes = {name: insert.excluded[name] for name in ("subject", "version", "due")}
    later = insert.excluded.due >= newest_table.c.due
    return insert.on_conflict_do_update(index_elements=list(newest_table.primary_key), set_=changes, where=later)


def published_subjects(tx: Transaction, dataset: str, subjects: Collection[str]) -> set[str]:
    """Return those of the subjects that have been published."""
    return set(tx.scalars(select(table.c.subject).filter_by(dataset=dataset).where(table.c.subject.in_(subjects))))


def first_deadline(tx: Transaction, dataset: str) -> datetime:
    """Return the deadline of a dataset's first publication. There must be one."""
    due: datetime = tx.scalar(select(table.c.due).filter_by(dataset=dataset).order_by(table.c.id).limit(1))
    return due

"""Reports that are ready for the BMRA, and wait for an outage to end."""

from collections.abc import Collection, Sequence
from dataclasses import asdict
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import Boolean, Column, Table, Text, delete, func, select

from asdp.core.columns import Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.reporting.repository.publications import Draft

table = Table(
    "held_reports",
    metadata,
    Column("id", Serial, primary_key=True),
    *(Column(name, Text, nullable=False) for name in ("dataset", "recipient", "stage", "subject")),
    Column("since", Instant, nullable=False),
    Column("due", Instant, nullable=False),
    Column("even_if_empty", Boolean, nullable=False),
    Column("rows", Text, nullable=False),
)


class Outgoing(NamedTuple):
    since: datetime
    """When the time allowed for it began."""
    draft: Draft


class Waiting(NamedTuple):
    subject: str
    since: datetime
    due: datetime
    """Before any outage has extended it."""


def add(tx: Transaction, outgoing: Sequence[Outgoing]) -> None:
    if outgoing:
        tx.execute(table.insert(), [asdict(draft) | {"since": since} for since, draft in outgoing])


def is_empty(tx: Transaction) -> bool:
    return tx.scalar(select(table.c.id).limit(1)) is None


def oldest(tx: Transaction) -> dict[tuple[str, str, str], Waiting]:
    """Return the report that has been held longest, for each dataset, recipient and stage.

    One with no rows may never be sent, so it is chosen only if there is no other.
    """
    flow, other = ("dataset", "recipient", "stage"), table.alias()
    groups = select(*table.c[*flow], func.min(table.c.id).label("id")).group_by(*table.c[*flow]).subquery()
    to_send = select(other.c.id).where(*(other.c[name] == groups.c[name] for name in flow))
    to_send = to_send.where(other.c.even_if_empty | (other.c.rows != "[]")).order_by(other.c.id).limit(1)
    ids = list(tx.scalars(select(func.coalesce(to_send.scalar_subquery(), groups.c.id)).select_from(groups)))
    rows = tx.execute(select(*table.c[*flow, *Waiting._fields]).where(table.c.id.in_(ids)))
    return {(row[0], row[1], row[2]): Waiting(*row[3:]) for row in rows}


def take(tx: Transaction, *, limit: int) -> list[Outgoing]:
    """The oldest, which are then held no longer."""
    rows = [row._asdict() for row in tx.execute(select(table).order_by(table.c.id).limit(limit))]
    if ids := [row.pop("id") for row in rows]:
        tx.execute(delete(table).where(table.c.id.in_(ids)))
    return [Outgoing(row.pop("since"), Draft(**row)) for row in rows]


def latest_rows(tx: Transaction, dataset: str, subjects: Collection[str]) -> dict[str, str]:
    query = select(table.c.subject, table.c.rows).filter_by(dataset=dataset).where(table.c.subject.in_(subjects))
    return {row.subject: row.rows for row in tx.execute(query.order_by(table.c.id))}

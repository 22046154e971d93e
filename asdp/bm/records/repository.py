"""The table of BC1's records. A row is never rewritten or removed, only marked as withdrawn."""

from collections.abc import Collection
from dataclasses import asdict
from datetime import datetime

from sqlalchemy import JSON, Boolean, Column, ForeignKey, Index, Table, Text, case, func, select, update

from asdp.bm.records.rules import STANDING_KINDS, Bc1Record, RecordEntry, RecordKind
from asdp.bm.register import repository as register_repository
from asdp.core.columns import Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.core.db.queries import Page, from_row, get_row
from asdp.time.span import Span

records_table = Table(
    "bm_records",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("kind", Text, nullable=False),
    Column("unit", Text, ForeignKey(register_repository.units_table.c.name)),
    Column("party", Text),
    Column("start", Instant, nullable=False),
    Column("until", Instant, nullable=False),
    Column("details", JSON, nullable=False),
    Column("received", Instant, nullable=False),
    Column("actor", Text, nullable=False),
    Column("late", Boolean, nullable=False),
    Column("replaces", Serial),
    Column("withdrawn", Instant),
    Index(None, "kind", "until"),
    Index(None, "unit", "received"),
)


def create_record(tx: Transaction, entry: RecordEntry, *, actor: str, late: bool, replaces: int | None) -> Bc1Record:
    insert = records_table.insert().values(received=tx.now, actor=actor, late=late, replaces=replaces, **asdict(entry))
    return from_row(Bc1Record, tx.execute(insert.returning(records_table)).one())


def mark_withdrawn(tx: Transaction, record_id: int) -> None:
    tx.execute(update(records_table).filter_by(id=record_id).values(withdrawn=tx.now))


def get_record(tx: Transaction, record_id: int, *, lock: bool = False) -> Bc1Record:
    return from_row(Bc1Record, get_row(tx, records_table, record_id, "record", lock=lock))


def list_in_force(
    tx: Transaction,
    span: Span,
    kinds: Collection[RecordKind] = tuple(RecordKind),
    *,
    only: Collection[str] | None = None,
    without: int | None = None,
) -> list[Bc1Record]:
    """Return the records in force at some time in the span, in order of start.

    `only` names BM units. The record numbered `without` is taken to have been withdrawn.
    """
    columns = records_table.c
    # Only the latest of each group is in force. Standing records that start before the span form one group, and those
    # that start on the same day within it form another. Any other record is a group of its own.
    group = (
        case((columns.kind.not_in(STANDING_KINDS), columns.id)),
        case((columns.start > span.start, columns.start)),
        *columns["kind", "unit", "party"],
    )
    position = func.row_number().over(partition_by=group, order_by=(columns.start.desc(), columns.id.desc()))
    query = select(columns.id, position.label("position")).where(columns.kind.in_(kinds), columns.withdrawn.is_(None))
    query = query.where(columns.until > span.start, columns.start < span.end, columns.id != without)
    ranked = (query if only is None else query.where(columns.unit.in_(only))).subquery()
    latest = select(records_table).where(columns.id.in_(select(ranked.c.id).where(ranked.c.position == 1)))
    return [from_row(Bc1Record, row) for row in tx.execute(latest.order_by(columns.start, columns.id))]


def list_records(tx: Transaction, page: Page, *, unit: str | None = None) -> list[Bc1Record]:
    query = select(records_table).filter_by(unit=unit) if unit else select(records_table)
    return [from_row(Bc1Record, row) for row in tx.execute(page.apply(query, records_table.c.id))]


def count_since(tx: Transaction, unit: str, moment: datetime) -> int:
    return int(tx.scalar(select(func.count()).where(records_table.c.unit == unit, records_table.c.received > moment)))

"""The register of BC1's records. A row is never rewritten or removed, only marked as withdrawn."""

from collections.abc import Collection
from dataclasses import asdict
from datetime import datetime
from typing import Any

from sqlalchemy import JSON, Boolean, Column, ForeignKey, Index, Row, Table, Text, case, func, select, update

from asdp.bm.records.rules import STANDING_KINDS, Bc1Record, RecordEntry, RecordKind
from asdp.bm.register import repository as register_repository
from asdp.core.columns import Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.core.db.queries import Page
from asdp.core.errors import NotFound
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
    return _record(tx.execute(insert.returning(records_table)).one())


def mark_withdrawn(tx: Transaction, record_id: int) -> bool:
    """False if it has been withdrawn already."""
    return bool(
        tx.execute(update(records_table).filter_by(id=record_id, withdrawn=None).values(withdrawn=tx.now)).rowcount
    )


def get_record(tx: Transaction, record_id: int) -> Bc1Record:
    if (row := tx.execute(select(records_table).filter_by(id=record_id)).first()) is None:
        raise NotFound(f"there is no record {record_id}")
    return _record(row)


def list_in_force(
    tx: Transaction,
    span: Span,
    kinds: Collection[RecordKind] = tuple(RecordKind),
    *,
    only: Collection[str] | None = None,
) -> list[Bc1Record]:
    """At some time in the span, in order of start. `only` names BM units."""
    column = records_table.c
    # Of a standing kind, those from before the span are rivals, and so are those for one day within it.
    rivals = (
        case((column.kind.not_in(STANDING_KINDS), column.id)),
        case((column.start > span.start, column.start)),
        *column["kind", "unit", "party"],
    )
    place = func.row_number().over(partition_by=rivals, order_by=(column.start.desc(), column.id.desc()))
    query = select(column.id, place.label("place")).where(column.kind.in_(kinds), column.withdrawn.is_(None))
    query = query.where(column.until > span.start, column.start < span.end)
    ranked = (query if only is None else query.where(column.unit.in_(only))).subquery()
    winners = select(records_table).where(column.id.in_(select(ranked.c.id).where(ranked.c.place == 1)))
    return [_record(row) for row in tx.execute(winners.order_by(column.start, column.id))]


def list_records(tx: Transaction, page: Page, *, unit: str | None = None) -> list[Bc1Record]:
    query = select(records_table).filter_by(unit=unit) if unit else select(records_table)
    return [_record(row) for row in tx.execute(page.apply(query, records_table.c.id))]


def count_since(tx: Transaction, unit: str, moment: datetime) -> int:
    return int(tx.scalar(select(func.count()).where(records_table.c.unit == unit, records_table.c.received > moment)))


def _record(row: Row[*tuple[Any, ...]]) -> Bc1Record:
    stored = row._asdict()
    return Bc1Record(kind=RecordKind(stored.pop("kind")), **stored)

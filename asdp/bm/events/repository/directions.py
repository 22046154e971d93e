"""Directions that historic price limits are to apply (Q5.5)."""

from dataclasses import asdict
from datetime import datetime
from decimal import Decimal
from typing import Any

from pydantic_core import to_jsonable_python
from sqlalchemy import JSON, Column, Date, Index, Select, Table, Text, func, select, update

from asdp.bm.events.rules.price_limits import Direction, Limits
from asdp.core.columns import Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.core.db.paging import Page
from asdp.core.errors import NotFound
from asdp.time.days import GATE_CLOSURE
from asdp.time.span import Span

TURN = "price limits"
"""Whoever changes a direction takes it first."""

table = Table(
    "bm_price_directions",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("given_on", Date, nullable=False),
    Column("start", Instant, nullable=False),
    Column("until", Instant, nullable=False),
    Column("historic_first", Date, nullable=False),
    Column("historic_last", Date, nullable=False),
    Column("note", Text, nullable=False),
    Column("limits", JSON, nullable=False),
    Column("next_period", Instant, nullable=False),
    Column("revised", JSON, nullable=False),
    Column("review_at", Instant),
    Index(None, "review_at"),
)


def add(tx: Transaction, direction: Direction) -> Direction:
    """It is given its ID."""
    return get(tx, tx.scalar(table.insert().values(_row(direction)).returning(table.c.id)))


def save(tx: Transaction, direction: Direction) -> Direction:
    tx.execute(update(table).filter_by(id=direction.id).values(_row(direction)))
    return direction


def get(tx: Transaction, direction_id: int) -> Direction:
    for found in _read(tx, select(table).filter_by(id=direction_id)):
        return found
    raise NotFound(f"there is no direction {direction_id}")


def during(tx: Transaction, span: Span) -> list[Direction]:
    found = _read(tx, select(table).where(table.c.until > span.start, table.c.start < span.end))
    return [each for each in found if each.span.length]


def history(tx: Transaction, page: Page) -> list[Direction]:
    return _read(tx, page.apply(select(table), table.c.id))


def to_review(tx: Transaction) -> list[int]:
    return list(tx.scalars(select(table.c.id).where(table.c.review_at <= tx.now)))


def next_review(tx: Transaction, *, after: datetime) -> datetime | None:
    moment: datetime | None = tx.scalar(select(func.min(table.c.review_at)).where(table.c.review_at > after))
    return moment


def _row(direction: Direction) -> dict[str, Any]:
    row: dict[str, Any] = asdict(direction) | to_jsonable_python(
        {"limits": direction.limits, "revised": sorted(direction.revised)}
    )
    del row["id"]
    return row | {"review_at": None if direction.finished else direction.next_period - GATE_CLOSURE}


def _read(tx: Transaction, query: Select[*tuple[Any, ...]]) -> list[Direction]:
    found = []
    for row in (each._asdict() for each in tx.execute(query)):
        del row["review_at"]
        limits = {
            unit: Limits._make([*(it and Decimal(it) for it in prices), by_panel])
            for unit, (*prices, by_panel) in row.pop("limits").items()
        }
        revised = frozenset(map(datetime.fromisoformat, row.pop("revised")))
        found.append(Direction(limits=limits, revised=revised, **row))
    return found

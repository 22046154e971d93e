"""Demand forecasts. A revision is a new row, which holds both of the period's figures as they then stood."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime
from typing import Any

from sqlalchemy import Column, Index, Integer, Row, Table, Text, func, select

from asdp.bm.margin.rules.margin import Forecast
from asdp.core.columns import Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.time.span import Span

table = Table(
    "bm_forecasts",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("boundary", Text, nullable=False),
    Column("start", Instant, nullable=False),
    Column("national_demand", Integer),
    Column("transmission_demand", Integer),
    Column("received", Instant, nullable=False),
    Column("actor", Text, nullable=False),
    Index(None, "start"),
)


def add(tx: Transaction, given: Mapping[tuple[str, datetime], Forecast], *, actor: str) -> None:
    same = {"received": tx.now, "actor": actor}
    rows = [{"boundary": name, "start": start, **each._asdict(), **same} for (name, start), each in given.items()]
    tx.execute(table.insert(), rows)


def history(tx: Transaction, span: Span) -> list[Row[*tuple[Any, ...]]]:
    """By period, and then oldest first."""
    query = select(table).where(table.c.start >= span.start, table.c.start < span.end)
    return list(tx.execute(query.order_by(table.c.start, table.c.id)))


def standing(tx: Transaction, span: Span) -> dict[str, dict[datetime, Forecast]]:
    """By boundary, and then by the start of the period."""
    found = defaultdict[str, dict[datetime, Forecast]](dict)
    for row in history(tx, span):
        found[row.boundary][row.start] = Forecast(row.national_demand, row.transmission_demand)
    return found


def count_from(tx: Transaction, start: datetime) -> int:
    return int(tx.scalar(select(func.count()).where(table.c.start >= start)))

"""The operational days whose gaps have been filled."""

from sqlalchemy import Column, Date, Table, func, select

from asdp.core.columns import Instant, metadata
from asdp.core.db.database import Transaction
from asdp.time.days import OperationalDay

table = Table(
    "bm_defaulted_days", metadata, Column("day", Date, primary_key=True), Column("at", Instant, nullable=False)
)


def latest(tx: Transaction) -> OperationalDay | None:
    day = tx.scalar(select(func.max(table.c.day)))
    return OperationalDay(day) if day else None


def claim(tx: Transaction, day: OperationalDay) -> bool:
    """False if another sweep has done it."""
    return bool(tx.scalar(tx.insert_or_ignore(table).values(day=day.date, at=tx.now).returning(table.c.day)))

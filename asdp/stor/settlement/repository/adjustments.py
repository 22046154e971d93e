"""The buy and sell price adjustments (Q6.3.2), which come from outside STOR. Earlier values are in the publications."""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from sqlalchemy import Column, Date, Integer, Table, select

from asdp.core.columns import Exact, metadata
from asdp.core.db.database import Transaction

table = Table(
    "price_adjustments",
    metadata,
    Column("date", Date, primary_key=True),
    Column("period", Integer, primary_key=True),
    Column("buy", Exact, nullable=False),
    Column("sell", Exact, nullable=False),
)


class Adjustment(NamedTuple):
    """In £/MWh."""

    buy: Decimal = Decimal(0)
    sell: Decimal = Decimal(0)


def save(tx: Transaction, day: date, by_period: Mapping[int, Adjustment]) -> None:
    tx.upsert(table, *({"date": day, "period": number} | each._asdict() for number, each in by_period.items()))


def of(tx: Transaction, day: date) -> dict[int, Adjustment]:
    rows = tx.execute(select(table).filter_by(date=day).order_by(table.c.period))
    return {row.period: Adjustment(row.buy, row.sell) for row in rows}

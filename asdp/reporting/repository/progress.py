"""How far reporting has got."""

from datetime import datetime
from enum import IntEnum
from typing import NamedTuple

from sqlalchemy import BigInteger, Column, Integer, Table, select, update

from asdp.core.columns import Instant, metadata
from asdp.core.db.database import Transaction

table = Table(
    "reporting_progress",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("reached", Instant),
    Column("turn", BigInteger, nullable=False),
)


class Market(IntEnum):
    STOR = 1
    BM = 2


class Progress(NamedTuple):
    reached: datetime | None = None
    """Every report that goes out at or before this time has gone."""
    turn: int = 0


def read(tx: Transaction, market: Market) -> Progress:
    return Progress(*tx.execute(select(*table.c[*Progress._fields]).filter_by(id=market.value)).first() or ())


def advance(tx: Transaction, market: Market, seen: Progress, reached: datetime) -> bool:
    """False if another sweep has had its turn since `seen` was read."""
    tx.execute(tx.insert(table).values(id=market.value, turn=0).on_conflict_do_nothing())
    return bool(
        tx.execute(
            update(table).filter_by(id=market.value, turn=seen.turn).values(reached=reached, turn=seen.turn + 1)
        ).rowcount
    )

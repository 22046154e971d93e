"""Reports whose time has come, and which lack something that only a person can supply."""

from collections.abc import Collection
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import Column, Table, Text, delete, select

from asdp.core.columns import Instant, metadata
from asdp.core.db.database import Transaction

table = Table(
    "owed_reports",
    metadata,
    Column("start", Instant, primary_key=True),
    Column("stage", Text, primary_key=True),
    Column("dataset", Text, primary_key=True),
)


class Owed(NamedTuple):
    start: datetime
    stage: str
    dataset: str


def every(tx: Transaction) -> list[Owed]:
    return sorted(Owed(*row) for row in tx.execute(select(table)))


def replace(tx: Transaction, owed: Collection[Owed]) -> None:
    tx.execute(delete(table))
    if owed:
        tx.execute(table.insert(), [each._asdict() for each in owed])

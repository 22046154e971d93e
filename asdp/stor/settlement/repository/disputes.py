"""Metering files that real-time readings contradict, and whether settlement staff have accepted each (ruling 49)."""

from datetime import date, datetime
from typing import NamedTuple

from sqlalchemy import Column, Date, ForeignKey, Integer, Table, Text, delete, select

from asdp.core.columns import Instant, metadata
from asdp.core.db.database import Transaction
from asdp.stor.contracts.repository import contracts

table = Table(
    "disputed_files",
    metadata,
    Column("day", Date, primary_key=True),
    Column("contract_id", Text, ForeignKey(contracts.table.c.id), primary_key=True),
    Column("version", Integer, primary_key=True),
    Column("why", Text, nullable=False),
    Column("accepted_at", Instant),
    Column("accepted_by", Text),
    Column("note", Text),
)


class Dispute(NamedTuple):
    """About one version of a contract's file for an operational day."""

    day: date
    contract_id: str
    version: int
    why: str
    accepted_at: datetime | None = None
    accepted_by: str | None = None
    note: str | None = None


def save(tx: Transaction, dispute: Dispute) -> None:
    tx.upsert(table, dispute._asdict())


def remove(tx: Transaction, dispute: Dispute) -> None:
    tx.execute(delete(table).filter_by(day=dispute.day, contract_id=dispute.contract_id, version=dispute.version))


def get(tx: Transaction, contract_id: str, day: date, version: int) -> Dispute | None:
    row = tx.execute(select(table).filter_by(day=day, contract_id=contract_id, version=version)).first()
    return Dispute(*row) if row else None


def of_day(tx: Transaction, day: date) -> dict[tuple[str, int], Dispute]:
    """Return the day's disputes, by contract and version."""
    return {(row.contract_id, row.version): Dispute(*row) for row in tx.execute(select(table).filter_by(day=day))}

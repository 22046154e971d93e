"""Deadlines as rows: when each contract next needs looking at, and what for."""

from collections.abc import Collection, Mapping
from datetime import datetime

from sqlalchemy import Column, ForeignKey, Index, Table, Text, bindparam, delete, func, select

from asdp.core.columns import Instant, metadata
from asdp.core.db.database import Transaction
from asdp.stor.contracts.repository import contracts

table = Table(
    "timers",
    metadata,
    Column("contract_id", Text, ForeignKey(contracts.table.c.id), primary_key=True),
    Column("kind", Text, primary_key=True),
    Column("due_at", Instant, nullable=False),
    Index(None, "due_at", "kind"),
)
_cancel = delete(table).filter_by(contract_id=bindparam("its_contract"), kind=bindparam("its_kind"))


def set_all(tx: Transaction, kind: str, due: Mapping[str, datetime | None]) -> None:
    """By contract. None cancels."""
    for key, moment in due.items():
        if moment:
            tx.defer(tx.insert_or_replace(table), {"contract_id": key, "kind": kind, "due_at": moment}, subject=key)
        else:
            tx.defer(_cancel, {"its_contract": key, "its_kind": kind}, subject=key)


def due_times(tx: Transaction, kind: str, contract_ids: Collection[str]) -> dict[str, datetime]:
    rows = tx.execute(select(table).where(table.c.kind == kind, table.c.contract_id.in_(contract_ids)))
    return {row.contract_id: row.due_at for row in rows}


def due(tx: Transaction, kinds: Collection[str]) -> dict[str, datetime]:
    """The contracts that have waited longest come first."""
    query = select(*table.c["contract_id", "due_at"]).where(table.c.due_at <= tx.now, table.c.kind.in_(kinds))
    return {row[0]: row[1] for row in tx.execute(query.order_by(table.c.due_at))}


def next_due(tx: Transaction, *, after: datetime) -> datetime | None:
    moment: datetime | None = tx.scalar(select(func.min(table.c.due_at)).where(table.c.due_at > after))
    return moment

"""What settlement staff enter or decide: payment settings, and disputed files."""

from datetime import date, datetime
from typing import NamedTuple

from pydantic import TypeAdapter
from sqlalchemy import Column, Date, Integer, Table, Text, delete, select

from asdp.core.columns import Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.stor.contracts.repository import contract_id_column
from asdp.stor.settlement.rules.payment_settings import PaymentSettings, SettingChange

# Every change is stored, so that every node and every restart calculates the same money.
payment_settings_table = Table(
    "payment_settings",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("name", Text, nullable=False),
    Column("value", Text, nullable=False),
    Column("from_date", Date, nullable=False),
    Column("made_at", Instant, nullable=False),
    Column("made_by", Text, nullable=False),
    Column("note", Text, nullable=False),
)
SETTING_TYPES = {name: TypeAdapter(kind) for name, kind in PaymentSettings.__annotations__.items()}

disputes_table = Table(
    "disputed_files",
    metadata,
    Column("day", Date, primary_key=True),
    contract_id_column(primary_key=True),
    Column("version", Integer, primary_key=True),
    Column("why", Text, nullable=False),
    Column("accepted_at", Instant),
    Column("accepted_by", Text),
    Column("note", Text),
)


def list_setting_changes(tx: Transaction) -> list[SettingChange]:
    """Return every change, in the order in which they were made."""
    rows = tx.execute(select(*payment_settings_table.c[*SettingChange._fields]).order_by(payment_settings_table.c.id))
    return [SettingChange(name, SETTING_TYPES[name].validate_python(value), *rest) for name, value, *rest in rows]


def add_setting_change(tx: Transaction, change: SettingChange) -> None:
    tx.execute(payment_settings_table.insert(), change._asdict())


class Dispute(NamedTuple):
    """A version of a metering file that real-time readings contradict, and whether staff accepted it (ruling 49)."""

    day: date
    contract_id: str
    version: int
    why: str
    accepted_at: datetime | None = None
    accepted_by: str | None = None
    note: str | None = None


def save_dispute(tx: Transaction, dispute: Dispute) -> None:
    tx.upsert(disputes_table, dispute._asdict())


def delete_dispute(tx: Transaction, dispute: Dispute) -> None:
    key = {"day": dispute.day, "contract_id": dispute.contract_id, "version": dispute.version}
    tx.execute(delete(disputes_table).filter_by(**key))


def get_dispute(tx: Transaction, contract_id: str, day: date, version: int) -> Dispute | None:
    row = tx.execute(select(disputes_table).filter_by(day=day, contract_id=contract_id, version=version)).first()
    return Dispute(*row) if row else None


def list_disputes(tx: Transaction, day: date) -> dict[tuple[str, int], Dispute]:
    """Return the day's disputes, by contract and version."""
    rows = tx.execute(select(disputes_table).filter_by(day=day))
    return {(row.contract_id, row.version): Dispute(*row) for row in rows}

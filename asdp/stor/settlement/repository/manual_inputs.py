"""What settlement staff enter or decide: payment settings, disputed files, MSID pairs and price adjustments."""

from collections.abc import Collection, Mapping, Sequence
from datetime import date, datetime
from decimal import Decimal
from typing import NamedTuple

from pydantic import TypeAdapter
from sqlalchemy import Column, Date, ForeignKey, Integer, Table, Text, delete, select

from asdp.core.columns import Exact, Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.settlement.rules.msid_pairs import MsidPair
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
    Column("contract_id", Text, ForeignKey(contract_repository.contracts_table.c.id), primary_key=True),
    Column("version", Integer, primary_key=True),
    Column("why", Text, nullable=False),
    Column("accepted_at", Instant),
    Column("accepted_by", Text),
    Column("note", Text),
)
# These two tables hold only the latest values. Earlier ones are in the publications.
msid_pairs_table = Table(
    "msid_pairs",
    metadata,
    Column("contract_id", Text, ForeignKey(contract_repository.contracts_table.c.id), primary_key=True),
    Column("pairs", Text, nullable=False),
)
_PAIRS = TypeAdapter(list[MsidPair])
price_adjustments_table = Table(
    "price_adjustments",
    metadata,
    Column("date", Date, primary_key=True),
    Column("period", Integer, primary_key=True),
    Column("buy", Exact, nullable=False),
    Column("sell", Exact, nullable=False),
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
    tx.execute(
        delete(disputes_table).filter_by(day=dispute.day, contract_id=dispute.contract_id, version=dispute.version)
    )


def get_dispute(tx: Transaction, contract_id: str, day: date, version: int) -> Dispute | None:
    row = tx.execute(select(disputes_table).filter_by(day=day, contract_id=contract_id, version=version)).first()
    return Dispute(*row) if row else None


def list_disputes(tx: Transaction, day: date) -> dict[tuple[str, int], Dispute]:
    """Return the day's disputes, by contract and version."""
    rows = tx.execute(select(disputes_table).filter_by(day=day))
    return {(row.contract_id, row.version): Dispute(*row) for row in rows}


def save_msid_pairs(tx: Transaction, contract_id: str, pairs: Sequence[MsidPair]) -> None:
    tx.upsert(msid_pairs_table, {"contract_id": contract_id, "pairs": _PAIRS.dump_json(list(pairs)).decode()})


def list_msid_pairs(tx: Transaction, only: Collection[str] | None = None) -> dict[str, list[MsidPair]]:
    query = select(msid_pairs_table)
    if only is not None:
        query = query.where(msid_pairs_table.c.contract_id.in_(only))
    return {row.contract_id: _PAIRS.validate_json(row.pairs) for row in tx.execute(query)}


class PriceAdjustment(NamedTuple):
    """A period's buy and sell price adjustments in £/MWh (Q6.3.2), which come from outside STOR."""

    buy: Decimal = Decimal(0)
    sell: Decimal = Decimal(0)


def save_price_adjustments(tx: Transaction, day: date, by_period: Mapping[int, PriceAdjustment]) -> None:
    rows = ({"date": day, "period": number} | adjustment._asdict() for number, adjustment in by_period.items())
    tx.upsert(price_adjustments_table, *rows)


def get_price_adjustments(tx: Transaction, day: date) -> dict[int, PriceAdjustment]:
    rows = tx.execute(select(price_adjustments_table).filter_by(date=day).order_by(price_adjustments_table.c.period))
    return {row.period: PriceAdjustment(row.buy, row.sell) for row in rows}

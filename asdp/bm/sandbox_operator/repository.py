"""The table of standing orders, each of which has the sandbox operator send one unit acceptances at intervals."""

from dataclasses import asdict, dataclass, fields
from datetime import datetime

from sqlalchemy import BigInteger, Column, ForeignKey, Integer, Table, Text, func, select

from asdp.bm.register.repository import units_table
from asdp.bm.register.versions import Part, versions_table
from asdp.core.columns import Instant, metadata
from asdp.core.db.database import Transaction

table = Table(
    "bm_standing_orders",
    metadata,
    Column("unit", Text, ForeignKey(units_table.c.name), primary_key=True),
    Column("target_mw", Integer),
    Column("minutes", Integer, nullable=False),
    Column("every_min", Integer, nullable=False),
    Column("next_at", Instant, nullable=False),
    Column("tried_at", Instant),
    Column("last_number", Integer),
    Column("why_not", Text),
    Column("idle_version", BigInteger),
)


@dataclass(frozen=True, slots=True, kw_only=True)
class StandingOrder:
    unit: str
    target_mw: int | None
    minutes: int
    every_min: int
    next_at: datetime
    tried_at: datetime | None = None
    last_number: int | None = None
    why_not: str | None = None
    idle_version: int | None = None
    """The version of the unit's data, if that has no PN ahead. The order is not tried again until it changes."""


_select = select(*table.c[*(field.name for field in fields(StandingOrder))]).order_by(table.c.unit)
_data_version = select(versions_table.c.version).filter_by(unit=table.c.unit, part=Part.DATA).scalar_subquery()
_is_active = table.c.idle_version.is_distinct_from(_data_version)
_select_next_time = select(func.min(table.c.next_at)).where(_is_active)


def save_order(tx: Transaction, order: StandingOrder) -> None:
    tx.upsert(table, asdict(order))


def delete_order(tx: Transaction, unit: str) -> bool:
    """Delete a unit's standing order. Return False if it has none."""
    return bool(tx.execute(table.delete().filter_by(unit=unit)).rowcount)


def list_orders(tx: Transaction, agent: str | None) -> list[StandingOrder]:
    """Return the standing orders, or those for one agent's units, in order of unit."""
    query = _select if agent is None else _select.join(units_table).where(units_table.c.agent == agent)
    return [StandingOrder(**row._mapping) for row in tx.execute(query)]


def list_due(tx: Transaction, unit: str | None = None) -> list[StandingOrder]:
    query = _select.where(table.c.next_at <= tx.now, _is_active)
    return [StandingOrder(**row._mapping) for row in tx.execute(query.filter_by(unit=unit) if unit else query)]


def next_time(tx: Transaction) -> datetime | None:
    moment: datetime | None = tx.scalar(_select_next_time)
    return moment

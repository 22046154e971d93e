"""The register of BM units."""

from dataclasses import asdict, fields
from datetime import datetime
from typing import Any

from sqlalchemy import Boolean, Column, ForeignKey, Row, Table, Text, func, select

from asdp.bm.register.repository import agents
from asdp.bm.rules.unit import DefaultRule, Unit
from asdp.core.columns import Exact, Instant, metadata
from asdp.core.db.database import Transaction
from asdp.core.errors import NotFound

table = Table(
    "bm_units",
    metadata,
    Column("name", Text, primary_key=True),
    Column("agent", Text, ForeignKey(agents.table.c.name), nullable=False),
    Column("cec_mw", Exact, nullable=False),
    Column("has_edl", Boolean, nullable=False),
    Column("interconnector", Boolean, nullable=False),
    Column("default_rule", Text, nullable=False),
    Column("registered", Instant, nullable=False),
)
_units = select(*table.c[*(each.name for each in fields(Unit))])


def save(tx: Transaction, unit: Unit) -> None:
    insert = tx.insert(table).values(registered=tx.now, **asdict(unit))
    tx.execute(insert.on_conflict_do_update(index_elements=[table.c.name], set_=asdict(unit)))


def get(tx: Transaction, name: str, *, lock: bool = False) -> Unit:
    query = _units.where(table.c.name == name)
    if (row := tx.execute(query.with_for_update(key_share=True) if lock else query).first()) is None:
        raise NotFound(f"there is no BM unit {name}")
    return _unit(row)


def every(tx: Transaction, *, registered_by: datetime | None = None) -> dict[str, Unit]:
    """In order of name."""
    query = _units if registered_by is None else _units.where(table.c.registered <= registered_by)
    return dict(sorted((row.name, _unit(row)) for row in tx.execute(query)))


def of_agent(tx: Transaction, agent: str) -> list[str]:
    return list(tx.scalars(select(table.c.name).filter_by(agent=agent)))


def first_registered(tx: Transaction) -> datetime | None:
    """None while the Balancing Mechanism is not in use."""
    moment: datetime | None = tx.scalar(select(func.min(table.c.registered)))
    return moment


def _unit(row: Row[*tuple[Any, ...]]) -> Unit:
    stored = row._asdict()
    return Unit(default_rule=DefaultRule(stored.pop("default_rule")), **stored)

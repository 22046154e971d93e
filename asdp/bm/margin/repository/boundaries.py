"""The register of constraint boundaries."""

from dataclasses import asdict

from sqlalchemy import JSON, Column, Integer, Table, Text, delete, select

from asdp.bm.margin.rules.margin import Boundary, Direction
from asdp.core.columns import metadata
from asdp.core.db.database import Transaction

table = Table(
    "bm_boundaries",
    metadata,
    Column("name", Text, primary_key=True),
    Column("units", JSON, nullable=False),
    Column("limit_mw", Integer, nullable=False),
    Column("direction", Text, nullable=False),
)


def save(tx: Transaction, boundary: Boundary) -> None:
    tx.upsert(table, asdict(boundary))


def remove(tx: Transaction, name: str) -> bool:
    return bool(tx.execute(delete(table).filter_by(name=name)).rowcount)


def every(tx: Transaction) -> dict[str, Boundary]:
    """In order of name."""
    return {
        name: Boundary(name=name, units=units, limit_mw=limit, direction=Direction(direction))
        for name, units, limit, direction in sorted(tx.execute(select(table)))
    }

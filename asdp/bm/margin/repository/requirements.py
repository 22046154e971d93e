"""The margin and NRAPM that the operator requires. One that is withdrawn keeps its row."""

from dataclasses import asdict, fields
from datetime import datetime
from typing import Any

from sqlalchemy import Column, Index, Integer, Row, Table, Text, or_, select, update

from asdp.bm.margin.rules.adequacy import Requirement
from asdp.core.columns import Exact, Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.core.errors import NotFound
from asdp.time.span import Span

table = Table(
    "bm_requirements",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("boundary", Text, nullable=False),
    Column("start", Instant),
    Column("end", Instant),
    Column("margin_mw", Integer),
    Column("nrapm_mw", Integer),
    Column("allowance_percent", Exact),
    Column("set_at", Instant, nullable=False),
    Column("withdrawn", Instant),
    Index(None, "end"),
)
FIGURES = ("margin_mw", "nrapm_mw", "allowance_percent")
_FIELDS = [each.name for each in fields(Requirement)]
_withdraw = update(table).filter_by(withdrawn=None)


def add(tx: Transaction, requirement: Requirement) -> int:
    return int(tx.scalar(table.insert().values(set_at=tx.now, **asdict(requirement)).returning(table.c.id)))


def withdraw(tx: Transaction, **matching: object) -> bool:
    """Whether there was any."""
    return bool(tx.execute(_withdraw.filter_by(**matching).values(withdrawn=tx.now)).rowcount)


def during(tx: Transaction, span: Span) -> dict[int, Requirement]:
    """With the defaults, by id and oldest first."""
    within = or_(table.c.end.is_(None), (table.c.end > span.start) & (table.c.start < span.end))
    rows = tx.execute(select(table).filter_by(withdrawn=None).where(within).order_by(table.c.id))
    return {row.id: _requirement(row) for row in rows}


def get(tx: Transaction, number: int, *, in_force: bool = True) -> Requirement:
    """Return a requirement. Without `in_force`, it may be one that has been withdrawn or replaced."""
    row = tx.execute(select(table).filter_by(id=number)).first()
    if row is None or (in_force and row.withdrawn):
        raise NotFound(f"there is no requirement {number} in force")
    return _requirement(row)


def matching(
    tx: Transaction, boundary: str, start: datetime | None, end: datetime | None
) -> tuple[int, Requirement] | None:
    """Return the requirement in force for a boundary and these very times, with its number."""
    query = select(table).filter_by(withdrawn=None, boundary=boundary, start=start, end=end)
    row = tx.execute(query.order_by(table.c.id.desc())).first()
    return (row.id, _requirement(row)) if row else None


def _requirement(row: Row[*tuple[Any, ...]]) -> Requirement:
    return Requirement(**{name: row._mapping[name] for name in _FIELDS})

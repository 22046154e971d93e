"""How fast each agent is sending files, in real time. Nodes share the count."""

from datetime import datetime
from typing import NamedTuple

from sqlalchemy import Column, ForeignKey, Integer, Table, Text, delete, select

from asdp.bm.register.repository import agents
from asdp.core.columns import Instant, metadata
from asdp.core.db.database import Transaction

table = Table(
    "bm_paces",
    metadata,
    Column("agent", Text, ForeignKey(agents.table.c.name), primary_key=True),
    Column("minute_began", Instant, nullable=False),
    Column("files", Integer, nullable=False),
    Column("minutes_over", Integer, nullable=False),
)


class Pace(NamedTuple):
    minute_began: datetime
    files: int
    minutes_over: int
    """How many minutes in a row, just before this one, had too many."""


def get(tx: Transaction, agent: str) -> Pace | None:
    row = tx.execute(select(*table.c[*Pace._fields]).where(table.c.agent == agent)).first()
    return Pace(*row) if row else None


def save(tx: Transaction, agent: str, pace: Pace) -> None:
    tx.upsert(table, {"agent": agent, **pace._asdict()})


def forget(tx: Transaction, agent: str) -> None:
    tx.execute(delete(table).filter_by(agent=agent))

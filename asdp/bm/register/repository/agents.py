"""Trading agents and their logins."""

from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Column, Integer, Table, Text, select, update

from asdp.core.auth.crypto import StoredPassword
from asdp.core.columns import Instant, metadata
from asdp.core.db.database import Transaction
from asdp.core.errors import NotFound

table = Table(
    "bm_agents",
    metadata,
    Column("name", Text, primary_key=True),
    Column("password_hash", Text, nullable=False),
    Column("password_tag", Text, nullable=False),
    Column("last_sequence", Integer, nullable=False),
    Column("locked_at", Instant),
)


@dataclass(frozen=True, slots=True, kw_only=True)
class Agent:
    name: str
    password_hash: str
    password_tag: str
    last_sequence: int = 0
    """The last file number that has been used up."""
    locked_at: datetime | None = None


def set_password(tx: Transaction, name: str, *, password_hash: str, password_tag: str) -> None:
    """A new name is registered."""
    password = {"password_hash": password_hash, "password_tag": password_tag}
    insert = tx.insert(table).values(name=name, last_sequence=0, **password)
    tx.execute(insert.on_conflict_do_update(index_elements=[table.c.name], set_=password))


def change(tx: Transaction, name: str, /, **changes: object) -> None:
    tx.execute(update(table).filter_by(name=name).values(changes))


def get(tx: Transaction, name: str, *, lock: bool = False) -> Agent:
    query = select(table).filter_by(name=name)
    if (row := tx.execute(query.with_for_update(key_share=True) if lock else query).first()) is None:
        raise NotFound(f"there is no trading agent {name}")
    return Agent(**row._mapping)


def passwords(tx: Transaction) -> dict[str, StoredPassword]:
    return {name: StoredPassword(each.password_hash, each.password_tag) for name, each in every(tx).items()}


def every(tx: Transaction) -> dict[str, Agent]:
    return dict(sorted((row.name, Agent(**row._mapping)) for row in tx.execute(select(table))))

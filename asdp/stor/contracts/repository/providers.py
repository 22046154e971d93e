"""Providers and their two logins."""

from collections.abc import Mapping
from typing import Any

from sqlalchemy import Column, Table, Text, select, update

from asdp.core.auth.passwords import Password
from asdp.core.columns import metadata
from asdp.core.db.database import Transaction

table = Table(
    "providers",
    metadata,
    Column("username", Text, primary_key=True),
    Column("password_hash", Text, nullable=False),
    Column("callback_username", Text, nullable=False),
    Column("callback_password_sealed", Text, nullable=False),
    Column("password_tag", Text),
)


def lock(tx: Transaction) -> None:
    """Wait for any other change to the providers to end."""
    tx.advisory_lock("providers")


def credentials(tx: Transaction, username: str) -> dict[str, Any] | None:
    row = tx.execute(select(table).filter_by(username=username)).first()
    return row._asdict() if row else None


def save(tx: Transaction, username: str, credentials: Mapping[str, str | None]) -> None:
    tx.upsert(table, {"username": username, **credentials})


def change(tx: Transaction, username: str, changes: Mapping[str, str]) -> None:
    tx.execute(update(table).filter_by(username=username).values(**changes))


def add_tag(tx: Transaction, username: str, password: Password) -> None:
    same = update(table).filter_by(username=username, password_hash=password.hash)
    tx.execute(same.values(password_tag=password.tag))


def password_hash(tx: Transaction, username: str) -> str | None:
    found: str | None = tx.scalar(select(table.c.password_hash).where(table.c.username == username))
    return found


def passwords(tx: Transaction) -> dict[str, Password]:
    rows = tx.execute(select(*table.c["username", "password_hash", "password_tag"]))
    return {row[0]: Password(row[1], row[2]) for row in rows}


def callback_usernames(tx: Transaction) -> dict[str, str]:
    return {row.username: row.callback_username for row in tx.execute(select(table).order_by(table.c.username))}


def sealed_callback_login(tx: Transaction, username: str) -> tuple[str, str]:
    if (table, username) not in tx.cache:
        tx.cache[table, username] = tx.execute(select(table).where(table.c.username == username)).one()
    row = tx.cache[table, username]
    return row.callback_username, row.callback_password_sealed

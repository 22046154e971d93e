"""Providers and their two logins."""

from collections.abc import Mapping

from sqlalchemy import Column, Table, Text, select, update

from asdp.core.columns import metadata
from asdp.core.database import Transaction

table = Table(
    "providers",
    metadata,
    Column("username", Text, primary_key=True),
    Column("password_hash", Text, nullable=False),
    Column("callback_username", Text, nullable=False),
    Column("callback_password_sealed", Text, nullable=False),
)


def save(
    tx: Transaction, username: str, *, password_hash: str, callback_username: str, callback_password_sealed: str
) -> None:
    callback = {"callback_username": callback_username, "callback_password_sealed": callback_password_sealed}
    tx.upsert(table, {"username": username, "password_hash": password_hash} | callback)


def change(tx: Transaction, username: str, changes: Mapping[str, str]) -> None:
    tx.execute(update(table).filter_by(username=username).values(**changes))


def password_hash(tx: Transaction, username: str) -> str | None:
    found: str | None = tx.scalar(select(table.c.password_hash).where(table.c.username == username))
    return found


def password_hashes(tx: Transaction) -> dict[str, str]:
    return {row.username: row.password_hash for row in tx.execute(select(*table.c["username", "password_hash"]))}


def callback_usernames(tx: Transaction) -> dict[str, str]:
    return {row.username: row.callback_username for row in tx.execute(select(table).order_by(table.c.username))}


def sealed_callback_login(tx: Transaction, username: str) -> tuple[str, str]:
    row = tx.execute(select(table).where(table.c.username == username)).one()
    return row.callback_username, row.callback_password_sealed

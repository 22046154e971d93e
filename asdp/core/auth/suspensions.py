"""Logins that a restore has suspended until an admin confirms them, since any may have been revoked since the backup.

A suspension names the secret's hash. So a new password, or a new token of the same name, is not suspended.
"""

from enum import StrEnum

from sqlalchemy import Column, ColumnElement, Exists, Table, Text, delete, exists, select

from asdp.core.columns import metadata
from asdp.core.db.database import Transaction

REASON = "suspended, because the store was restored from a backup, until an admin confirms it"

table = Table(
    "suspended_logins",
    metadata,
    Column("kind", Text, primary_key=True),
    Column("name", Text, primary_key=True),
    Column("secret_hash", Text, primary_key=True),
)


class LoginKind(StrEnum):
    TOKEN = "token"
    USER = "user"
    PROVIDER = "provider"
    AGENT = "agent"


def is_suspended(kind: LoginKind, name: ColumnElement[str], secret_hash: ColumnElement[str]) -> Exists:
    """Return an SQL condition that is true for a suspended login, given the columns of its own table."""
    return exists().where(table.c.kind == kind.value, table.c.name == name, table.c.secret_hash == secret_hash)


def list_suspended(tx: Transaction, kind: LoginKind) -> set[tuple[str, str]]:
    """Return the name and the secret's hash of each suspended login of this kind."""
    return {(row.name, row.secret_hash) for row in tx.execute(select(table).filter_by(kind=kind))}


def lift(tx: Transaction, kind: LoginKind, name: str) -> None:
    tx.execute(delete(table).filter_by(kind=kind, name=name))

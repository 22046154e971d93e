"""Console sessions. Their times are real ones, so that moving a sandbox's clock signs nobody out."""

import secrets
from collections.abc import Collection

from sqlalchemy import Column, Table, Text, delete, select

from asdp.core.auth import users
from asdp.core.auth.actors import UserName
from asdp.core.auth.passwords import digest
from asdp.core.auth.roles import Actor, Role
from asdp.core.clock import real_now
from asdp.core.columns import Instant, metadata
from asdp.core.db.database import Transaction
from asdp.core.monitoring import audit
from asdp.time.span import HOUR

LIFETIME = 16 * HOUR
"""Longer than a shift, so that nobody is signed out in the middle of one."""

table = Table(
    "sessions",
    metadata,
    Column("digest", Text, primary_key=True),
    Column("name", Text, nullable=False),
    Column("password_hash", Text, nullable=False),
    Column("expires_at", Instant, nullable=False),
)
_holders = select(table.c.digest, *users.table.c["name", "role", "party"]).join(
    table, (table.c.name == users.table.c.name) & (table.c.password_hash == users.table.c.password_hash)
)


def begin(tx: Transaction, name: str, password_hash: str) -> str:
    """Gives the secret for the cookie. It works while the user's hash is still this one."""
    secret, now = secrets.token_urlsafe(32), real_now()
    tx.execute(delete(table).where(table.c.expires_at <= now))
    row = {"digest": digest(secret), "name": name, "password_hash": password_hash, "expires_at": now + LIFETIME}
    tx.execute(table.insert(), row)
    audit.record(tx, actor=UserName(name), action="user.sign-in", subject=name)
    return secret


def end(tx: Transaction, secret: str) -> None:
    tx.execute(delete(table).filter_by(digest=digest(secret)))


def holders_of(tx: Transaction, given: Collection[str]) -> dict[str, Actor]:
    """By secret, for those that have not ended."""
    wanted = {digest(secret): secret for secret in given}
    rows = tx.execute(_holders.where(table.c.digest.in_(wanted), table.c.expires_at > real_now()))
    return {wanted[row.digest]: Actor(UserName(row.name), Role(row.role), row.party) for row in rows}

"""API tokens."""

import secrets
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Column, Table, Text, select, update

from asdp.core import audit
from asdp.core.columns import Instant, Serial, metadata
from asdp.core.database import Transaction
from asdp.core.errors import NotFound
from asdp.core.names import require_name
from asdp.core.passwords import digest
from asdp.core.roles import Actor, Role, require_party

table = Table(
    "tokens",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("name", Text, nullable=False),
    Column("role", Text, nullable=False),
    Column("party", Text),
    Column("digest", Text, nullable=False, unique=True),
    Column("created_at", Instant, nullable=False),
    Column("revoked_at", Instant),
)
_in_force = table.c.revoked_at.is_(None)


@dataclass(frozen=True, slots=True)
class Token:
    name: str
    role: str
    party: str | None
    created_at: datetime


def create(tx: Transaction, name: str, role: Role, *, party: str | None = None, actor: str) -> str:
    """The only time that the token is seen. A name may have several, so that one can be replaced without a gap."""
    require_name(name)
    require_party(role, party)
    token = "asdp_" + secrets.token_urlsafe(32)
    tx.execute(table.insert().values(name=name, role=role, party=party, digest=digest(token), created_at=tx.now))
    audit.record(tx, actor=actor, action="token.create", subject=name, role=role, provider=party)
    return token


def revoke(tx: Transaction, name: str, *, actor: str, keep_newest: bool = False) -> int:
    ids = list(tx.scalars(select(table.c.id).where(table.c.name == name, _in_force).order_by(table.c.id)))
    if not ids:
        raise NotFound(f"there is no token named {name!r}")
    if revoked := ids[:-1] if keep_newest else ids:
        tx.execute(update(table).where(table.c.id.in_(revoked)).values(revoked_at=tx.now))
        audit.record(tx, actor=actor, action="token.revoke", subject=name, count=len(revoked))
    return len(revoked)


def in_force(tx: Transaction) -> list[Token]:
    rows = tx.execute(select(*table.c["name", "role", "party", "created_at"]).where(_in_force).order_by(table.c.id))
    return [Token(*row) for row in rows]


def bearer_of(tx: Transaction, token: str) -> Actor | None:
    row = tx.execute(
        select(*table.c["name", "role", "party"]).where(table.c.digest == digest(token), _in_force)
    ).first()
    return Actor(row.name, Role(row.role), row.party) if row else None

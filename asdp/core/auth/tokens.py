"""API tokens: create, revoke and look up."""

import secrets
from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Column, ColumnElement, Table, Text, bindparam, select, update

from asdp.core.auth import suspensions
from asdp.core.auth.crypto import sha256_hex
from asdp.core.auth.permissions import Actor, Role, TokenName, require_party
from asdp.core.columns import Instant, Serial, metadata
from asdp.core.db import consequences
from asdp.core.db.database import Transaction
from asdp.core.db.versions import Editable
from asdp.core.errors import NotFound
from asdp.core.monitoring import audit
from asdp.core.names import require_valid_name
from asdp.time.text import iso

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
_not_revoked = table.c.revoked_at.is_(None)
_suspended = suspensions.is_suspended(suspensions.LoginKind.TOKEN, table.c.name, table.c.digest)
_by_digest = select(table).where(table.c.digest.in_(bindparam("digests", expanding=True)), _not_revoked, ~_suspended)


@dataclass(frozen=True, slots=True)
class Token:
    name: str
    role: str
    party: str | None
    created_at: datetime
    suspended: bool


def editable(name: str) -> Editable:
    """Return a token that is about to be made. It replaces nothing, but its name may be mistaken for another's."""
    return Editable(
        kind="token",
        name=name,
        lock=lambda tx: tx.advisory_lock("tokens"),
        read=lambda _: None,
        names=lambda tx: (token.name for token in list_active(tx)),
    )


def create(
    tx: Transaction, name: str, role: Role, *, party: str | None = None, actor: str, chosen: str | None = None
) -> str:
    """Create a token and return it. It cannot be read again.

    A name may have several tokens, so that one can be replaced without a gap. Only a sandbox's seed gives a `chosen`
    token, which replaces any that has the same text.
    """
    require_valid_name(name)
    require_party(role, party)
    token = chosen or "asdp_" + secrets.token_urlsafe(32)
    if chosen:
        tx.execute(table.delete().filter_by(digest=sha256_hex(chosen)))
    tx.execute(table.insert().values(name=name, role=role, party=party, digest=sha256_hex(token), created_at=tx.now))
    audit.record(tx, actor=actor, action="token.create", subject=name, role=role, provider=party)
    return token


def revoke(tx: Transaction, name: str, *, actor: str, keep_newest: bool = False) -> int:
    """Revoke the tokens of this name, or all but the newest, and return how many."""
    ids = list(tx.scalars(select(table.c.id).where(table.c.name == name, _not_revoked).order_by(table.c.id)))
    if not ids:
        raise NotFound(f"there is no token named {name!r}")
    revoked = ids[:-1] if keep_newest else ids
    consequences.declare(tx, lambda: _describe_revocations(tx, table.c.id.in_(revoked)))
    if revoked:
        tx.execute(update(table).where(table.c.id.in_(revoked)).values(revoked_at=tx.now))
        audit.record(tx, actor=actor, action="token.revoke", subject=name, count=len(revoked))
    return len(revoked)


def revoke_for_party(tx: Transaction, party: str) -> int:
    """Revoke a party's tokens, and return how many. The caller audits it."""
    return tx.execute(update(table).where(table.c.party == party, _not_revoked).values(revoked_at=tx.now)).rowcount


def describe_revocations_for_party(tx: Transaction, party: str) -> list[str]:
    return _describe_revocations(tx, table.c.party == party)


def _describe_revocations(tx: Transaction, condition: ColumnElement[bool]) -> list[str]:
    """Return a sentence for each of these tokens that is in force, to say that it will be revoked."""
    return [
        f"The {row.role} token {row.name}, made at {iso(row.created_at.replace(microsecond=0))}, stops working."
        for row in tx.execute(select(table).where(condition, _not_revoked).order_by(table.c.id))
    ]


def list_active(tx: Transaction) -> list[Token]:
    """Return the tokens that have not been revoked, oldest first."""
    query = select(*table.c["name", "role", "party", "created_at"], _suspended).where(_not_revoked)
    return [Token(*row) for row in tx.execute(query.order_by(table.c.id))]


def get_actors(tx: Transaction, given: Collection[str]) -> dict[str, Actor]:
    """Return the actor of each given token that is neither revoked nor suspended."""
    by_digest = {sha256_hex(token): token for token in given}
    rows = tx.execute(_by_digest, {"digests": list(by_digest)})
    return {by_digest[row.digest]: Actor(TokenName(row.name), Role(row.role), row.party) for row in rows}

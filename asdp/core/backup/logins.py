"""Suspend every login of a restored store, list those that are suspended, and confirm them.

A provider's messages are still taken meanwhile, or readings and the answer to a cease would be lost. But sending cannot
resume until every provider is confirmed, so a password that has come back to life cannot get a unit dispatched.
"""

from collections.abc import Collection
from dataclasses import dataclass, field

from sqlalchemy import ColumnElement, delete, literal, null, select, true

from asdp.bm.register.repository import agents
from asdp.core.auth import sessions, suspensions, tokens, users
from asdp.core.auth.suspensions import Kind
from asdp.core.db.database import Transaction
from asdp.core.errors import NotFound
from asdp.core.monitoring import audit
from asdp.stor.contracts.repository import providers


@dataclass(frozen=True, slots=True)
class Suspended:
    kind: Kind
    name: str
    roles: list[str]
    """A user's role, or the role of each token of this name."""


@dataclass(frozen=True)
class _Source:
    name: ColumnElement[str]
    secret_hash: ColumnElement[str]
    role: ColumnElement[str] | None = None
    in_force: ColumnElement[bool] = field(default_factory=true)


_SOURCES = {
    Kind.TOKEN: _Source(
        tokens.table.c.name, tokens.table.c.digest, tokens.table.c.role, tokens.table.c.revoked_at.is_(None)
    ),
    Kind.USER: _Source(*users.table.c["name", "password_hash", "role"]),
    Kind.PROVIDER: _Source(*providers.table.c["username", "password_hash"]),
    Kind.AGENT: _Source(*agents.table.c["name", "password_hash"]),
}


def suspend_all(tx: Transaction) -> None:
    """Console sessions are ended instead."""
    tx.execute(delete(sessions.table))
    tx.execute(delete(suspensions.table))
    for kind, source in _SOURCES.items():
        rows = select(literal(kind.value), source.name, source.secret_hash).where(source.in_force)
        tx.execute(suspensions.table.insert().from_select(["kind", "name", "secret_hash"], rows))


def suspended(tx: Transaction) -> list[Suspended]:
    """Leaving out those that have since been revoked, removed or given a new password."""
    found: list[Suspended] = []
    for kind, source in _SOURCES.items():
        query = select(source.name, null() if source.role is None else source.role)
        own: dict[str, Suspended] = {}
        for name, role in tx.execute(
            query.where(source.in_force, suspensions.covers(kind, source.name, source.secret_hash))
        ):
            own.setdefault(name, Suspended(kind, name, [])).roles.extend([role] if role else [])
        found += (own[name] for name in sorted(own))
    return found


def confirm(tx: Transaction, chosen: Collection[tuple[Kind, str]] | None, *, actor: str) -> list[Suspended]:
    """Let these logins work again, or with None all of them. Returns those that it confirmed."""
    waiting = {(each.kind, each.name): each for each in suspended(tx)}
    wanted = list(waiting if chosen is None else dict.fromkeys(chosen))
    for kind, name in wanted:
        if (kind, name) not in waiting:
            raise NotFound(f"no {kind} named {name!r} is suspended, so nothing was confirmed")
        suspensions.lift(tx, kind, name)
        audit.record(tx, actor=actor, action=f"{kind}.confirm", subject=name)
    return [waiting[each] for each in wanted]

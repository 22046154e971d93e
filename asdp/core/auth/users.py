"""Console users and their sessions. Sessions use real time, so moving a sandbox's clock signs nobody out."""

import secrets
from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Column, Delete, Table, Text, Update, delete, select, update

from asdp.core.auth.crypto import hash_password, sha256_hex
from asdp.core.auth.permissions import AGENT_PREFIX, Actor, ActorKind, Role, UserName, kind_of_actor, require_party
from asdp.core.clock import real_now
from asdp.core.columns import Instant, metadata
from asdp.core.db.database import Transaction
from asdp.core.db.versions import Editable, audited
from asdp.core.errors import Invalid, NotFound, Refused
from asdp.core.monitoring import audit
from asdp.core.names import require_valid_name
from asdp.time.span import HOUR

PASSWORD_LENGTHS = range(8, 257)

table = Table(
    "users",
    metadata,
    Column("name", Text, primary_key=True),
    Column("role", Text, nullable=False),
    Column("party", Text),
    Column("password_hash", Text, nullable=False),
    Column("created_at", Instant, nullable=False),
)

SESSION_LIFETIME = 16 * HOUR
"""Longer than a shift, so that nobody is signed out in the middle of one."""

sessions_table = Table(
    "sessions",
    metadata,
    Column("digest", Text, primary_key=True),
    Column("name", Text, nullable=False),
    Column("password_hash", Text, nullable=False),
    Column("expires_at", Instant, nullable=False),
)

_session_users = select(sessions_table.c.digest, *table.c["name", "role", "party"]).join(
    sessions_table, (sessions_table.c.name == table.c.name) & (sessions_table.c.password_hash == table.c.password_hash)
)


@dataclass(frozen=True, slots=True)
class ConsoleUser:
    name: str
    role: Role
    party: str | None
    created_at: datetime


def validate_and_hash(password: str) -> str:
    """Return a password's hash, or raise `Invalid`. Hashing is slow, so call this before the transaction."""
    if len(password) not in PASSWORD_LENGTHS or not password.isprintable():
        raise Invalid(f"password: it must have {PASSWORD_LENGTHS[0]} to {PASSWORD_LENGTHS[-1]} printable characters")
    return hash_password(password)


def editable(name: str) -> Editable:
    def read(tx: Transaction) -> dict[str, object] | None:
        row = tx.execute(select(table).filter_by(name=name)).first()
        return {"role": row.role, "provider": row.party} if row else None

    return Editable(
        kind="user",
        name=name,
        lock=lambda tx: tx.advisory_lock("users"),
        read=read,
        names=lambda tx: tx.scalars(select(table.c.name)),
    )


def create(tx: Transaction, name: str, role: Role, password_hash: str, *, party: str | None, actor: str) -> None:
    require_valid_name(name)
    require_party(role, party)
    row = {"name": name, "role": role, "party": party, "password_hash": password_hash, "created_at": tx.now}
    with audited(tx, editable(name), actor=actor, action="user.create"):
        if tx.scalar(tx.insert_or_ignore(table).values(row).returning(table.c.name)) is None:
            raise Refused(f"there is a user named {name!r} already", reasons=["name_taken"])


def set_role(tx: Transaction, name: str, role: Role, *, party: str | None, actor: str) -> None:
    """Change a user's role. Sessions read it afresh for each request, so they follow at once."""
    require_party(role, party)
    with audited(tx, editable(name), actor=actor, action="user.role"):
        if role is not Role.ADMIN:
            _require_another_admin(tx, name)
        _change(tx, name, update(table).values(role=role, party=party))


def set_password(tx: Transaction, name: str, password_hash: str, *, actor: str) -> None:
    """Change a user's password. That ends their sessions, because each holds the hash that it was opened with."""
    _change(tx, name, update(table).values(password_hash=password_hash))
    audit.record(tx, actor=actor, action="user.password", subject=name)


def remove(tx: Transaction, name: str, *, actor: str, even_the_last_admin: bool = False) -> None:
    if name == actor and kind_of_actor(actor) is ActorKind.USER:
        raise Refused("you cannot remove yourself: ask another admin", reasons=["own_account"])
    with audited(tx, editable(name), actor=actor, action="user.remove"):
        if not even_the_last_admin:
            _require_another_admin(tx, name)
        _change(tx, name, delete(table))


def get_password_hash(tx: Transaction, name: str) -> str | None:
    stored: str | None = tx.scalar(select(table.c.password_hash).filter_by(name=name))
    return stored


def list_all(tx: Transaction) -> list[ConsoleUser]:
    rows = tx.execute(select(table).order_by(table.c.name))
    return [ConsoleUser(row.name, Role(row.role), row.party, row.created_at) for row in rows]


def start_session(tx: Transaction, name: str, password_hash: str) -> str:
    """Start a session, and return the secret for its cookie. It works until the user's password changes."""
    audit.record(tx, actor=UserName(name), action="user.sign-in", subject=name)
    return _add_session(tx, name, password_hash)


def start_agent_session(tx: Transaction, name: str, password_hash: str) -> str:
    """Start a trading agent's session, as `start_session` does a user's."""
    audit.record(tx, actor=Actor.of_agent(name).name, action="bm_agent.sign-in", subject=name)
    return _add_session(tx, AGENT_PREFIX + name, password_hash)


def _add_session(tx: Transaction, name: str, password_hash: str) -> str:
    secret = secrets.token_urlsafe(32)
    now = real_now()
    tx.execute(delete(sessions_table).where(sessions_table.c.expires_at <= now))
    row = {"digest": sha256_hex(secret), "name": name, "password_hash": password_hash}
    tx.execute(sessions_table.insert().values(**row, expires_at=now + SESSION_LIFETIME))
    return secret


def end_session(tx: Transaction, secret: str) -> None:
    tx.execute(delete(sessions_table).filter_by(digest=sha256_hex(secret)))


def get_session_actors(tx: Transaction, given: Collection[str], agents: Table) -> dict[str, Actor]:
    """Return the actor of each given session secret that is still valid. `agents` is the table of trading agents."""
    by_digest = {sha256_hex(secret): secret for secret in given}
    sessions = sessions_table.c
    valid = sessions.digest.in_(by_digest), sessions.expires_at > real_now()
    rows = tx.execute(_session_users.where(*valid))
    actors = {by_digest[row.digest]: Actor(UserName(row.name), Role(row.role), row.party) for row in rows}
    if len(actors) < len(by_digest):
        same_login = sessions.name == AGENT_PREFIX + agents.c.name, sessions.password_hash == agents.c.password_hash
        rows = tx.execute(select(sessions.digest, agents.c.name).where(*same_login, *valid))
        actors |= {by_digest[row.digest]: Actor.of_agent(row.name) for row in rows}
    return actors


def _change(tx: Transaction, name: str, statement: Update | Delete) -> None:
    if not tx.execute(statement.filter_by(name=name)).rowcount:
        raise NotFound(f"there is no user {name!r}")


def _require_another_admin(tx: Transaction, name: str) -> None:
    if list(tx.scalars(select(table.c.name).filter_by(role=Role.ADMIN))) == [name]:
        raise Refused(f"{name!r} is the only admin: make another user an admin first", reasons=["last_admin"])

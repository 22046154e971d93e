"""The people who sign in to the console."""

from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Column, Table, Text, delete, select, update

from asdp.core.auth.actors import ActorKind, kind_of
from asdp.core.auth.names import require_name
from asdp.core.auth.passwords import hash_password
from asdp.core.auth.roles import Role, require_party
from asdp.core.columns import Instant, metadata
from asdp.core.db.database import Transaction
from asdp.core.db.versions import Editable, audited
from asdp.core.errors import Invalid, NotFound, Refused
from asdp.core.monitoring import audit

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


@dataclass(frozen=True, slots=True)
class User:
    name: str
    role: Role
    party: str | None
    created_at: datetime


def protect(password: str) -> str:
    """Its hash, if it will do. Hashing is slow, so this comes before the transaction."""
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
    require_name(name)
    require_party(role, party)
    row = {"name": name, "role": role, "party": party, "password_hash": password_hash, "created_at": tx.now}
    with audited(tx, editable(name), actor=actor, action="user.create"):
        if tx.scalar(tx.insert(table).values(row).on_conflict_do_nothing().returning(table.c.name)) is None:
            raise Refused(f"there is a user named {name!r} already", reasons=["name_taken"])


def set_role(tx: Transaction, name: str, role: Role, *, party: str | None, actor: str) -> None:
    """Change a user's role. Sessions read it afresh for each request, so they follow at once."""
    require_party(role, party)
    with audited(tx, editable(name), actor=actor, action="user.role"):
        if role is not Role.ADMIN:
            _require_another_admin(tx, name)
        if not tx.execute(update(table).filter_by(name=name).values(role=role, party=party)).rowcount:
            raise NotFound(f"there is no user {name!r}")


def set_password(tx: Transaction, name: str, password_hash: str, *, actor: str) -> None:
    """It ends the user's sessions, because each holds the hash that it was opened with."""
    if not tx.execute(update(table).filter_by(name=name).values(password_hash=password_hash)).rowcount:
        raise NotFound(f"there is no user {name!r}")
    audit.record(tx, actor=actor, action="user.password", subject=name)


def remove(tx: Transaction, name: str, *, actor: str, even_the_last_admin: bool = False) -> None:
    if name == actor and kind_of(actor) is ActorKind.USER:
        raise Refused("you cannot remove yourself: ask another admin", reasons=["own_account"])
    with audited(tx, editable(name), actor=actor, action="user.remove"):
        if not even_the_last_admin:
            _require_another_admin(tx, name)
        if not tx.execute(delete(table).filter_by(name=name)).rowcount:
            raise NotFound(f"there is no user {name!r}")


def _require_another_admin(tx: Transaction, name: str) -> None:
    if list(tx.scalars(select(table.c.name).filter_by(role=Role.ADMIN))) == [name]:
        raise Refused(f"{name!r} is the only admin: make another user an admin first", reasons=["last_admin"])


def password_hash(tx: Transaction, name: str) -> str | None:
    found: str | None = tx.scalar(select(table.c.password_hash).filter_by(name=name))
    return found


def every(tx: Transaction) -> list[User]:
    rows = tx.execute(select(table).order_by(table.c.name))
    return [User(row.name, Role(row.role), row.party, row.created_at) for row in rows]

"""Set up trading agents and BM units."""

from typing import NamedTuple

from asdp.bm.gateway import lock_out
from asdp.bm.register import editable
from asdp.bm.register.repository import agents, units
from asdp.bm.rules.unit import Unit
from asdp.core.auth.crypto import SecretKey, hash_password
from asdp.core.auth.login import Login
from asdp.core.db.database import Transaction
from asdp.core.db.versions import audited
from asdp.core.errors import Invalid
from asdp.core.monitoring import audit

AGENTS_CHANGED = "agents"


class Credentials(NamedTuple):
    """Hashing is slow, so it is done before the transaction."""

    login: str
    password_hash: str
    password_tag: str

    @classmethod
    def protect(cls, secret_key: SecretKey, login: Login) -> "Credentials":
        return cls(login.username, hash_password(login.password), secret_key.password_tag(login))


def put_agent(tx: Transaction, credentials: Credentials, *, actor: str) -> None:
    """A new password leaves the sequence number, and any lock, as they were."""
    name = credentials.login
    with audited(tx, editable.agent(name, password_only=True), actor=actor, action="bm_agent.put"):
        agents.set_password(tx, name, password_hash=credentials.password_hash, password_tag=credentials.password_tag)
    tx.notify(AGENTS_CHANGED)


def unlock(tx: Transaction, name: str, *, actor: str) -> None:
    if agents.get(tx, name, lock=True).locked_at:
        lock_out.lift(tx, name)
        audit.record(tx, actor=actor, action="bm_agent.unlock", subject=name)


def set_sequence(tx: Transaction, name: str, last_sequence: int, *, actor: str) -> None:
    with audited(tx, editable.agent(name), actor=actor, action="bm_agent.sequence"):
        agents.change(tx, agents.get(tx, name).name, last_sequence=last_sequence)


def put_unit(tx: Transaction, unit: Unit, *, actor: str) -> None:
    if unit.agent not in agents.every(tx):
        raise Invalid(f"there is no trading agent {unit.agent}: register it first")
    with audited(tx, editable.unit(unit.name), actor=actor, action="bm_unit.put"):
        units.save(tx, unit)

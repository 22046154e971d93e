"""Register and change trading agents and BM units."""

from collections.abc import Collection
from contextlib import suppress
from typing import NamedTuple

from asdp.bm.gateway import rate_limit
from asdp.bm.register import repository
from asdp.bm.register.repository import Agent as Agent
from asdp.bm.register.repository import first_registered as first_registered
from asdp.bm.register.repository import get_agent as get_agent
from asdp.bm.register.repository import get_unit as get_unit
from asdp.bm.register.repository import list_agents as list_agents
from asdp.bm.register.repository import list_settlement_ids as list_settlement_ids
from asdp.bm.register.repository import list_transfer_times as list_transfer_times
from asdp.bm.register.repository import list_units as list_units
from asdp.bm.rules.data import BmUnit
from asdp.bm.sandbox_operator import repository as standing_orders
from asdp.core.auth import users
from asdp.core.auth.crypto import SecretKey, hash_password
from asdp.core.auth.login import Login
from asdp.core.auth.new_passwords import hash_login_password
from asdp.core.auth.permissions import Actor
from asdp.core.auth.suspensions import LoginKind
from asdp.core.db.database import Database, Transaction
from asdp.core.db.versions import Editable, audited, fields_except_name, password_version
from asdp.core.errors import Invalid, NotFound
from asdp.core.monitoring import audit

AGENTS_CHANGED = "agents"
"""The notification that makes every node drop its cache of agents' passwords."""


def editable_agent(name: str, *, password_only: bool = False) -> Editable:
    """Return an agent as an `Editable`.

    The sequence number moves with each file, so `password_only` leaves it and the lock out of the version.
    """

    def lock(tx: Transaction) -> None:
        tx.advisory_lock("trading agents")
        with suppress(NotFound):
            repository.get_agent(tx, name, lock=True)

    def read(tx: Transaction) -> dict[str, object] | None:
        if (agent := repository.list_agents(tx).get(name)) is None:
            return None
        progress = {} if password_only else {"last_sequence": agent.last_sequence, "locked_at": agent.locked_at}
        return {"password": password_version(agent.password_hash), **progress}

    return Editable(kind="trading agent", name=name, lock=lock, read=read)


def editable_unit(name: str) -> Editable:
    def read(tx: Transaction) -> dict[str, object] | None:
        with suppress(NotFound):
            return fields_except_name(repository.get_unit(tx, name))
        return None

    return Editable(
        kind="BM unit", name=name, lock=lambda tx: tx.advisory_lock("BM units"), read=read, names=repository.list_units
    )


class AgentCredentials(NamedTuple):
    """An agent's name and hashed password. Hashing is slow, so it is done before the transaction."""

    login: str
    password_hash: str
    password_tag: str

    @classmethod
    def from_login(cls, secret_key: SecretKey, login: Login) -> "AgentCredentials":
        return cls(login.username, hash_password(login.password), secret_key.password_tag(login))


def new_agent_credentials(database: Database, secret_key: SecretKey, login: Login) -> AgentCredentials:
    """Check and hash a password that has been entered for an agent."""
    stored = database.query(repository.list_passwords).get(login.username)
    password_hash = hash_login_password(database, LoginKind.AGENT, login, stored.hash if stored else None)
    return AgentCredentials(login.username, password_hash, secret_key.password_tag(login))


def put_agent(tx: Transaction, credentials: AgentCredentials, *, actor: str) -> None:
    """Register an agent, or change its password. Its sequence number, and any lock, stay as they were."""
    with audited(tx, editable_agent(credentials.login, password_only=True), actor=actor, action="bm_agent.put"):
        repository.set_password(tx, *credentials)
    tx.notify(AGENTS_CHANGED)


def get_password_hash(tx: Transaction, name: str) -> str | None:
    stored = repository.list_passwords(tx).get(name)
    return stored.hash if stored else None


def get_session_actors(tx: Transaction, given: Collection[str]) -> dict[str, Actor]:
    """Return the user or the agent of each valid console session. An agent's ends if its password changes."""
    return users.get_session_actors(tx, given, repository.agents_table)


def list_visible_units(tx: Transaction, agent: str | None) -> dict[str, BmUnit]:
    """Return an agent's units, or with None every unit, in order of name."""
    return repository.list_units(tx, None if agent is None else repository.list_unit_names(tx, agent))


def unlock_agent(tx: Transaction, name: str, *, actor: str) -> None:
    if repository.get_agent(tx, name, lock=True).locked_at:
        rate_limit.unlock(tx, name)
        audit.record(tx, actor=actor, action="bm_agent.unlock", subject=name)


def set_sequence(tx: Transaction, name: str, last_sequence: int, *, actor: str) -> None:
    with audited(tx, editable_agent(name), actor=actor, action="bm_agent.sequence"):
        repository.update_agent(tx, repository.get_agent(tx, name).name, last_sequence=last_sequence)


def put_unit(tx: Transaction, unit: BmUnit, *, actor: str) -> None:
    if unit.agent not in repository.list_agents(tx):
        raise Invalid(f"there is no trading agent {unit.agent}: register it first")
    with audited(tx, editable_unit(unit.name), actor=actor, action="bm_unit.put"):
        if rival := repository.find_rival_for_id(tx, unit):
            taken = unit.name if repository.get_unit(tx, rival).elexon_id == unit.name else unit.elexon_id
            raise Invalid(f"{taken} already identifies the BM unit {rival}")
        before = repository.list_units(tx, [unit.name]).get(unit.name, unit)
        repository.save_unit(tx, unit)
        if before.agent != unit.agent:
            standing_orders.delete_order(tx, unit.name)

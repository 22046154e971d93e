"""Tables and queries for trading agents and BM units."""

from bisect import bisect_right
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import (
    Boolean,
    Column,
    ForeignKey,
    Index,
    Integer,
    Row,
    Table,
    Text,
    bindparam,
    case,
    delete,
    func,
    select,
    update,
)

from asdp.bm.register import versions
from asdp.bm.register.versions import Part, UnitCache
from asdp.bm.rules.data import BmUnit, DefaultRule
from asdp.core.auth.crypto import StoredPassword
from asdp.core.columns import Exact, Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.core.errors import NotFound

agents_table = Table(
    "bm_agents",
    metadata,
    Column("name", Text, primary_key=True),
    Column("password_hash", Text, nullable=False),
    Column("password_tag", Text, nullable=False),
    Column("last_sequence", Integer, nullable=False),
    Column("locked_at", Instant),
)

units_table = Table(
    "bm_units",
    metadata,
    Column("name", Text, primary_key=True),
    Column("agent", Text, ForeignKey(agents_table.c.name), nullable=False),
    Column("cec_mw", Exact, nullable=False),
    Column("has_edl", Boolean, nullable=False),
    Column("interconnector", Boolean, nullable=False),
    Column("default_rule", Text, nullable=False),
    Column("registered", Instant, nullable=False),
    Column("transferred_at", Instant),
    *(Column(name, Text) for name in ("elexon_id", "lead_party", "fuel")),
    Index(None, "elexon_id", unique=True),
)
transfers_table = Table(
    "bm_transfers",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("unit", Text, nullable=False),
    Column("at", Instant, nullable=False),
    Column("former_agent", Text, nullable=False),
)
_select_units = select(*units_table.c[*(field.name for field in fields(BmUnit))])
_is_named = units_table.c.name.in_(bindparam("names", expanding=True))
_select_named = _select_units.where(_is_named)
_lock_units = select(units_table.c.name).where(_is_named).order_by(units_table.c.name).with_for_update(key_share=True)
_registered = UnitCache[BmUnit](limit=versions.MAX_UNITS, part=Part.DATA)


@dataclass(frozen=True, slots=True, kw_only=True)
class Agent:
    """A trading agent, which submits data for BM units."""

    name: str
    password_hash: str
    password_tag: str
    last_sequence: int = 0
    """The sequence number of its last EDT file."""
    locked_at: datetime | None = None
    """When it was locked for exceeding the rate limit, if it is locked."""


def set_password(tx: Transaction, name: str, password_hash: str, password_tag: str) -> None:
    """Set an agent's password, registering the agent if it is new."""
    password = {"password_hash": password_hash, "password_tag": password_tag}
    insert = tx.insert(agents_table).values(name=name, last_sequence=0, **password)
    tx.execute(insert.on_conflict_do_update(index_elements=[agents_table.c.name], set_=password))


def update_agent(tx: Transaction, name: str, /, **changes: object) -> None:
    tx.execute(update(agents_table).filter_by(name=name).values(changes))


def get_agent(tx: Transaction, name: str, *, lock: bool = False) -> Agent:
    query = select(agents_table).filter_by(name=name)
    if (row := tx.execute(query.with_for_update(key_share=True) if lock else query).first()) is None:
        raise NotFound(f"there is no trading agent {name}")
    return Agent(**row._mapping)


def delete_agent(tx: Transaction, name: str) -> None:
    tx.execute(delete(agents_table).filter_by(name=name))


def list_passwords(tx: Transaction) -> dict[str, StoredPassword]:
    return {name: StoredPassword(agent.password_hash, agent.password_tag) for name, agent in list_agents(tx).items()}


def list_agents(tx: Transaction) -> dict[str, Agent]:
    return dict(sorted((row.name, Agent(**row._mapping)) for row in tx.execute(select(agents_table))))


def save_unit(tx: Transaction, unit: BmUnit) -> None:
    if (former := tx.scalar(select(units_table.c.agent).filter_by(name=unit.name))) not in (None, unit.agent):
        tx.execute(transfers_table.insert(), {"unit": unit.name, "at": tx.now, "former_agent": former})
    insert = tx.insert(units_table).values(registered=tx.now, **asdict(unit))
    moved = case((units_table.c.agent != unit.agent, insert.excluded.registered), else_=units_table.c.transferred_at)
    changes = asdict(unit) | {"transferred_at": moved}
    tx.execute(insert.on_conflict_do_update(index_elements=[units_table.c.name], set_=changes))
    versions.mark_changed(tx, Part.DATA, [unit.name])


def get_unit(tx: Transaction, name: str, *, lock: bool = False, agent: str | None = None) -> BmUnit:
    """Return a unit. With `agent`, another agent's is treated as missing."""
    query = _select_units.where(units_table.c.name == name)
    row = tx.execute(query.with_for_update(key_share=True) if lock else query).first()
    if row is None or agent not in (None, row.agent):
        raise no_such_unit(name, list_settlement_ids(tx, agent))
    return _to_unit(row)


def find_rival_for_id(tx: Transaction, unit: BmUnit) -> str | None:
    """Return another unit whose name or Elexon id could be mistaken for this unit's, if there is one."""
    columns, ids = units_table.c, {unit.name, unit.settlement_id}
    query = select(columns.name).where(columns.name != unit.name, columns.name.in_(ids) | columns.elexon_id.in_(ids))
    name: str | None = tx.scalar(query)
    return name


def lock_units(tx: Transaction, names: Sequence[str]) -> None:
    """Lock the units' rows, in order of name so that two callers cannot deadlock. Each must be registered."""
    if missing := set(names).difference(tx.scalars(_lock_units, {"names": names})):
        raise no_such_unit(min(missing))


def no_such_unit(name: str, ids: Mapping[str, str] | None = None) -> NotFound:
    """`ids` has the `settlement_id` of each unit that the caller may know of, by its name."""
    meant = (own for own, id_ in (ids or {}).items() if name.upper() in (own.upper(), id_.upper()))
    advice = next((f": give its name in the register, {own}" for own in meant), "")
    return NotFound(f"there is no BM unit {name}{advice}")


def delete_unit(tx: Transaction, name: str) -> None:
    tx.execute(delete(units_table).filter_by(name=name))
    tx.execute(delete(transfers_table).filter_by(unit=name))
    versions.delete_unit(tx, name)


def list_units(tx: Transaction, only: Collection[str] | None = None) -> dict[str, BmUnit]:
    """Return every unit, or those of `only` that are registered, in order of name."""

    def load(names: Sequence[str]) -> dict[str, BmUnit]:
        return {row.name: _to_unit(row) for row in tx.execute(_select_named, {"names": names})}

    return _registered.get(tx, load, only)


def list_settlement_ids(tx: Transaction, agent: str | None = None) -> dict[str, str]:
    """Return each unit's `settlement_id`, by its name. Unlike `list_units`, it reads no table that data changes."""
    query = select(*units_table.c["name", "elexon_id"])
    rows = tx.execute(query if agent is None else query.filter_by(agent=agent))
    return {name: elexon_id or name for name, elexon_id in rows}


def list_registered_by(tx: Transaction, moment: datetime) -> dict[str, BmUnit]:
    """Return the units that had been registered by a moment, in order of name."""
    return list_units(tx, tx.scalars(select(units_table.c.name).where(units_table.c.registered <= moment)).all())


def list_unit_names(tx: Transaction, agent: str) -> list[str]:
    return list(tx.scalars(select(units_table.c.name).filter_by(agent=agent)))


def list_transfer_times(tx: Transaction, agent: str) -> dict[str, datetime]:
    """Return when each of an agent's units came to it from another, for those that did."""
    query = select(*units_table.c["name", "transferred_at"]).filter_by(agent=agent)
    return {row[0]: row[1] for row in tx.execute(query.where(units_table.c.transferred_at.is_not(None)))}


class AgentHistory(NamedTuple):
    """A unit's agents, in order."""

    names: list[str]
    transfers: list[datetime]
    """When each but the last gave the unit up."""

    def at(self, moment: datetime) -> str:
        return self.names[bisect_right(self.transfers, moment)]


def list_agent_histories(tx: Transaction, only: Collection[str]) -> dict[str, AgentHistory]:
    """Return the agents that each of these units has had."""
    current = tx.execute(select(*units_table.c["name", "agent"]).where(_is_named), {"names": list(only)})
    histories = {name: AgentHistory([agent], []) for name, agent in current}
    for _, unit, at, former_agent in tx.execute(select(transfers_table).order_by(transfers_table.c.id)):
        if unit in histories:
            histories[unit].names.insert(-1, former_agent)
            histories[unit].transfers.append(at)
    return histories


def first_registered(tx: Transaction) -> datetime | None:
    """Return when the first unit was registered. None means that the Balancing Mechanism is not in use."""
    moment: datetime | None = tx.scalar(select(func.min(units_table.c.registered)))
    return moment


def _to_unit(row: Row[*tuple[Any, ...]]) -> BmUnit:
    stored = row._asdict()
    return BmUnit(default_rule=DefaultRule(stored.pop("default_rule")), **stored)

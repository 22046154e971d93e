"""Contracts. A contract's row is also the lock that every change to its unit takes first."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import fields
from datetime import datetime
from decimal import Decimal
from functools import lru_cache
from typing import Any, cast

from sqlalchemy import Column, Date, ForeignKey, Row, Table, Text, bindparam, exists, select, update

from asdp.core.columns import Exact, Instant, metadata
from asdp.core.db.database import Transaction
from asdp.core.errors import NotFound
from asdp.stor.contracts.repository import providers
from asdp.stor.rules.contract import CallbackUrls, Contract, Dynamics
from asdp.stor.rules.messages import ServiceType


def dynamics_columns() -> list[Column[Decimal]]:
    return [Column(field.name, Exact, nullable=False) for field in fields(Dynamics)]


table = Table(
    "contracts",
    metadata,
    Column("id", Text, primary_key=True),
    Column("provider", Text, ForeignKey(providers.table.c.username), nullable=False),
    Column("service_type", Text, nullable=False),
    Column("start_date", Date, nullable=False),
    Column("end_date", Date, nullable=False),
    Column("prequalified_mw", Exact, nullable=False),
    *dynamics_columns(),
    Column("telephone", Text, nullable=False),
    *(Column(f"{field.name}_url", Text, nullable=False) for field in fields(CallbackUrls)),
    Column("registered_at", Instant, nullable=False),
    Column("transferred_at", Instant),
)
# The weaker lock lets readings, which only refer to the row, be inserted meanwhile.
_locked = select(table).order_by(table.c.id).with_for_update(key_share=True)
_one, _one_locked = (each.filter_by(id=bindparam("its_id")) for each in (select(table), _locked))


def save(tx: Transaction, listed: Sequence[Contract], *, transferred: Collection[str]) -> None:
    rows = [flat(contract) | {"registered_at": tx.now} for contract in listed]
    insert = tx.insert(table)
    changes = {name: insert.excluded[name] for name in rows[0] if name not in ("id", "registered_at")}
    tx.execute(insert.on_conflict_do_update(index_elements=[table.c.id], set_=changes), rows)
    for contract in listed:
        tx.cache.pop((table, contract.id), None)
    if transferred:
        tx.execute(update(table).where(table.c.id.in_(transferred)).values(transferred_at=tx.now))


def find(tx: Transaction, contract_id: str, *, lock: bool = False) -> Contract | None:
    if known := tx.cache.get((table, contract_id)):
        return cast(Contract, known)
    row = tx.execute(_one_locked if lock else _one, {"its_id": contract_id}).first()
    return _contract(row) if row else None


def get(tx: Transaction, contract_id: str, *, lock: bool = False) -> Contract:
    contract = find(tx, contract_id, lock=lock)
    if contract is None:
        raise NotFound(f"there is no contract {contract_id!r}")
    return contract


def lock(tx: Transaction, ids: Collection[str] | None = None, *, wait: bool = True) -> list[Contract]:
    """These, or all. In one order, so that two batches cannot deadlock. Without `wait`, only those that are free."""
    query = _locked if wait else _locked.with_for_update(key_share=True, skip_locked=True)
    locked = [_contract(row) for row in tx.execute(query if ids is None else query.where(table.c.id.in_(ids)))]
    tx.cache |= {(table, contract.id): contract for contract in locked}
    return locked


def lock_register(tx: Transaction) -> None:
    """Wait for any other transaction that adds, changes or removes a contract. Take it before any contract's row."""
    tx.advisory_lock("contracts")


def ids(tx: Transaction) -> list[str]:
    return list(tx.scalars(select(table.c.id)))


def every(tx: Transaction, ids: Collection[str] | None = None) -> list[Contract]:
    rows = tx.execute(select(table) if ids is None else select(table).where(table.c.id.in_(ids)))
    return sorted((_contract(row) for row in rows), key=lambda contract: contract.id)


def telephones(tx: Transaction) -> dict[str, str]:
    return {row[0]: row[1] for row in tx.execute(select(*table.c["id", "telephone"]))}


def any_exist(tx: Transaction) -> bool:
    return bool(tx.scalar(select(exists().select_from(table))))


def registered_at(tx: Transaction, ids: Collection[str]) -> dict[str, datetime]:
    return {row[0]: row[1] for row in tx.execute(select(*table.c["id", "registered_at"]).where(table.c.id.in_(ids)))}


def transferred_at(tx: Transaction, contract_id: str) -> datetime | None:
    """When it last passed from one provider to another."""
    moment: datetime | None = tx.scalar(select(table.c.transferred_at).where(table.c.id == contract_id))
    return moment


def dynamics_of(row: Mapping[Any, Any]) -> Dynamics:
    return Dynamics(**{name: row[name] for name in Dynamics.__annotations__})


def flat(contract: Contract) -> dict[str, Any]:
    """As a row or a form has it."""
    own = {name: getattr(contract, name) for name in Contract.__annotations__ if name in table.c}
    dynamics = {name: getattr(contract.dynamics, name) for name in Dynamics.__annotations__}
    return own | dynamics | {f"{name}_url": getattr(contract.urls, name) for name in CallbackUrls.__annotations__}


def terms(contract: Contract) -> dict[str, Any]:
    """Return the fields that can be edited."""
    return {name: value for name, value in flat(contract).items() if name != "id"}


@lru_cache(maxsize=20_000)
def _contract(stored: Row[*tuple[Any, ...]]) -> Contract:
    """The desk reads every contract a few times a second, and they seldom change."""
    row = stored._mapping
    return Contract(
        id=row["id"],
        provider=row["provider"],
        service_type=ServiceType(row["service_type"]),
        start_date=row["start_date"],
        end_date=row["end_date"],
        prequalified_mw=row["prequalified_mw"],
        dynamics=dynamics_of(row),
        telephone=row["telephone"],
        urls=CallbackUrls(**{name: row[f"{name}_url"] for name in CallbackUrls.__annotations__}),
    )

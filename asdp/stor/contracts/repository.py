"""Providers and their two logins."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import fields
from datetime import datetime
from decimal import Decimal
from functools import lru_cache
from typing import Any, cast

from sqlalchemy import (
    Column,
    Date,
    ForeignKey,
    Index,
    Row,
    Table,
    Text,
    bindparam,
    delete,
    exists,
    func,
    select,
    update,
)

from asdp.core.auth.crypto import StoredPassword
from asdp.core.columns import Exact, Instant, Serial, metadata
from asdp.core.db.database import Transaction
from asdp.core.errors import NotFound
from asdp.stor.rules.contract import CallbackUrls, Contract, ContractHistory, ContractVersion, Dynamics, term_span
from asdp.stor.rules.messages import ServiceType
from asdp.time.span import Span

providers_table = Table(
    "providers",
    metadata,
    Column("username", Text, primary_key=True),
    Column("password_hash", Text, nullable=False),
    Column("callback_username", Text, nullable=False),
    Column("callback_password_sealed", Text, nullable=False),
    Column("password_tag", Text),
)


def lock_providers(tx: Transaction) -> None:
    """Wait for any other change to the providers to end."""
    tx.advisory_lock("providers")


def find_credentials(tx: Transaction, username: str) -> dict[str, Any] | None:
    row = tx.execute(select(providers_table).filter_by(username=username)).first()
    return row._asdict() if row else None


def save_provider(tx: Transaction, username: str, credentials: Mapping[str, str | None]) -> None:
    tx.upsert(providers_table, {"username": username, **credentials})


def update_credentials(tx: Transaction, username: str, changes: Mapping[str, str]) -> None:
    tx.execute(update(providers_table).filter_by(username=username).values(**changes))


def password_hash(tx: Transaction, username: str) -> str | None:
    found: str | None = tx.scalar(select(providers_table.c.password_hash).where(providers_table.c.username == username))
    return found


def provider_passwords(tx: Transaction) -> dict[str, StoredPassword]:
    rows = tx.execute(select(*providers_table.c["username", "password_hash", "password_tag"]))
    return {row[0]: StoredPassword(row[1], row[2]) for row in rows}


def callback_usernames(tx: Transaction) -> dict[str, str]:
    return {
        row.username: row.callback_username
        for row in tx.execute(select(providers_table).order_by(providers_table.c.username))
    }


def get_callback_login(tx: Transaction, username: str) -> tuple[str, str]:
    if (providers_table, username) not in tx.cache:
        tx.cache[providers_table, username] = tx.execute(
            select(providers_table).where(providers_table.c.username == username)
        ).one()
    row = tx.cache[providers_table, username]
    return row.callback_username, row.callback_password_sealed


def dynamics_columns() -> list[Column[Decimal]]:
    return [Column(field.name, Exact, nullable=False) for field in fields(Dynamics)]


contracts_table = Table(
    "contracts",
    metadata,
    Column("id", Text, primary_key=True),
    Column("provider", Text, ForeignKey(providers_table.c.username), nullable=False),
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
_locked = select(contracts_table).order_by(contracts_table.c.id).with_for_update(key_share=True)
_one, _one_locked = (each.filter_by(id=bindparam("its_id")) for each in (select(contracts_table), _locked))


def save_contracts(tx: Transaction, listed: Sequence[Contract], *, transferred: Collection[str]) -> None:
    rows = [flatten_contract(contract) | {"registered_at": tx.now} for contract in listed]
    insert = tx.insert(contracts_table)
    changes = {name: insert.excluded[name] for name in rows[0] if name not in ("id", "registered_at")}
    tx.execute(insert.on_conflict_do_update(index_elements=[contracts_table.c.id], set_=changes), rows)
    for contract in listed:
        tx.cache.pop((contracts_table, contract.id), None)
    if transferred:
        tx.execute(update(contracts_table).where(contracts_table.c.id.in_(transferred)).values(transferred_at=tx.now))


def find_contract(tx: Transaction, contract_id: str, *, lock: bool = False) -> Contract | None:
    if known := tx.cache.get((contracts_table, contract_id)):
        return cast(Contract, known)
    row = tx.execute(_one_locked if lock else _one, {"its_id": contract_id}).first()
    return _contract_from_row(row) if row else None


def get_contract(tx: Transaction, contract_id: str, *, lock: bool = False) -> Contract:
    contract = find_contract(tx, contract_id, lock=lock)
    if contract is None:
        raise NotFound(f"there is no contract {contract_id!r}")
    return contract


def lock_contracts(tx: Transaction, ids: Collection[str] | None = None, *, wait: bool = True) -> list[Contract]:
    """These, or all. In one order, so that two batches cannot deadlock. Without `wait`, only those that are free."""
    query = _locked if wait else _locked.with_for_update(key_share=True, skip_locked=True)
    locked = [
        _contract_from_row(row)
        for row in tx.execute(query if ids is None else query.where(contracts_table.c.id.in_(ids)))
    ]
    tx.cache |= {(contracts_table, contract.id): contract for contract in locked}
    return locked


def lock_register(tx: Transaction) -> None:
    """Wait for any other transaction that adds, changes or removes a contract. Take it before any contract's row."""
    tx.advisory_lock("contracts")


def list_contract_ids(tx: Transaction) -> list[str]:
    return list(tx.scalars(select(contracts_table.c.id)))


def list_contracts(tx: Transaction, ids: Collection[str] | None = None) -> list[Contract]:
    rows = tx.execute(
        select(contracts_table) if ids is None else select(contracts_table).where(contracts_table.c.id.in_(ids))
    )
    return sorted((_contract_from_row(row) for row in rows), key=lambda contract: contract.id)


def telephones(tx: Transaction) -> dict[str, str]:
    return {row[0]: row[1] for row in tx.execute(select(*contracts_table.c["id", "telephone"]))}


def has_contracts(tx: Transaction) -> bool:
    return bool(tx.scalar(select(exists().select_from(contracts_table))))


def registered_at(tx: Transaction, ids: Collection[str]) -> dict[str, datetime]:
    return {
        row[0]: row[1]
        for row in tx.execute(select(*contracts_table.c["id", "registered_at"]).where(contracts_table.c.id.in_(ids)))
    }


def transferred_at(tx: Transaction, contract_id: str) -> datetime | None:
    """When it last passed from one provider to another."""
    moment: datetime | None = tx.scalar(
        select(contracts_table.c.transferred_at).where(contracts_table.c.id == contract_id)
    )
    return moment


def dynamics_from_row(row: Mapping[Any, Any]) -> Dynamics:
    return Dynamics(**{name: row[name] for name in Dynamics.__annotations__})


def flatten_contract(contract: Contract) -> dict[str, Any]:
    """As a row or a form has it."""
    own = {name: getattr(contract, name) for name in Contract.__annotations__ if name in contracts_table.c}
    dynamics = {name: getattr(contract.dynamics, name) for name in Dynamics.__annotations__}
    return own | dynamics | {f"{name}_url": getattr(contract.urls, name) for name in CallbackUrls.__annotations__}


def editable_values(contract: Contract) -> dict[str, Any]:
    """Return the fields that can be edited."""
    return {name: value for name, value in flatten_contract(contract).items() if name != "id"}


@lru_cache(maxsize=20_000)
def _contract_from_row(stored: Row[*tuple[Any, ...]]) -> Contract:
    """The desk reads every contract a few times a second, and they seldom change."""
    row = stored._mapping
    return Contract(
        id=row["id"],
        provider=row["provider"],
        service_type=ServiceType(row["service_type"]),
        start_date=row["start_date"],
        end_date=row["end_date"],
        prequalified_mw=row["prequalified_mw"],
        dynamics=dynamics_from_row(row),
        telephone=row["telephone"],
        urls=CallbackUrls(**{name: row[f"{name}_url"] for name in CallbackUrls.__annotations__}),
    )


versions_table = Table(
    "tenures",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("contract_id", Text, ForeignKey(contracts_table.c.id), nullable=False, index=True),
    Column("since", Instant, nullable=False),
    Column("provider", Text, nullable=False),
    Column("start_date", Date, nullable=False),
    Column("end_date", Date, nullable=False),
)


def add_versions(tx: Transaction, changed: Sequence[Contract]) -> None:
    rows = [
        {"contract_id": it.id, "provider": it.provider, "start_date": it.start_date, "end_date": it.end_date}
        for it in changed
    ]
    if rows:
        tx.execute(versions_table.insert().values(since=tx.now), rows)


def get_histories(tx: Transaction, only: Collection[str] | None = None) -> dict[str, ContractHistory]:
    """By contract, in the order of their IDs."""
    query = (
        select(versions_table) if only is None else select(versions_table).where(versions_table.c.contract_id.in_(only))
    )
    found = defaultdict(list)
    for row in tx.execute(query.order_by(versions_table.c.id)):
        found[row.contract_id].append(ContractVersion(row.since, row.provider, term_span(row.start_date, row.end_date)))
    return {contract_id: ContractHistory(tuple(found[contract_id])) for contract_id in sorted(found)}


def list_terms(tx: Transaction) -> dict[Span, datetime]:
    """Every term that any contract has had, with when it was first known."""
    dates = versions_table.c["start_date", "end_date"]
    return {
        term_span(*row[:2]): row[2]
        for row in tx.execute(select(*dates, func.min(versions_table.c.since)).group_by(*dates))
    }


def get_history(tx: Transaction, contract_id: str) -> ContractHistory:
    return get_histories(tx, [contract_id])[contract_id]


timers_table = Table(
    "timers",
    metadata,
    Column("contract_id", Text, ForeignKey(contracts_table.c.id), primary_key=True),
    Column("kind", Text, primary_key=True),
    Column("due_at", Instant, nullable=False),
    Index(None, "due_at", "kind"),
)
_cancel_timer = delete(timers_table).filter_by(contract_id=bindparam("its_contract"), kind=bindparam("its_kind"))


def set_timers(tx: Transaction, kind: str, due: Mapping[str, datetime | None]) -> None:
    """By contract. None cancels."""
    for key, moment in due.items():
        if moment:
            tx.defer(
                tx.insert_or_replace(timers_table), {"contract_id": key, "kind": kind, "due_at": moment}, subject=key
            )
        else:
            tx.defer(_cancel_timer, {"its_contract": key, "its_kind": kind}, subject=key)


def get_timers(tx: Transaction, kind: str, contract_ids: Collection[str]) -> dict[str, datetime]:
    rows = tx.execute(
        select(timers_table).where(timers_table.c.kind == kind, timers_table.c.contract_id.in_(contract_ids))
    )
    return {row.contract_id: row.due_at for row in rows}


def due_timers(tx: Transaction, kinds: Collection[str]) -> dict[str, datetime]:
    """The contracts that have waited longest come first."""
    query = select(*timers_table.c["contract_id", "due_at"]).where(
        timers_table.c.due_at <= tx.now, timers_table.c.kind.in_(kinds)
    )
    return {row[0]: row[1] for row in tx.execute(query.order_by(timers_table.c.due_at))}


def next_timer(tx: Transaction, *, after: datetime) -> datetime | None:
    moment: datetime | None = tx.scalar(select(func.min(timers_table.c.due_at)).where(timers_table.c.due_at > after))
    return moment

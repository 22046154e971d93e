"""Providers, contracts, each contract's history, and its timers.

A contract's row is also the lock that every change to its unit takes first. A timer is a row that says when a job must
next look at a contract.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import fields
from datetime import date, datetime
from decimal import Decimal
from functools import lru_cache
from operator import itemgetter
from typing import Any, TypeVar, cast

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
    func,
    literal,
    select,
    update,
)

from asdp.core.auth.crypto import StoredPassword
from asdp.core.columns import Exact, Instant, Serial, metadata
from asdp.core.db import queries, removal
from asdp.core.db.bulk import BulkInsert
from asdp.core.db.database import Transaction
from asdp.core.errors import NotFound
from asdp.core.jobs.clock_steps import cap
from asdp.stor.rules.contract import CallbackUrls, Contract, ContractHistory, ContractVersion, Dynamics, term_span
from asdp.stor.rules.messages import ServiceType
from asdp.time.span import Span

Query = TypeVar("Query", bound=queries.Query)

TOPIC = "contracts"

providers_table = Table(
    "providers",
    metadata,
    Column("username", Text, primary_key=True),
    Column("password_hash", Text, nullable=False),
    Column("callback_username", Text, nullable=False),
    Column("callback_password_sealed", Text, nullable=False),
    Column("password_tag", Text),
)
_providers = providers_table.c
_callback_login = select(*_providers["callback_username", "callback_password_sealed"]).where(
    _providers.username == bindparam("name")
)
_password_hashes = select(*_providers["username", "password_hash"])


def lock_providers(tx: Transaction) -> None:
    """Wait for any other change to the providers to end."""
    tx.advisory_lock("providers")


def find_credentials(tx: Transaction, username: str) -> dict[str, Any] | None:
    row = tx.execute(select(providers_table).filter_by(username=username)).first()
    return row._asdict() if row else None


def save_provider(tx: Transaction, username: str, credentials: Mapping[str, str | None]) -> None:
    tx.upsert(providers_table, {"username": username, **credentials})


def add_providers(tx: Transaction, usernames: Collection[str], credentials: Mapping[str, Any]) -> None:
    rows = [[name] for name in usernames]
    BulkInsert(providers_table, ["username"], rows, is_sqlite=tx.is_sqlite).execute(tx, **credentials)


def update_credentials(tx: Transaction, username: str, changes: Mapping[str, str]) -> None:
    tx.execute(update(providers_table).filter_by(username=username).values(**changes))


def lock_provider_row(tx: Transaction, username: str) -> None:
    removal.lock_row(tx, _providers.username, username, missing=f"there is no provider {username!r}")


def delete_provider(tx: Transaction, username: str) -> None:
    tx.execute(delete(providers_table).filter_by(username=username))


def provider_passwords(tx: Transaction) -> dict[str, StoredPassword]:
    rows = tx.execute(select(*_providers["username", "password_hash", "password_tag"]))
    return {row[0]: StoredPassword(row[1], row[2]) for row in rows}


def get_password_hashes(tx: Transaction, usernames: Collection[str]) -> dict[str, str]:
    return {
        row[0]: row[1] for row in queries.select_by_keys(tx, _password_hashes, _providers.username, among=usernames)
    }


def callback_usernames(tx: Transaction) -> dict[str, str]:
    """Return every provider's callback username, by the provider's own username."""
    rows = tx.execute(select(providers_table).order_by(_providers.username))
    return {row.username: row.callback_username for row in rows}


def get_callback_login(tx: Transaction, username: str) -> tuple[str, str]:
    """Return the username and the encrypted password with which the platform calls a provider."""
    key = providers_table, username
    row = tx.cached(key, lambda: tx.execute(_callback_login, {"name": username}).one())
    return row.callback_username, row.callback_password_sealed


def dynamics_columns() -> list[Column[Decimal]]:
    return [Column(field.name, Exact, nullable=False) for field in fields(Dynamics)]


def contract_id_column(*, primary_key: bool = False, index: bool | None = None) -> Column[str]:
    """Return the column by which another table refers to a contract."""
    key = ForeignKey("contracts.id")
    return Column("contract_id", Text, key, primary_key=primary_key, nullable=False, index=index)


def for_contracts(query: Query, contract_ids: Collection[str] | None) -> Query:
    """Limit a query that selects `contract_id` to these contracts. None means every contract."""
    return query if contract_ids is None else query.where(query.selected_columns.contract_id.in_(contract_ids))


contracts_table = Table(
    "contracts",
    metadata,
    Column("id", Text, primary_key=True),
    Column("provider", Text, ForeignKey(_providers.username), nullable=False),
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
_contracts = contracts_table.c
# The weaker lock lets readings, which only refer to the row, be inserted meanwhile.
_locked = select(contracts_table).order_by(_contracts.id).with_for_update(key_share=True)
_locked_if_free = _locked.with_for_update(key_share=True, skip_locked=True)
_by_id, _by_id_locked = (query.filter_by(id=bindparam("its_id")) for query in (select(contracts_table), _locked))


def prepare_save(contracts: Sequence[Contract], *, is_sqlite: bool) -> Callable[[Transaction], None]:
    """Return a function that adds or replaces these contracts."""
    names = [name for name in _contracts.keys() if name not in ("registered_at", "transferred_at")]  # noqa: SIM118
    rows = list(map(itemgetter(*names), map(flatten_contract, contracts)))
    insert = BulkInsert(contracts_table, names, rows, is_sqlite=is_sqlite)

    def save(tx: Transaction) -> None:
        insert.execute(tx, replacing=names[1:], registered_at=tx.now)
        for contract in contracts:
            tx.cache.pop((contracts_table, contract.id), None)

    return save


def mark_transferred(tx: Transaction, ids: Collection[str]) -> None:
    if ids:
        tx.execute(update(contracts_table).where(queries.key_in(tx, _contracts.id, ids)).values(transferred_at=tx.now))


def delete_contract(tx: Transaction, contract_id: str, *, with_rows_in: Collection[Table]) -> None:
    for table in with_rows_in:
        tx.execute(delete(table).filter_by(contract_id=contract_id))
    tx.execute(delete(contracts_table).filter_by(id=contract_id))


def find_contract(tx: Transaction, contract_id: str, *, lock: bool = False) -> Contract | None:
    if cached := tx.cache.get((contracts_table, contract_id)):
        return cast(Contract, cached)
    row = tx.execute(_by_id_locked if lock else _by_id, {"its_id": contract_id}).first()
    return _contract_from_row(row) if row else None


def get_contract(tx: Transaction, contract_id: str, *, lock: bool = False) -> Contract:
    if (contract := find_contract(tx, contract_id, lock=lock)) is None:
        raise NotFound(f"there is no contract {contract_id!r}")
    return contract


def lock_contracts(tx: Transaction, ids: Collection[str] | None = None, *, wait: bool = True) -> list[Contract]:
    """Lock these contracts, or all. The order is always the same, so that two batches cannot deadlock.

    Without `wait`, any that another transaction has locked is left out.
    """
    query = _locked if wait else _locked_if_free
    rows = tx.execute(query) if ids is None else queries.select_by_keys(tx, query, _contracts.id, among=ids)
    locked = [_contract_from_row(row) for row in rows]
    tx.cache |= {(contracts_table, contract.id): contract for contract in locked}
    return locked


def lock_rows(tx: Transaction, ids: Collection[str]) -> None:
    """Take the same locks as `lock_contracts`, without reading the contracts."""
    queries.lock_by_keys(tx, _contracts.id, ids)


def lock_register(tx: Transaction) -> None:
    """Wait for any other transaction that adds, changes or removes a contract. Take it before any contract's row."""
    tx.advisory_lock(TOPIC)


def list_contract_ids(tx: Transaction, **equal: str) -> list[str]:
    return list(tx.scalars(select(_contracts.id).filter_by(**equal)).all())


def list_contracts(tx: Transaction, ids: Collection[str] | None = None) -> list[Contract]:
    rows = tx.execute(select(contracts_table) if ids is None else select(contracts_table).where(_contracts.id.in_(ids)))
    return sorted((_contract_from_row(row) for row in rows), key=lambda contract: contract.id)


def telephones(tx: Transaction) -> dict[str, str]:
    return {row[0]: row[1] for row in tx.execute(select(*_contracts["id", "telephone"]))}


def has_contracts(tx: Transaction) -> bool:
    return tx.scalar(select(_contracts.id).limit(1)) is not None


def registered_at(tx: Transaction, ids: Collection[str]) -> dict[str, datetime]:
    rows = tx.execute(select(*_contracts["id", "registered_at"]).where(_contracts.id.in_(ids)))
    return {row[0]: row[1] for row in rows}


def transferred_at(tx: Transaction, contract_id: str) -> datetime | None:
    """Return when the contract last passed from one provider to another, if it ever has."""
    moment: datetime | None = tx.scalar(select(_contracts.transferred_at).where(_contracts.id == contract_id))
    return moment


def list_transfer_times(tx: Transaction) -> dict[str, datetime]:
    """Return `transferred_at` for each contract that has ever passed from one provider to another."""
    rows = tx.execute(select(*_contracts["id", "transferred_at"]).where(_contracts.transferred_at.is_not(None)))
    return {row[0]: row[1] for row in rows}


def dynamics_from_row(row: Mapping[Any, Any]) -> Dynamics:
    return Dynamics(**{name: row[name] for name in Dynamics.__annotations__})


def flatten_contract(contract: Contract) -> dict[str, Any]:
    """Return a contract as one level of fields, as a table's row or a form has it."""
    values = {name: getattr(contract, name) for name in Contract.__annotations__ if name in _contracts}
    dynamics = {name: getattr(contract.dynamics, name) for name in Dynamics.__annotations__}
    return values | dynamics | {f"{name}_url": getattr(contract.urls, name) for name in CallbackUrls.__annotations__}


def editable_values(contract: Contract) -> dict[str, Any]:
    """Return the fields that can be edited."""
    return {name: value for name, value in flatten_contract(contract).items() if name != "id"}


@lru_cache(maxsize=40_000)
def _contract_from_row(stored: Row[*tuple[Any, ...]]) -> Contract:
    """Build a contract. It is cached, since the desk reads every contract a few times a second."""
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
    contract_id_column(index=True),
    Column("since", Instant, nullable=False),
    Column("provider", Text, nullable=False),
    Column("start_date", Date, nullable=False),
    Column("end_date", Date, nullable=False),
)
_versions = versions_table.c


def add_versions(tx: Transaction, ids: Collection[str]) -> None:
    """Record that these contracts, as they are now stored, have a new provider or term from now."""
    if ids:
        current = select(_contracts.id, literal(tx.now, Instant), *_contracts["provider", "start_date", "end_date"])
        rows = current.where(queries.key_in(tx, _contracts.id, ids))
        tx.execute(versions_table.insert().from_select(_versions.keys()[1:], rows))


def get_histories(tx: Transaction, only: Collection[str] | None = None) -> dict[str, ContractHistory]:
    """Return each contract's history, in the order of their IDs."""
    versions = defaultdict(list)
    for row in tx.execute(for_contracts(select(versions_table), only).order_by(_versions.id)):
        term = term_span(row.start_date, row.end_date)
        versions[row.contract_id].append(ContractVersion(row.since, row.provider, term))
    return {contract_id: ContractHistory(tuple(versions[contract_id])) for contract_id in sorted(versions)}


def list_terms(tx: Transaction) -> dict[Span, datetime]:
    """Return every term that any contract has had, with the time at which it was first known."""
    dates = _versions["start_date", "end_date"]
    rows = tx.execute(select(*dates, func.min(_versions.since)).group_by(*dates))
    return {term_span(start_date, end_date): since for start_date, end_date, since in rows}


def list_start_dates(tx: Transaction, contract_id: str) -> list[date]:
    """Return the first date of every term that a contract has had."""
    return list(tx.scalars(select(_versions.start_date).filter_by(contract_id=contract_id)))


def has_held_a_contract(tx: Transaction, provider: str) -> bool:
    return removal.column_holds(tx, _versions.provider, provider)


def get_history(tx: Transaction, contract_id: str) -> ContractHistory:
    return get_histories(tx, [contract_id])[contract_id]


timers_table = Table(
    "timers",
    metadata,
    contract_id_column(primary_key=True),
    Column("kind", Text, primary_key=True),
    Column("due_at", Instant, nullable=False),
    Index(None, "due_at", "kind"),
)
_timers = timers_table.c
_cancel_timer = delete(timers_table).filter_by(contract_id=bindparam("its_contract"), kind=bindparam("its_kind"))


def set_timers(tx: Transaction, kind: str, due: Mapping[str, datetime | None]) -> None:
    """Set each contract's timer of this kind. None cancels it."""
    for contract_id, moment in due.items():
        if moment:
            row = {"contract_id": contract_id, "kind": kind, "due_at": moment}
            tx.defer(tx.insert_or_replace(timers_table), row, subject=contract_id)
        else:
            tx.defer(_cancel_timer, {"its_contract": contract_id, "its_kind": kind}, subject=contract_id)


def make_timers_due(tx: Transaction, kinds: Collection[str], contract_ids: Collection[str]) -> None:
    """Bring each of these contracts' timers of these kinds back to now, if it lies in the future."""
    cap(tx, _timers.due_at, tx.now, _timers.kind.in_(kinds), queries.key_in(tx, _timers.contract_id, contract_ids))


def get_timers(tx: Transaction, kind: str, contract_ids: Collection[str]) -> dict[str, datetime]:
    rows = tx.execute(select(timers_table).where(_timers.kind == kind, _timers.contract_id.in_(contract_ids)))
    return {row.contract_id: row.due_at for row in rows}


def due_timers(tx: Transaction, kinds: Collection[str]) -> dict[str, datetime]:
    """Return the contracts whose timers are due, with the longest overdue first."""
    query = select(*_timers["contract_id", "due_at"]).where(_timers.due_at <= tx.now, _timers.kind.in_(kinds))
    return {row[0]: row[1] for row in tx.execute(query.order_by(_timers.due_at))}


def next_timer(tx: Transaction, *, after: datetime) -> datetime | None:
    moment: datetime | None = tx.scalar(select(func.min(_timers.due_at)).where(_timers.due_at > after))
    return moment

"""Queries that many repositories need: paging, and reading or writing many rows in one statement.

The bulk functions exist because SQLAlchemy spends longer on each row's parameters than the database spends on the row.
The drivers also release the interpreter for each row, which on a busy node is slow to get back.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, TypeVar, cast

from pydantic import TypeAdapter
from pydantic_core import to_json
from sqlalchemy import ARRAY, Column, ColumnElement, Row, Select, Table, Text, any_, bindparam, func

from asdp.core.columns import Exact, Instant, microseconds
from asdp.core.concurrency.tasks import batched
from asdp.core.db.database import Transaction
from asdp.core.errors import NotFound

T = TypeVar("T")
Query = Select[*tuple[Any, ...]]
AnyRow = Row[*tuple[Any, ...]]

_adapter: Callable[[Any], TypeAdapter[Any]] = cache(TypeAdapter)
_MAX_ROWS = 1_000
"""SQLite allows a statement 32,766 values."""


@dataclass(frozen=True, slots=True)
class Page:
    """One page of a history, newest first."""

    limit: int = 100
    before: int | None = None
    """The last id of the page before this one."""

    def apply(self, query: Query, key: ColumnElement[Any]) -> Query:
        """Return the query, sorted by `key` and limited to this page."""
        if self.before is not None:
            query = query.where(key < self.before)
        return query.order_by(key.desc()).limit(self.limit)


def get_row(tx: Transaction, table: Table, row_id: int, what: str, *, lock: bool = False) -> AnyRow:
    """Return the row with this id. If there is none, raise `NotFound`, naming it as `what`."""
    query = table.select().filter_by(id=row_id)
    if (row := tx.execute(query.with_for_update() if lock else query).first()) is None:
        raise NotFound(f"there is no {what} {row_id}")
    return row


def from_row(kind: type[T], row: AnyRow, **extra: object) -> T:
    """Return a row as a dataclass, with its text and JSON converted to the fields' types. Other columns are ignored."""
    return cast(T, _adapter(kind).validate_python(row._asdict() | extra))


def select_by_keys(tx: Transaction, query: Query, key: Column[str], *, among: Collection[str]) -> Sequence[AnyRow]:
    """Return the rows whose key is among these. The keys go as one value, so the statement never changes."""
    keys = to_json(list(among)).decode() if tx.is_sqlite else list(among)
    return tx.execute(_where_key_in(query, key, tx.is_sqlite), {"keys": keys}).all()


def bulk_upsert(tx: Transaction, table: Table, rows: Sequence[tuple[Any, ...]]) -> None:
    """Insert or replace rows of text, times, decimals and flags.

    Each row has every column in the table's order, and no two rows share a key.
    """
    tx.flush()
    if not tx.is_sqlite:
        names = [column.name[:] for column in table.c]  # Plain strings: a subclass is slow to write.
        records = to_json([dict(zip(names, row, strict=True)) for row in rows]).decode()
        tx.connection.exec_driver_sql(_upsert_from_json(table), (records,))
        return
    width = len(table.c)
    for batch in batched(rows, _MAX_ROWS):
        values = [value for row in batch for value in row]
        for position, convert in _conversions(table):
            values[position::width] = [None if value is None else convert(value) for value in values[position::width]]
        tx.connection.exec_driver_sql(_upsert_values(table, len(batch)), tuple(values))


@cache
def _where_key_in(query: Query, key: Column[str], is_sqlite: bool) -> Query:
    if is_sqlite:
        return query.where(key.in_(func.json_each(bindparam("keys")).table_valued("value").select()))
    return query.where(key == any_(bindparam("keys", type_=ARRAY(Text))))


@cache
def _upsert_from_json(table: Table) -> str:
    source = f"json_populate_recordset(NULL::{table.name}, %s::json)"
    return _upsert_sql(table, f"SELECT {', '.join(table.c.keys())} FROM {source}")


@lru_cache(maxsize=256)
def _upsert_values(table: Table, count: int) -> str:
    return _upsert_sql(table, "VALUES " + ", ".join([f"({', '.join('?' * len(table.c))})"] * count))


def _upsert_sql(table: Table, source: str) -> str:
    names = ", ".join(table.c.keys())
    key = ", ".join(table.primary_key.columns.keys())
    changes = ", ".join(f"{column.name} = excluded.{column.name}" for column in table.c if not column.primary_key)
    return f"INSERT INTO {table.name} ({names}) {source} ON CONFLICT ({key}) DO UPDATE SET {changes}"


@cache
def _conversions(table: Table) -> list[tuple[int, Callable[[Any], object]]]:
    """Return the position of each column whose values SQLite needs converted, with its converter."""
    by_type: dict[type, Callable[[Any], object]] = {Instant: microseconds, Exact: str}
    converters = (by_type.get(type(column.type)) for column in table.c)
    return [(position, convert) for position, convert in enumerate(converters) if convert]

"""Queries that many repositories need: paging, and reading or writing many rows in one statement."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar, cast

from pydantic import TypeAdapter
from pydantic_core import to_json
from sqlalchemy import (
    ARRAY,
    Column,
    ColumnElement,
    Row,
    Select,
    Table,
    Text,
    any_,
    bindparam,
    func,
    select,
    type_coerce,
)

from asdp.core.db.bulk import BulkInsert
from asdp.core.db.database import Transaction
from asdp.core.errors import NotFound

T = TypeVar("T")
Query = Select[*tuple[Any, ...]]
AnyRow = Row[*tuple[Any, ...]]

_adapter: Callable[[Any], TypeAdapter[Any]] = cache(TypeAdapter)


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


def select_by_keys(
    tx: Transaction, query: Query, key: Column[str], *, among: Collection[str], **parameters: object
) -> Sequence[AnyRow]:
    """Return the rows whose key is among these. The keys go as one value, so the statement never changes."""
    keys = _as_one_value(tx, among)
    return tx.execute(_where_key_in(query, key, tx.is_sqlite), {"keys": keys, **parameters}).all()


def key_in(tx: Transaction, key: Column[str], keys: Collection[str]) -> ColumnElement[bool]:
    """Return the condition that a key is among these, which go as one value."""
    return _key_in(key, bindparam(None, _as_one_value(tx, keys)), tx.is_sqlite)


def lock_by_keys(tx: Transaction, key: Column[str], keys: Collection[str]) -> None:
    """Lock rows in the order of their keys, without reading them. Other rows can still be made to refer to them."""
    if keys and not tx.is_sqlite:
        locked = select(key).where(key_in(tx, key, keys)).order_by(key).with_for_update(key_share=True)
        tx.execute(select(func.count()).select_from(locked.subquery()))


def distinct_values(column: Column[Any], lowest: object, highest: object) -> ColumnElement[Any]:
    """Return a column to select, which has an indexed column's distinct values between two bounds, and then a null.

    It steps through the index from each value to the next, because DISTINCT would read every row.
    """
    smallest = select(func.min(column).label("value")).where(column <= highest)
    values = smallest.where(column >= lowest).cte(recursive=True)
    following = smallest.where(column > values.c.value).scalar_subquery()
    return values.union_all(select(following).where(values.c.value.is_not(None))).c.value


def bulk_upsert(tx: Transaction, table: Table, rows: Sequence[tuple[Any, ...]]) -> None:
    """Insert or replace rows of text, times, decimals and flags.

    Each row has every column in the table's order, and no two rows share a key.
    """
    names, outside_key = _column_names(table)
    BulkInsert(table, names, rows, is_sqlite=tx.is_sqlite).execute(tx, replacing=outside_key)


@cache
def _where_key_in(query: Query, key: Column[str], is_sqlite: bool) -> Query:
    return query.where(_key_in(key, bindparam("keys"), is_sqlite))


def _key_in(key: Column[str], keys: ColumnElement[Any], is_sqlite: bool) -> ColumnElement[bool]:
    if is_sqlite:
        return key.in_(func.json_each(keys).table_valued("value").select())
    return key == any_(type_coerce(keys, ARRAY(Text)))


def _as_one_value(tx: Transaction, keys: Collection[str]) -> object:
    return to_json(list(keys)).decode() if tx.is_sqlite else list(keys)


@cache
def _column_names(table: Table) -> tuple[list[str], list[str]]:
    """Return the names of all of a table's columns, and of those outside its primary key."""
    return table.c.keys(), [column.name for column in table.c if not column.primary_key]

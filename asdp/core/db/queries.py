"""Queries."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

from pydantic_core import to_json
from sqlalchemy import ARRAY, Column, ColumnElement, Row, Select, Table, Text, any_, bindparam, func

from asdp.core.columns import Exact, Instant, microseconds
from asdp.core.concurrency.tasks import batched
from asdp.core.db.database import Transaction


@dataclass(frozen=True, slots=True)
class Page:
    limit: int = 100
    before: int | None = None
    """The last id of the page before this one."""

    def apply(self, query: Select[*tuple[Any, ...]], key: ColumnElement[Any]) -> Select[*tuple[Any, ...]]:
        if self.before is not None:
            query = query.where(key < self.before)
        return query.order_by(key.desc()).limit(self.limit)


Query = Select[*tuple[Any, ...]]

_MOST_ROWS = 1_000
"""SQLite allows a statement 32,766 values."""


def select_by_keys(
    tx: Transaction, query: Query, key: Column[str], *, among: Collection[str]
) -> Sequence[Row[*tuple[Any, ...]]]:
    """The keys go as one value, so that the statement is the same however many there are."""
    keys = list(among)
    return tx.execute(
        _among(query, key, tx.is_sqlite), {"keys": to_json(keys).decode() if tx.is_sqlite else keys}
    ).all()


def bulk_upsert(tx: Transaction, table: Table, rows: Sequence[tuple[Any, ...]]) -> None:
    """Each row has every column in the table's order, and no two share a key. Text, times, decimals and flags only."""
    tx.flush()
    if not tx.is_sqlite:
        names = [each.name[:] for each in table.c]  # Plain strings: a subclass is slow to write.
        records = to_json([dict(zip(names, row, strict=True)) for row in rows]).decode()
        tx.connection.exec_driver_sql(_from_json(table), (records,))
        return
    width = len(table.c)
    for batch in batched(rows, _MOST_ROWS):
        values = [value for row in batch for value in row]
        for place, stored in _conversions(table):
            values[place::width] = [None if value is None else stored(value) for value in values[place::width]]
        tx.connection.exec_driver_sql(_with_values(table, len(batch)), tuple(values))


@cache
def _among(query: Query, key: Column[str], embedded: bool) -> Query:
    if embedded:
        return query.where(key.in_(func.json_each(bindparam("keys")).table_valued("value").select()))
    return query.where(key == any_(bindparam("keys", type_=ARRAY(Text))))


@cache
def _from_json(table: Table) -> str:
    source = f"json_populate_recordset(NULL::{table.name}, %s::json)"
    return _statement(table, f"SELECT {', '.join(table.c.keys())} FROM {source}")


@lru_cache(maxsize=256)
def _with_values(table: Table, count: int) -> str:
    return _statement(table, "VALUES " + ", ".join([f"({', '.join('?' * len(table.c))})"] * count))


def _statement(table: Table, source: str) -> str:
    names, key = ", ".join(table.c.keys()), ", ".join(table.primary_key.columns.keys())
    changes = ", ".join(f"{each.name} = excluded.{each.name}" for each in table.c if not each.primary_key)
    return f"INSERT INTO {table.name} ({names}) {source} ON CONFLICT ({key}) DO UPDATE SET {changes}"


@cache
def _conversions(table: Table) -> list[tuple[int, Callable[[Any], object]]]:
    known: dict[type, Callable[[Any], object]] = {Instant: microseconds, Exact: str}
    return [(place, known[type(each.type)]) for place, each in enumerate(table.c) if type(each.type) in known]

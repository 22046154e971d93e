"""Insert many rows in a few statements, whose parameters can be made before the transaction begins.

SQLAlchemy spends longer on each row's parameters than the database spends on the row. The drivers also release the
interpreter for each row, which on a busy node is slow to get back.
"""

from collections.abc import Callable, Sequence
from datetime import date
from functools import cache, lru_cache
from itertools import chain
from typing import Any

from pydantic_core import to_json
from sqlalchemy import JSON, Date, Table

from asdp.core.columns import Exact, Instant, microseconds
from asdp.core.concurrency.tasks import batched
from asdp.core.db.database import Transaction

_MAX_ROWS = 1_000
_MAX_VALUES = 8_000
"""SQLite allows a statement 32,766 values, and takes 10 ms to compile one that has as many."""
_FOR_SQLITE: dict[type, Callable[[Any], object]] = {
    Instant: microseconds,
    Exact: str,
    Date: lru_cache(maxsize=1024)(date.isoformat),
    JSON: lambda value: to_json(value).decode(),
}


class BulkInsert:
    """Rows that are ready to be inserted."""

    def __init__(self, table: Table, names: Sequence[str], rows: Sequence[Sequence[Any]], *, is_sqlite: bool) -> None:
        """Each row has a value for each of the named columns."""
        self._table = table
        self._names = tuple(map(str.__str__, names))  # Plain strings: a subclass is slow to write as JSON.
        encode = self._flatten if is_sqlite else self._to_json
        self._batches = [encode(batch) for batch in batched(rows, min(_MAX_ROWS, _MAX_VALUES // len(names)))]

    def execute(self, tx: Transaction, *, replacing: Sequence[str] = (), **shared: object) -> None:
        """Insert the rows. `shared` gives other columns, whose values are the same in every row.

        A row whose primary key is taken overwrites the columns named in `replacing`. No two rows may share a key.
        """
        tx.flush()
        values = list(shared.values())
        extra = _for_sqlite(self._table, tuple(shared), values) if tx.is_sqlite else tuple(values)
        for batch in self._batches:
            count = len(batch) // len(self._names) if tx.is_sqlite else None
            sql = _insert_sql(self._table, self._names, tuple(shared), tuple(replacing), count)
            tx.connection.exec_driver_sql(sql, extra + batch)

    def _flatten(self, rows: Sequence[Sequence[Any]]) -> tuple[object, ...]:
        return _for_sqlite(self._table, self._names, list(chain.from_iterable(rows)))

    def _to_json(self, rows: Sequence[Sequence[Any]]) -> tuple[object, ...]:
        return (to_json([dict(zip(self._names, row, strict=True)) for row in rows]).decode(),)


def _for_sqlite(table: Table, names: tuple[str, ...], values: list[Any]) -> tuple[object, ...]:
    """Convert the values of any number of rows, which follow one another."""
    width = len(names)
    for place, convert in _conversions(table, names):
        values[place::width] = [None if value is None else convert(value) for value in values[place::width]]
    return tuple(values)


@cache
def _conversions(table: Table, names: tuple[str, ...]) -> list[tuple[int, Callable[[Any], object]]]:
    converters = (_FOR_SQLITE.get(type(table.c[name].type)) for name in names)
    return [(place, convert) for place, convert in enumerate(converters) if convert]


@lru_cache(maxsize=256)
def _insert_sql(
    table: Table, names: tuple[str, ...], shared: tuple[str, ...], replacing: tuple[str, ...], count: int | None
) -> str:
    """Return SQLite's statement for `count` rows or, with no count, PostgreSQL's for any number."""
    if count is None:
        rows = f"json_populate_recordset(NULL::{table.name}, %s::json)"
        source = f"SELECT {'%s, ' * len(shared)}{', '.join(names)} FROM {rows}"
    else:
        rows = "VALUES " + ", ".join([f"({', '.join('?' * len(names))})"] * count)
        source = f"SELECT {'?, ' * len(shared)}* FROM ({rows}) WHERE true" if shared else rows
    sql = f"INSERT INTO {table.name} ({', '.join(shared + names)}) {source}"
    if not replacing:
        return sql
    changes = ", ".join(f"{name} = excluded.{name}" for name in replacing)
    return f"{sql} ON CONFLICT ({', '.join(table.primary_key.columns.keys())}) DO UPDATE SET {changes}"

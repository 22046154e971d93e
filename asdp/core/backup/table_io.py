"""Copy tables out of either database and into either, without migrating it: an older release may be serving it.

A backup holds each value as SQLite does, with blobs in Base64: a time is microseconds since 1970, and a decimal, a date
or JSON is text. So only PostgreSQL converts, and its own column types say how. Nothing here uses the code's tables,
which describe today's format and not the backup's.
"""

from base64 import b64decode, b64encode
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import date, timedelta
from typing import Any, NamedTuple

import sqlalchemy as sa
from alembic.script import ScriptDirectory
from sqlalchemy.dialects.postgresql import REGCLASS
from sqlalchemy.exc import DBAPIError
from sqlalchemy.schema import AddConstraint, DropConstraint
from sqlalchemy.types import TypeEngine

from asdp.core.backup.archive import Rows, TableHeader
from asdp.core.clock import Clock
from asdp.core.columns import EPOCH, microseconds
from asdp.core.db import connect, engines, postgresql
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Busy, Invalid, Unavailable
from asdp.core.settings import Settings

_IN_MEMORY = sa.URL.create("sqlite", database="file:?mode=memory", query={"uri": "true"})
_ROWS_PER_FETCH = 200
"""Few, because one row can be a whole metering file."""

Convert = Callable[[Any], Any]


@contextmanager
def open_unmigrated(settings: Settings, *, create: bool, work: str) -> Iterator[tuple[Database, str]]:
    """Open the database, and say where it is in words. If it fails, the error says that `work` could not be done."""
    database, where = connect.connect(settings, create=create)
    with closing(database):
        try:
            if create and not database.is_sqlite:  # A database in another encoding can still be backed up.
                database.query(postgresql.require_utf8, where)
            yield database, where
        except Unavailable as error:
            raise Busy(f"cannot {work} the store at {where}: {error.cause}") from None
        except _driver_errors(database.url) as error:
            raise Invalid(f"cannot {work} the store at {where}: {engines.describe_failure(error)}") from None


def reflect_tables(tx: Transaction) -> dict[str, sa.Table]:
    """Return the tables as the database describes them, each after those that it refers to, without Alembic's."""
    metadata = sa.MetaData()
    metadata.reflect(tx.connection, only=lambda name, _: name != "alembic_version")
    return {table.name: table for table in metadata.sorted_tables}


def columns_at(revision: str) -> dict[str, list[str]] | None:
    """Return each table's columns at a revision, or None if this release does not know the revision."""
    with closing(Database(_IN_MEMORY, Clock())) as scratch, scratch.write() as tx:
        scripts = ScriptDirectory.from_config(connect.alembic_config(tx))
        if revision not in {script.revision for script in scripts.walk_revisions()}:
            return None
        connect.migrate(tx, revision)
        return {name: table.columns.keys() for name, table in reflect_tables(tx).items()}


def _driver_errors(url: sa.URL) -> tuple[type[Any], ...]:
    """Return the database's error classes. COPY goes straight to the driver, so SQLAlchemy does not wrap its errors."""
    if url.get_backend_name() == "sqlite":
        return (DBAPIError,)
    import psycopg

    return DBAPIError, psycopg.Error


class _Encoding(NamedTuple):
    read_as: type[TypeEngine[Any]] | None = None
    encode: Convert | None = None
    decode: Convert | None = None

    def raw(self, column: sa.Column[Any]) -> sa.ColumnElement[Any]:
        """Return the column as it is selected, with SQLAlchemy's own conversion turned off."""
        return sa.type_coerce(sa.cast(column, self.read_as) if self.read_as else column, sa.types.NullType)


_ON_POSTGRESQL: dict[type[TypeEngine[Any]], _Encoding] = {
    sa.String: _Encoding(),
    sa.Integer: _Encoding(),
    sa.Float: _Encoding(),
    sa.Boolean: _Encoding(read_as=sa.Integer),
    sa.Numeric: _Encoding(read_as=sa.Text),
    sa.JSON: _Encoding(read_as=sa.Text),
    sa.Date: _Encoding(encode=date.isoformat),
    sa.DateTime: _Encoding(encode=microseconds, decode=lambda value: EPOCH + timedelta.resolution * value),
    sa.LargeBinary: _Encoding(encode=lambda value: b64encode(value).decode(), decode=b64decode),
}


def describe_table(tx: Transaction, table: sa.Table, columns: list[str]) -> TableHeader:
    if sequence := _sequence(tx, table):
        last_id = tx.scalar(sa.select(sa.func.pg_sequence_last_value(sa.cast(sequence, REGCLASS))))
    elif _autoincrements(tx, table):
        last_id = tx.scalar(sa.text("SELECT seq FROM sqlite_sequence WHERE name = :name"), {"name": table.name})
    else:
        last_id = None
    return TableHeader(table=table.name, columns=columns, last_id=last_id)


def read_rows(tx: Transaction, table: sa.Table, columns: Sequence[str]) -> Iterator[Rows]:
    encodings = [_encoding(tx, table.c[name]) for name in columns]
    query = sa.select(*(encoding.raw(table.c[name]) for name, encoding in zip(columns, encodings, strict=True)))
    with tx.execute(query.execution_options(yield_per=_ROWS_PER_FETCH)) as result:
        for rows in result.partitions():
            yield _convert(list(map(list, rows)), [encoding.encode for encoding in encodings])


@contextmanager
def defer_foreign_keys(tx: Transaction, tables: Iterable[sa.Table]) -> Iterator[None]:
    """Check foreign keys after the block, so that rows may refer to later ones. On PostgreSQL it is quicker too."""
    if tx.is_sqlite:
        tx.execute(sa.text("PRAGMA defer_foreign_keys=ON"))
        yield
        return
    keys = [key for table in tables for key in table.foreign_key_constraints]
    for key in keys:
        tx.execute(DropConstraint(key))
    yield
    for key in keys:
        tx.execute(AddConstraint(key))


def load_rows(tx: Transaction, table: sa.Table, header: TableHeader, batches: Iterable[Rows]) -> int:
    """Insert a table's rows, and return how many there were."""
    quote = tx.connection.dialect.identifier_preparer.quote
    target = f"{quote(table.name)} ({', '.join(map(quote, header.columns))})"
    conversions = [_encoding(tx, table.c[name]).decode for name in header.columns]
    count = 0
    for rows in batches:
        (_insert if tx.is_sqlite else _copy)(tx, target, _convert(rows, conversions))
        count += len(rows)
    _set_next_id(tx, table, header.last_id or 0)
    return count


def _insert(tx: Transaction, target: str, rows: Rows) -> None:
    marks = ", ".join("?" * len(rows[0]))
    tx.connection.exec_driver_sql(f"INSERT INTO {target} VALUES ({marks})", list(map(tuple, rows)))


def _copy(tx: Transaction, target: str, rows: Rows) -> None:
    driver: Any = tx.connection.connection.driver_connection
    with driver.cursor() as cursor, cursor.copy(f"COPY {target} FROM STDIN") as copy:
        for row in rows:
            copy.write_row(row)


def _set_next_id(tx: Transaction, table: sa.Table, last_id: int) -> None:
    """Make the next new row take an id that no row has had."""
    sequence = _sequence(tx, table)
    if not sequence and not _autoincrements(tx, table):
        return
    last_id = max(last_id, tx.scalar(sa.select(sa.func.max(*table.primary_key))) or 0)
    if not sequence:
        values = {"name": table.name, "seq": last_id}
        tx.execute(sa.text("DELETE FROM sqlite_sequence WHERE name = :name"), values)
        tx.execute(sa.text("INSERT INTO sqlite_sequence VALUES (:name, :seq)"), values)
    elif last_id:
        tx.execute(sa.select(sa.func.setval(sa.cast(sequence, REGCLASS), last_id)))


def _sequence(tx: Transaction, table: sa.Table) -> str | None:
    if tx.is_sqlite or len(table.primary_key) != 1:
        return None
    name = tx.connection.dialect.identifier_preparer.format_table(table)
    sequence: str | None = tx.scalar(sa.select(sa.func.pg_get_serial_sequence(name, table.primary_key.columns[0].name)))
    return sequence


def _autoincrements(tx: Transaction, table: sa.Table) -> bool:
    query = sa.text("SELECT 1 FROM sqlite_master WHERE name = :name AND sql LIKE '%AUTOINCREMENT%'")
    return tx.is_sqlite and bool(tx.scalar(query, {"name": table.name}))


def _encoding(tx: Transaction, column: sa.Column[Any]) -> _Encoding:
    """Return how a column is written. An unknown type is refused, so that every backup fits either database."""
    kind = next((known for known in _ON_POSTGRESQL if isinstance(column.type, known)), None)
    if kind is None or (kind is sa.DateTime and not getattr(column.type, "timezone", False)):
        raise TypeError(f"a backup has no form for {column}, of type {column.type}")
    return _ON_POSTGRESQL[kind] if kind is sa.LargeBinary or not tx.is_sqlite else _Encoding()


def _convert(rows: Rows, conversions: Sequence[Convert | None]) -> Rows:
    for place, convert in enumerate(conversions):
        if convert:
            for row in rows:
                if row[place] is not None:
                    row[place] = convert(row[place])
    return rows

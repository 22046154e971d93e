"""Copy tables out of either database and into either, without migrating it: an older release may be serving it.

A backup holds each value as SQLite does, with blobs in Base64: a time is microseconds since 1970, and a decimal, a date
or JSON is text. So only PostgreSQL converts, and its own column types say how. Nothing here uses the code's tables,
which describe today's format and not the backup's.
"""

from base64 import b64decode, b64encode
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext, suppress
from datetime import date
from itertools import chain, islice
from typing import Any, NamedTuple

import sqlalchemy as sa
from alembic.script import ScriptDirectory
from sqlalchemy.dialects.postgresql import REGCLASS
from sqlalchemy.exc import DBAPIError
from sqlalchemy.schema import AddConstraint, DropConstraint
from sqlalchemy.types import TypeEngine

from asdp.core.backup import binary_copy
from asdp.core.backup.archive import TableHeader, Values
from asdp.core.clock import Clock
from asdp.core.columns import microseconds
from asdp.core.concurrency.tasks import read_ahead
from asdp.core.db import connect, engines, postgresql
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Busy, Invalid, Unavailable
from asdp.core.settings import Settings

_IN_MEMORY = sa.URL.create("sqlite", database="file:?mode=memory", query={"uri": "true"})
_FEW_ROWS, _MANY_ROWS = 200, 2000
"""How many rows are fetched at once. One row can be a whole metering file."""
_VALUES_PER_INSERT = 16_384
_FEW_BATCHES = 4
"""A table with fewer batches than this is not worth the rebuilding of its indexes."""
_INDEXES = sa.text("""
    SELECT format('ALTER TABLE %s DROP CONSTRAINT %I', indrelid::regclass, conname),
        format('ALTER TABLE %s ADD CONSTRAINT %I %s', indrelid::regclass, conname, pg_get_constraintdef(c.oid))
    FROM pg_index JOIN pg_constraint c ON conindid = indexrelid WHERE indrelid = CAST(:name AS regclass)
    UNION ALL
    SELECT format('DROP INDEX %s', indexrelid::regclass), pg_get_indexdef(indexrelid)
    FROM pg_index WHERE indrelid = CAST(:name AS regclass) AND indexrelid NOT IN (SELECT conindid FROM pg_constraint)
""")
"""The statements that drop and create each of a table's indexes. No foreign key may refer to the table."""

Convert = Callable[[Values], Values]
"""Converts some values of one column."""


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


@contextmanager
def writing_once(database: Database) -> Iterator[None]:
    """Turn off SQLite's write-ahead log for the block, since every page would be written there and then copied.

    A rollback journal is as safe, and does not hold new pages. The log stays on if another process has the file open.
    """
    _set_journal_mode(database, "DELETE")
    try:
        yield
    finally:
        _set_journal_mode(database, "WAL")


def _set_journal_mode(database: Database, mode: str) -> None:
    if database.is_sqlite:
        database.close()  # The mode can be changed only by a lone connection, outside a transaction.
        with suppress(Unavailable), database.write() as tx:
            tx.connection.exec_driver_sql("COMMIT")
            tx.connection.exec_driver_sql(f"PRAGMA journal_mode={mode}").close()


def reflect_tables(tx: Transaction) -> dict[str, sa.Table]:
    """Return the tables as the database describes them, each after those that it refers to, without Alembic's."""
    metadata = sa.MetaData()
    metadata.reflect(tx.connection, only=lambda name, _: name != "alembic_version")
    return {table.name: table for table in metadata.sorted_tables}


def is_known(revision: str) -> bool:
    """Return True if this release has the migration."""
    with closing(Database(_IN_MEMORY, Clock())) as scratch, scratch.read() as tx:
        scripts = ScriptDirectory.from_config(connect.alembic_config(tx))
        return revision in {script.revision for script in scripts.walk_revisions()}


def columns_at(revision: str) -> dict[str, list[str]]:
    """Return each table's columns at a revision that this release knows."""
    with closing(Database(_IN_MEMORY, Clock())) as scratch, scratch.write() as tx:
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

    def raw(self, column: sa.Column[Any]) -> sa.ColumnElement[Any]:
        """Return the column as it is selected, with SQLAlchemy's own conversion turned off."""
        return sa.type_coerce(sa.cast(column, self.read_as) if self.read_as else column, sa.types.NullType)


def _each(convert: Callable[[Any], Any]) -> Convert:
    return lambda values: [None if value is None else convert(value) for value in values]


_ON_POSTGRESQL: dict[type[TypeEngine[Any]], _Encoding] = {
    sa.String: _Encoding(),
    sa.Integer: _Encoding(),
    sa.Float: _Encoding(),
    sa.Boolean: _Encoding(read_as=sa.Integer),
    sa.Numeric: _Encoding(read_as=sa.Text),
    sa.JSON: _Encoding(read_as=sa.Text),
    sa.Date: _Encoding(encode=_each(date.isoformat)),
    sa.DateTime: _Encoding(encode=_each(microseconds)),
    sa.LargeBinary: _Encoding(encode=_each(lambda value: b64encode(value).decode())),
}


def describe_table(tx: Transaction, table: sa.Table, columns: list[str]) -> TableHeader:
    if sequence := _sequence(tx, table):
        last_id = tx.scalar(sa.select(sa.func.pg_sequence_last_value(sa.cast(sequence, REGCLASS))))
    elif _autoincrements(tx, table):
        last_id = tx.scalar(sa.text("SELECT seq FROM sqlite_sequence WHERE name = :name"), {"name": table.name})
    else:
        last_id = None
    return TableHeader(table=table.name, columns=columns, last_id=last_id)


def read_rows(tx: Transaction, table: sa.Table, columns: Sequence[str]) -> Iterator[Values]:
    encodings = [_encoding(tx, table.c[name]) for name in columns]
    query = sa.select(*(encoding.raw(table.c[name]) for name, encoding in zip(columns, encodings, strict=True)))
    may_be_large = any(isinstance(column.type, sa.LargeBinary | sa.JSON) for column in table.c)
    with tx.execute(query.execution_options(yield_per=_FEW_ROWS if may_be_large else _MANY_ROWS)) as result:
        for rows in result.partitions():
            yield _convert(list(chain.from_iterable(rows)), [encoding.encode for encoding in encodings])


def set_collation(tx: Transaction) -> None:
    """Make PostgreSQL's text sort as SQLite's does. Done at the first start, that would build each index again."""
    if not tx.is_sqlite:
        for table, columns in postgresql.find_locale_sorted_columns(tx).items():
            postgresql.set_c_collation(tx, table, columns)


def plan_for_whole_tables(tx: Transaction) -> None:
    """Let PostgreSQL scan and hash tables in this transaction. A writer is otherwise made to look rows up by index."""
    if not tx.is_sqlite:
        for method in ("seqscan", "hashjoin", "mergejoin"):
            tx.execute(sa.select(sa.func.set_config(f"enable_{method}", "on", True)))


@contextmanager
def defer_foreign_keys(tx: Transaction, tables: Iterable[sa.Table]) -> Iterator[None]:
    """Let rows refer to later ones in the block. PostgreSQL then checks all the keys at once, which is quicker too."""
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


def check_foreign_keys(tx: Transaction, where: str) -> None:
    """Check all of SQLite's foreign keys at once, for a transaction that did not check each row's."""
    if broken := tx.execute(sa.text('SELECT "table", parent FROM pragma_foreign_key_check LIMIT 1')).first():
        raise Invalid(f"cannot restore into the store at {where}: a foreign key of {broken[0]} is not in {broken[1]}")


def load_rows(tx: Transaction, table: sa.Table, header: TableHeader, batches: Iterable[Values]) -> int:
    """Insert a table's rows, and return how many there were. The next batch is read while the database takes one."""
    quote = tx.connection.dialect.identifier_preparer.quote
    target = f"{quote(table.name)} ({', '.join(map(quote, header.columns))})"
    columns = [table.c[name] for name in header.columns]
    if tx.is_sqlite:
        conversions = [_each(b64decode) if isinstance(column.type, sa.LargeBinary) else None for column in columns]
        with closing(read_ahead(_convert(values, conversions) for values in batches)) as converted:
            count = sum(_insert(tx, target, values, len(columns)) for values in converted)
    else:
        with closing(read_ahead(map(binary_copy.row_packer(columns), batches))) as packed:
            first = list(islice(packed, _FEW_BATCHES))
            with _without_indexes(tx, table) if len(first) == _FEW_BATCHES else nullcontext():
                count = _copy(tx, target, chain(first, packed)) if first else 0
    _set_next_id(tx, table, header.last_id or 0)
    return count


def _insert(tx: Transaction, target: str, values: Values, width: int) -> int:
    """Insert many rows with each statement. The number is a power of two, so that SQLite compiles few statements."""
    row = f"({', '.join('?' * width)})"
    done = 0
    while left := min(len(values) - done, _VALUES_PER_INSERT) // width:
        count = 1 << left.bit_length() - 1
        sql = f"INSERT OR FAIL INTO {target} VALUES {','.join([row] * count)}"  # OR FAIL needs no undo log.
        tx.connection.exec_driver_sql(sql, tuple(values[done : done + count * width]))
        done += count * width
    return done // width


def _copy(tx: Transaction, target: str, packed: Iterable[bytes]) -> int:
    driver: Any = tx.connection.connection.driver_connection
    with driver.cursor() as cursor:
        with cursor.copy(f"COPY {target} FROM STDIN (FORMAT binary)") as copy:
            for data in chain([binary_copy.HEADER], packed, [binary_copy.TRAILER]):
                copy.write(data)
        return int(cursor.rowcount)


@contextmanager
def _without_indexes(tx: Transaction, table: sa.Table) -> Iterator[None]:
    """Drop a table's indexes for the block. PostgreSQL builds an index far sooner than it adds its rows singly."""
    name = tx.connection.dialect.identifier_preparer.format_table(table)
    indexes = tx.execute(_INDEXES, {"name": name}).all()
    for drop, _ in indexes:
        tx.connection.exec_driver_sql(drop, execution_options={"no_parameters": True})
    yield
    for _, create in indexes:
        tx.connection.exec_driver_sql(create, execution_options={"no_parameters": True})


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


def _convert(values: Values, conversions: Sequence[Convert | None]) -> Values:
    width = len(conversions)
    for place, convert in enumerate(conversions):
        if convert:
            values[place::width] = convert(values[place::width])
    return values

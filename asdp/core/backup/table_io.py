"""Tables."""

from base64 import b64decode, b64encode
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import UTC, date, datetime, timedelta
from typing import Any, NamedTuple

import sqlalchemy as sa
from alembic import command
from alembic.script import ScriptDirectory
from sqlalchemy import URL, MetaData, Table, text
from sqlalchemy.dialects.postgresql import REGCLASS
from sqlalchemy.exc import DBAPIError
from sqlalchemy.schema import AddConstraint, DropConstraint
from sqlalchemy.types import TypeEngine

from asdp.core.backup.archive import Rows, TableHeader
from asdp.core.clock import Clock
from asdp.core.db import connect, engines, postgresql
from asdp.core.db.connect import get_revision as get_revision
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Busy, Invalid, Unavailable
from asdp.core.settings import Settings

_IN_MEMORY = URL.create("sqlite", database="file:?mode=memory", query={"uri": "true"})


@contextmanager
def open_unmigrated(settings: Settings, *, create: bool, work: str) -> Iterator[tuple[Database, str]]:
    """With where it is, in words. If the database fails, the error says that `work` could not be done."""
    database, where = connect.connect(settings, create=create)
    with closing(database):
        try:
            if create and not database.is_sqlite:  # A store in another encoding can still be backed up.
                database.query(postgresql.require_utf8, where)
            yield database, where
        except Unavailable as error:
            raise Busy(f"cannot {work} the store at {where}: {error.cause}") from None
        except _failures(database.url) as error:
            raise Invalid(f"cannot {work} the store at {where}: {engines.describe_failure(error)}") from None


def disable_lock_timeout(tx: Transaction) -> None:
    """Lift a writer's limit on waiting for locks, which is set for messages."""
    if not tx.is_sqlite:
        tx.execute(text("SET LOCAL lock_timeout = 0"))


def migrate(tx: Transaction, revision: str) -> None:
    command.upgrade(connect.alembic_config(tx), revision)


def reflect_tables(tx: Transaction) -> dict[str, Table]:
    """As the database describes them, each after those that it refers to. Alembic's own is left out."""
    found = MetaData()
    found.reflect(tx.connection, only=lambda name, _: name != "alembic_version")
    return {table.name: table for table in found.sorted_tables}


def columns_at(revision: str) -> dict[str, list[str]] | None:
    """What the migrations build, by table. None if this release does not know the revision."""
    with closing(Database(_IN_MEMORY, Clock())) as scratch, scratch.write() as tx:
        scripts = ScriptDirectory.from_config(connect.alembic_config(tx))
        if revision not in {script.revision for script in scripts.walk_revisions()}:
            return None
        migrate(tx, revision)
        return {name: table.columns.keys() for name, table in reflect_tables(tx).items()}


def _failures(url: URL) -> tuple[type[Any], ...]:
    """COPY goes straight to the driver, so SQLAlchemy does not wrap its errors."""
    if url.get_backend_name() == "sqlite":
        return (DBAPIError,)
    import psycopg

    return DBAPIError, psycopg.Error


Convert = Callable[[Any], Any]

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_FETCHED = 200
"""Rows at a time. Few, because one can be a whole metering file."""


class _Form(NamedTuple):
    read_as: type[TypeEngine[Any]] | None = None
    out: Convert | None = None
    back: Convert | None = None


_ON_POSTGRESQL: dict[type[TypeEngine[Any]], _Form] = {
    sa.String: _Form(),
    sa.Integer: _Form(),
    sa.Float: _Form(),
    sa.Boolean: _Form(read_as=sa.Integer),
    sa.Numeric: _Form(read_as=sa.Text),
    sa.JSON: _Form(read_as=sa.Text),
    sa.Date: _Form(out=date.isoformat),
    sa.DateTime: _Form(
        out=lambda value: (value - _EPOCH) // timedelta.resolution,
        back=lambda value: _EPOCH + timedelta.resolution * value,
    ),
    sa.LargeBinary: _Form(out=lambda value: b64encode(value).decode(), back=b64decode),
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
    forms = [_form(tx, table.c[name]) for name in columns]
    chosen = (
        sa.type_coerce(sa.cast(table.c[name], form.read_as) if form.read_as else table.c[name], sa.types.NullType)
        for name, form in zip(columns, forms, strict=True)
    )
    with tx.execute(sa.select(*chosen).execution_options(yield_per=_FETCHED)) as result:
        for rows in result.partitions():
            yield _converted(list(map(list, rows)), [form.out for form in forms])


@contextmanager
def defer_foreign_keys(tx: Transaction, tables: Iterable[sa.Table]) -> Iterator[None]:
    """Foreign keys are checked afterwards, so that rows may refer to later ones. On PostgreSQL it is quicker too."""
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


def load_rows(tx: Transaction, table: sa.Table, heading: TableHeader, batches: Iterable[Rows]) -> int:
    """Gives the number of rows."""
    quote, count = tx.connection.dialect.identifier_preparer.quote, 0
    target = f"{quote(table.name)} ({', '.join(map(quote, heading.columns))})"
    conversions = [_form(tx, table.c[name]).back for name in heading.columns]
    for rows in batches:
        (_insert if tx.is_sqlite else _copy)(tx, target, _converted(rows, conversions))
        count += len(rows)
    _count_on(tx, table, heading.last_id or 0)
    return count


def _insert(tx: Transaction, target: str, rows: Rows) -> None:
    marks = ", ".join("?" * len(rows[0]))
    tx.connection.exec_driver_sql(f"INSERT INTO {target} VALUES ({marks})", list(map(tuple, rows)))


def _copy(tx: Transaction, target: str, rows: Rows) -> None:
    driver: Any = tx.connection.connection.driver_connection
    with driver.cursor() as cursor, cursor.copy(f"COPY {target} FROM STDIN") as copy:
        for row in rows:
            copy.write_row(row)


def _count_on(tx: Transaction, table: sa.Table, last_id: int) -> None:
    """So that the next new row takes an ID that none has had."""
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
    (key,), name = table.primary_key, tx.connection.dialect.identifier_preparer.format_table(table)
    found: str | None = tx.scalar(sa.select(sa.func.pg_get_serial_sequence(name, key.name)))
    return found


def _autoincrements(tx: Transaction, table: sa.Table) -> bool:
    query = sa.text("SELECT 1 FROM sqlite_master WHERE name = :name AND sql LIKE '%AUTOINCREMENT%'")
    return tx.is_sqlite and bool(tx.scalar(query, {"name": table.name}))


def _form(tx: Transaction, column: sa.Column[Any]) -> _Form:
    """It refuses a type that it does not know on either database, so that no backup is made which cannot be moved."""
    kind = next((each for each in _ON_POSTGRESQL if isinstance(column.type, each)), None)
    if kind is None or (kind is sa.DateTime and not getattr(column.type, "timezone", False)):
        raise TypeError(f"a backup has no form for {column}, of type {column.type}")
    return _ON_POSTGRESQL[kind] if kind is sa.LargeBinary or not tx.is_sqlite else _Form()


def _converted(rows: Rows, conversions: Sequence[Convert | None]) -> Rows:
    for place, convert in enumerate(conversions):
        if convert:
            for row in rows:
                if row[place] is not None:
                    row[place] = convert(row[place])
    return rows

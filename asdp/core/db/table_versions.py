"""A version for each table, which every commit that writes to the table changes, whichever process makes it.

The tables are found in each statement's SQL, so no writer can forget to name one. A version is a set of random stamps
and not a count, so a database that has gone back in time cannot reach the same version with other rows.
"""

import random
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from sqlalchemy import BigInteger, Column, Connection, Engine, Integer, Table, Text, event, select

from asdp.core.columns import metadata

Versions = Mapping[str, frozenset[int]]

table = Table(
    "table_versions",
    metadata,
    Column("name", Text, primary_key=True),
    Column("slot", Integer, primary_key=True, autoincrement=False),
    Column("stamp", BigInteger, nullable=False),
    sqlite_with_rowid=False,
)
_STAMPS = select(*table.c["name", "stamp"])
_STAMP_ON_SQLITE = "INSERT OR REPLACE INTO table_versions VALUES (?, 0, ?)"
# A transaction takes the first slot that no other holds, so no commit waits for another's row.
_STAMP_ON_POSTGRESQL = (
    "WITH free AS MATERIALIZED (SELECT slot FROM (SELECT generate_series(0, 9999) AS slot) AS slots "
    "WHERE pg_try_advisory_xact_lock(1, slot) LIMIT 1) "
    "INSERT INTO table_versions SELECT unnest(%s::text[]), slot, %s FROM free "
    "ON CONFLICT (name, slot) DO UPDATE SET stamp = excluded.stamp"
)
_UNVERSIONED = {"installation", table.name}
"""A running node writes the time to `installation` every two seconds."""

_WORD = re.compile(r"\w+")
_WRITE = re.compile(r'(?:INSERT (?:OR \w+ )?INTO|UPDATE|DELETE FROM) "?(\w+)')
_HEAD = 100
"""Unless a statement begins with WITH, the table that it writes is named within this many characters."""

_stamps = random.SystemRandom()
_listeners: dict[Connection, Callable[[str], None]] = {}


def get_versions(connection: Connection) -> Versions:
    """Return the version of each table that has been written to."""
    stamps = defaultdict[str, set[int]](set)
    for name, stamp in connection.execute(_STAMPS).all():
        stamps[name].add(stamp)
    return {name: frozenset(of_table) for name, of_table in stamps.items()}


@contextmanager
def recording_writes(connection: Connection) -> Iterator[None]:
    """Give each table that the block writes a new version, unless the block raises."""
    written: set[str] = set()

    def note(sql: str) -> None:
        written.update(_WRITE.findall(sql if sql.startswith("WITH") else sql[:_HEAD]))

    with _listening(connection, note):
        yield
    if names := _versioned(written):
        stamp = _stamps.getrandbits(63)
        if connection.dialect.name == "sqlite":
            connection.exec_driver_sql(_STAMP_ON_SQLITE, [(name, stamp) for name in names])
        else:
            connection.exec_driver_sql(_STAMP_ON_POSTGRESQL, (names, stamp))


@contextmanager
def recording_reads(connection: Connection, names: set[str]) -> Iterator[None]:
    """Add to `names` every table that the block's statements mention, except in a block of this kind within it."""
    with _listening(connection, lambda sql: names.update(_versioned(set(_WORD.findall(sql))))):
        yield


def _versioned(words: set[str]) -> list[str]:
    return [word for word in words if word in metadata.tables and word not in _UNVERSIONED]


@contextmanager
def _listening(connection: Connection, listener: Callable[[str], None]) -> Iterator[None]:
    outer = _listeners.get(connection)
    _listeners[connection] = listener
    try:
        yield
    finally:
        if outer:
            _listeners[connection] = outer
        else:
            del _listeners[connection]


# Any listener to a connection's own events would slow every statement and transaction by about a tenth.
@event.listens_for(Engine, "do_execute")
@event.listens_for(Engine, "do_executemany")
@event.listens_for(Engine, "do_execute_no_params")
def _tell_listener(_cursor: object, sql: str, *others: Any) -> None:
    if listener := _listeners.get(others[-1].root_connection):
        listener(sql)

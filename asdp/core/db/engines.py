"""Connections to SQLite and to PostgreSQL, and how each is set up."""

import os
import socket
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Engine, create_engine, event, exc
from sqlalchemy.exc import DBAPIError
from sqlalchemy.pool import ConnectionPoolEntry

from asdp.core.errors import Unavailable

WRITER, LONG_WRITER, READER, NODE = "asdp writer", "asdp long writer", "asdp reader", "asdp node"
"""The application_name of each kind of connection."""

LOCK_WAIT_S = 8
SQLITE_WAIT_S = 20

_WAL_BYTES = 4 * 1024 * 1024
_PRAGMAS = (
    "fullfsync=ON",  # On macOS, an ordinary sync leaves the data in the drive's cache.
    "journal_mode=WAL",
    "synchronous=FULL",
    "foreign_keys=ON",
    "wal_autocheckpoint=0",  # See `SQLitePools.checkpoint`.
    f"journal_size_limit={_WAL_BYTES}",
)

_POOL_WAIT_S = 5
_NETWORK = {"connect_timeout": 3, "keepalives_idle": 10, "keepalives_interval": 2, "keepalives_count": 3}
_SESSION = {
    "DateStyle": "ISO, YMD",
    "IntervalStyle": "postgres",
    "TimeZone": "UTC",
    "array_nulls": "on",
    "bytea_output": "hex",
    "default_transaction_isolation": "read committed",
    "extra_float_digits": "1",
    "quote_all_identifiers": "off",
    "session_replication_role": "origin",  # A replica checks no foreign key.
    "standard_conforming_strings": "on",
    # An extract or a migration may take minutes, and `Watch` ends a writer that has stalled.
    "idle_in_transaction_session_timeout": "0",
    "idle_session_timeout": "0",
    "lock_timeout": "0",
    "statement_timeout": "0",
    "transaction_timeout": "0",
}
"""Set on every connection, whatever the server, the database, the role or the URL says."""
# It passes over a setting that is right already, or that this version of PostgreSQL lacks.
_SET_SESSION = (
    f"SELECT set_config(name, value, false) FROM (VALUES {', '.join(map(repr, _SESSION.items()))}) "
    "AS wanted (name, value) WHERE current_setting(name, true) <> value"
)
_SNAPSHOT = "SET SESSION CHARACTERISTICS AS TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY"
_DURABLE = "SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'"
# A writer only looks rows up. The planner's figures lag behind tables that fill in a burst, and it would scan them.
_BY_INDEX = "SET enable_seqscan = off; SET enable_hashjoin = off; SET enable_mergejoin = off; SET jit = off"


class SQLitePools:
    """The connections to one file, and the checkpoints of its write-ahead log (WAL)."""

    def __init__(self, url: URL) -> None:
        self._url, self._wal = url, Path(f"{Path(url.database or '').resolve()}-wal")
        # SQLite empties a connection's cache when another has written, so all writes go through the same one.
        self.writers = self._pool(kept=1, cache_mb=32, wait_s=SQLITE_WAIT_S)
        self.readers = self.brief_readers = self._pool(kept=16, cache_mb=2, wait_s=SQLITE_WAIT_S)
        self._lock_holder = self._pool(kept=1, cache_mb=1, wait_s=0)

    def checkpoint(self) -> None:
        """Copy the WAL into the main file if it has grown large, while no connection in any process can commit.

        SQLite's automatic checkpoint does not hold the write lock. Up to version 3.51.2, a commit at the moment that
        it starts can corrupt the file: https://sqlite.org/wal.html#walresetbug. If the lock is taken, or the disk is
        full, the WAL keeps the data and the next commit tries again.
        """
        with suppress(OSError, DBAPIError):
            if self._wal.stat().st_size > _WAL_BYTES:
                with self._lock_holder.connect() as holder, self.writers.connect() as writer:
                    holder.exec_driver_sql("BEGIN IMMEDIATE")
                    writer.exec_driver_sql("PRAGMA wal_checkpoint(PASSIVE)").all()

    def close(self) -> None:
        for engine in (self._lock_holder, self.writers, self.readers):
            engine.dispose()

    def _pool(self, *, kept: int, cache_mb: int, wait_s: int) -> Engine:
        waits = {"timeout": wait_s}
        engine = create_engine(self._url, hide_parameters=True, pool_size=kept, max_overflow=-1, connect_args=waits)

        @event.listens_for(engine, "connect")
        def configure(connection: Any, _record: object) -> None:
            connection.isolation_level = None  # `Database` says BEGIN itself.
            for pragma in (*_PRAGMAS, f"cache_size=-{cache_mb * 1024}"):
                connection.execute(f"PRAGMA {pragma}")

        return engine


class PostgreSQLPools:
    """A pool for each kind of work, so that a heap of one kind keeps no other waiting."""

    def __init__(self, url: URL) -> None:
        self._url = url.set(drivername="postgresql+psycopg")
        self._sockets: dict[ConnectionPoolEntry, socket.socket] = {}
        self._changing = threading.Lock()
        self.given_up: str | None = None
        self.writers = self._pool(WRITER, 4, 8, _DURABLE, _BY_INDEX, f"SET lock_timeout = '{LOCK_WAIT_S}s'")
        self.readers, self.brief_readers = self._pool(READER, 2, 16, _SNAPSHOT), self._pool(READER, 2, 2, _SNAPSHOT)
        self.watcher = self._pool(NODE, 1, 0, "SET synchronous_commit = off", isolation_level="AUTOCOMMIT")

    def cut_off(self) -> None:
        """The driver would wait for ever on a server that has hung, so its sockets are shut from under it."""
        with self._changing:
            for each in self._sockets.values():
                with suppress(OSError):
                    each.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        for engine in (self.writers, self.readers, self.brief_readers, self.watcher):
            engine.dispose()

    def _pool(self, name: str, kept: int, more: int, *statements: str, **options: Any) -> Engine:
        network = {key: value for key, value in _NETWORK.items() if key not in self._url.query}
        engine = create_engine(
            self._url,
            hide_parameters=True,
            pool_size=kept,
            max_overflow=more,
            pool_timeout=_POOL_WAIT_S,
            pool_pre_ping=True,
            pool_use_lifo=True,
            connect_args=network | {"application_name": name, "client_encoding": "UTF8"},
            **options,
        )

        @event.listens_for(engine, "do_connect")
        def refuse(*_: object) -> None:
            if self.given_up and name != NODE:  # Or whoever was cut off would dial again, and wait again.
                raise Unavailable(self.given_up)

        @event.listens_for(engine, "connect", insert=True)
        def configure(connection: Any, record: ConnectionPoolEntry) -> None:
            forget(connection, record)
            with self._changing:
                self._sockets[record] = socket.socket(fileno=os.dup(connection.fileno()))
            connection.execute("; ".join((_SET_SESSION, *statements)))
            connection.commit()

        @event.listens_for(engine, "close")
        def forget(_connection: object, record: ConnectionPoolEntry) -> None:
            with self._changing:
                if record in self._sockets:
                    self._sockets.pop(record).close()

        return engine


_READ_ONLY, _NOT_PERMITTED = "25006", "42501"
_ALSO_THE_SERVERS = (_READ_ONLY, _NOT_PERMITTED)
_NO_ROOM = ("53100", "SQLITE_FULL", "SQLITE_IOERR")


def is_database_failure(error: BaseException) -> bool:
    if isinstance(error, exc.OperationalError | exc.TimeoutError | exc.PendingRollbackError):
        return True
    return isinstance(error, exc.DBAPIError) and (error.connection_invalidated or _code(error) in _ALSO_THE_SERVERS)


def is_disk_full(error: BaseException) -> bool:
    return _code(error).startswith(_NO_ROOM)


def describe_failure(error: BaseException) -> str:
    """The driver's first line, which holds neither the statement nor its values."""
    if isinstance(error, exc.TimeoutError):
        return "all of its connections are in use"
    if _code(error) == _READ_ONLY:
        return "it is read-only: the server is a standby, or default_transaction_read_only is on"
    return str(getattr(error, "orig", error)).partition("\n")[0]


def _code(error: BaseException) -> str:
    original = getattr(error, "orig", None)
    return getattr(original, "sqlstate", None) or getattr(original, "sqlite_errorname", None) or ""

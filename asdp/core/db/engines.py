"""Connection pools for SQLite and PostgreSQL, and what their drivers' errors mean."""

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
    # An extract or a migration may take minutes, and `HealthMonitor` ends a writer that has stalled.
    "idle_in_transaction_session_timeout": "0",
    "idle_session_timeout": "0",
    "lock_timeout": "0",
    "statement_timeout": "0",
    "transaction_timeout": "0",
}
"""Set on every connection, whatever the server, the database, the role or the URL says."""
# This skips a setting that is right already, or that this version of PostgreSQL lacks.
_SET_SESSION = (
    f"SELECT set_config(name, value, false) FROM (VALUES {', '.join(map(repr, _SESSION.items()))}) "
    "AS wanted (name, value) WHERE current_setting(name, true) <> value"
)
_SNAPSHOT = "SET SESSION CHARACTERISTICS AS TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY"
_DURABLE = "SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'"
# A writer only looks rows up. The planner's figures lag behind tables that fill in a burst, and it would scan them.
_BY_INDEX = "SET enable_seqscan = off; SET enable_hashjoin = off; SET enable_mergejoin = off; SET jit = off"

_READ_ONLY, _NOT_PERMITTED = "25006", "42501"
_SERVER_FAULTS = (_READ_ONLY, _NOT_PERMITTED)
_DISK_FULL = ("53100", "SQLITE_FULL", "SQLITE_IOERR")


class SQLitePools:
    """The connections to one file, and the checkpoints of its write-ahead log (WAL)."""

    def __init__(self, url: URL) -> None:
        self._url = url
        self._wal = Path(f"{Path(url.database or '').resolve()}-wal")
        # SQLite empties a connection's cache when another has written, so all writes go through the same one.
        self.writers = self.urgent_writers = self._pool(size=1, cache_mb=32, wait_s=SQLITE_WAIT_S)
        self.readers = self.brief_readers = self._pool(size=16, cache_mb=2, wait_s=SQLITE_WAIT_S)
        self._lock_holder = self._pool(size=1, cache_mb=1, wait_s=0)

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

    def _pool(self, *, size: int, cache_mb: int, wait_s: int) -> Engine:
        waits = {"timeout": wait_s}
        engine = create_engine(
            self._url, hide_parameters=True, pool_size=size, max_overflow=-1, pool_use_lifo=True, connect_args=waits
        )

        @event.listens_for(engine, "connect")
        def configure(connection: Any, _record: object) -> None:
            connection.isolation_level = None  # `Database` sends BEGIN itself.
            for pragma in (*_PRAGMAS, f"cache_size=-{cache_mb * 1024}"):
                connection.execute(f"PRAGMA {pragma}")

        return engine


class PostgreSQLPools:
    """A pool for each kind of work, so that a backlog of one kind keeps no other waiting."""

    def __init__(self, url: URL) -> None:
        self._url = url.set(drivername="postgresql+psycopg")
        self._sockets: dict[ConnectionPoolEntry, socket.socket] = {}
        self._sockets_lock = threading.Lock()
        self.down_because: str | None = None
        for_writing = _DURABLE, _BY_INDEX, f"SET lock_timeout = '{LOCK_WAIT_S}s'"
        # A connection beyond its pool's size is closed after each use, and opening one takes longer than a cease.
        self.writers = self._pool(WRITER, 8, 4, *for_writing)
        self.urgent_writers = self._pool(WRITER, 6, 0, *for_writing)
        self.readers = self._pool(READER, 8, 16, _SNAPSHOT)
        self.brief_readers = self._pool(READER, 4, 0, _SNAPSHOT)
        self.health_check = self._pool(NODE, 1, 0, "SET synchronous_commit = off", isolation_level="AUTOCOMMIT")

    def cut_off(self) -> None:
        """Shut every connection's socket. The driver would wait for ever on a server that has hung."""
        with self._sockets_lock:
            for open_socket in self._sockets.values():
                with suppress(OSError):
                    open_socket.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        for engine in (self.writers, self.urgent_writers, self.readers, self.brief_readers, self.health_check):
            engine.dispose()

    def _pool(self, name: str, size: int, overflow: int, *statements: str, **options: Any) -> Engine:
        network = {key: value for key, value in _NETWORK.items() if key not in self._url.query}
        engine = create_engine(
            self._url,
            hide_parameters=True,
            pool_size=size,
            max_overflow=overflow,
            pool_timeout=_POOL_WAIT_S,
            pool_pre_ping=True,
            pool_use_lifo=True,
            connect_args=network | {"application_name": name, "client_encoding": "UTF8"},
            **options,
        )

        @event.listens_for(engine, "do_connect")
        def refuse(*_: object) -> None:
            if self.down_because and name != NODE:  # Or a thread that was cut off would reconnect, and wait again.
                raise Unavailable(self.down_because)

        @event.listens_for(engine, "connect", insert=True)
        def configure(connection: Any, record: ConnectionPoolEntry) -> None:
            forget(connection, record)
            with self._sockets_lock:
                self._sockets[record] = socket.socket(fileno=os.dup(connection.fileno()))
            connection.execute("; ".join((_SET_SESSION, *statements)))
            connection.commit()

        @event.listens_for(engine, "close")
        def forget(_connection: object, record: ConnectionPoolEntry) -> None:
            with self._sockets_lock:
                if record in self._sockets:
                    self._sockets.pop(record).close()

        return engine


def is_database_failure(error: BaseException) -> bool:
    """Return True if the database has failed, and False if the statement was at fault."""
    if isinstance(error, exc.OperationalError | exc.TimeoutError | exc.PendingRollbackError):
        return True
    return isinstance(error, exc.DBAPIError) and (error.connection_invalidated or _error_code(error) in _SERVER_FAULTS)


def is_disk_full(error: BaseException) -> bool:
    return _error_code(error).startswith(_DISK_FULL)


def describe_failure(error: BaseException) -> str:
    """Return the cause of a failure in one line, which holds neither the statement nor its values."""
    if isinstance(error, exc.TimeoutError):
        return "all of its connections are in use"
    if _error_code(error) == _READ_ONLY:
        return "it is read-only: the server is a standby, or default_transaction_read_only is on"
    return str(getattr(error, "orig", error)).partition("\n")[0]


def _error_code(error: BaseException) -> str:
    original = getattr(error, "orig", None)
    return getattr(original, "sqlstate", None) or getattr(original, "sqlite_errorname", None) or ""

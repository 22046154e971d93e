"""Connections to SQLite and to PostgreSQL, and how each is set up."""

import os
import socket
import threading
from contextlib import suppress
from typing import Any

from sqlalchemy import URL, Engine, create_engine, event
from sqlalchemy.pool import ConnectionPoolEntry

from asdp.core.errors import Unavailable

WRITER, LONG_WRITER, READER, NODE = "asdp writer", "asdp long writer", "asdp reader", "asdp node"
"""The application_name of each kind of connection."""

LOCK_WAIT_S = 8
EMBEDDED_WAIT_S = 20

_POOL_WAIT_S = 5
_NETWORK = {"connect_timeout": 3, "keepalives_idle": 10, "keepalives_interval": 2, "keepalives_count": 3}
_SNAPSHOT = "SET SESSION CHARACTERISTICS AS TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY"
_DURABLE = "SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'"
# A writer only looks rows up. The planner's figures lag behind tables that fill in a burst, and it would scan them.
_BY_INDEX = "SET enable_seqscan = off; SET enable_hashjoin = off; SET enable_mergejoin = off; SET jit = off"


def sqlite(url: URL, *, kept: int, cache_mb: int) -> Engine:
    waits = {"timeout": EMBEDDED_WAIT_S}
    engine = create_engine(url, hide_parameters=True, pool_size=kept, max_overflow=-1, connect_args=waits)

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _record: object) -> None:
        connection.isolation_level = None  # `Database` says BEGIN itself.
        for pragma in ("journal_mode=WAL", "synchronous=FULL", "foreign_keys=ON", f"cache_size=-{cache_mb * 1024}"):
            connection.execute(f"PRAGMA {pragma}")

    return engine


class PostgreSQL:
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

    def _pool(self, name: str, kept: int, more: int, *statements: str, **options: Any) -> Engine:
        engine = create_engine(
            self._url,
            hide_parameters=True,
            pool_size=kept,
            max_overflow=more,
            pool_timeout=_POOL_WAIT_S,
            pool_pre_ping=True,
            pool_use_lifo=True,
            connect_args=_NETWORK | {"application_name": name},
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
            connection.execute("; ".join(statements))
            connection.commit()

        @event.listens_for(engine, "close")
        def forget(_connection: object, record: ConnectionPoolEntry) -> None:
            with self._changing:
                if record in self._sockets:
                    self._sockets.pop(record).close()

        return engine

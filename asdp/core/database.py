"""Transactions on SQLite or PostgreSQL."""

import asyncio
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from datetime import datetime
from functools import cache, cached_property
from typing import Any, Concatenate, ParamSpec, TypeVar

import structlog
from sqlalchemy import URL, Connection, Engine, Table, create_engine, event, func, select
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import OperationalError

from asdp.core.clock import Clock

P = ParamSpec("P")
T = TypeVar("T")

_log = structlog.get_logger()


class Transaction:
    def __init__(self, connection: Connection, clock: Clock) -> None:
        self.connection = connection
        self.execute = connection.execute
        self.scalar = connection.scalar
        self.scalars = connection.scalars
        self.topics: set[str] = set()
        self._clock = clock

    @cached_property
    def now(self) -> datetime:
        """Read on first use, so after any wait for a lock, and then the same throughout."""
        return self._clock.now()

    def read_the_clock_again(self) -> None:
        """For a use case that has had to read before it could take its locks."""
        self.__dict__.pop("now", None)

    def announce(self, topic: str) -> None:
        """Tell the topic's listeners, if and when this commits."""
        self.topics.add(topic)

    def insert(self, table: Table) -> sqlite.Insert | postgresql.Insert:
        """An insert that can say what to do on a conflict."""
        return _insert(table, self.connection.dialect.name)

    def upsert(self, table: Table, *rows: dict[str, Any]) -> None:
        """Insert the rows, or overwrite them where the primary key is taken. Each has every column."""
        self.execute(_upsert(table, self.connection.dialect.name), list(rows))

    def take_turn(self, topic: str) -> None:
        """Wait for any other writer that has taken this turn to end. On SQLite there is none."""
        if self.connection.dialect.name != "sqlite":
            self.execute(select(func.pg_advisory_xact_lock(zlib.crc32(topic.encode()))))

    @contextmanager
    def apart(self, work: str, **context: object) -> Iterator[None]:
        """One item of a batch. If it fails it is undone and logged, and the rest go on."""
        try:
            with self.connection.begin_nested():
                yield
        except OperationalError:
            raise
        except Exception:
            _log.exception(f"{work} failed", **context)


class Database:
    def __init__(self, url: URL, clock: Clock) -> None:
        self.clock = clock
        self.embedded = url.get_backend_name() == "sqlite"
        self._engine = _sqlite(url) if self.embedded else _postgresql(url)
        # SQLite has one writer. Queueing here spares our own threads its sleep-and-retry loop.
        self._one_writer: AbstractContextManager[object] = threading.Lock() if self.embedded else nullcontext()
        self._listeners: dict[str, list[Callable[[], object]]] = {}

    @contextmanager
    def write(self) -> Iterator[Transaction]:
        """Durable once the block ends. Undone if it raises."""
        with self._one_writer, self._engine.begin() as connection:
            if self.embedded:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            transaction = Transaction(connection, self.clock)
            yield transaction
        for topic in transaction.topics:
            for listener in self._listeners.get(topic, ()):
                listener()

    @contextmanager
    def read(self) -> Iterator[Transaction]:
        """One consistent view, which blocks no writer."""
        with self._engine.connect() as connection:
            connection.exec_driver_sql(
                "BEGIN" if self.embedded else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY"
            )
            yield Transaction(connection, self.clock)

    def commit(self, use_case: Callable[Concatenate[Transaction, P], T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        with self.write() as tx:
            return use_case(tx, *args, **kwargs)

    def query(self, use_case: Callable[Concatenate[Transaction, P], T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        with self.read() as tx:
            return use_case(tx, *args, **kwargs)

    async def commit_off_loop(
        self, use_case: Callable[Concatenate[Transaction, P], T], /, *args: P.args, **kwargs: P.kwargs
    ) -> T:
        return await asyncio.to_thread(lambda: self.commit(use_case, *args, **kwargs))

    async def query_off_loop(
        self, use_case: Callable[Concatenate[Transaction, P], T], /, *args: P.args, **kwargs: P.kwargs
    ) -> T:
        return await asyncio.to_thread(lambda: self.query(use_case, *args, **kwargs))

    @contextmanager
    def listening(self, topic: str, listener: Callable[[], object]) -> Iterator[None]:
        """The listener is called in the thread that committed."""
        self._listeners[topic] = [*self._listeners.get(topic, ()), listener]
        try:
            yield
        finally:
            self._listeners[topic] = [each for each in self._listeners[topic] if each is not listener]

    def close(self) -> None:
        self._engine.dispose()


def _insert(table: Table, dialect: str) -> sqlite.Insert | postgresql.Insert:
    return sqlite.insert(table) if dialect == "sqlite" else postgresql.insert(table)


@cache
def _upsert(table: Table, dialect: str) -> sqlite.Insert | postgresql.Insert:
    insert = _insert(table, dialect)
    changes = {column.name: insert.excluded[column.name] for column in table.c if not column.primary_key}
    return insert.on_conflict_do_update(index_elements=list(table.primary_key.columns), set_=changes)


def _sqlite(url: URL) -> Engine:
    engine = create_engine(url, hide_parameters=True, pool_size=16, max_overflow=-1, connect_args={"timeout": 20})

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _record: object) -> None:
        connection.isolation_level = None  # `write` and `read` say BEGIN themselves.
        for pragma in ("journal_mode=WAL", "synchronous=FULL", "foreign_keys=ON"):
            connection.execute(f"PRAGMA {pragma}")

    return engine


def _postgresql(url: URL) -> Engine:
    return create_engine(
        url.set(drivername="postgresql+psycopg"),
        hide_parameters=True,
        pool_size=16,
        max_overflow=16,
        pool_pre_ping=True,
        connect_args={"connect_timeout": 10},
    )

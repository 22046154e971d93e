"""Transactions on SQLite or PostgreSQL."""

import asyncio
import threading
import zlib
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from functools import cache, cached_property
from typing import Any, Concatenate, ParamSpec, TypeVar

import structlog
from sqlalchemy import URL, Connection, CursorResult, Executable, ScalarResult, Table, func, select
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import SQLAlchemyError

from asdp.core.clock import Clock
from asdp.core.db import engines
from asdp.core.errors import Unavailable

T = TypeVar("T")
R = TypeVar("R")

_log = structlog.get_logger()


class Transaction:
    def __init__(self, connection: Connection, time: Callable[["Transaction"], datetime]) -> None:
        self.connection, self.is_sqlite = connection, connection.dialect.name == "sqlite"
        self.topics: set[str] = set()
        self.on_commit: list[Callable[[], object]] = []
        """Called if and when this commits."""
        self.cache: dict[Hashable, Any] = {}
        """Rows that the store's modules have read under a lock, and need not read again."""
        self.confirmation: str | None = None
        """The code of the consequences that the caller has been shown. None if the caller does not ask for them."""
        self._time = time
        self._runs: list[tuple[Executable, list[dict[str, Any]]]] = []
        self._last_run: dict[str, int] = {}

    def execute(self, statement: Executable, parameters: Any = None) -> CursorResult[*tuple[Any, ...]]:
        if self._runs:
            self.flush()
        return self.connection.execute(statement, parameters)

    def scalar(self, statement: Executable, parameters: Any = None) -> Any:
        return self.execute(statement, parameters).scalar()

    def scalars(self, statement: Executable, parameters: Any = None) -> ScalarResult[Any]:
        return self.execute(statement, parameters).scalars()

    @cached_property
    def now(self) -> datetime:
        """Read on first use, so after any wait for a lock, and then the same throughout."""
        return self._time(self)

    def refresh_now(self) -> None:
        """For a use case that has had to read before it could take its locks."""
        self.__dict__.pop("now", None)

    def notify(self, topic: str) -> None:
        """Tell the topic's listeners, if and when this commits."""
        self.topics.add(topic)

    def insert(self, table: Table) -> sqlite.Insert | postgresql.Insert:
        """An insert that can say what to do on a conflict."""
        return _insert(table, self.is_sqlite)

    def insert_or_ignore(self, table: Table) -> sqlite.Insert | postgresql.Insert:
        return _insert_if_new(table, self.is_sqlite)

    def insert_or_replace(self, table: Table) -> sqlite.Insert | postgresql.Insert:
        """An insert that overwrites the row where its primary key is taken. It is given every column."""
        return _upsert(table, self.is_sqlite)

    def upsert(self, table: Table, *rows: dict[str, Any]) -> None:
        self.execute(self.insert_or_replace(table), list(rows))

    def defer(self, statement: Executable, row: dict[str, Any], *, subject: str) -> None:
        """Execute it before anything that is not deferred, in one call with others of the very same statement.

        One subject's writes keep their order. Different subjects' may pass each other.
        """
        place = self._last_run.get(subject, 0)
        while place < len(self._runs) and self._runs[place][0] is not statement:
            place += 1
        if place == len(self._runs):
            self._runs.append((statement, []))
        self._runs[place][1].append(row)
        self._last_run[subject] = place

    def flush(self) -> None:
        runs, self._runs, self._last_run = self._runs, [], {}
        for statement, rows in runs:
            self.connection.execute(statement, rows)

    def mark_long_running(self) -> None:
        """It may work for a while between statements, and other nodes must not think that it has stalled."""
        if not self.is_sqlite:
            self.execute(select(func.set_config("application_name", engines.LONG_WRITER, True)))

    def advisory_lock(self, topic: str) -> None:
        """Wait for any other writer that has taken this turn to end. On SQLite there is none."""
        if not self.is_sqlite:
            self.execute(select(func.pg_advisory_xact_lock(lock_key(topic))))

    @contextmanager
    def savepoint(self, work: str, **context: object) -> Iterator[None]:
        """One item of a batch. If it fails it is undone and logged, and the rest go on."""
        try:
            with self._undone_if_it_fails():
                yield
        except Exception as error:
            if engines.is_database_failure(error):
                raise
            _log.exception(f"{work} failed", **context)

    def run_batch(
        self, work: str, items: Sequence[T], attend: Callable[[Sequence[T]], list[R]], *, subject: Callable[[T], str]
    ) -> tuple[list[R], list[T]]:
        """All at once, or if that fails each `apart`. Gives the results, and the items that failed."""
        try:
            with self._undone_if_it_fails():
                return attend(items), []
        except Exception as error:
            if engines.is_database_failure(error):
                raise
        results, failed = list[R](), list[T]()
        for item in items:
            failed.append(item)
            with self.savepoint(work, subject=subject(item)):
                own = attend([item])
                self.flush()
                results += own
                failed.pop()
        return results, failed

    @contextmanager
    def _undone_if_it_fails(self) -> Iterator[None]:
        self.flush()
        earlier = len(self.on_commit)
        try:
            with self.connection.begin_nested():
                yield
                self.flush()
        except BaseException:
            self._runs, self._last_run, self.cache = [], {}, {}
            del self.on_commit[earlier:]
            raise


def lock_key(topic: str) -> int:
    return zlib.crc32(topic.encode())


def _insert(table: Table, embedded: bool) -> sqlite.Insert | postgresql.Insert:
    return sqlite.insert(table) if embedded else postgresql.insert(table)


@cache
def _insert_if_new(table: Table, embedded: bool) -> sqlite.Insert | postgresql.Insert:
    return _insert(table, embedded).on_conflict_do_nothing()


@cache
def _upsert(table: Table, embedded: bool) -> sqlite.Insert | postgresql.Insert:
    insert = _insert(table, embedded)
    changes = {column.name: insert.excluded[column.name] for column in table.c if not column.primary_key}
    return insert.on_conflict_do_update(index_elements=list(table.primary_key.columns), set_=changes)


P = ParamSpec("P")


class Database:
    """Whatever fails in the store, and not in what was asked of it, is raised as `Unavailable`."""

    def __init__(self, url: URL, clock: Clock) -> None:
        self.url, self.clock = url, clock
        self.is_sqlite = url.get_backend_name() == "sqlite"
        self.follow_clock: Callable[[Transaction], None] | None = None
        """Set where another node may have moved the clock."""
        self.failure: Unavailable | None = None
        """The latest, until the watch takes it."""
        self._pools = pools = engines.SQLitePools(url) if self.is_sqlite else engines.PostgreSQLPools(url)
        self._server = pools if isinstance(pools, engines.PostgreSQLPools) else None
        self._writers, self._readers, self._brief_readers = pools.writers, pools.readers, pools.brief_readers
        self._locks = defaultdict[str, threading.Lock](threading.Lock, {"write": threading.Lock()})
        self._listeners: dict[str, list[Callable[[], object]]] = {}

    @contextmanager
    def write(self, *, check_keys: bool = True) -> Iterator[Transaction]:
        """Durable once the block ends. Undone if it raises.

        Without `check_keys`, SQLite does not check foreign keys. That is for a delete whose caller has checked them,
        where SQLite would read the whole of a large table while it keeps every other writer waiting.
        """
        committing = False
        try:
            self._refuse_if_given_up()
            with self._one_writer(), self._writers.begin() as connection:
                if self.is_sqlite:
                    if connection.info.get("check_keys", True) != check_keys:
                        connection.exec_driver_sql(f"PRAGMA foreign_keys={int(check_keys)}")
                        connection.info["check_keys"] = check_keys
                    connection.exec_driver_sql("BEGIN IMMEDIATE")
                transaction = Transaction(connection, self._time)
                yield transaction
                transaction.flush()
                committing = True
        except SQLAlchemyError as error:
            self._raise_if_unavailable(error, unsure=committing)
            raise
        for each in transaction.on_commit:
            each()
        for topic in transaction.topics:
            for listener in self._listeners.get(topic, ()):
                listener()

    @contextmanager
    def read(self, *, brief: bool = False) -> Iterator[Transaction]:
        """One consistent view, which blocks no writer. A `brief` one never waits for a connection behind a long one."""
        try:
            self._refuse_if_given_up()
            with (self._brief_readers if brief else self._readers).connect() as connection:
                if self.is_sqlite:
                    connection.exec_driver_sql("BEGIN")
                yield Transaction(connection, self._time)
        except SQLAlchemyError as error:
            self._raise_if_unavailable(error)
            raise

    @contextmanager
    def health_check_connection(self) -> Iterator[Transaction]:
        """For the watch on a server: a connection of its own, on which each statement commits by itself."""
        assert self._server
        try:
            with self._server.watcher.connect() as connection:
                yield Transaction(connection, self._time)
        except SQLAlchemyError as error:
            self._raise_if_unavailable(error)
            raise

    def mark_down(self, why: str) -> None:
        """Fail whatever waits on the server, and refuse everything until `try_again`."""
        if self._server:
            self._server.given_up = why
            self._server.cut_off()

    def mark_up(self) -> None:
        if self._server:
            self._server.given_up = None

    @contextmanager
    def try_lock(self, topic: str) -> Iterator[bool]:
        """Whether this is the only such block on any node. It does not wait."""
        if self.is_sqlite:
            taken = self._locks[topic].acquire(blocking=False)
            try:
                yield taken
            finally:
                if taken:
                    self._locks[topic].release()
        else:
            with self.read() as tx:
                yield bool(tx.scalar(select(func.pg_try_advisory_xact_lock(lock_key(topic)))))

    def commit(self, use_case: Callable[Concatenate[Transaction, P], T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        with self.write() as tx:
            return use_case(tx, *args, **kwargs)

    def query(self, use_case: Callable[Concatenate[Transaction, P], T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        with self.read() as tx:
            return use_case(tx, *args, **kwargs)

    def quick_read(self, use_case: Callable[Concatenate[Transaction, P], T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        """A brief query."""
        with self.read(brief=True) as tx:
            return use_case(tx, *args, **kwargs)

    async def commit_async(
        self, use_case: Callable[Concatenate[Transaction, P], T], /, *args: P.args, **kwargs: P.kwargs
    ) -> T:
        return await asyncio.to_thread(lambda: self.commit(use_case, *args, **kwargs))

    async def query_async(
        self, use_case: Callable[Concatenate[Transaction, P], T], /, *args: P.args, **kwargs: P.kwargs
    ) -> T:
        return await asyncio.to_thread(lambda: self.query(use_case, *args, **kwargs))

    @contextmanager
    def subscribe(self, topic: str, listener: Callable[[], object]) -> Iterator[None]:
        """The listener is called in the thread that committed."""
        self._listeners[topic] = [*self._listeners.get(topic, ()), listener]
        try:
            yield
        finally:
            self._listeners[topic] = [each for each in self._listeners[topic] if each is not listener]

    def close(self) -> None:
        self._pools.close()

    @contextmanager
    def _one_writer(self) -> Iterator[None]:
        """SQLite has one. Queueing here spares our own threads its sleep-and-retry loop."""
        if self.is_sqlite and not self._locks["write"].acquire(timeout=engines.SQLITE_WAIT_S):
            self.failure = Unavailable(f"other work has held it for {engines.SQLITE_WAIT_S} s")
            raise self.failure
        try:
            yield
            if isinstance(self._pools, engines.SQLitePools):
                self._pools.checkpoint()
        finally:
            if self.is_sqlite:
                self._locks["write"].release()

    def _time(self, tx: Transaction) -> datetime:
        if self.follow_clock:
            self.follow_clock(tx)
        return self.clock.now()

    def _refuse_if_given_up(self) -> None:
        if self._server and (why := self._server.given_up):
            raise Unavailable(why)

    def _raise_if_unavailable(self, error: SQLAlchemyError, *, unsure: bool = False) -> None:
        if engines.is_database_failure(error):
            cause = (self._server and self._server.given_up) or engines.describe_failure(error)
            self.failure = Unavailable(cause, unsure=unsure, full=engines.is_disk_full(error))
            raise self.failure from None

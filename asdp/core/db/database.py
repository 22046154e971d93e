"""`Database` and `Transaction`: the same transactions on SQLite and on PostgreSQL."""

import asyncio
import threading
import zlib
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from datetime import datetime
from functools import cache
from itertools import chain
from typing import Any, Concatenate, ParamSpec, TypeVar

import structlog
from propcache.api import cached_property
from sqlalchemy import URL, Connection, CursorResult, Executable, ScalarResult, Table, func, select
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import SQLAlchemyError

from asdp.core.clock import Clock
from asdp.core.concurrency import priority
from asdp.core.db import engines, table_versions
from asdp.core.errors import Problem, Unavailable

T = TypeVar("T")
R = TypeVar("R")
P = ParamSpec("P")
UseCase = Callable[Concatenate["Transaction", P], T]
Insert = sqlite.Insert | postgresql.Insert

_log = structlog.get_logger()
_time_check = ContextVar[Callable[[], None] | None]("time_check", default=None)
commit_check = ContextVar[Callable[["Transaction"], None] | None]("commit_check", default=None)
"""Is called just before each commit, and may raise to prevent it."""


@contextmanager
def checking_the_time(check: Callable[[], None]) -> Iterator[None]:
    """Within the block, call `check` whenever a transaction has read the clock. It may raise, to refuse that time."""
    token = _time_check.set(check)
    try:
        yield
    finally:
        _time_check.reset(token)


class CommitFirst(Exception):
    """Raised in a write transaction to commit it, and then raise the problem."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem


class Transaction:
    """One database transaction, with the platform's time. A use case is a function of one."""

    def __init__(self, connection: Connection, read_clock: Callable[["Transaction"], datetime]) -> None:
        self.connection = connection
        self.is_sqlite = connection.dialect.name == "sqlite"
        self.sees_one_state = self.is_sqlite
        """False if a later statement may see others' commits, as in a write transaction on PostgreSQL."""
        self.topics: set[str] = set()
        self.on_commit: list[Callable[[], object]] = []
        """Functions to call after a successful commit."""
        self.after_notifying: list[Callable[[], object]] = []
        """Functions to call later still, so that they do not delay the topics' subscribers."""
        self.before_commit: set[Callable[[Transaction], None]] = set()
        """Functions to call once each, after the use case and before its commit."""
        self.cache: dict[Hashable, Any] = {}
        """Rows that repositories have read under a lock, and need not read again."""
        self.confirmation: str | None = None
        """The code of the consequences that the caller has been shown, or None if it did not ask for them."""
        self._read_clock = read_clock
        self._deferred: list[tuple[Executable, list[dict[str, Any]]]] = []
        self._last_position: dict[str, int] = {}

    def execute(self, statement: Executable, parameters: Any = None) -> CursorResult[*tuple[Any, ...]]:
        if self._deferred:
            self.flush()
        return self.connection.execute(statement, parameters)

    def scalar(self, statement: Executable, parameters: Any = None) -> Any:
        return self.execute(statement, parameters).scalar()

    def scalars(self, statement: Executable, parameters: Any = None) -> ScalarResult[Any]:
        return self.execute(statement, parameters).scalars()

    @cached_property
    def now(self) -> datetime:
        """The platform's time. It is read on first use, so after any wait for a lock, and then stays the same."""
        return self._read_clock(self)

    def cached(self, key: Hashable, read: Callable[[], T]) -> T:
        """Return what `read` returns, calling it only the first time that this transaction asks for the key."""
        if key not in self.cache:
            self.cache[key] = read()
        value: T = self.cache[key]
        return value

    def checkpoint(self) -> None:
        """Let a long read give way, or stop, between queries. Any other transaction carries on."""

    def refresh_now(self) -> None:
        """Make `now` read the clock again, for a use case that had to use it before taking its locks."""
        self.__dict__.pop("now", None)

    def notify(self, topic: str) -> None:
        """Call the topic's subscribers after a successful commit."""
        self.topics.add(topic)

    def insert(self, table: Table) -> Insert:
        """Return this database's own kind of insert, which supports ON CONFLICT."""
        return _insert(table, self.is_sqlite)

    def insert_or_ignore(self, table: Table) -> Insert:
        """Return an insert that skips a row which conflicts with a stored one."""
        return _insert_or_ignore(table, self.is_sqlite)

    def insert_or_replace(self, table: Table) -> Insert:
        """Return an insert that overwrites a row with the same primary key. Give it every column."""
        return _insert_or_replace(table, self.is_sqlite)

    def upsert(self, table: Table, *rows: dict[str, Any]) -> None:
        self.execute(self.insert_or_replace(table), list(rows))

    def defer(self, statement: Executable, row: dict[str, Any], *, subject: str) -> None:
        """Hold a write until the next statement or the commit, and send it with others of the same statement object.

        One subject's writes keep their order. Different subjects' writes may pass each other.
        """
        position = self._last_position.get(subject, 0)
        while position < len(self._deferred) and self._deferred[position][0] is not statement:
            position += 1
        if position == len(self._deferred):
            self._deferred.append((statement, []))
        self._deferred[position][1].append(row)
        self._last_position[subject] = position

    def flush(self) -> None:
        """Execute the deferred writes."""
        deferred, self._deferred = self._deferred, []
        self._last_position = {}
        for statement, rows in deferred:
            self.connection.execute(statement, rows)

    def finish(self) -> None:
        """Do all that comes between the use case and its commit."""
        for function in self.before_commit:
            function(self)
        self.flush()
        if check := commit_check.get():
            check(self)

    def mark_long_running(self) -> None:
        """Tell other nodes that this transaction may pause between statements, so they do not end it as stalled."""
        if not self.is_sqlite:
            self.execute(select(func.set_config("application_name", engines.LONG_WRITER, True)))

    def advisory_lock(self, topic: str) -> None:
        """Take a named lock until the transaction ends. SQLite has only one writer, and so needs none."""
        if not self.is_sqlite:
            self.execute(select(func.pg_advisory_xact_lock(lock_key(topic))))

    @contextmanager
    def savepoint(self, work: str, **context: object) -> Iterator[None]:
        """Run one item of a batch. If it fails, undo it, log the error and carry on."""
        try:
            with self.nested():
                yield
        except Exception as error:
            if engines.is_database_failure(error):
                raise
            _log.exception(f"{work} failed", **context)

    def run_batch(
        self, work: str, items: Sequence[T], process: Callable[[Sequence[T]], list[R]], *, subject: Callable[[T], str]
    ) -> tuple[list[R], list[T]]:
        """Process the items together or, if that fails, one at a time. Return the results and the failed items."""
        try:
            with self.nested():
                return process(items), []
        except Exception as error:
            if engines.is_database_failure(error):
                raise
        results: list[R] = []
        failed: list[T] = []
        for item in items:
            failed.append(item)
            with self.savepoint(work, subject=subject(item)):
                item_results = process([item])
                self.flush()
                results += item_results
                failed.pop()
        return results, failed

    @contextmanager
    def nested(self) -> Iterator[None]:
        """Undo the block's writes, deferred ones and commit callbacks included, if it raises."""
        self.flush()
        earlier = len(self.on_commit)
        try:
            with self.connection.begin_nested():
                yield
                self.flush()
        except BaseException:
            self._deferred = []
            self._last_position = {}
            self.cache = {}
            del self.on_commit[earlier:]
            raise


class _LongRead(Transaction):
    """A read that gives way to more urgent work before each query, and stops if its client has gone."""

    def execute(self, statement: Executable, parameters: Any = None) -> CursorResult[*tuple[Any, ...]]:
        priority.checkpoint()
        return super().execute(statement, parameters)

    def checkpoint(self) -> None:
        priority.checkpoint()


def _begin_sqlite_write(connection: Connection, *, check_keys: bool) -> None:
    if connection.info.get("check_keys", True) != check_keys:
        connection.exec_driver_sql(f"PRAGMA foreign_keys={int(check_keys)}")
        connection.info["check_keys"] = check_keys
    connection.exec_driver_sql("BEGIN IMMEDIATE")


def lock_key(topic: str) -> int:
    """Return the number of PostgreSQL's advisory lock for a topic."""
    return zlib.crc32(topic.encode())


@cache
def _insert(table: Table, is_sqlite: bool) -> Insert:
    return sqlite.insert(table) if is_sqlite else postgresql.insert(table)


@cache
def _insert_or_ignore(table: Table, is_sqlite: bool) -> Insert:
    return _insert(table, is_sqlite).on_conflict_do_nothing()


@cache
def _insert_or_replace(table: Table, is_sqlite: bool) -> Insert:
    insert = _insert(table, is_sqlite)
    changes = {column.name: insert.excluded[column.name] for column in table.c if not column.primary_key}
    return insert.on_conflict_do_update(index_elements=list(table.primary_key.columns), set_=changes)


class Database:
    """Opens transactions. A failure of the database itself, and not of a statement, is raised as `Unavailable`."""

    def __init__(self, url: URL, clock: Clock) -> None:
        self.url = url
        self.clock = clock
        self.is_sqlite = url.get_backend_name() == "sqlite"
        self.follow_clock: Callable[[Transaction], None] | None = None
        """Reloads a sandbox's clock. It is set only if another node may move that clock."""
        self.failure: Unavailable | None = None
        """The latest failure, until `HealthMonitor` collects it."""
        self.has_table_versions = False
        """True once the tables are known to be in this release's format."""
        self._pools = pools = engines.SQLitePools(url) if self.is_sqlite else engines.PostgreSQLPools(url)
        self._server = pools if isinstance(pools, engines.PostgreSQLPools) else None
        self._writer_lock = threading.Lock()
        self._locks = defaultdict[str, threading.Lock](threading.Lock)
        self._listeners: dict[str, list[Callable[[], object]]] = {}

    @contextmanager
    def write(self, *, check_keys: bool = True) -> Iterator[Transaction]:
        """Open a transaction that commits when the block ends, and rolls back if it raises.

        Without `check_keys`, SQLite does not check foreign keys. That is for a delete whose caller has checked them,
        where SQLite would read the whole of a large table while it keeps every other writer waiting.
        """
        priority.give_way()
        committing = False
        problem = None
        try:
            self._reject_if_down()
            pool = self._pools.urgent_writers if priority.is_urgent() else self._pools.writers
            with self._write_lock(), pool.begin() as connection:
                if self.is_sqlite:
                    _begin_sqlite_write(connection, check_keys=check_keys)
                transaction = Transaction(connection, self._read_clock)
                with self._recording_writes(connection):
                    try:
                        yield transaction
                    except CommitFirst as ending:
                        problem = ending.problem
                    transaction.finish()
                committing = True
        except SQLAlchemyError as error:
            self._raise_if_unavailable(error, unsure=committing)
            raise
        listeners = (listener for topic in transaction.topics for listener in self._listeners.get(topic, ()))
        for callback in chain(transaction.on_commit, listeners, transaction.after_notifying):
            callback()
        if problem:
            raise problem

    @contextmanager
    def read(self, *, brief: bool = False) -> Iterator[Transaction]:
        """Open a consistent view, which blocks no writer. A `brief` read never queues behind long reads."""
        try:
            self._reject_if_down()
            with (self._pools.brief_readers if brief else self._pools.readers).connect() as connection:
                if self.is_sqlite:
                    connection.exec_driver_sql("BEGIN")
                transaction = (Transaction if brief else _LongRead)(connection, self._read_clock)
                transaction.sees_one_state = True
                yield transaction
        except SQLAlchemyError as error:
            self._raise_if_unavailable(error)
            raise

    @contextmanager
    def health_check_connection(self) -> Iterator[Transaction]:
        """Open the PostgreSQL connection that is kept for health checks. Each statement commits by itself."""
        assert self._server
        try:
            with self._server.health_check.connect() as connection, self._recording_writes(connection):
                yield Transaction(connection, self._read_clock)
        except SQLAlchemyError as error:
            self._raise_if_unavailable(error)
            raise

    def mark_down(self, why: str) -> None:
        """Fail everything that is waiting on PostgreSQL, and refuse new transactions until `mark_up`."""
        if self._server:
            self._server.down_because = why
            self._server.cut_off()

    def mark_up(self) -> None:
        if self._server:
            self._server.down_because = None

    @contextmanager
    def try_lock(self, topic: str) -> Iterator[bool]:
        """Try, without waiting, to take a lock that all nodes share. Yield whether it was taken."""
        if self.is_sqlite:
            acquired = self._locks[topic].acquire(blocking=False)
            try:
                yield acquired
            finally:
                if acquired:
                    self._locks[topic].release()
        else:
            with self.read() as tx:
                yield bool(tx.scalar(select(func.pg_try_advisory_xact_lock(lock_key(topic)))))

    def commit(self, use_case: UseCase[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        """Call `use_case` in a write transaction, and return its result."""
        with self.write() as tx:
            return use_case(tx, *args, **kwargs)

    def query(self, use_case: UseCase[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        """Call `use_case` in a read transaction, and return its result."""
        with self.read() as tx:
            return use_case(tx, *args, **kwargs)

    def quick_read(self, use_case: UseCase[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        """Run a short query, which never waits for a connection behind long reads."""
        with self.read(brief=True) as tx:
            return use_case(tx, *args, **kwargs)

    async def commit_async(self, use_case: UseCase[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        return await asyncio.to_thread(lambda: self.commit(use_case, *args, **kwargs))

    async def query_async(self, use_case: UseCase[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        return await asyncio.to_thread(lambda: self.query(use_case, *args, **kwargs))

    @contextmanager
    def subscribe(self, topic: str, listener: Callable[[], object]) -> Iterator[None]:
        """Call `listener` after each commit that notifies the topic, in the thread that committed."""
        self._listeners[topic] = [*self._listeners.get(topic, ()), listener]
        try:
            yield
        finally:
            self._listeners[topic] = [other for other in self._listeners[topic] if other is not listener]

    def close(self) -> None:
        self._pools.close()

    @contextmanager
    def _write_lock(self) -> Iterator[None]:
        """Queue for SQLite's one writer. Waiting here spares our threads SQLite's sleep-and-retry loop."""
        if not isinstance(self._pools, engines.SQLitePools):
            yield
            return
        if not self._writer_lock.acquire(timeout=engines.SQLITE_WAIT_S):
            self.failure = Unavailable(f"other work has held it for {engines.SQLITE_WAIT_S} s")
            raise self.failure
        try:
            yield
            self._pools.checkpoint()
        finally:
            self._writer_lock.release()

    def _recording_writes(self, connection: Connection) -> AbstractContextManager[None]:
        return table_versions.recording_writes(connection) if self.has_table_versions else nullcontext()

    def _read_clock(self, tx: Transaction) -> datetime:
        if self.follow_clock:
            self.follow_clock(tx)
        now = self.clock.now()
        if check := _time_check.get():
            check()
        return now

    def _reject_if_down(self) -> None:
        if self._server and (why := self._server.down_because):
            raise Unavailable(why)

    def _raise_if_unavailable(self, error: SQLAlchemyError, *, unsure: bool = False) -> None:
        if engines.is_database_failure(error):
            cause = (self._server and self._server.down_because) or engines.describe_failure(error)
            self.failure = Unavailable(cause, unsure=unsure, full=engines.is_disk_full(error))
            raise self.failure from None

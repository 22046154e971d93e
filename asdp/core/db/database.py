"""Transactions on SQLite or PostgreSQL."""

import asyncio
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Concatenate, ParamSpec, TypeVar

from sqlalchemy import URL, func, select
from sqlalchemy.exc import SQLAlchemyError

from asdp.core.clock import Clock
from asdp.core.db import engines, failures
from asdp.core.db.transaction import Transaction as Transaction
from asdp.core.db.transaction import lock_key
from asdp.core.errors import Unavailable

P = ParamSpec("P")
T = TypeVar("T")


class Database:
    """Whatever fails in the store, and not in what was asked of it, is raised as `Unavailable`."""

    def __init__(self, url: URL, clock: Clock) -> None:
        self.url, self.clock = url, clock
        self.is_sqlite = url.get_backend_name() == "sqlite"
        self.follow_clock: Callable[[Transaction], None] | None = None
        """Set where another node may have moved the clock."""
        self.failure: Unavailable | None = None
        """The latest, until the watch takes it."""
        self._pools = pools = engines.SQLite(url) if self.is_sqlite else engines.PostgreSQL(url)
        self._server = pools if isinstance(pools, engines.PostgreSQL) else None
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
        if self.is_sqlite and not self._locks["write"].acquire(timeout=engines.EMBEDDED_WAIT_S):
            self.failure = Unavailable(f"other work has held it for {engines.EMBEDDED_WAIT_S} s")
            raise self.failure
        try:
            yield
            if isinstance(self._pools, engines.SQLite):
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
        if failures.of_the_store(error):
            cause = (self._server and self._server.given_up) or failures.cause(error)
            self.failure = Unavailable(cause, unsure=unsure, full=failures.for_want_of_room(error))
            raise self.failure from None

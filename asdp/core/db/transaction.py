"""What a use case can do inside its transaction."""

import zlib
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from functools import cache, cached_property
from typing import Any, TypeVar

import structlog
from sqlalchemy import Connection, CursorResult, Executable, ScalarResult, Table, func, select
from sqlalchemy.dialects import postgresql, sqlite

from asdp.core.db import engines, failures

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
            if failures.of_the_store(error):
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
            if failures.of_the_store(error):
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

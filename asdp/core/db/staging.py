"""Save a change of any size whole or not at all, in transactions that are all short.

A change is planned in a read. Its new rows are written a batch at a time, each marked with the id of an unfinished
import, and readers leave such rows out. One last transaction shows them all, by deleting that id. If the process dies
before then, the rows stay hidden until they are deleted.
"""

import secrets
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, TypeVar

from sqlalchemy import BigInteger, Column, ColumnElement, MetaData, Table, Text, bindparam, exists, select
from sqlalchemy.sql import FromClause

from asdp.core.clock import real_now
from asdp.core.columns import Instant, metadata
from asdp.core.concurrency.tasks import batched
from asdp.core.db import follow_ups, schema_check
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Busy

T = TypeVar("T")
Step = Callable[[Transaction, int | None], object]
"""Takes a transaction, and the `import_id` for the rows that it inserts."""

ABANDONED_AFTER = timedelta(seconds=10)

_ATTEMPTS = 5
_DELETED_AT_ONCE = 500
_POLL_S = 0.1

unfinished_table = Table(
    "unfinished_imports",
    metadata,
    Column("id", BigInteger, primary_key=True, autoincrement=False),
    Column("active_at", Instant),  # The real time of its last step. It is null once the import has been given up.
)
_unfinished = unfinished_table.c
_set_active_at = unfinished_table.update().filter_by(id=bindparam("its_id"))
_renew = _set_active_at.where(_unfinished.active_at.is_not(None))
counts_table = Table(
    "change_counts", metadata, Column("topic", Text, primary_key=True), Column("count", BigInteger, nullable=False)
)
_counts = select(counts_table)
_one_at_a_time = threading.Lock()


class Outdated(Exception):
    """Something that a plan relies on has changed, so the plan must be made again."""


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The writes that make up one change."""

    steps: Iterable[Step] = ()
    """Short writes, which must do no harm if the change is then given up."""
    commit: Step
    """The short write with which the change takes effect."""
    follow_up: follow_ups.FollowUp | None = None
    follow_up_batches: Sequence[Any] = ()

    def run(self, tx: Transaction) -> None:
        """Make a small change in one transaction, which holds its locks and in which it was planned."""
        for step in (*self.steps, self.commit):
            step(tx, None)
        if self.follow_up:
            self.follow_up.begin(tx, self.follow_up_batches)


def import_id_column() -> Column[int]:
    """Return the column that a table needs, for a plan's steps to insert rows into it."""
    return Column("import_id", BigInteger)


def is_visible(table: FromClause) -> ColumnElement[bool]:
    """Return the condition that leaves out a table's rows from an unfinished import. Every reader needs it."""
    return table.c.import_id.is_(None) | ~exists().where(_unfinished.id == table.c.import_id)


def count_change(tx: Transaction, topic: str) -> None:
    """Outdate every plan that has read this topic. The caller must hold the topic's advisory lock."""
    insert = tx.insert(counts_table).values(topic=topic, count=1)
    tx.execute(insert.on_conflict_do_update(index_elements=["topic"], set_={"count": counts_table.c.count + 1}))


def get_counts(tx: Transaction, topics: Iterable[str]) -> dict[str, int]:
    """Return how many times each topic has changed, in the order in which their locks are taken."""
    stored = {row[0]: row[1] for row in tx.execute(_counts)}
    return {topic: stored.get(topic, 0) for topic in sorted(topics)}


def save(database: Database, make_plan: Callable[[Transaction], tuple[T, Plan | None]], reads: Iterable[str]) -> T:
    """Plan a change in a read, carry out the plan if there is one, and return the result that came with it.

    `reads` are the topics that the plan relies on. If one changes meanwhile, it all starts again.
    """
    with _one_at_a_time:
        for _ in range(_ATTEMPTS):
            with database.read() as tx:
                counts = get_counts(tx, reads)
                result, plan = make_plan(tx)
            with suppress(Outdated):
                if plan:
                    _carry_out(database, plan, counts)
                return result
    raise Busy("nothing was saved, because other changes kept being made to the same records: try again")


def delete_abandoned(database: Database) -> bool:
    """Delete the rows of any import whose process has gone. Return False if one is still under way."""
    for import_id, active_at in database.quick_read(lambda tx: tx.execute(select(unfinished_table)).all()):
        if active_at and abs(real_now() - active_at) < ABANDONED_AFTER:
            return False
        _give_up(database, import_id)
    return True


def _carry_out(database: Database, plan: Plan, counts: dict[str, int]) -> None:
    import_id = _begin(database)
    try:
        for step in plan.steps:
            with _continuing(database, import_id, counts) as tx:
                step(tx, import_id)
        with _continuing(database, import_id, counts) as tx:
            plan.commit(tx, import_id)
            tx.execute(unfinished_table.delete().filter_by(id=import_id))
            if plan.follow_up:
                plan.follow_up.queue(tx, plan.follow_up_batches)
    except BaseException:
        with suppress(Busy):  # The job tries again.
            _give_up(database, import_id)
        raise
    if plan.follow_up:
        follow_ups.run_queued(database, [plan.follow_up])


def _begin(database: Database) -> int:
    """Record an unfinished import, after any other has ended: two could try to insert rows with the same key."""
    import_id = secrets.randbits(53)
    while True:
        if delete_abandoned(database):
            with database.write() as tx:
                tx.advisory_lock("imports")
                if tx.scalar(select(_unfinished.id)) is None:
                    tx.execute(unfinished_table.insert(), {"id": import_id, "active_at": real_now()})
                    return import_id
        time.sleep(_POLL_S)


@contextmanager
def _continuing(database: Database, import_id: int, counts: dict[str, int]) -> Iterator[Transaction]:
    """Open an import's next transaction. Raise `Outdated` if it has been given up, or a topic has changed."""
    with follow_ups.write_in_turn(database) as tx:
        for topic in counts:
            tx.advisory_lock(topic)
        renewed = tx.execute(_renew, {"its_id": import_id, "active_at": real_now()}).rowcount
        if not renewed or get_counts(tx, counts) != counts:
            raise Outdated
        yield tx


def _give_up(database: Database, import_id: int) -> None:
    """Stop an import from going on, and delete its rows, unless it has finished."""
    if not database.commit(lambda tx: tx.execute(_set_active_at, {"its_id": import_id, "active_at": None}).rowcount):
        return
    with database.read() as tx:  # The database is asked, because a command may not have imported every table's module.
        names = [name for name, columns in schema_check.get_columns(tx).items() if "import_id" in columns]
        tables = [Table(name, MetaData(), autoload_with=tx.connection, resolve_fks=False) for name in names]
    for table in tables:
        _delete_rows(database, table, import_id)
    with database.write() as tx:
        tx.execute(unfinished_table.delete().filter_by(id=import_id))


def _delete_rows(database: Database, table: Table, import_id: int) -> None:
    marked = table.c.import_id == import_id
    with database.read() as tx:
        keys = [row._asdict() for row in tx.execute(select(*table.primary_key).where(marked))]
    delete = table.delete().where(marked, *(column == bindparam(column.name) for column in table.primary_key))
    for batch in batched(keys, _DELETED_AT_ONCE):
        with follow_ups.write_in_turn(database) as tx:
            tx.execute(delete, batch)

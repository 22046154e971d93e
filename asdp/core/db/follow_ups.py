"""Work that must follow a change, and is too long for its transaction, such as setting every contract's timers.

The change queues it in batches. Whoever made the change then runs them, and a job runs any that a crash left behind.
"""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from sqlalchemy import JSON, Column, Table, Text, bindparam, select

from asdp.core.columns import Serial, metadata
from asdp.core.db.bulk import BulkInsert
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Busy

_MAX_PAUSE_S = 0.02

table = Table(
    "follow_ups",
    metadata,
    Column("id", Serial, primary_key=True),
    Column("kind", Text, nullable=False),
    Column("batch", JSON, nullable=False),
)
_take = table.delete().filter_by(id=bindparam("its_id")).returning(*table.c["kind", "batch"])


class FollowUp(NamedTuple):
    """One kind of work that follows a change."""

    kind: str
    run: Callable[[Transaction, Any], object]
    """Takes a transaction and one batch, which is made of JSON's types."""

    @property
    def topic(self) -> str:
        """The topic that `begin` notifies. Each kind has its own, so that no command waits for another's batches."""
        return f"{self.kind} queued"

    def queue(self, tx: Transaction, batches: Sequence[Any]) -> None:
        BulkInsert(table, ["batch"], [[batch] for batch in batches], is_sqlite=tx.is_sqlite).execute(tx, kind=self.kind)

    def begin(self, tx: Transaction, batches: Sequence[Any]) -> None:
        """Run a lone batch at once. Queue any more, to be run just after the commit."""
        if len(batches) == 1:
            self.run(tx, batches[0])
        elif batches:
            self.queue(tx, batches)
            tx.notify(self.topic)


def run_queued(database: Database, kinds: Iterable[FollowUp]) -> None:
    """Do as `finish`, but leave the rest to the job if the database is busy. The change itself is saved."""
    with suppress(Busy):
        finish(database, kinds)


def finish(database: Database, kinds: Iterable[FollowUp]) -> None:
    """Run the queued batches of these kinds, each in its own transaction. One that fails stays queued."""
    runners = dict(kinds)
    waiting = select(table.c.id).where(table.c.kind.in_(runners)).order_by(table.c.id)
    for batch_id in database.quick_read(lambda tx: tx.scalars(waiting).all()):
        with write_in_turn(database) as tx, tx.savepoint("a follow-up", batch=batch_id):
            if taken := tx.execute(_take, {"its_id": batch_id}).first():
                runners[taken.kind](tx, taken.batch)


@contextmanager
def write_in_turn(database: Database) -> Iterator[Transaction]:
    """Open one of a long series of transactions, and afterwards pause for as long as it took.

    A writer in another process does not queue for SQLite's lock. It only tries again at intervals.
    """
    with database.write() as tx:
        began = time.monotonic()
        yield tx
    if database.is_sqlite:
        time.sleep(min(time.monotonic() - began, _MAX_PAUSE_S))

"""Show what a command will touch before it is carried out, and carry it out only if that is still so.

A use case calls `declare` once, with its locks held, to say what it is about to touch. A caller that uses `preview`
or `write` is given that list with a confirmation code, and sends the code back to go ahead. For any other caller,
`declare` does nothing.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from typing import Any, NamedTuple

from sqlalchemy import CursorResult, Executable

from asdp.core.auth.crypto import sha256_hex
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Refused

DRY_RUN = "dry run"


class DeferredConsequences(NamedTuple):
    """Consequences that are slow to put into words, and so are described after the locks have been released."""

    facts: object
    """Everything that the description depends on. Its `repr` must change whenever the description would."""
    describe: Callable[[Transaction], Iterable[str]]
    """Returns the sentences. It reads the database as it is without the command."""


Consequence = str | DeferredConsequences


class ConsequencePreview(NamedTuple):
    consequences: list[str]
    confirmation: str


class Unconfirmed(Refused):
    """Nothing was done, because the command would touch something that the caller has not been shown."""

    def __init__(self, preview: ConsequencePreview) -> None:
        why = "nothing was done, because what this would touch has changed since it was shown"
        super().__init__(". ".join([why, " ".join(preview.consequences)]).strip(), reasons=["consequences_changed"])
        self.preview = preview


class _Rollback(Exception):
    """Undoes the transaction of a command that has not been confirmed."""

    def __init__(self, declared: Sequence[Consequence]) -> None:
        self.declared = declared


class _LateWriter(Transaction):
    """Reads from a snapshot, and takes SQLite's write lock only if it comes to a write. It must be rolled back."""

    def __init__(self, reader: Transaction, begin_write: Callable[[], Transaction]) -> None:
        super().__init__(reader.connection, lambda _: reader.now)
        self.sees_one_state = False  # Others may commit before it takes the lock.
        self._begin_write = cache(begin_write)

    def execute(self, statement: Executable, parameters: Any = None) -> CursorResult[*tuple[Any, ...]]:
        if not statement.is_select:
            self.flush()
        return super().execute(statement, parameters)

    def flush(self) -> None:
        self.connection = self._begin_write().connection
        super().flush()


@contextmanager
def _dry_run(database: Database) -> Iterator[Transaction]:
    """Open a transaction that holds up no cease while it works out consequences. PostgreSQL's writers hold up none."""
    with ExitStack() as stack:
        begin_write = partial(stack.enter_context, database.write())
        yield _LateWriter(stack.enter_context(database.read()), begin_write) if database.is_sqlite else begin_write()


def declare(tx: Transaction, list_consequences: Callable[[], Iterable[Consequence]]) -> None:
    """Stop the use case unless the caller has confirmed these consequences. Call it before any slow write."""
    if tx.confirmation is not None:
        declared = list(list_consequences())
        if tx.confirmation != _confirmation_code(declared):
            raise _Rollback(declared)


@contextmanager
def write(database: Database, confirmation: str) -> Iterator[Transaction]:
    """Open a transaction that raises `Unconfirmed` in place of doing more than the caller has confirmed.

    An empty code confirms only a command that declares nothing. `DRY_RUN` confirms none at all.
    """
    try:
        with _dry_run(database) if confirmation == DRY_RUN else database.write() as tx:
            tx.confirmation = confirmation or _confirmation_code([])
            yield tx
            if confirmation == DRY_RUN:
                raise _Rollback([])
    except _Rollback as rollback:
        raise Unconfirmed(_describe(database, rollback.declared)) from None


def preview(database: Database, command: Callable[[Transaction], object]) -> ConsequencePreview:
    """Return what the command would touch, and change nothing. It raises whatever the command would."""
    try:
        with write(database, DRY_RUN) as tx:
            command(tx)
    except Unconfirmed as unconfirmed:
        return unconfirmed.preview
    raise AssertionError("a dry run was committed")


def _confirmation_code(declared: Sequence[Consequence]) -> str:
    return sha256_hex(repr([item if isinstance(item, str) else item.facts for item in declared]))[:32]


def _describe(database: Database, declared: Sequence[Consequence]) -> ConsequencePreview:
    with database.read() as tx:
        words = [text for item in declared for text in ([item] if isinstance(item, str) else item.describe(tx))]
    return ConsequencePreview(words, _confirmation_code(declared))

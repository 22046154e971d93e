"""The store as it stands. A backup must not migrate it: an older release may be serving it."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from alembic import command
from alembic.script import ScriptDirectory
from sqlalchemy import URL, MetaData, Table, text
from sqlalchemy.exc import DBAPIError

from asdp.core.clock import Clock
from asdp.core.db import failures, opening, postgresql
from asdp.core.db.database import Database, Transaction
from asdp.core.db.upgrading import revision_of as revision_of
from asdp.core.errors import Busy, Invalid, Unavailable
from asdp.core.settings import Settings

_IN_MEMORY = URL.create("sqlite", database="file:?mode=memory", query={"uri": "true"})


@contextmanager
def unmigrated(settings: Settings, *, create: bool, work: str) -> Iterator[tuple[Database, str]]:
    """With where it is, in words. If the database fails, the error says that `work` could not be done."""
    database, where = opening.connect(settings, create=create)
    with closing(database):
        try:
            if create and not database.is_sqlite:  # A store in another encoding can still be backed up.
                database.query(postgresql.require_utf8, where)
            yield database, where
        except Unavailable as error:
            raise Busy(f"cannot {work} the store at {where}: {error.cause}") from None
        except _failures(database.url) as error:
            raise Invalid(f"cannot {work} the store at {where}: {failures.cause(error)}") from None


def take_your_time(tx: Transaction) -> None:
    """Lift a writer's limit on waiting for locks, which is set for messages."""
    if not tx.is_sqlite:
        tx.execute(text("SET LOCAL lock_timeout = 0"))


def migrate(tx: Transaction, revision: str) -> None:
    command.upgrade(opening.alembic_config(tx), revision)


def tables_in(tx: Transaction) -> dict[str, Table]:
    """As the database describes them, each after those that it refers to. Alembic's own is left out."""
    found = MetaData()
    found.reflect(tx.connection, only=lambda name, _: name != "alembic_version")
    return {table.name: table for table in found.sorted_tables}


def columns_at(revision: str) -> dict[str, list[str]] | None:
    """What the migrations build, by table. None if this release does not know the revision."""
    with closing(Database(_IN_MEMORY, Clock())) as scratch, scratch.write() as tx:
        scripts = ScriptDirectory.from_config(opening.alembic_config(tx))
        if revision not in {script.revision for script in scripts.walk_revisions()}:
            return None
        migrate(tx, revision)
        return {name: table.columns.keys() for name, table in tables_in(tx).items()}


def _failures(url: URL) -> tuple[type[Any], ...]:
    """COPY goes straight to the driver, so SQLAlchemy does not wrap its errors."""
    if url.get_backend_name() == "sqlite":
        return (DBAPIError,)
    import psycopg

    return DBAPIError, psycopg.Error

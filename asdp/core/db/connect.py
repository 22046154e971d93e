"""Open the database: create or migrate it, and check its tables."""

import os
import shutil
import sqlite3
import time
from contextlib import closing, suppress
from datetime import datetime
from pathlib import Path

import structlog
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import Script, ScriptDirectory
from sqlalchemy import URL, text
from sqlalchemy.exc import ArgumentError, DatabaseError

from asdp.core.clock import Clock, real_now
from asdp.core.db import engines, installation, postgresql, schema_check
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Invalid, NotFound, Unavailable
from asdp.core.settings import Settings

_log = structlog.get_logger()

WATCH_FOR_S = 4
"""A server of any release writes the time to its database at least every 2.5 s."""
_SPARE_BYTES = 16 * 1024**2
_SQLITE_SIZE = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"


def connect(settings: Settings, *, create: bool) -> tuple[Database, str]:
    """Return the database without migrating it, and a description of where it is that holds no password."""
    if not settings.database_url:
        path = str(_sqlite_file(settings.data_dir, create=create))
        return Database(URL.create("sqlite", database=path), Clock()), path
    url = postgresql.parse_url(settings.database_url.get_secret_value())
    try:
        return Database(url, Clock()), postgresql.describe(url)
    except ArgumentError:
        raise Invalid("ASDP_DATABASE_URL must give each host's port as a number") from None


def open_database(settings: Settings, *, create: bool = True) -> Database:
    """Return the database in this release's format. A migration is one transaction, so a failed one changes nothing."""
    database, where = connect(settings, create=create)
    try:
        _prepare(database, where, create=create)
    except (DatabaseError, Unavailable) as error:
        database.close()
        cause = error.cause if isinstance(error, Unavailable) else engines.describe_failure(error)
        raise Invalid(f"cannot open the store at {where}: {cause}") from None
    except BaseException:
        database.close()
        raise
    database.has_table_versions = True
    return database


def alembic_config(tx: Transaction) -> Config:
    """Return the configuration that makes Alembic run in this transaction."""
    config = Config(attributes={"connection": tx.connection})
    config.set_main_option("script_location", "asdp:migrations")
    return config


def migrate(tx: Transaction, revision: str) -> None:
    command.upgrade(alembic_config(tx), revision)


def lock_for_migration(tx: Transaction) -> None:
    """Wait, however long it takes, until no other process is creating, migrating or restoring the database."""
    tx.mark_long_running()
    disable_lock_timeout(tx)
    tx.advisory_lock("migration")


def disable_lock_timeout(tx: Transaction) -> None:
    """Lift a writer's limit on waiting for locks, which is set for messages."""
    if not tx.is_sqlite:
        tx.execute(text("SET LOCAL lock_timeout = 0"))


def get_revision(tx: Transaction) -> str | None:
    """Return the database's format, or None if it has no tables yet."""
    return MigrationContext.configure(tx.connection).get_current_revision()


def require_no_earlier_server(database: Database, where: str, revision: str) -> None:
    """Raise `Invalid` if an earlier release is serving the database, since it would carry on by its old rules."""
    first = database.query(_last_served, revision)
    if first is None or real_now() - first > installation.MAX_PAUSE:
        return
    deadline = time.monotonic() + WATCH_FOR_S
    while time.monotonic() < deadline:
        time.sleep(0.1)
        latest = database.query(_last_served, revision)
        if latest is None:  # Another process has migrated it.
            return
        if latest != first:
            raise Invalid(
                f"an earlier release of asdp is serving the store at {where}, which this release would have to "
                "migrate: stop every such server first, or use that release's command"
            )


def copy_sqlite(path: Path, revision: str) -> Path:
    """Copy an SQLite database to a file beside it, and return that file. The caller holds the write lock."""
    copy = path.with_name(f"before-upgrade-from-{revision}.sqlite3")
    draft = copy.with_suffix(".part")
    try:
        draft.unlink(missing_ok=True)
        with closing(sqlite3.connect(path)) as source:
            needed = source.execute(_SQLITE_SIZE).fetchone()[0] + _SPARE_BYTES
            if (free := shutil.disk_usage(path.parent).free) < needed:
                raise _not_copied(copy, f"it needs {needed / 1e6:,.0f} MB, and {free / 1e6:,.0f} are free")
            draft.touch(mode=0o600, exist_ok=False)
            with closing(sqlite3.connect(draft)) as target:
                target.executescript("PRAGMA journal_mode=OFF; PRAGMA synchronous=FULL; PRAGMA fullfsync=ON")
                source.backup(target)
        replace_durably(draft, copy)
    except (OSError, sqlite3.Error) as error:
        raise _not_copied(copy, getattr(error, "strerror", None) or str(error)) from None
    finally:
        with suppress(OSError):
            draft.unlink()
    return copy


def replace_durably(draft: Path, path: Path) -> None:
    """Rename a finished file, and sync its folder so that a power cut cannot undo the renaming."""
    draft.replace(path)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


def _sqlite_file(folder: Path, *, create: bool) -> Path:
    path = folder / "asdp.sqlite3"
    try:
        if not path.exists():
            if not create:
                raise NotFound(f"there is no store in {folder}: set ASDP_DATA_DIR to the platform's")
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            path.touch(mode=0o600)
    except OSError as error:
        raise Invalid(f"cannot keep the store in {folder}: {error.strerror}") from None
    return path


def _prepare(database: Database, where: str, *, create: bool) -> None:
    """Create or migrate the tables if that is needed, and then check them."""
    with database.write() as tx:  # Not a read, which could miss a database that another process is creating.
        lock_for_migration(tx)
        if not tx.is_sqlite:
            postgresql.require_utf8(tx, where)
        scripts = list(ScriptDirectory.from_config(alembic_config(tx)).walk_revisions())[::-1]
        revision = get_revision(tx)
        if revision is None:
            _create(tx, where, wanted=create)
        if revision is None or not _pending_migrations(tx, scripts, where):
            _check_and_load(tx, database, where, new=revision is None)
            return
    require_no_earlier_server(database, where, revision)  # With no lock held, so that server can write.
    with database.write() as tx:
        lock_for_migration(tx)
        if pending := _pending_migrations(tx, scripts, where):
            _migrate(tx, pending, where)
        _check_and_load(tx, database, where, new=False)
    if pending:
        _log.info("the store has been migrated", format=pending[-1].revision)


def _create(tx: Transaction, where: str, *, wanted: bool) -> None:
    if not tx.is_sqlite:
        postgresql.require_usable_search_path(tx, where)
    if not wanted:
        raise NotFound(f"there is no store at {where}")
    migrate(tx, "head")


def _pending_migrations(tx: Transaction, scripts: list[Script], where: str) -> list[Script]:
    """Return the migrations that the database has not had, oldest first."""
    revision, known = get_revision(tx), [script.revision for script in scripts]
    if revision in known:
        return scripts[known.index(revision) + 1 :]
    if "installation" not in schema_check.get_columns(tx):
        raise Invalid(f"{where} holds another program's tables: give asdp a database of its own")
    raise Invalid(f"this store has format {revision}, from a newer release of asdp: upgrade asdp to open it")


def _migrate(tx: Transaction, pending: list[Script], where: str) -> None:
    revision = str(pending[0].down_revision)
    if tx.is_sqlite:
        _log.info("copying the store before migrating it", store=where, format=revision)
        way_back = f"restore the copy {copy_sqlite(Path(where), revision)}"
    else:
        way_back = "restore a backup made before now, because asdp does not copy a PostgreSQL store"
    _log.warning("migrating the store, which earlier releases will then refuse", store=where, to_go_back=way_back)
    for script in pending:
        _log.info("running a migration", format=script.revision, purpose=script.doc)
        migrate(tx, script.revision)


def _check_and_load(tx: Transaction, database: Database, where: str, *, new: bool) -> None:
    """Check the tables, make them sort as SQLite's do, and read the clock."""
    if faults := list(schema_check.find_damage(tx)):
        more = f"; and {len(faults) - 5} more" if len(faults) > 5 else ""
        raise Invalid(
            f"the store at {where} is damaged: {'; '.join(faults[:5])}{more}. Undo that change, or restore a backup"
        )
    if not tx.is_sqlite and (tables := postgresql.find_locale_sorted_columns(tx)):
        if not new:
            _log.info("giving text columns the collation C, which rebuilds their indexes", tables=len(tables))
        for table, columns in tables.items():
            postgresql.set_c_collation(tx, table, columns)
    installation.load_clock(tx, database.clock)


def _not_copied(copy: Path, cause: str) -> Invalid:
    return Invalid(f"the store must be copied to {copy} before it is migrated, and is unchanged: {cause}")


def _last_served(tx: Transaction, revision: str) -> datetime | None:
    """Return the real time at which a server last used the database, if it still has that format."""
    if get_revision(tx) != revision or "awake_at" not in schema_check.get_columns(tx).get("installation", {}):
        return None  # Formats 0001 and 0002 lack that column.
    return installation.get_awake_at(tx)

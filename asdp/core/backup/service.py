"""Make a backup without holding up any writer, and restore one into an empty database."""

from dataclasses import dataclass
from datetime import timedelta
from importlib.metadata import version
from pathlib import Path

from sqlalchemy import delete, func, inspect, select, table

from asdp.core.auth.crypto import SecretKey
from asdp.core.backup import archive, restores, resume, table_io
from asdp.core.backup.archive import BackupHeader
from asdp.core.backup.resume import Hooks
from asdp.core.clock import Clock, real_now
from asdp.core.db import connect, installation
from asdp.core.db.database import Transaction
from asdp.core.errors import Invalid, NotFound
from asdp.core.monitoring import audit
from asdp.core.outbox import repository as outbox_repository
from asdp.core.settings import Settings
from asdp.time.span import MINUTE


def back_up(settings: Settings, path: Path) -> tuple[BackupHeader, int]:
    """Write a backup, and return its header and its number of rows. Tables that no migration made are left out."""
    with table_io.open_unmigrated(settings, create=False, work="back up") as (database, where), database.read() as tx:
        connect.disable_lock_timeout(tx)
        made_at = real_now()
        revision = connect.get_revision(tx)  # The first query fixes the snapshot.
        if revision is None:
            raise NotFound(f"there is no store at {where}")
        if not table_io.is_known(revision):
            raise Invalid(f"this store has format {revision}, from a newer release of asdp: upgrade asdp to back it up")
        wanted = table_io.columns_at(revision)
        tables = table_io.reflect_tables(tx)
        present = {name: set(stored.c.keys()) for name, stored in tables.items()}
        if lost := [name for name, columns in wanted.items() if not present.get(name, set()).issuperset(columns)]:
            raise Invalid(f"the store at {where} is not whole: it lacks all or part of {', '.join(lost)}")
        key_check = tx.scalar(select(tables["installation"].c.key_check))
        header = BackupHeader(release=version("asdp"), revision=revision, made_at=made_at, key_check=key_check)
        contents = (
            (table_io.describe_table(tx, tables[name], columns), table_io.read_rows(tx, tables[name], columns))
            for name, columns in wanted.items()
        )
        return header, archive.write(path, header, contents)


@dataclass(frozen=True, slots=True)
class RestoreResult:
    header: BackupHeader
    where: str
    rows: int
    withheld: list[str]
    """The contracts whose START was still in the outbox."""
    dispatched: list[str]
    suspended: int


def verify_backup(settings: Settings, path: Path) -> BackupHeader:
    """Check that a backup is whole, that its format is known and that the secret key is its own. Return its header."""
    archive.verify(path)
    return _read_usable_header(settings, path)


def _read_usable_header(settings: Settings, path: Path) -> BackupHeader:
    header = archive.read_header(path)
    if not table_io.is_known(header.revision):
        newer = f"format {header.revision}, from a newer release of asdp ({header.release})"
        raise Invalid(f"{path} has {newer}: upgrade asdp to restore it")
    if header.key_check is not None:
        _require_key(settings, header.key_check)
    return header


def restore(settings: Settings, path: Path, hooks: Hooks, *, actor: str) -> RestoreResult:
    """Restore a backup in one transaction, and leave the platform paused with every login suspended."""
    try:
        return _restore(settings, path, hooks, actor=actor)
    except Exception:
        archive.verify(path)  # Damage can look like any other fault until the checksum, which comes last.
        raise


def _restore(settings: Settings, path: Path, hooks: Hooks, *, actor: str) -> RestoreResult:
    header = _read_usable_header(settings, path)
    with table_io.open_unmigrated(settings, create=True, work="restore into") as (database, where):
        with database.read() as tx:  # Before waiting for any lock of a database that is being served.
            _require_empty(tx, where, hooks)
        with table_io.writing_once(database), database.write(check_keys=False) as tx:
            connect.lock_for_migration(tx)
            _require_empty(tx, where, hooks)
            table_io.plan_for_whole_tables(tx)
            connect.migrate(tx, header.revision)
            table_io.set_collation(tx)
            rows = _load(tx, path)
            connect.migrate(tx, "head")
            installation.load_clock(tx, database.clock)
            _pause(tx, header, database.clock, hooks)
            resume.suspend_all_logins(tx, hooks)
            withheld = [unit for market in hooks for unit in market.after_restore(tx)]
            audit.record(tx, actor=actor, action="store.restore", subject="store", backup_made_at=header.made_at)
            dispatched = resume.get_backlog(tx, hooks).dispatched
            suspended = len(resume.list_suspended_logins(tx, hooks))
            if database.is_sqlite:
                table_io.check_foreign_keys(tx, where)
            else:
                tx.connection.exec_driver_sql("ANALYZE")  # Otherwise the first queries are planned for empty tables.
    return RestoreResult(header, where, rows, withheld, dispatched, suspended)


def _pause(tx: Transaction, header: BackupHeader, clock: Clock, hooks: Hooks) -> None:
    """Pause sending, and set aside the numbers that the original platform may have used since the backup."""
    lost = max(real_now() - header.made_at, timedelta(0))
    numbers_used = {
        column.table.name: restores.next_number(tx, column.table.name, tx.scalar(select(func.max(column))))
        + rate * (lost // MINUTE + 1)
        for market in hooks
        for column, rate in market.numbers_per_minute.items()
    }
    lost_from = tx.now - lost if clock.speed == 1 else tx.now
    restores.pause(tx, backup_made_at=header.made_at, lost_from=lost_from, numbers_used=numbers_used)
    outbox_repository.hold_all(tx)


def _load(tx: Transaction, path: Path) -> int:
    """Fill every table from the backup, and return the number of rows."""
    waiting = table_io.reflect_tables(tx)
    rows = 0
    with table_io.defer_foreign_keys(tx, waiting.values()):
        for migrated in reversed(waiting.values()):
            tx.execute(delete(migrated))  # A migration may have put rows there, and the backup has them too.
        for heading, batches in archive.read_tables(path):
            target = waiting.pop(heading.table, None)
            if target is None or sorted(heading.columns) != sorted(target.c.keys()):
                raise Invalid(f"{path} is damaged: its table {heading.table!r} is not as its format has it")
            rows += table_io.load_rows(tx, target, heading, batches)
    if waiting:
        raise Invalid(f"{path} is damaged: it lacks {', '.join(waiting)}")
    return rows


def _require_key(settings: Settings, key_check: str) -> None:
    file = settings.data_dir / "secret.key"
    copy = f"copy the original's secret.key to {file}"
    if settings.secret_key is None and not file.exists():  # Loading the key would make a new one.
        raise Invalid(f"a backup does not hold the secret key: {copy}, or set ASDP_SECRET_KEY as it was")
    if SecretKey.from_settings(settings).key_check == key_check:
        return
    if settings.secret_key:
        raise Invalid(f"ASDP_SECRET_KEY is not this backup's key: set it as it was, or unset it and {copy}")
    raise Invalid(f"the key that is here is not this backup's: {copy}, or set ASDP_SECRET_KEY as it was")


def _require_empty(tx: Transaction, where: str, hooks: Hooks) -> None:
    names = inspect(tx.connection).get_table_names()
    if not names:
        return
    other = f"set {'ASDP_DATA_DIR to a new folder' if tx.is_sqlite else 'ASDP_DATABASE_URL to a new database'}"
    party_tables = {columns.name.table.name for market in hooks for columns in market.logins.values()} & set(names)
    if not party_tables or any(tx.scalar(select(func.count()).select_from(table(name))) for name in party_tables):
        raise Invalid(f"{where} holds data, and a restore never overwrites any: {other}")
    clear = "delete that file, with any -wal and -shm beside it" if tx.is_sqlite else "drop and create it again"
    raise Invalid(
        f"{where} is not empty, though it has no provider or agent yet: a first `asdp serve` or `asdp token create` "
        f"leaves it so. Stop whatever serves it and {clear}, or {other}. The backup has its own tokens and users"
    )

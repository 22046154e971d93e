"""Make a backup, and restore one."""

from dataclasses import dataclass
from datetime import timedelta
from importlib.metadata import version
from pathlib import Path

from sqlalchemy import delete, func, inspect, select, table

from asdp.bm.acceptances import repository as acceptance_repository
from asdp.core.auth.crypto import SecretKey
from asdp.core.backup import archive, restores, resume, table_io
from asdp.core.backup.archive import BackupHeader
from asdp.core.clock import Clock, real_now
from asdp.core.db import installation
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Invalid, NotFound
from asdp.core.monitoring import audit
from asdp.core.outbox import repository as outbox_repository
from asdp.core.settings import Settings
from asdp.reporting.repository import publications
from asdp.stor.dispatch import starts
from asdp.stor.settlement.repository import runs
from asdp.time.span import MINUTE


def back_up(settings: Settings, path: Path) -> tuple[BackupHeader, int]:
    """Gives the number of rows too. Whatever no migration made, such as an administrator's table, is left out."""
    with table_io.open_unmigrated(settings, create=False, work="back up") as (database, where), database.read() as tx:
        table_io.disable_lock_timeout(tx)
        made_at, revision = real_now(), table_io.get_revision(tx)  # The first query fixes the view.
        if revision is None:
            raise NotFound(f"there is no store at {where}")
        wanted, tables = table_io.columns_at(revision), table_io.reflect_tables(tx)
        if wanted is None:
            raise Invalid(f"this store has format {revision}, from a newer release of asdp: upgrade asdp to back it up")
        if lost := [
            name for name, own in wanted.items() if name not in tables or set(own) - set(tables[name].c.keys())
        ]:
            raise Invalid(f"the store at {where} is not whole: it lacks all or part of {', '.join(lost)}")
        key_check = tx.scalar(select(tables["installation"].c.key_check))
        label = BackupHeader(release=version("asdp"), revision=revision, made_at=made_at, key_check=key_check)
        contents = (
            (table_io.describe_table(tx, tables[name], columns), table_io.read_rows(tx, tables[name], columns))
            for name, columns in wanted.items()
        )
        return label, archive.write(path, label, contents)


_MOST_A_MINUTE = {
    publications.table.c.id: 10_000,
    acceptance_repository.acceptances_table.c.number: 10,
    runs.runs_table.c.id: 1,
}
"""The numbers that others keep, and how fast the original could have gone on using them, on average."""


@dataclass(frozen=True, slots=True, kw_only=True)
class RestoreResult:
    label: BackupHeader
    where: str
    rows: int
    withheld: list[str]
    """The contracts whose START was still in the outbox."""
    dispatched: list[str]
    suspended: int


def verify_backup(settings: Settings, path: Path) -> BackupHeader:
    """All that can be known without the target: the file is whole, its format is known, and the key is its own."""
    label = archive.verify(path)
    if table_io.columns_at(label.revision) is None:
        newer = f"format {label.revision}, from a newer release of asdp ({label.release})"
        raise Invalid(f"{path} has {newer}: upgrade asdp to restore it")
    if label.key_check is not None:
        _require_key(settings, label.key_check)
    return label


def restore(settings: Settings, path: Path, *, actor: str) -> RestoreResult:
    label = verify_backup(settings, path)
    with table_io.open_unmigrated(settings, create=True, work="restore into") as (database, where):
        with database.read() as tx:  # Before waiting for any lock of a store that is being served.
            _require_empty(tx, database, where)
        with database.write() as tx:
            table_io.disable_lock_timeout(tx)
            tx.mark_long_running()
            tx.advisory_lock("migration")
            _require_empty(tx, database, where)
            table_io.migrate(tx, label.revision)
            rows = _load(tx, path)
            table_io.migrate(tx, "head")
            installation.load_clock(tx, database.clock)
            _pause(tx, label, database.clock)
            resume.suspend_all_logins(tx)
            withheld = starts.withhold(tx)
            starts.keep_from_timing_out(tx, "the store was restored from a backup, and may lack its confirmation")
            audit.record(tx, actor=actor, action="store.restore", subject="store", backup_made_at=label.made_at)
            dispatched, suspended = resume.get_backlog(tx).dispatched, len(resume.list_suspended_logins(tx))
            if not database.is_sqlite:
                tx.connection.exec_driver_sql("ANALYZE")  # Or the first queries are planned for empty tables.
    return RestoreResult(
        label=label, where=where, rows=rows, withheld=withheld, dispatched=dispatched, suspended=suspended
    )


def _pause(tx: Transaction, label: BackupHeader, clock: Clock) -> None:
    lost = max(real_now() - label.made_at, timedelta(0))
    numbers_used = {
        column.table.name: restores.next_number(tx, column.table.name, tx.scalar(select(func.max(column))))
        + rate * (lost // MINUTE + 1)
        for column, rate in _MOST_A_MINUTE.items()
    }
    lost_from = tx.now - lost if clock.speed == 1 else tx.now
    restores.pause(tx, backup_made_at=label.made_at, lost_from=lost_from, numbers_used=numbers_used)
    outbox_repository.hold_all(tx)


def _load(tx: Transaction, path: Path) -> int:
    waiting, rows = table_io.reflect_tables(tx), 0
    with table_io.defer_foreign_keys(tx, waiting.values()):
        for each in reversed(waiting.values()):
            tx.execute(delete(each))  # A migration may have put rows there, and the backup has them too.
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
    if settings.secret_key is None and not file.exists():  # The secret_key would make a new one.
        raise Invalid(f"a backup does not hold the secret key: {copy}, or set ASDP_SECRET_KEY as it was")
    if SecretKey.from_settings(settings).key_check == key_check:
        return
    if settings.secret_key:
        raise Invalid(f"ASDP_SECRET_KEY is not this backup's key: set it as it was, or unset it and {copy}")
    raise Invalid(f"the key that is here is not this backup's: {copy}, or set ASDP_SECRET_KEY as it was")


def _require_empty(tx: Transaction, database: Database, where: str) -> None:
    names = inspect(tx.connection).get_table_names()
    if not names:
        return
    other = f"set {'ASDP_DATA_DIR to a new folder' if database.is_sqlite else 'ASDP_DATABASE_URL to a new database'}"
    parties = (select(func.count()).select_from(table(each)) for each in ("providers", "bm_agents") if each in names)
    if "providers" not in names or any(map(tx.scalar, parties)):
        raise Invalid(f"{where} holds data, and a restore never overwrites any: {other}")
    clear = "delete that file, with any -wal and -shm beside it" if database.is_sqlite else "drop and create it again"
    raise Invalid(
        f"{where} is not empty, though it has no provider or agent yet: a first `asdp serve` or `asdp token create` "
        f"leaves it so. Stop whatever serves it and {clear}, or {other}. The backup has its own tokens and users"
    )

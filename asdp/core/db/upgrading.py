"""What must happen before a store is migrated: no earlier release may be serving it, and an SQLite file is copied."""

import os
import shutil
import sqlite3
import time
from contextlib import closing, suppress
from datetime import datetime
from pathlib import Path

from alembic.runtime.migration import MigrationContext
from sqlalchemy import select

from asdp.core.clock import real_now
from asdp.core.db import installation, schema
from asdp.core.db.database import Database, Transaction
from asdp.core.errors import Invalid

WATCH_FOR_S = 4
"""A server of any release writes the time to its store at least every 2.5 s."""

_SPARE_BYTES = 16 * 1024**2


def revision_of(tx: Transaction) -> str | None:
    """Return the store's format, or None if it has no tables yet."""
    return MigrationContext.configure(tx.connection).get_current_revision()


def require_no_earlier_server(database: Database, where: str, revision: str) -> None:
    """Refuse if a server is using the store in the earlier format `revision`. It would go on by its old rules."""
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


def copy_sqlite(store: Path, revision: str) -> Path:
    """Copy the store to a file beside it, and return that file. The caller holds the write lock."""
    copy = store.with_name(f"before-upgrade-from-{revision}.sqlite3")
    draft = copy.with_suffix(".part")
    try:
        draft.unlink(missing_ok=True)
        with closing(sqlite3.connect(store)) as source:
            (size,) = source.execute(
                "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
            ).fetchone()
            if (free := shutil.disk_usage(store.parent).free) < size + _SPARE_BYTES:
                raise _not_copied(
                    copy, f"it needs {(size + _SPARE_BYTES) / 1e6:,.0f} MB, and {free / 1e6:,.0f} are free"
                )
            draft.touch(mode=0o600, exist_ok=False)
            with closing(sqlite3.connect(draft)) as target:
                target.executescript("PRAGMA journal_mode=OFF; PRAGMA synchronous=FULL; PRAGMA fullfsync=ON")
                source.backup(target)
        draft.replace(copy)
        folder = os.open(store.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
    except (OSError, sqlite3.Error) as error:
        raise _not_copied(copy, getattr(error, "strerror", None) or str(error)) from None
    finally:
        with suppress(OSError):
            draft.unlink()
    return copy


def _not_copied(copy: Path, cause: str) -> Invalid:
    return Invalid(f"the store must be copied to {copy} before it is migrated, and is unchanged: {cause}")


def _last_served(tx: Transaction, revision: str) -> datetime | None:
    """Return the real time at which a server last used the store, if it still has that format."""
    if revision_of(tx) != revision or "awake_at" not in schema.columns(tx).get("installation", {}):
        return None
    moment: datetime | None = tx.scalar(select(installation.table.c.awake_at))
    return moment

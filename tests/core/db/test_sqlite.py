"""SQLite's syncs and checkpoints."""

import sqlite3
from contextlib import closing

import pytest
from sqlalchemy import Engine, event, text

from asdp.core.db.connect import open_database
from asdp.core.settings import Settings
from tests.support.stores import copy_migrated

MB = 1024 * 1024


@pytest.fixture
def database(tmp_path):
    copy_migrated(tmp_path)
    with closing(open_database(Settings.scratch(tmp_path))) as opened:
        opened.commit(lambda tx: tx.execute(text("CREATE TABLE ballast (bytes BLOB)")))
        yield opened


@pytest.fixture
def other(database):
    """Stands for a command beside the server. It does not wait for a lock."""
    with closing(sqlite3.connect(database.url.database, timeout=0, isolation_level=None)) as connection:
        yield connection


def add(tx, megabytes):
    tx.execute(text(f"INSERT INTO ballast VALUES (zeroblob({megabytes * MB}))"))


def test_every_connection_syncs_fully_and_none_checkpoints_by_itself(database):
    for kind in (database.write, database.read):
        with kind() as tx:
            assert [tx.scalar(text(f"PRAGMA {name}")) for name in ("fullfsync", "wal_autocheckpoint")] == [1, 0]


def test_nobody_can_commit_during_a_checkpoint_which_sqlites_wal_reset_bug_needs(database, other):
    outcomes = []

    def try_to_commit(_connection, _cursor, statement, *_):
        if "wal_checkpoint" in statement:
            try:
                outcomes.append(other.execute("INSERT INTO ballast VALUES (1)"))
            except sqlite3.OperationalError as error:
                outcomes.append(str(error))

    event.listen(Engine, "before_cursor_execute", try_to_commit)
    try:
        database.commit(add, 1)
        assert outcomes == []
        database.commit(add, 4)
    finally:
        event.remove(Engine, "before_cursor_execute", try_to_commit)
    assert outcomes == ["database is locked"]
    other.execute("INSERT INTO ballast VALUES (1)")


def test_the_log_stays_small_even_if_the_store_is_a_link(database, other, tmp_path):
    (folder := tmp_path / "linked").mkdir()
    (folder / "asdp.sqlite3").symlink_to(database.url.database)
    sizes = []
    with closing(open_database(Settings.scratch(folder))) as linked:
        for _ in range(20):
            linked.commit(add, 1)
            sizes.append((tmp_path / "asdp.sqlite3-wal").stat().st_size)
    assert max(sizes) < 6 * MB
    assert other.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    assert other.execute("SELECT sum(length(bytes)) FROM ballast").fetchone() == (20 * MB,)


def test_a_commit_succeeds_at_once_when_another_writer_prevents_its_checkpoint(database, other, tmp_path):
    def take_the_lock_first(_connection, _cursor, statement, *_):
        if statement == "BEGIN IMMEDIATE":
            other.execute(statement)

    with database.write() as tx:
        add(tx, 5)
        event.listen(Engine, "before_cursor_execute", take_the_lock_first)
    event.remove(Engine, "before_cursor_execute", take_the_lock_first)
    assert (tmp_path / "asdp.sqlite3").stat().st_size < 5 * MB
    other.execute("ROLLBACK")
    database.commit(add, 1)
    assert (tmp_path / "asdp.sqlite3").stat().st_size > 6 * MB

"""Migrations, and the check of a store's tables when it is opened."""

import hashlib
import shutil
import sqlite3
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path

import pytest
from sqlalchemy import text, update

from asdp import migrations
from asdp.core.backup import table_io
from asdp.core.clock import real_now
from asdp.core.db import connect, installation, schema_check
from asdp.core.db.connect import open_database
from asdp.core.errors import Invalid
from asdp.core.settings import Settings
from tests.support.commands import asdp_from_cold, environment
from tests.support.nodes import small_disk

MIGRATIONS = Path(migrations.__file__).parent
RELEASED = {
    "0001_stor.py": "cd43f7895c2e32ad822428b0aeac3f3a43f98d3c32da3fbabf71a850f78f820b",
    "0002_settlement.py": "45a1eaa29ce17d88b8668a4773eae8cc002fec88aff3eb0c3df12f9efca85973",
    "0003_nodes.py": "6d46689e1441019a2c3043419a5fd883feda14e0a60f7e63969a46f796556a8b",
    "0004_retention.py": "439b1878a1d665e9f654697024e2b094d96e5ef839b8a609b30f5793298c1782",
    "0005_bm_data.py": "35510aefc85219dfc7534ddb8da6cba5092d24b315b9d27e7f8239bda31342bd",
    "0006_edt.py": "729ec2ca6b0bc61a4d93d730ff001e9c0303614cd428d88f08f9408b16b9d5e9",
    "0007_balancing.py": "5896f3594d4772bd094dbc121404012e4e359da6674c7b63e184a0fba3536e40",
}
EARLIER = "0007"
COPY = f"before-upgrade-from-{EARLIER}.sqlite3"
FAILING = """
from alembic import op

revision, down_revision = "failing", "{head}"

def upgrade():
    op.execute("DELETE FROM providers")
    op.execute("DROP TABLE no_such_table")
"""


@contextmanager
def as_it_is(settings):
    with table_io.open_unmigrated(settings, create=True, work="test") as (database, _), database.write() as tx:
        yield tx


def make_earlier(settings):
    with as_it_is(settings) as tx:
        connect.migrate(tx, EARLIER)
        tx.execute(text("INSERT INTO providers VALUES ('old', 'hash', 'name', 'sealed', NULL)"))
        tx.execute(text("INSERT INTO installation (id, sandbox, key_check) VALUES (1, false, '')"))
    return settings


def state(settings):
    with as_it_is(settings) as tx:
        return (
            connect.get_revision(tx),
            tx.scalars(text("SELECT username FROM providers")).all(),
            schema_check.get_columns(tx),
        )


def note_awake(settings):
    with as_it_is(settings) as tx:
        tx.execute(update(installation.table).values(awake_at=real_now()))


def test_no_released_migration_has_been_edited():
    """Stores have had these, and will not have them again. Write a new one. Add to the list at each release."""
    texts = {name: (MIGRATIONS / "versions" / name).read_text("utf-8") for name in RELEASED}
    assert {name: hashlib.sha256(each.encode()).hexdigest() for name, each in texts.items()} == RELEASED


def test_a_command_reports_each_migration_on_standard_error_and_only_once(settings):
    env = environment(make_earlier(settings))
    first, second = (asdp_from_cold("token", "create", "me", "--role", "admin", env=env) for _ in range(2))
    assert (first.returncode, len(first.stdout.split())) == (0, 1)
    later = [path.name[:4] for path in sorted(MIGRATIONS.glob("versions/0*.py")) if path.name[:4] > EARLIER]
    ran = [line for line in first.stderr.splitlines() if "running a migration" in line]
    assert [line.split("format='")[1][:4] for line in ran] == later
    assert ("does not copy a PostgreSQL store" if settings.database_url else COPY) in first.stderr
    assert "migrat" not in second.stderr


def test_the_copy_is_private_and_has_what_was_still_in_the_write_ahead_log(tmp_path):
    settings = make_earlier(Settings.scratch(tmp_path / "store"))
    with closing(sqlite3.connect(settings.data_dir / "asdp.sqlite3", isolation_level=None)) as still_open:
        still_open.execute("UPDATE providers SET username = 'latest'")
        before = state(settings)
        open_database(settings).close()
    assert {each.name: each.stat().st_mode & 0o777 for each in settings.data_dir.iterdir()} == dict.fromkeys(
        ("asdp.sqlite3", COPY), 0o600
    )
    assert state(settings)[0] > EARLIER
    (settings.data_dir / COPY).replace(settings.data_dir / "asdp.sqlite3")
    assert state(settings) == before
    assert before[:2] == (EARLIER, ["latest"])


def test_a_new_or_current_store_is_not_copied(tmp_path):
    for _ in range(2):
        open_database(Settings.scratch(tmp_path)).close()
    assert [each.name for each in tmp_path.iterdir()] == ["asdp.sqlite3"]


def test_with_no_room_for_the_copy_nothing_is_migrated(tmp_path):
    with small_disk(tmp_path / "disk", 8):
        before = state(settings := make_earlier(Settings.scratch(tmp_path / "disk")))
        with pytest.raises(Invalid, match=r"must be copied .* is unchanged: it needs \d+ MB, and \d are free"):
            open_database(settings)
        assert [each.name for each in settings.data_dir.iterdir()] == ["asdp.sqlite3"]
        assert state(settings) == before


def test_a_failed_migration_undoes_those_before_it_too(settings, tmp_path, monkeypatch):
    before = state(make_earlier(settings))
    scripts = shutil.copytree(MIGRATIONS, tmp_path / "migrations")
    head = max(path.name[:4] for path in scripts.glob("versions/0*.py"))
    (scripts / "versions" / "failing.py").write_text(FAILING.format(head=head))
    configure = connect.alembic_config

    def with_the_failing_one(tx):
        config = configure(tx)
        config.set_main_option("script_location", str(scripts))
        return config

    monkeypatch.setattr(connect, "alembic_config", with_the_failing_one)
    with pytest.raises(Invalid, match="no_such_table"):
        open_database(settings)
    assert state(settings) == before


def test_a_store_is_not_migrated_under_a_server_of_an_earlier_release(settings, monkeypatch):
    before, stop = state(make_earlier(settings)), threading.Event()
    note_awake(settings)

    def serve():
        while not stop.wait(0.05):
            note_awake(settings)

    with ThreadPoolExecutor() as pool:
        serving = pool.submit(serve)
        try:
            with pytest.raises(Invalid, match="an earlier release of asdp is serving the store"):
                open_database(settings)
        finally:
            stop.set()
    serving.result()
    assert state(settings) == before
    monkeypatch.setattr(connect, "WATCH_FOR_S", 0.2)
    open_database(settings).close()
    assert state(settings)[0] > EARLIER


def test_nodes_that_start_together_migrate_once_and_the_copy_keeps_the_earlier_format(settings):
    env = environment(make_earlier(settings))
    with ThreadPoolExecutor() as pool:
        done = list(pool.map(lambda _: asdp_from_cold("token", "list", env=env), range(2)))
    assert [each.returncode for each in done] == [0, 0]
    assert sum("has been migrated" in each.stderr for each in done) == 1
    if not settings.database_url:
        with closing(sqlite3.connect(settings.data_dir / COPY)) as copy:
            assert copy.execute("SELECT * FROM alembic_version").fetchall() == [(EARLIER,)]


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ("ALTER TABLE contracts DROP COLUMN telephone", "the column contracts.telephone is missing"),
        ("ALTER TABLE awards RENAME TO awards_old", "the table awards is missing"),
        ("DROP INDEX ix_dispatches_one_active", r"the unique index on dispatches \(contract_id\) is missing"),
        (
            "ALTER TABLE readings RENAME TO old; CREATE TABLE readings AS SELECT * FROM old",
            r"the unique index on readings \(.*\) is missing",
        ),
        ("ALTER TABLE tokens ADD COLUMN note TEXT NOT NULL", "tokens.note was added as NOT NULL with no default"),
    ],
)
def test_a_damaged_store_is_refused_with_what_is_wrong(settings, migrated, change, fault):
    with as_it_is(settings) as tx:
        for statement in change.split(";"):
            tx.execute(text(statement))
    with pytest.raises(Invalid, match=f"is damaged: .*{fault}"):
        open_database(settings)


def test_an_administrators_own_table_column_and_index_are_allowed(settings, migrated):
    with as_it_is(settings) as tx:
        tx.execute(text("CREATE TABLE notes (note TEXT NOT NULL)"))
        tx.execute(text("ALTER TABLE tokens ADD COLUMN note TEXT"))
        tx.execute(text("CREATE UNIQUE INDEX by_note ON tokens (lower(note))"))
    with closing(open_database(settings)) as database, database.read() as tx:
        assert list(schema_check.find_damage(tx)) == []


def test_a_server_knows_every_table_before_it_opens_the_store():
    program = "import asdp.app, asdp.core.columns as columns; print(*columns.metadata.tables)"
    known = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout
    head = max(path.name[:4] for path in MIGRATIONS.glob("versions/0*.py"))
    assert set(known.split()) == set(table_io.columns_at(head))

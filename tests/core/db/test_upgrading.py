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
    "0008_payment_rules.py": "2c2968ec95c44f8097e5b1b555ad28338ab8219e0d16b80d0062ad1b09d98e1d",
    "0009_restores.py": "35ce451f0d23ac931aa364348af9a080ca6b6551697d6c215efcdeb0f2678d33",
    "0010_clock_steps.py": "be4363f6525a069065a3600c25e769cb5f6f82e8ea48081044324d7c330585b9",
    "0011_batch_cards.py": "dd351995865679e64f2273ca7d700d2fca06c703f63c6f957de05823ad79a7a7",
    "0012_declaration_messages.py": "35b6c8dbb368f1d8502681e7dc2806b58657fba12d615276d9d30bc6a7efbbe9",
    "0013_audit_actors.py": "14807c70beafffd3ae53ed911cfdbd980bf6f93bc7123096fc0adde14c14e872",
    "0014_replacements.py": "9b0f615fd6bf5032b597b027e135b46898abe6d975f6479954b654c2820b4307",
    "0015_unit_versions.py": "e0623e76f7e1f9f635c9b3c3be1f19d514a0b7dd8357c46748c89c1995216b45",
    "0016_table_versions.py": "dba05d4dfe60a3828e005198f0341a274009ca30f06747327f134531312e9e8a",
    "0017_report_parts.py": "84839077f154e5b760ca777f2fcade651704c347c64ed5997ad5322f8e9bdc04",
    "0018_staged_imports.py": "d41309d2c240ad05eb680c8a97a856332e43523f9fedf9d1786afc5656465af6",
    "0019_missing_file_alarms.py": "63c1e93d4477b54366b1e60e96e41edeb0eb3ca6ecebde19b74338ffcef218e7",
    "0020_kept_refusals.py": "b05d5145034b0181dcae149c446aceaf02eca96377237726c5c1236fbbd99993",
    "0021_clock_stops.py": "89520515bf9d4a4628ad09ca1a7b1b2dfb7371562f8543b7f4b302d6efe23b9a",
    "0022_extents_index.py": "241023022b3f9e7a33dff6be129fea137e7f7c8ed94793bbd45ce5c475a3a838",
    "0023_kept_heartbeats.py": "3bcdfcaa490f8154c640df068e23522b5359f13b9dcfb7ec70b1a6ac97d8605e",
    "0024_platform_faults.py": "1bfefd9eb5ae503757200ded8f0937799b997df7d8bfa1404e428e675d755c0e",
    "0025_resets.py": "937f4021e6eb849559767987cdbb6adca270fc250601516c72aff0f8a8e6903f",
    "0026_extract_cursors.py": "b999cf02a880e6cedac24ded6e6ed1783519710d39f490c0a90d0bbdc4b58723",
    "0027_agents_own_affairs.py": "9d70527cb09683b128928d11a31b1d8a2e6fc271bad313b723d3d2e270431e76",
    "0028_alarm_changes.py": "f27332e9477865d50b5491f5056ea0aa6702512be3fb49fc893de84e281154fe",
    "0029_unit_settlement_terms.py": "86da406f5a07b0d9c99bde86a135df9ebc3e9757609d3e8ab7de932f00a892fd",
    "0030_run_parts.py": "114ba723d884e758c48646df4da9e5300475646942f19a666cccbe7315c81239",
    "0031_public_reports.py": "a37cbaa717fdb360e3f1bf123ef2f224a973bc1fd28698b00f7ee55cf0e9a645",
    "0032_settled_periods.py": "f64216f9bf930ef47c66732ede8bfb3a0e95837f47abf49302a3f73ed784f398",
    "0033_slow_reserve.py": "3f944412c72bf15f66d89b82ec05ee95b9c5132c62fe3528b5000040bd087c15",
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

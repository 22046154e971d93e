"""A backup or a restore that cannot be done says why, and leaves everything as it was."""

import gzip
import re
from contextlib import closing

import pytest
import sqlalchemy as sa
from pydantic import SecretStr
from sqlalchemy import inspect, text

from asdp import app
from asdp.app import MARKETS
from asdp.core.backup import binary_copy, table_io
from asdp.core.backup.service import back_up, restore
from asdp.core.db.connect import open_database
from asdp.core.errors import Invalid, NotFound
from tests.core.backup.steps import contents, give_key, restored
from tests.support.commands import asdp, environment


@pytest.fixture
def file(ready, tmp_path):
    back_up(ready.platform.settings, tmp_path / "store.backup")
    return tmp_path / "store.backup"


@pytest.fixture
def target(settings, empty_store):
    return empty_store("postgresql" if settings.database_url else "sqlite")


def tables_of(settings):
    with table_io.open_unmigrated(settings, create=True, work="read") as (database, _), database.read() as tx:
        return inspect(tx.connection).get_table_names()


def edited(pattern, replacement):
    """Under a checksum that is right."""
    return lambda whole: gzip.compress(re.sub(pattern, replacement, gzip.decompress(whole), count=1))


def flipped(place):
    return lambda whole: whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :]


SPOILT = [
    (lambda whole: b"", "is not a backup"),
    (lambda whole: b"SQLite format 3\0", "is not a backup"),
    (lambda whole: gzip.compress(b"contract_id,time\n"), "is not a backup"),
    (lambda whole: whole[:40], "is cut short"),
    (lambda whole: whole[: len(whole) // 2], "is cut short"),
    (lambda whole: whole[:-1], "is cut short"),
    (edited(rb'\{"end".*\n', b""), "is cut short"),
    (flipped(-6), "is damaged"),
    (flipped(-600), "is damaged|is cut short"),
    (lambda whole: whole + whole, "is damaged"),
    (edited(rb'"revision":"\w+"', b'"revision":"9999"'), "format 9999, from a newer release"),
    (edited(rb'"asdp_backup":1', b'"asdp_backup":2'), "from a newer release"),
    (edited(rb'\{"table":"timers".*\n(\[.*\n)*', b""), "it lacks timers"),
    (edited(rb'"table":"timers"', b'"table":"others"'), "its table 'others' is not as its format has it"),
    (edited(rb'(\{"table":"timers".*\n)\[', rb"\1[1,"), "is damaged"),
    (edited(rb'(\{"table":"timers".*\n)(\[.*\n)', rb"\1\2\2"), "(?i)cannot restore into .*unique"),
    (edited(rb'(\{"table":"timers".*\n)\["U-1"', rb'\1["U-2"'), "(?i)cannot restore into .*foreign key"),
]


def test_a_spoilt_backup_or_a_newer_one_is_refused_and_the_target_stays_empty(settings, target, file):
    whole = file.read_bytes()
    for spoil, why in SPOILT:
        file.write_bytes(spoil(whole))
        with pytest.raises(Invalid, match=why):
            restored(file, settings, target)
        assert tables_of(target) == [], why
    lines = gzip.decompress(whole)
    file.write_bytes(gzip.compress(lines[:999]) + gzip.compress(lines[999:]) + bytes(9))  # As gzip allows.
    assert restored(file, settings, target).rows > 0


@pytest.mark.parametrize(
    ("kind", "value"),
    [(sa.Integer, 2**31), (sa.Numeric, "many"), (sa.Date, "2026-13-01"), (sa.DateTime, "noon"), (sa.Text, [])],
)
def test_a_value_that_postgresql_cannot_hold_is_refused_by_its_column(kind, value):
    with pytest.raises(Invalid, match="a value that does not fit mw"):
        binary_copy.row_packer([sa.Column("mw", kind)])([value])


def test_a_restore_needs_the_originals_key_and_says_how_to_give_it(settings, target, file):
    with pytest.raises(Invalid, match=f"copy the original's secret.key to {target.data_dir}/secret.key"):
        restore(target, file, MARKETS.recovery, actor="tests")
    assert not target.data_dir.exists()
    key = (settings.data_dir / "secret.key").read_text().strip()
    assert key.encode() not in gzip.decompress(file.read_bytes())
    with pytest.raises(Invalid, match="ASDP_SECRET_KEY is not this backup's key"):
        restore(target.model_copy(update={"secret_key": SecretStr("x" * 32)}), file, MARKETS.recovery, actor="tests")
    checked = asdp("restore", "--check", file, env=environment(target, ASDP_SECRET_KEY=key))
    assert ("is a whole backup" in checked.stdout, target.data_dir.exists(), tables_of(target)) == (True, False, [])


def test_a_store_with_data_is_never_overwritten(platform, file):
    before = contents(platform.database)
    with pytest.raises(Invalid, match="holds data, and a restore never overwrites any: set ASDP_DATA"):
        restore(platform.settings, file, MARKETS.recovery, actor="tests")
    assert contents(platform.database) == before


def test_a_target_that_has_only_been_started_is_refused_with_what_to_do(settings, target, file):
    with app.open_platform_database(target, sandbox=False):
        pass
    with pytest.raises(Invalid, match="the key that is here is not this backup's: copy"):
        restore(target, file, MARKETS.recovery, actor="tests")
    give_key(settings, target)
    with pytest.raises(Invalid, match=r"no provider or agent yet.* and (delete that file|drop and create it again)"):
        restore(target, file, MARKETS.recovery, actor="tests")


def test_a_backup_that_fails_leaves_the_last_one_and_no_draft(settings, file, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    last, beside = file.read_bytes(), set(file.parent.iterdir())
    monkeypatch.setattr(table_io, "read_rows", full)
    with pytest.raises(Invalid, match=f"cannot write {file}: No space left"):
        back_up(settings, file)
    assert (file.read_bytes(), set(file.parent.iterdir())) == (last, beside)


def test_a_backup_replaces_only_a_backup(platform, settings):
    key = settings.data_dir / "secret.key"
    before = key.read_bytes()
    for path in (key, settings.data_dir):
        with pytest.raises(Invalid, match="exists and is not a backup"):
            back_up(settings, path)
    assert key.read_bytes() == before


def test_no_backup_is_made_of_a_store_that_is_missing_or_newer(settings, tmp_path):
    with pytest.raises(NotFound, match="there is no store"):
        back_up(settings, tmp_path / "backup")
    with closing(open_database(settings)) as database, database.write() as tx:
        tx.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(Invalid, match="format 9999, from a newer release"):
        back_up(settings, tmp_path / "backup")
    assert not (tmp_path / "backup").exists()

"""What a restored store holds, and what it sends."""

import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import timedelta
from itertools import count
from pathlib import Path

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from pydantic import SecretStr
from sqlalchemy import text, update

from asdp.app import MARKETS
from asdp.core.backup import archive, table_io
from asdp.core.backup.service import back_up, restore
from asdp.core.columns import metadata
from asdp.core.db import connect, follow_ups, postgresql, staging
from asdp.core.db.connect import open_database
from asdp.core.errors import Invalid
from asdp.core.monitoring import audit as audit_trail
from asdp.core.outbox import repository as outbox_repository
from tests.core.backup.steps import confirm_all, contents, extracts, give_key, restored, resume, settled_day
from tests.core.files.test_staged_imports import run_import, run_job
from tests.support.agent import Agent, pn, sbm
from tests.support.bm import BmUnit
from tests.support.commands import asdp_from_cold, environment
from tests.support.platform import ok
from tests.support.provider import soon
from tests.support.unit import Unit
from tests.support.xml import DAY, EVENING, at, window, z

HERE = Path(__file__).parent


@pytest.fixture
def file(tmp_path):
    return tmp_path / "store.backup"


def empty_the_outbox(platform):
    """Resuming if it is paused, and without waiting for back-off or leases, which are in real time."""
    confirm_all(platform)
    resume(platform)
    with platform.database.write() as tx:
        for column in outbox_repository.table.c["retry_at", "lease_until"]:
            tx.execute(update(outbox_repository.table).where(column.is_not(None)).values({column: at("00:00", -9000)}))
    soon(lambda: not platform.database.query(lambda tx: tx.execute(outbox_repository.table.select()).all()))


def test_a_backup_taken_under_load_restores_with_the_same_extracts(ready, provider, target, serve, file, monkeypatch):
    platform, later = ready.platform, str(DAY + timedelta(days=2))
    settled_day(ready)
    senders = [Unit(platform, provider, f"L-{number}", start_date=later, end_date=later) for number in range(40)]
    before, now = extracts(platform), platform.now
    acknowledged, enough = {}, threading.Event()

    def send(units):
        for mw in count(1):
            for unit in units:
                ok(unit.send("RealtimeMetering", unit.reading(mw, now), stamp=now))
                acknowledged[unit.id] = mw
                if enough.is_set():
                    return

    def among_readings(path, label, tables):
        def after_more(table):
            seen = dict(acknowledged)
            soon(lambda: acknowledged != seen)
            return table

        return write(path, label, map(after_more, tables))

    write = archive.write
    monkeypatch.setattr(archive, "write", among_readings)
    with ThreadPoolExecutor() as pool:
        sending = [pool.submit(send, senders[first::4]) for first in range(4)]
        try:
            soon(lambda: len(acknowledged) == len(senders))
            owed = dict(acknowledged)
            back_up(platform.settings, file)
        finally:
            enough.set()
    assert [each.result() for each in sending] == [None] * 4

    restored(file, platform.settings, target)
    copy = serve(target)
    assert extracts(copy) == before
    frozen = ok(copy.api("GET", f"/extracts/volumes?from={DAY}&to={DAY}&run=1")).text
    assert extracts(copy, last=DAY)["volumes"].replace(",live\n", ",1\n") == frozen
    kept = {row["contract_id"]: row["mw"] for row in copy.extract("rtm", later)}
    assert all(kept[key] >= mw for key, mw in owed.items())
    assert kept != acknowledged
    # A reading and its heartbeat are committed together, and copied at different times.
    assert {row.contract_id: row.mw for row in contents(copy.database)["heartbeats"] if row.contract_id in kept} == kept


def test_a_backup_taken_during_an_import_has_none_of_it_or_all(unit, target, empty_store, serve, tmp_path, monkeypatch):
    platform = unit.platform
    platform.go_to(at("17:00", -1))
    files = {4: tmp_path / "before its commit", 5: tmp_path / "before its follow-up"}
    run_import(platform, "awards", lambda write: write in files and back_up(platform.settings, files[write]))
    monkeypatch.setattr(staging, "ABANDONED_AFTER", timedelta(0))
    found = []
    for file, settings in zip(files.values(), (target, empty_store("sqlite")), strict=True):
        restored(file, platform.settings, settings)
        copy = serve(settings)
        shown = len(copy.extract("awards", DAY, "2026-01-31"))
        run_job(copy)
        rows = contents(copy.database)
        assert rows[staging.unfinished_table.name] == rows[follow_ups.table.name] == []
        warned = [alarm for alarm in rows["alarms"] if alarm.kind == "award_not_declared"]
        found.append((shown, len(rows["awards"]), len(warned)))
    assert found == [(0, 0, 0), (2, 2, 1)]


def test_a_move_there_and_back_keeps_every_row_and_the_schema(ready, settings, target, empty_store, file, monkeypatch):
    monkeypatch.setattr(archive, "_BATCH_BYTES", 300)  # So that many tables are loaded as large ones are.
    settled_day(ready)
    ok(ready.edit(telephone='],[ ]\\n[ "\\N" %s'))
    for name in ("null", "£", ""):
        ready.platform.database.commit(audit_trail.record, actor=name, action=name, subject=name)
    ready.platform.add_user("viewer")
    ready.platform.stop()
    home = empty_store("postgresql" if settings.database_url else "sqlite")
    with closing(open_database(settings)) as database:
        original = contents(database)
    audited = original.pop("audit")
    del original["restores"], original["suspended_logins"]
    for source, to in ((settings, target), (target, home)):
        back_up(source, file)
        restored(file, source, to)
        if to.database_url:
            with table_io.open_unmigrated(to, create=False, work="read") as (database, _):
                assert "readings" not in database.query(postgresql.find_locale_sorted_columns)
        else:
            assert (to.data_dir / "asdp.sqlite3").read_bytes()[18:20] == b"\2\2"  # It uses a write-ahead log again.
        with closing(open_database(to)) as database:
            moved = contents(database)
            with database.read() as tx:
                assert compare_metadata(MigrationContext.configure(tx.connection), metadata) == []
        audit = moved.pop("audit")
        assert [len(moved.pop(each)) for each in ("restores", "suspended_logins")] == [len(audit) - len(audited), 3]
        assert moved == original
        assert (audit[: len(audited)], audit[-1].action) == (audited, "store.restore")


def test_postgresql_reads_each_type_as_it_was_packed(empty_store):
    expected = {
        sa.Text(): {"£\n\\": "£\n\\", "": ""},
        sa.Integer(): {-(2**31): "-2147483648"},
        sa.BigInteger(): {2**62: str(2**62)},
        sa.Float(): {0.1: "0.1", 3: "3"},
        sa.Boolean(): {0: "false", 1: "true"},
        sa.Numeric(): {"-0.0010": "-0.0010", "1E+2": "100", "1.5": "1.5", "1.50": "1.50"},
        sa.JSON(): {'{"b": 1, "a": []}': '{"b": 1, "a": []}', 5: "5"},
        sa.Date(): {"1999-12-31": "1999-12-31"},
        sa.DateTime(timezone=True): {-1: "1969-12-31 23:59:59.999999+00"},
        sa.LargeBinary(): {"AP8=": "\\x00ff"},
    }
    opened = table_io.open_unmigrated(empty_store("postgresql"), create=True, work="fill")
    with opened as (database, _), database.write() as tx:
        for number, (kind, texts) in enumerate(expected.items()):
            table = sa.Table(f"t{number}", sa.MetaData(), sa.Column("value", kind))
            table.create(tx.connection)
            header = archive.TableHeader(table=table.name, columns=["value"], last_id=None)
            table_io.load_rows(tx, table, header, [[*texts], [None, *texts]])
            stored = tx.scalars(sa.select(sa.cast(table.c.value, sa.Text))).all()
            assert stored == [*texts.values(), None, *texts.values()]


def test_the_commands_move_a_store_whose_tokens_and_numbering_go_on(ready, settings, target, serve, file):
    platform = ready.platform
    ready.run()
    platform.wait()
    newest = platform.log()[0]["id"]
    made = asdp_from_cold("backup", file, env=environment(settings))
    assert (made.returncode, file.stat().st_mode & 0o777) == (0, 0o600), made.stderr
    give_key(settings, target)
    done = asdp_from_cold("restore", file, env=environment(target))
    assert f"may have been ceased since: {ready.id}." in done.stdout, done.stderr

    ready.platform = copy = serve(target)
    confirm_all(copy)
    copy.token = platform.token
    ready.provider.answers("Instruction", 503)
    ready.cease("emergency")
    assert copy.log()[0]["id"] > newest
    # The outbox was empty, and has had a confirmation, a NACK and a START.
    assert [row.id for row in contents(copy.database)["outbox"]] == [4]


def test_a_start_that_was_waiting_is_never_sent_by_the_restored_store(ready, target, serve, file):
    ready.edit(urls=ready.provider.urls("Instruction"))
    ok(ready.command("dispatch"))
    ready.platform.wait()
    ready.platform.stop()
    with closing(open_database(ready.platform.settings)) as database, database.write() as tx:
        tx.execute(text("UPDATE contracts SET instruction_url = :url"), {"url": ready.provider.urls()["instruction"]})
    back_up(ready.platform.settings, file)
    ready.platform.start()
    empty_the_outbox(ready.platform)
    ((_, dui),) = ready.instructions

    assert restored(file, ready.platform.settings, target).withheld == [ready.id]
    ready.platform = copy = serve(target)
    empty_the_outbox(copy)
    assert ready.instructions == [("START", dui)]
    assert "the original may have sent it" in copy.log(verdict="withheld")[0]["why"]
    assert len(ready.alarms("instruction_undelivered")) == 1
    ok(ready.confirm(dui, "START"))
    assert (ready.state, ready.alarms("instruction_undelivered")) == ("running", [])


def test_nor_is_one_that_was_in_flight(ready, target, serve, file):
    ready.provider.hangs("Instruction")
    dui = ready.dispatch()["DUI"]
    back_up(ready.platform.settings, file)
    assert restored(file, ready.platform.settings, target).withheld == [ready.id]
    ready.provider.released.set()
    ready.platform = copy = serve(target)
    empty_the_outbox(copy)
    assert ready.instructions == [("START", dui)]
    assert len(ready.alarms("instruction_undelivered")) == 1


def test_a_move_loses_no_queued_confirmation_or_stop(ready, target, serve, file):
    dui, provider = ready.run(), ready.provider
    for service in ("AvailabilityConfirmation", "Instruction"):
        provider.answers(service, 503)
    ready.declare(window(EVENING, 10, 140))
    ready.cease("emergency")
    ready.platform.stop()
    back_up(ready.platform.settings, file)
    provider.behaviour.clear()
    provider.received.clear()
    assert restored(file, ready.platform.settings, target).withheld == []
    empty_the_outbox(serve(target))
    assert (ready.instructions, len(ready.got("AvailabilityConfirmation"))) == ([("STOP", f"E-{dui}")], 1)


def test_a_backup_from_the_first_release_still_restores(settings, serve):
    """If this fails, so do the backups that people hold. Do not make the file again."""
    settings = settings.model_copy(update={"secret_key": SecretStr("the key of the first release's backup")})
    restore(settings, HERE / "first_release.backup", MARKETS.recovery, actor="tests")
    paid = serve(settings).extract("payments")
    # Its unit had a heartbeat only from 07:00 to 07:02:15, at £40 an hour.
    assert [sum(row[name] for row in paid) for name in ("availability_gbp", "utilisation_gbp")] == [1.5, 518.75]


def test_so_does_one_with_bm_data(settings, serve):
    """Much of it is JSON within a column, which no migration would notice. Do not make the file again."""
    settings = settings.model_copy(update={"secret_key": SecretStr("the key of the first release's backup")})
    restore(settings, HERE / "first_release_with_bm.backup", MARKETS.recovery, actor="tests")
    platform = serve(settings)
    confirm_all(platform)
    unit, period = BmUnit(platform), (at("10:00"), at("10:30"))
    assert [[it[1] for it in unit.profile(kind, *period)] for kind in ("pn", "sel", "bod")] == [
        [77],
        [20],
        [-100, 50, 100],
    ]
    assert platform.get(f"/bm/units/{unit.name}/dynamics")["RURE"]["values"] == [10, 5.5]
    assert (unit.acceptance(1)["cost_gbp"], unit.acceptance(1)["so_flag"]) == (1400.56, True)
    assert "<V_GEN_4>" in Agent(platform).notice(1, "REJ")
    assert [each["unit"] for each in platform.get("/bm/submissions/2")["findings"]] == ["NOBODY"]
    assert platform.get(f"/bm/margin?from={z(period[0])}&to={z(period[1])}")[0]["margin"] == 300 - 95
    held = ("records/history", "demand-control", "claims/errors")
    assert [len(platform.get(f"/bm/{each}")) for each in held] == [1, 1, 1]


def test_an_older_store_is_backed_up_as_it_is_and_upgraded_by_the_restore(settings, target, file):
    with table_io.open_unmigrated(settings, create=True, work="fill") as (database, _), database.write() as tx:
        connect.migrate(tx, "0001")
        tx.execute(text("CREATE TABLE an_administrators_notes (note TEXT)"))
        tx.execute(text("INSERT INTO providers VALUES ('old', 'hash', 'name', 'sealed')"))
    assert back_up(settings, file)[0].revision == "0001"
    with table_io.open_unmigrated(settings, create=False, work="read") as (database, _):
        assert database.query(connect.get_revision) == "0001"
    restore(target, file, MARKETS.recovery, actor="tests")
    with table_io.open_unmigrated(target, create=False, work="read") as (database, _):
        assert database.query(table_io.reflect_tables).keys() == metadata.tables.keys()
        assert [row.username for row in contents(database)["providers"]] == ["old"]


def test_a_later_table_is_carried_with_no_change_to_the_backups_code(settings, target, file, tmp_path, monkeypatch):
    scripts = shutil.copytree(HERE.parents[2] / "asdp" / "migrations", tmp_path / "migrations")
    with closing(open_database(settings)) as database:
        head = database.query(connect.get_revision)
    (scripts / "versions" / "later.py").write_text(LATER.format(head=head))
    configure = table_io.connect.alembic_config

    def with_the_later_one(tx):
        config = configure(tx)
        config.set_main_option("script_location", str(scripts))
        return config

    monkeypatch.setattr(table_io.connect, "alembic_config", with_the_later_one)
    with closing(open_database(settings)) as database, database.write() as tx:
        tx.execute(text("INSERT INTO tree (id, parent) VALUES (2, 900), (900, 1)"))
    back_up(settings, file)
    restore(target, file, MARKETS.recovery, actor="tests")
    with closing(open_database(target)) as database, database.write() as tx:
        tx.execute(text("INSERT INTO tree (parent) VALUES (2)"))
        assert sorted(tx.execute(text("SELECT * FROM tree"))) == [(1, None), (2, 900), (900, 1), (901, 2)]


LATER = """
import sqlalchemy as sa
from alembic import op

revision, down_revision = "later", "{head}"

def upgrade():
    parent = sa.Column("parent", sa.Integer, sa.ForeignKey("tree.id", name="fk_tree_parent"))
    op.create_table("tree", sa.Column("id", sa.Integer, primary_key=True), parent)
    op.execute("INSERT INTO tree (parent) VALUES (NULL)")
"""


def test_bm_data_moves_whole_and_a_store_with_only_an_agent_is_not_taken_for_empty(platform, target, file):
    unit, agent = BmUnit(platform).prepare(sel=20, ndz=5), Agent(platform)
    ok(agent.put(1, sbm(pn(7), "PN,nonsense,NOBODY,")))
    ok(unit.instruct(target_mw=120, minutes=5))
    platform.go_to(at("12:20", -1))
    platform.stop()
    with closing(open_database(platform.settings)) as database:
        database.commit(lambda tx: tx.execute(text("DELETE FROM providers")))
        before = contents(database)
    back_up(platform.settings, file)
    restored(file, platform.settings, target)
    with closing(open_database(target)) as database:
        after = contents(database)
    own = [name for name in before if name.startswith(("bm_", "edt_"))]
    assert {name: after[name] for name in own} == {name: before[name] for name in own}
    assert all(before[name] for name in ("bm_layers", "bm_dynamics", "bm_acceptances", "edt_notices"))
    with pytest.raises(Invalid, match="holds data"):
        restore(target, file, MARKETS.recovery, actor="tests")

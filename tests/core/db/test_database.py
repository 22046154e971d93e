import asyncio
import sys
from contextlib import closing
from datetime import timedelta, timezone
from decimal import Decimal
from functools import partial

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from pydantic import SecretStr
from sqlalchemy import text
from sqlalchemy.exc import IntegrityError

from asdp import app
from asdp.core.backup import table_io
from asdp.core.columns import metadata
from asdp.core.concurrency import queues
from asdp.core.db.connect import open_database
from asdp.core.db.queries import Page
from asdp.core.errors import Busy, Invalid
from asdp.core.monitoring import audit
from asdp.core.settings import Settings
from asdp.stor.dispatch import repository as dispatch_repository
from asdp.stor.metering import repository as metering_repository
from asdp.time.span import Span
from tests.support.platform import ok
from tests.support.settling import run_between
from tests.support.xml import CALLBACK_LOGIN, LOGIN, at


def serve(settings, *, sandbox):
    with app.open_platform_database(settings, sandbox=sandbox):
        pass


def test_the_migrations_build_exactly_the_tables_that_the_code_uses(settings):
    with closing(open_database(settings)) as database, database.read() as tx:
        assert compare_metadata(MigrationContext.configure(tx.connection), metadata) == []


def test_a_store_of_the_first_format_opens_with_its_dispatches_settled(ready):
    platform = ready.platform
    run_between(ready, at("07:00"), at("07:29"))
    platform.go_to(at("07:40"))
    ready.run()
    platform.go_to(at("08:10"))
    before = platform.extract("volumes")
    platform.stop()
    with closing(open_database(platform.settings)) as database, database.write() as tx:
        first, now = table_io.columns_at("0001"), table_io.reflect_tables(tx)
        later = ("dispatches_over_by", "batch_members_dui", "batches_period_start", "audit_actor_id", "alarms_marked")
        for index in later:
            tx.execute(text(f"DROP INDEX ix_{index}"))
        for name, table in reversed(now.items()):
            if name not in first:
                tx.execute(text(f"DROP TABLE {name}"))
                continue
            for column in set(table.c.keys()) - set(first[name]):
                tx.execute(text(f"ALTER TABLE {name} DROP COLUMN {column}"))
        tx.execute(text("UPDATE alembic_version SET version_num = '0001'"))
    platform.start()
    assert platform.extract("volumes") == before
    assert sum(row["instructed_mwh"] > 0 for row in before) == 3


def test_a_store_from_a_newer_release_is_refused(settings):
    with closing(open_database(settings)) as database, database.write() as tx:
        tx.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(Invalid, match="format 9999, from a newer release"):
        open_database(settings)


@pytest.mark.parametrize(("sandbox", "refusal"), [(True, "is a sandbox"), (False, "is live")])
def test_a_store_stays_the_kind_that_it_was_first_served_as(settings, sandbox, refusal):
    open_database(settings).close()
    serve(settings, sandbox=sandbox)
    serve(settings, sandbox=sandbox)
    with pytest.raises(Invalid, match=refusal):
        serve(settings, sandbox=not sandbox)


def test_a_store_is_not_served_with_another_key(settings):
    serve(settings, sandbox=True)
    with pytest.raises(Invalid, match="encrypted with another key"):
        serve(settings.model_copy(update={"secret_key": SecretStr("k" * 32)}), sandbox=True)


def test_a_file_that_is_no_store_is_named_and_left_alone(tmp_path):
    (path := tmp_path / "asdp.sqlite3").write_text("a shopping list" * 100)
    with pytest.raises(Invalid, match=r"asdp\.sqlite3: file is not a database"):
        open_database(Settings.scratch(tmp_path))
    assert path.read_text() == "a shopping list" * 100


def test_a_database_that_cannot_be_reached_is_named_without_its_password(tmp_path, provider):
    url = provider.dead_url.replace("http://", "postgresql://asdp:s3cret@") + "/asdp?sslpassword=s3cret"
    with pytest.raises(Invalid, match="cannot open the store at postgresql://asdp") as refusal:
        open_database(Settings(data_dir=tmp_path, database_url=url))
    assert "s3cret" not in str(refusal.value)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no file modes")
def test_the_embedded_store_is_durable_and_its_owners_alone(tmp_path):
    with (
        app.open_platform_database(Settings.scratch(tmp_path / "new"), sandbox=False) as (database, _),
        database.read() as tx,
    ):
        assert [tx.scalar(text(f"PRAGMA {name}")) for name in ("journal_mode", "synchronous")] == ["wal", 2]
        assert {path.stat().st_mode & 0o077 for path in tmp_path.rglob("*")} == {0}


def test_no_password_or_token_is_stored_as_it_was_given(ready):
    ready.run()
    with ready.platform.database.read() as tx:
        stored = "".join(str(tx.execute(table.select()).all()) for table in metadata.sorted_tables)
    assert "$argon2id$" in stored
    assert [secret for secret in (LOGIN[1], CALLBACK_LOGIN[1], ready.platform.token) if secret in stored] == []


def test_times_and_decimals_come_back_exactly(unit):
    moment = at("07:00:00.000001").astimezone(timezone(timedelta(hours=9)))
    reading = metering_repository.Reading(moment, unit.id, Decimal("123456789012.123456789012345678"), moment)
    unit.platform.database.commit(metering_repository.add_readings, [reading])
    with unit.platform.database.read() as tx:
        (stored,) = metering_repository.list_readings(tx, Span(at("07:00"), at("07:01")))
    assert (stored, stored.time.utcoffset()) == (reading, timedelta(0))


def test_an_index_and_not_only_a_rule_keeps_one_active_dui(ready):
    ready.run()
    database = ready.platform.database
    with database.read() as tx:
        twin = tx.execute(dispatch_repository.dispatches_table.select()).one()._asdict() | {"id": 99, "dui": "twin"}
    with pytest.raises(IntegrityError):
        database.commit(lambda tx: tx.execute(dispatch_repository.dispatches_table.insert(), twin))


def test_a_reading_that_cannot_be_committed_is_never_answered_200(unit, monkeypatch):
    with monkeypatch.context() as broken:
        broken.setattr(metering_repository, "save_heartbeats", lambda *_: 1 / 0)
        response = unit.meter(1)
    assert (response.status_code, "Platform error" in response.text) == (500, True)
    assert unit.platform.extract("rtm", at("12:00", -1).date()) == []
    ok(unit.meter(1))


def test_group_commit_shares_a_transaction_and_refuses_a_party_beyond_its_share(settings, monkeypatch):
    monkeypatch.setattr(queues, "MAX_WAITING_EACH", 50)

    def note(tx, numbers):
        audit.record(tx, actor="", action="batch", subject="", size=len(numbers))
        return [-number for number in numbers]

    async def submit(database):
        group = queues.BatchQueue("numbers", partial(database.commit, note))
        results = [group.submit(number, "one") for number in range(50)]
        with pytest.raises(Busy):
            group.submit(50, "one")
        results.append(group.submit(50, "another"))
        await group.close()
        return [result.result() for result in results]

    with closing(open_database(settings)) as database:
        assert asyncio.run(submit(database)) == [-number for number in range(51)]
        assert [entry.details for entry in database.query(audit.search, Page())] == [{"size": 51}]

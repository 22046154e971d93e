"""PostgreSQL servers, databases and URLs that are set up otherwise than ours."""

import uuid
from contextlib import closing
from urllib.parse import quote

import psycopg
import pytest
from sqlalchemy import make_url, select, text

from asdp import app
from asdp.app import MARKETS
from asdp.core.backup import table_io
from asdp.core.backup.service import back_up, restore
from asdp.core.db import connect, installation, postgresql
from asdp.core.db.connect import open_database
from asdp.core.db.queries import Page
from asdp.core.errors import Invalid, NotFound, Problem
from asdp.core.monitoring import message_log
from asdp.core.settings import Settings
from asdp.tools.cluster.servers import PostgreSQLServer
from tests.support.nodes import made, readiness
from tests.support.platform import InProcess
from tests.support.unit import Unit
from tests.support.xml import at

BRITISH = "TEMPLATE template0 LOCALE_PROVIDER icu ICU_LOCALE 'en-GB'"
UNUSUAL = {
    "DateStyle": "SQL, DMY",
    "IntervalStyle": "sql_standard",
    "TimeZone": "Pacific/Chatham",
    "array_nulls": "off",
    "bytea_output": "escape",
    "client_encoding": "LATIN1",
    "default_transaction_isolation": "serializable",
    "extra_float_digits": "-14",
    "idle_in_transaction_session_timeout": "200ms",
    "idle_session_timeout": "200ms",
    "lock_timeout": "1ms",
    "quote_all_identifiers": "on",
    "session_replication_role": "replica",
    "standard_conforming_strings": "off",
    "statement_timeout": "200ms",
    "synchronous_commit": "off",
}


@pytest.fixture
def new_database(postgresql_server):
    """Returns the URL of a new database, given CREATE DATABASE's options and the database's settings."""
    with psycopg.connect(f"{postgresql_server}/postgres", autocommit=True) as admin:
        names = []

        def create(options="", **settings):
            names.append(name := f"test_{uuid.uuid4().hex}")
            admin.execute(f"CREATE DATABASE {name} {options}")
            for setting, value in settings.items():
                admin.execute(f"ALTER DATABASE {name} SET {setting} = '{value}'")
            return f"{postgresql_server}/{name}"

        yield create
        for name in names:
            admin.execute(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture
def store_at(tmp_path):
    return lambda url: Settings(**Settings.scratch(tmp_path / "store").model_dump() | {"database_url": url})


def execute(url, statement):
    with psycopg.connect(url, autocommit=True) as connection:
        connection.execute(statement)


def serve(settings):
    with app.open_platform_database(settings, sandbox=False):
        pass


def what_users_see(settings, provider):
    """Registers contracts whose names a language would sort otherwise, and reads them back in several ways."""
    platform = InProcess(settings)
    try:
        platform.go_to(at("07:00"))
        platform.add_provider()
        for name in ("b", "A-2", "a-1", "A1"):
            platform.add_provider((name, "a long enough password"))
            unit = Unit(platform, provider, name, telephone="Łódź \\ ☎ 'x'")
            assert unit.meter(1.5).ok
        refused = unit.send("RealtimeMetering", unit.reading(), contract_id="É\\")
        with platform.database.read() as tx:
            found = [len(message_log.search(tx, Page(), containing=each)) for each in ("É\\", "é\\")]
        return {
            "contracts": [(each["id"], each["telephone"], each["start_date"]) for each in platform.get("/contracts")],
            "providers": platform.get("/providers"),
            "readings": platform.extract("rtm"),
            "log": (refused.status_code, found, platform.xml_of(platform.log(limit=1)[0])),
            "ready": readiness(platform),
        }
    finally:
        platform.stop()


def test_an_unusual_database_gives_the_same_answers_as_sqlite(new_database, store_at, provider, tmp_path):
    expected = what_users_see(Settings.scratch(tmp_path / "sqlite"), provider)
    assert [row["contract_id"] for row in expected["readings"]] == ["A-2", "A1", "a-1", "b"]
    assert what_users_see(store_at(new_database(BRITISH, **UNUSUAL)), provider) == expected


@pytest.mark.parametrize("given_by", ["database", "URL", "environment"])
def test_our_settings_prevail_on_every_kind_of_connection(new_database, store_at, monkeypatch, given_by):
    options = " ".join(f"-c {name}={value.replace(' ', '')}" for name, value in UNUSUAL.items())
    url = new_database(**UNUSUAL) if given_by == "database" else new_database()
    if given_by == "URL":
        url += f"?options={quote(options)}&client_encoding=LATIN1&application_name=mine"
    if given_by == "environment":
        for name, value in {"PGOPTIONS": options, "PGDATESTYLE": "German", "PGCLIENTENCODING": "SQL_ASCII"}.items():
            monkeypatch.setenv(name, value)
    with closing(open_database(store_at(url))) as database:
        for kind, isolation, left in (
            (database.write, "read committed", set()),
            (database.read, "repeatable read", {"synchronous_commit"}),
            (database.health_check_connection, "read committed", {"synchronous_commit"}),
        ):
            with kind() as tx:
                shown = {name: tx.scalar(text(f"SHOW {name}")) for name in UNUSUAL}
                assert {name for name in UNUSUAL if shown[name] == UNUSUAL[name]} == left
                assert tx.scalar(text("SHOW transaction_isolation")) == isolation
                assert tx.scalar(text("SHOW application_name")).startswith("asdp ")
                assert tx.scalar(text("SELECT 1234.5678::float8")) == 1234.5678


def test_a_store_that_was_made_in_a_languages_order_is_put_in_sqlites(new_database, store_at):
    settings = store_at(new_database(BRITISH))
    names = text("SELECT username FROM providers ORDER BY username")
    with table_io.open_unmigrated(settings, create=True, work="fill") as (database, _), database.write() as tx:
        connect.migrate(tx, "head")
        tx.execute(text("INSERT INTO providers VALUES ('a', '', '', ''), ('B', '', '', '')"))
        assert tx.scalars(names).all() == ["a", "B"]
    with closing(open_database(settings)) as database, database.read() as tx:
        assert tx.scalars(names).all() == ["B", "a"]
        assert postgresql.find_locale_sorted_columns(tx) == {}


@pytest.mark.parametrize("encoding", ["SQL_ASCII", "LATIN1"])
def test_another_encoding_is_refused_and_a_store_in_it_can_be_moved(new_database, store_at, tmp_path, encoding):
    options = f"TEMPLATE template0 ENCODING '{encoding}'"
    old, file = store_at(new_database(options)), tmp_path / "backup"
    with table_io.open_unmigrated(old, create=False, work="fill") as (database, _), database.write() as tx:
        connect.migrate(tx, "0007")
        tx.execute(text("INSERT INTO providers VALUES ('Zoë £', '', '', '')"))
    with pytest.raises(Invalid, match=f"has the encoding {encoding}, and asdp needs UTF8"):
        open_database(old)
    back_up(old, file)
    with pytest.raises(Invalid, match=f"has the encoding {encoding}"):
        restore(store_at(new_database(options)), file, MARKETS.recovery, actor="tests")
    restore(new := store_at(new_database()), file, MARKETS.recovery, actor="tests")
    with closing(open_database(new)) as database, database.read() as tx:
        assert tx.scalar(text("SELECT username FROM providers")) == "Zoë £"


def test_a_store_can_have_a_schema_and_is_not_replaced_when_search_path_hides_it(new_database, store_at):
    url = new_database()
    own = store_at(f"{url}?options=-csearch_path%3Down")
    with pytest.raises(Invalid, match="search_path names no schema"):
        serve(own)
    execute(url, "CREATE SCHEMA own")
    serve(own)
    serve(own)
    with pytest.raises(Invalid, match="has a store in the schema own"):
        serve(store_at(url))


def test_a_command_that_only_reads_makes_no_store_in_an_empty_database(new_database, store_at):
    with pytest.raises(NotFound, match="there is no store at postgresql://"):
        open_database(store_at(new_database()), create=False)


def test_another_programs_database_is_refused(new_database, store_at):
    execute(url := new_database(), "CREATE TABLE alembic_version AS SELECT 'c0ffee'::text AS version_num")
    with pytest.raises(Invalid, match="another program's tables"):
        open_database(store_at(url))


def test_a_role_that_may_only_read_is_told_so(new_database, store_at):
    serve(store_at(url := new_database()))
    with pytest.raises(Problem, match="permission denied for table installation"):
        serve(store_at(f"{url}?options=-crole%3Dpg_read_all_data"))


def test_a_standby_is_read_but_not_served_and_among_several_hosts_is_passed_over(new_database, store_at, tmp_path):
    primary = make_url(new_database())
    with made(PostgreSQLServer, tmp_path / "standby", durable=False) as standby:
        execute(f"{standby.url}/postgres", f"ALTER ROLE asdp PASSWORD '{primary.password}'")
        standby.url = primary.set(port=standby.port).render_as_string(hide_password=False).rpartition("/")[0]
        alone = store_at(standby.create_database(primary.database))
        serve(alone)
        standby.stop()
        (standby.folder / "postgresql" / "data" / "standby.signal").touch()
        standby.start()
        with pytest.raises(Problem, match="it is read-only: the server is a standby"):
            serve(alone)
        open_database(alone, create=False).close()

        both = store_at(f"{standby.url},127.0.0.1:{primary.port}/{primary.database}")
        serve(both)
        standby.stop()
        with closing(open_database(both)) as database, database.read() as tx:
            assert tx.scalar(text("SELECT inet_server_port()")) == primary.port
            assert tx.scalar(select(installation.table.c.sandbox)) is False


@pytest.mark.parametrize(
    ("hosts", "expected"),
    [
        ("a,b/db", ("a,b", "5432,5432", "read-write")),
        ("a:1,[::1]:2,c/db?target_session_attrs=primary", ("a,::1,c", "1,2,5432", "primary")),
        ("/db?host=a,b&port=1,2", ("a,b", "1,2", "read-write")),
        ("/db?host=a:1&host=b:2", (("a:1", "b:2"), None, "read-write")),
        ("a:1/db", (None, None, None)),
    ],
)
def test_several_hosts_are_read_as_libpq_writes_them(hosts, expected):
    url = postgresql.parse_url(f"postgres://me:1,s3cret:2@{hosts}")
    assert (url.username, url.password, url.database) == ("me", "1,s3cret:2", "db")
    assert tuple(map(url.query.get, ("host", "port", "target_session_attrs"))) == expected
    assert "s3cret" not in postgresql.describe(url)


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("postgresql://me:s3cret@{place}/db?autocommit=true", 'invalid connection option "autocommit"'),
        ("postgresql://me:s3cret@{place}/db?sslmode=maybe", "invalid sslmode"),
        ("postgresql://me:s3cret@{place}/db?connect_timeout=soon", "connect_timeout"),
        ("postgresql://me:s3cret@/db?host=127.0.0.1&port=x", "port as a number"),
        ("postgresql://me:s3cret@{place},{place}/db", "cannot open the store at .*host=127.0.0.1,127.0.0.1&port="),
        ("postgresql://me:s3cret@{place},/db", "must look like"),
        ("postgresql://me:my@s3cret@{place}/db", "%40 for an @"),
        ("mysql://me:s3cret@{place}/db", "must look like"),
        ("host=127.0.0.1 password=s3cret", "must look like"),
    ],
)
def test_a_wrong_url_is_refused_with_its_cause_and_without_its_password(store_at, provider, url, cause):
    with pytest.raises(Invalid, match=cause) as refusal:
        open_database(store_at(url.format(place=provider.dead_url.removeprefix("http://"))))
    assert "s3cret" not in str(refusal.value)


@pytest.mark.parametrize(
    ("rest", "sslmode"),
    [
        ("db.example/asdp", "require"),
        ("localhost:1,db.example:2/asdp", "require"),
        ("db.example/asdp?sslmode=disable", "disable"),
        ("127.0.0.1/asdp", None),
        ("/asdp?host=/run/postgresql", None),
    ],
)
def test_tls_is_required_beyond_loopback_unless_the_url_says_otherwise(rest, sslmode):
    assert postgresql.parse_url(f"postgresql://me@{rest}").query.get("sslmode") == sslmode

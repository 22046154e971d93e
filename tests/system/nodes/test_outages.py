"""The store goes down, hangs or fills. Nothing is answered 200 that is not stored, and recovery needs no restart."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import psycopg
import pytest

from asdp.core.db import installation
from asdp.core.monitoring import health
from asdp.core.settings import Settings
from asdp.tools.cluster.servers import PostgreSQLServer
from tests.support.nodes import made, metric, new_store, readiness, small_disk
from tests.support.platform import explanation, ok
from tests.support.provider import soon
from tests.support.unit import Unit
from tests.support.xml import MORNING, at, window

pytestmark = pytest.mark.cluster


def running_unit(platform, provider):
    platform.go_to(at("12:00", -1))
    platform.add_provider()
    unit = Unit(platform, provider)
    unit.declare(window(MORNING, 10, 150))
    platform.go_to(at("07:00"))
    unit.run()
    platform.wait()
    return unit


@pytest.mark.parametrize("fate", ["kill", "pause"])
def test_with_postgresql_gone_callers_get_a_fault_until_it_is_back(
    postgres, start, provider, tmp_path, monkeypatch, fate
):
    unit = running_unit(platform := start(new_store(postgres, tmp_path), run_scheduler=True), provider)
    reading, declaration = (
        unit.message("RealtimeMetering", unit.reading(7)),
        unit.message("Availability", window(MORNING, 0)),
    )
    with monkeypatch.context() as impatient, ThreadPoolExecutor(4) as pool:
        impatient.setattr(health, "HUNG_AFTER_TICKS", 2)
        getattr(postgres, fate)()
        calls = [
            pool.submit(platform.soap, "RealtimeMetering", reading),
            pool.submit(platform.soap, "Availability", declaration),
            pool.submit(unit.command, "cease", kind="emergency"),
            pool.submit(platform.request, "GET", "/readyz"),
        ]
        replies = [each.result() for each in calls]
    assert [each.status_code for each in replies] == [503] * 4
    assert explanation(replies[0]) == "the store cannot be used; nothing was stored, so send it again"
    assert (platform.request("GET", "/healthz").status_code, metric(platform, "asdp_outbox_messages")) == (200, None)
    soon(lambda: metric(platform, "asdp_store_up") == 0)

    postgres.resume()
    postgres.start()
    soon(lambda: readiness(platform) == 200)
    assert (unit.state, unit.view["meter_mw"]) == ("running", 0)
    assert platform.database.query(installation.get_back_up_at) == at("07:00")
    ok(platform.soap("RealtimeMetering", reading))
    assert unit.cease("emergency")["Instruction"] == "STOP"


def test_commits_that_wait_for_a_lost_standby_get_a_fault_that_says_they_may_be_stored(
    postgres, start, provider, tmp_path, monkeypatch
):
    def standbys(names):
        with psycopg.connect(f"{postgres.url}/postgres", autocommit=True) as admin:
            admin.execute(f"ALTER SYSTEM SET synchronous_standby_names = '{names}'")
            admin.execute("SELECT pg_reload_conf()")

    unit = running_unit(platform := start(new_store(postgres, tmp_path)), provider)
    reading = unit.message("RealtimeMetering", unit.reading(7))
    with monkeypatch.context() as impatient:
        impatient.setattr(health, "HUNG_AFTER_TICKS", 2)
        standbys("lost")
        try:
            (reply,) = soon(lambda: [it for it in [platform.soap("RealtimeMetering", reading)] if not it.ok])
            assert (reply.status_code, "may or may not have been stored" in reply.text, readiness(platform)) == (
                503,
                True,
                503,
            )
        finally:
            standbys("")
    soon(lambda: readiness(platform) == 200)
    ok(unit.meter())


def test_a_stop_that_was_in_flight_when_postgresql_died_is_concluded_afterwards(postgres, start, provider, tmp_path):
    unit = running_unit(platform := start(new_store(postgres, tmp_path)), provider)
    provider.hangs("Instruction")
    unit.cease("emergency")
    postgres.kill()
    provider.released.set()
    postgres.start()
    soon(lambda: readiness(platform) == 200)
    platform.wait()
    assert [each["verdict"] for each in platform.log(service="Instruction")] == ["delivered"] * 2


@pytest.mark.parametrize("kind", ["sqlite", "postgresql"])
def test_with_the_disk_full_nothing_is_acknowledged_that_is_not_stored(kind, start, provider, tmp_path):
    with small_disk(tmp_path / "disk", 128) as ballast, ExitStack() as stack:
        settings = Settings.scratch(ballast.parent / "store")
        if kind == "postgresql":
            # The log that it writes ahead has room for this test, so that it is a table that cannot grow.
            server = stack.enter_context(made(PostgreSQLServer, ballast.parent / "server", durable=False))
            settings = new_store(server, tmp_path / "store")
        unit = running_unit(platform := start(settings), provider)
        stack.callback(platform.stop)
        with suppress(OSError), ballast.open("wb") as file:
            while True:
                file.write(bytes(1024 * 1024))
        declaration, taken = unit.message("Availability", window(MORNING, price=1)), 1
        while (reply := platform.soap("Availability", declaration)).ok:
            taken += 1
        assert (reply.status_code, "Platform unavailable" in reply.text) == (503, True)
        assert [readiness(platform), readiness(platform)] == [503, 503]

        ballast.unlink()
        soon(lambda: readiness(platform) == 200)
        assert len(platform.log(service="Availability", limit=1000)) == taken
        assert unit.cease("emergency")["Instruction"] == "STOP"

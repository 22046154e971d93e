"""A sandbox supplies the readings that a provider does not send."""

from datetime import timedelta

import pytest

from asdp.stor.metering import repository
from asdp.time.span import DAY, HOUR, MINUTE, SECOND, Span
from tests.support.platform import InProcess, ok, reasons

PATH = "/sandbox/heartbeats/U-1"


def readings(unit, since):
    return unit.platform.database.query(repository.get_readings, unit.id, Span(since, unit.platform.now + MINUTE))


def test_a_kept_unit_has_every_reading_of_a_jump_and_no_nack(ready, platform):
    began, nacks = platform.now, len(ready.got("RealtimeMeteringNack"))
    assert ok(platform.api("PUT", PATH)) == {"contract_id": "U-1", "mw": None}
    assert ready.meter().ok
    platform.wait(7 * 3600)
    assert readings(ready, began) == dict.fromkeys(Span(began, began + 7 * HOUR).every(15 * SECOND), 0)
    assert (ready.alarms("heartbeat_lost"), len(ready.got("RealtimeMeteringNack"))) == ([], nacks)
    assert platform.get("/sandbox/heartbeats") == [{"contract_id": "U-1", "mw": None}]


def test_keeping_revives_a_silent_unit_at_once_and_releasing_lets_it_fall_silent(ready, platform):
    platform.wait(307)
    assert ready.alarms("heartbeat_lost")
    ok(platform.api("PUT", PATH))
    assert not ready.alarms("heartbeat_lost")
    ok(ready.command("dispatch"))
    ok(platform.api("DELETE", PATH))
    platform.wait(120)
    assert not ready.alarms("heartbeat_lost")
    platform.wait(1)
    assert ready.alarms("heartbeat_lost")
    assert platform.api("DELETE", PATH).status_code == 404


def test_with_no_mw_a_unit_meters_what_it_is_instructed_to_do(ready, platform):
    ok(platform.api("PUT", PATH))
    platform.wait(23)
    began, dui = platform.now, ready.run()
    platform.wait(1800)
    ready.cease()
    ok(ready.confirm(dui, "STOP"))
    platform.wait(1800)
    levels = list(readings(ready, began).values())
    assert (levels[0], levels[41:120], levels[130:]) == (0, [10] * 79, [0] * 109)
    assert sum(levels) / 4 == pytest.approx(220, abs=0.1)  # 10 MW for 20 minutes, and two ramps of 2 minutes.
    assert [alarm for alarm in platform.get("/alarms/history") if "deliver" in alarm["kind"]] == []


def test_a_fixed_mw_raises_its_alarm_on_time_within_a_jump(ready, platform):
    ok(platform.api("PUT", PATH, {"mw": 0.5}))
    began = platform.now
    ready.run()
    platform.wait(3600)
    (alarm,) = ready.alarms("under_delivery")
    assert alarm["raised_at"] == f"{began + timedelta(minutes=10, seconds=30):%Y-%m-%dT%H:%M:%SZ}"


def test_the_providers_own_reading_wins_whether_it_is_early_or_late(ready, platform):
    ok(platform.api("PUT", PATH, {"mw": 0.25}))
    began = platform.now
    assert ready.meter(0.5, began + 30 * SECOND).ok
    platform.wait(75)
    assert ready.meter(0.75, began + 45 * SECOND).ok
    platform.wait(15)
    assert list(readings(ready, began).values()) == [0, 0.25, 0.5, 0.75, 0.25, 0.25]


def test_readings_end_with_the_term(ready, platform):
    ok(platform.api("PUT", PATH, {"mw": 5}))
    began = platform.now
    platform.go_to(began + 3 * DAY)
    assert max(readings(ready, began)) == began + 46 * HOUR - 15 * SECOND
    assert ready.alarms("uninstructed_output") == ready.alarms("heartbeat_lost") == []


def test_an_unknown_contract_or_a_bad_mw_is_refused(unit, platform):
    assert platform.api("PUT", "/sandbox/heartbeats/U-9").status_code == 404
    assert platform.api("PUT", PATH, {"mw": 1e9}).status_code == 422


def test_a_live_store_refuses(settings, migrated):
    live = InProcess(settings, sandbox=False)
    try:
        for method, path in (("GET", "/sandbox/heartbeats"), ("PUT", PATH), ("DELETE", PATH)):
            assert reasons(live.api(method, path)) == ["not_sandbox"]
    finally:
        live.stop()

"""The sandbox's clock."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.platform import ok, reasons
from tests.support.provider import soon
from tests.support.unit import Unit
from tests.support.xml import at, z


def test_it_goes_back_only_while_there_are_no_contracts(platform, provider):
    platform.go_to(at("12:00", -30))
    assert platform.get("/clock") == {"now": z(at("12:00", -30)), "sandbox": True, "speed": 0}
    Unit(platform, provider)
    assert reasons(platform.api("POST", "/clock", {"set": z(at("11:59", -30))})) == ["clock_backwards"]


def test_what_falls_due_in_a_jump_happens_at_its_own_time_and_is_sent_before_the_reply(ready):
    ready.run()
    ready.platform.go_to(at("12:00", 1))
    sent = [(each.service, each["DateTimeStamp"]) for each in ready.provider.received[-2:]]
    assert sent == [("RealtimeMeteringNack", z(at("07:02"))), ("Instruction", z(at("13:00")))]
    assert ready.alarms("confirmation_timeout")[0]["raised_at"].startswith("2026-01-14T13:02:00")


@pytest.mark.parametrize("speed", [1, 3600])
def test_with_a_speed_it_runs_on(platform, speed):
    platform.go_to(at("07:00"), speed=speed)
    soon(lambda: platform.now > at("07:00"))
    ok(platform.api("POST", "/clock", {"speed": 0}))
    assert platform.now == platform.now


def test_a_fast_clock_outruns_no_timer(ready):
    ok(ready.platform.api("POST", "/clock", {"speed": 3600}))
    assert soon(lambda: ready.got("RealtimeMeteringNack")[1:])[0]["DateTimeStamp"] == z(at("07:02"))


@pytest.mark.parametrize(
    "move",
    [{}, {"set": "noon"}, {"advance_s": -1}, {"set": "2026-02-01T00:00Z", "advance_s": 1}, {"speed": 1e6}],
    ids=str,
)
def test_a_move_that_makes_no_sense_leaves_it_where_it_was(platform, move):
    assert (platform.api("POST", "/clock", move).status_code, platform.now) == (422, at("12:00", -1))


def test_a_mistyped_jump_can_be_stopped_and_so_is_one_that_waits_behind_it(ready):
    platform = ready.platform
    ok(ready.edit(end_date="2060-01-01"))  # Its gates make a jump long.
    with ThreadPoolExecutor(2) as pool:
        jumps = [pool.submit(platform.api, "POST", "/clock", {"advance_s": 1e9, "speed": 1}) for _ in range(2)]
        soon(lambda: platform.now > at("08:00"))
        stopped = ok(platform.api("POST", "/clock/stop"))
    assert [reasons(jump.result()) for jump in jumps] == [["jump_stopped"]] * 2
    assert any(f"stopped at {stopped['now']}" in jump.result().json()["detail"] for jump in jumps)
    assert (platform.get("/clock"), stopped["speed"]) == (stopped, 0)
    before = platform.now
    platform.wait(7200)
    assert (platform.now - before).total_seconds() == 7200


def test_stopping_with_no_jump_under_way_freezes_the_clock(platform):
    platform.go_to(at("07:00"), speed=60)
    stopped = ok(platform.api("POST", "/clock/stop"))
    assert (stopped["speed"], platform.get("/clock")) == (0, stopped)

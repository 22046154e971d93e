"""The usual unit has a response time of 10 minutes, and a cease time of 2."""

import pytest

from tests.support.commands import asdp, environment
from tests.support.platform import ok
from tests.support.settling import change_settings, file_day, level, run_between, stop
from tests.support.xml import DAY, at

VERDICTS = ("confirmed_in_time", "at_power_in_time", "delivered_enough", "down_in_time")


def verdicts(unit):
    return [tuple(row[name] for name in VERDICTS) for row in unit.platform.extract("performance")]


def test_each_verdict_fails_alone_and_the_thresholds_are_settings(ready):
    platform = ready.platform
    dui = ready.dispatch()["DUI"]
    platform.wait(45)
    ok(ready.confirm(dui, "START"))
    stop(ready, at("08:00"))
    cases = {
        (True, True, True, True): level(9, at("07:08"), at("08:02")),
        (True, False, True, True): level(10, at("07:11"), at("08:02")),
        (True, True, False, True): level(10, at("07:08"), at("07:50")),
        (True, True, True, False): level(10, at("07:08"), at("08:03")),
    }
    for expected, mw in cases.items():
        file_day(ready, mw)
        assert verdicts(ready) == [expected]
    file_day(ready, lambda stamp: 8 if stamp > at("07:08") else 0)
    (row,) = platform.extract("performance")
    figures = ("start_confirmed_s", "mw_at_response_time", "mw_at_cease_time", "instructed_mwh", "delivered_mwh")
    assert [row[name] for name in figures] == [45, 8, 8, 8.666667, 7.1]
    assert (row["delivered_share"], row["provisional"], verdicts(ready)) == (
        0.819231,
        False,
        [(True, False, False, False)],
    )
    lenient = dict.fromkeys(("at_power_share", "delivered_share", "down_share"), 0.8)
    ok(change_settings(platform, DAY, confirm_within_s=44, **lenient))
    assert verdicts(ready) == [(False, True, True, True)]


def test_what_cannot_be_judged_is_left_open(ready):
    platform = ready.platform
    ready.dispatch()
    assert verdicts(ready) == [(None, None, None, None)]
    platform.go_to(at("07:05"))
    ok(ready.confirm(ready.dispatch()["DUI"], "START", "REJECTED"))
    run_between(ready, at("07:10"), at("07:15"))  # Ceased before it was due to rise.
    file_day(ready)
    assert verdicts(ready) == [(False, None, None, None), (True, None, None, None), (True, None, None, True)]
    assert [row["outcome"] for row in platform.extract("performance")] == ["timed_out", "rejected", "accepted"]


def test_a_stop_that_is_never_confirmed_is_not_confirmed_in_time(ready):
    ready.run()
    ready.platform.go_to(at("07:20"))
    ready.cease()
    ready.platform.go_to(at("07:30"))
    (row,) = ready.platform.extract("performance")
    assert (row["stop_confirmed_s"], row["confirmed_in_time"], row["provisional"]) == (None, False, True)


@pytest.mark.parametrize(("name", "value"), [("ASDP_DELIVERED_SHARE", "90"), ("ASDP_DEDUCT_LOST_HEARTBEAT", "perhaps")])
def test_a_setting_out_of_range_is_named(tmp_path, name, value):
    done = asdp("serve", "--port", 0, env=environment(ASDP_DATA_DIR=str(tmp_path), **{name: value}))
    assert (done.returncode, done.stderr.startswith(f"asdp: {name}: ")) == (1, True)


def test_a_start_that_a_stop_overtook_is_not_confirmed_in_time_by_that_stop(ready):
    ready.dispatch()
    stop(ready, at("07:01"), "manual")
    assert verdicts(ready) == [(None, None, None, None)]

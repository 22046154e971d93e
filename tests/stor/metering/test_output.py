"""Alarms about what a unit's meter shows."""

from tests.support.platform import ok
from tests.support.xml import at


def metered(unit, wall, mw):
    """The output alarms that are open after this reading."""
    unit.platform.put_clock_at(at(wall))
    ok(unit.meter(mw))
    return [each["kind"] for kind in ("under_delivery", "uninstructed_output") for each in unit.alarms(kind)]


def test_under_delivery_is_judged_after_the_response_time_and_clears_without_flapping(ready):
    ready.run()
    steps = [("07:10:00", 0), ("07:10:15", 9), ("07:10:30", 8.9), ("07:10:45", 9.4), ("07:11:00", 9.5)]
    assert [metered(ready, *step) for step in steps] == [[], [], ["under_delivery"], ["under_delivery"], []]
    (alarm,) = (each for each in ready.platform.get("/alarms/history") if each["kind"] == "under_delivery")
    assert (alarm["severity"], "8.9 MW of 10" in alarm["message"]) == ("critical", True)


def test_delivery_is_measured_from_the_reading_before_the_start(ready):
    ok(ready.meter(-12))
    dui = ready.next("Instruction", lambda: ok(ready.command("dispatch")))["DUI"]
    ok(ready.confirm(dui, "START"))
    assert [metered(ready, "07:11", -2), metered(ready, "07:12", -4)] == [[], ["under_delivery"]]


def test_a_cease_ends_under_delivery_and_output_after_the_cease_time_has_no_instruction(ready):
    dui = ready.run()
    assert metered(ready, "07:20", 5) == ["under_delivery"]
    ready.cease()
    assert metered(ready, "07:20:15", 5) == []
    ok(ready.confirm(dui, "STOP"))
    steps = [("07:22:00", 5), ("07:22:15", 5), ("07:22:30", 0.8), ("07:22:45", 0.5), ("07:23:00", 1)]
    assert [len(metered(ready, *step)) for step in steps] == [0, 1, 1, 0, 0]


def test_a_unit_that_runs_although_its_start_timed_out_has_output_with_no_instruction(ready):
    ready.dispatch()
    assert metered(ready, "07:01", 5) == []
    ready.platform.wait(61)
    assert metered(ready, "07:02:15", 5) == ["uninstructed_output"]


def test_output_before_the_term_or_in_an_older_reading_raises_nothing(unit):
    assert metered(unit, "04:59:45", 9) == metered(unit, "07:00", 0) == []
    ok(unit.meter(9, time=at("06:59:45")))
    assert unit.alarms("uninstructed_output") == []


def test_a_lost_heartbeat_takes_over_from_an_output_alarm(ready):
    assert metered(ready, "07:00", 9) == ["uninstructed_output"]
    ready.platform.wait(121)
    assert [alarm["kind"] for alarm in ready.platform.get("/alarms")] == ["heartbeat_lost"]
    assert metered(ready, "07:03", 9) == ["uninstructed_output"]

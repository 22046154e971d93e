from tests.support.platform import ok
from tests.support.xml import AFTERNOON, EVENING, MORNING, NIGHT, OPTIONAL, at, window, z


def stops(unit):
    unit.platform.wait()
    return [(each["DateTimeStamp"], each["DUI"]) for each in unit.got("Instruction") if each["Instruction"] == "STOP"]


def running_from(unit, wall, *, optional_mw=None):
    optional = [window(span, optional_mw, 90) for span in OPTIONAL] if optional_mw is not None else []
    unit.declare(window(MORNING, 10, 150), window(EVENING, 10, 150), *optional)
    unit.platform.go_to(at(wall))
    return unit.run()


def test_ruling_25_zeroing_the_current_window_ceases_at_once_inside_mnzt(ready):
    dui = ready.run()
    ready.platform.wait(10)
    ready.declare(window(MORNING, 0))
    assert stops(ready) == [(z(at("07:00:10")), dui)]
    ready.declare(window(MORNING, 0))
    assert len(stops(ready)) == 1


def test_ruling_25_zeroing_a_later_window_ceases_at_once_too(unit):
    dui = running_from(unit, "12:58", optional_mw=5)
    unit.declare(window(AFTERNOON, 0), window(NIGHT, 0))
    assert stops(unit) == [(z(at("12:58")), dui)]


def test_ruling_25_a_rejected_redeclaration_or_an_ordinary_one_ceases_nothing(unit):
    running_from(unit, "07:00", optional_mw=5)
    unit.declare(window(AFTERNOON, 0))
    unit.declare(window(EVENING, 0))
    assert stops(unit) == []


def test_ruling_25_a_window_that_was_withdrawn_before_the_start_waits_for_mnzt(unit):
    unit.declare(window(MORNING, 10, 150), *(window(span, 5, 90) for span in OPTIONAL))
    unit.platform.go_to(at("12:58"))
    unit.declare(window(AFTERNOON, 0), window(NIGHT, 0))
    dui = unit.run()
    unit.platform.go_to(at("13:30"))
    assert stops(unit) == [(z(at("13:03")), dui)]


def test_ruling_25_a_window_that_cannot_be_dispatched_ceases_at_its_start(unit):
    dui = running_from(unit, "12:00")
    unit.platform.go_to(at("13:30"))
    assert stops(unit) == [(z(at("13:00")), dui)]


def test_ruling_25_or_when_mnzt_ends_if_that_is_later(unit):
    dui = running_from(unit, "12:58", optional_mw=0)
    unit.platform.go_to(at("13:30"))
    assert stops(unit) == [(z(at("13:03")), dui)]


def test_a_running_units_term_cannot_be_ended_under_it(unit):
    running_from(unit, "07:00", optional_mw=5)
    for term in ({"start_date": "2026-01-01", "end_date": "2026-01-13"}, {"start_date": "2026-01-15"}):
        assert unit.edit(**term).json()["reasons"] == ["active_dispatch"]


def test_a_dispatch_runs_on_through_declared_windows_to_the_end_of_the_term(unit):
    dui = running_from(unit, "07:00", optional_mw=5)
    ok(unit.edit(end_date="2026-01-14"))
    unit.platform.go_to(at("09:00", 1))
    assert stops(unit) == [(z(at("05:00", 1)), dui)]


def test_ruling_23_a_stop_carries_the_current_windows_mw(unit):
    running_from(unit, "12:00", optional_mw=5)
    unit.platform.go_to(at("13:30"))
    assert unit.cease()["VolumeRequested"] == "5"


def test_ruling_23_or_the_dispatched_mw_where_the_window_has_none(unit):
    running_from(unit, "12:00", optional_mw=0)
    assert unit.next("Instruction", lambda: unit.platform.go_to(at("13:00")))["VolumeRequested"] == "10"


def test_a_pending_stop_is_left_alone_at_a_windows_end_and_the_cease_is_still_owed_if_it_is_refused(unit):
    dui = running_from(unit, "12:00")
    unit.platform.go_to(at("12:59:30"))
    unit.cease()
    unit.platform.go_to(at("13:00:30"))
    assert len(stops(unit)) == 1
    ok(unit.confirm(dui, "STOP", "REJECTED"))
    assert stops(unit)[1:] == [(z(at("13:00:30")), dui)]


def test_a_refused_automatic_cease_is_left_to_the_operator_and_not_repeated(unit):
    dui = running_from(unit, "12:00")
    unit.platform.go_to(at("13:00"))
    ok(unit.confirm(dui, "STOP", "REJECTED"))
    unit.platform.go_to(at("17:00"))
    assert (len(stops(unit)), unit.state, len(unit.alarms("cease_refused"))) == (1, "running", 1)


def test_ruling_32_an_automatic_cease_follows_an_unconfirmed_start_and_replaces_a_pending_stop(ready):
    dui = ready.dispatch()["DUI"]
    ready.cease("emergency")
    ready.declare(window(MORNING, 0))
    assert [each for _, each in stops(ready)] == [f"E-{dui}", dui]


def test_a_withdrawal_by_an_idle_unit_sends_no_stop(ready):
    ok(ready.confirm(ready.dispatch()["DUI"], "START", "REJECTED"))
    ready.declare(window(MORNING, 0))
    assert (stops(ready), ready.view["why"]) == ([], ["it has withdrawn from this window by emergency redeclaration"])


def test_a_window_missed_while_the_platform_was_down_still_brings_its_cease(unit):
    dui = running_from(unit, "12:00")
    unit.platform.put_clock_at(at("17:00"))
    assert stops(unit) == [(z(at("17:00")), dui)]

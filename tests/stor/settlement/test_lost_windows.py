"""Ruling 48. With 10 MW awarded at £4/MW/h, the morning window earns £280 and the evening £180."""

from datetime import timedelta

import pytest

from tests.support.platform import ok, reasons
from tests.support.settling import (
    award,
    by_period,
    change_settings,
    down_until,
    file_day,
    level,
    run_between,
    skip_to,
    stop,
)
from tests.support.xml import DAY, MORNING, OPTIONAL, at, seconds, window

pytestmark = pytest.mark.one_store

NEXT_DAY = DAY + timedelta(days=1)
BOTH = (460, set())


@pytest.fixture
def awarded(ready):
    ok(award(ready))
    ok(change_settings(ready.platform, deduct_lost_heartbeat=False))
    return ready


def earned(unit, day=DAY):
    """The day's availability once it is over, and every reason for which some was not paid."""
    skip_to(unit.platform, max(at("00:00", 1, day=day), unit.platform.now))
    rows = by_period(unit, "payments", day=day).values()
    return sum(row["availability_gbp"] for row in rows), {row["unpaid_because"] for row in rows} - {None}


def test_ruling_48_a_rejected_start_loses_only_its_own_window(awarded):
    ok(awarded.confirm(awarded.dispatch()["DUI"], "START", "REJECTED"))
    stop(awarded, at("07:01"), "manual")
    assert earned(awarded) == (180, {"start_rejected"})


def test_ruling_48_so_does_an_error_though_support_clears_it(awarded):
    ok(awarded.confirm(awarded.dispatch()["DUI"], "START", "ERROR", "DCS_Error99"))
    ok(awarded.command("clear-error"))
    assert earned(awarded) == (180, {"start_error"})


def test_ruling_48_so_does_a_start_that_times_out_after_its_200(awarded):
    awarded.dispatch()
    awarded.platform.wait()
    assert earned(awarded) == (180, {"start_unconfirmed"})


def test_ruling_48_and_so_does_withdrawing_in_place_of_confirming(awarded):
    awarded.platform.go_to(at("12:00"))
    awarded.dispatch()
    awarded.platform.wait()
    awarded.declare(window(MORNING, 0))
    assert earned(awarded) == (180, {"start_unconfirmed", "start_unconfirmed;withdrawn"})


def test_ruling_48_a_start_that_the_operators_cease_overtook_is_no_failure(awarded):
    awarded.dispatch()
    stop(awarded, at("07:01"), "manual")
    assert earned(awarded) == BOTH


def test_ruling_48_nor_is_one_that_got_no_200(awarded):
    awarded.provider.answers("Instruction", 503)
    awarded.dispatch()
    assert earned(awarded) == BOTH


def test_ruling_48_nor_is_one_that_could_not_be_confirmed_because_the_platform_was_down(awarded):
    awarded.dispatch()
    awarded.platform.wait(5)
    down_until(awarded.platform, at("07:10"))
    assert earned(awarded) == BOTH


def test_ruling_48_but_a_second_of_downtime_excuses_nothing(awarded):
    awarded.dispatch()
    awarded.platform.wait(1)
    down_until(awarded.platform, awarded.platform.now + seconds(1))
    awarded.platform.wait(120)
    assert reasons(awarded.command("call", outcome="accepted")) == ["no_pending_instruction"]
    assert earned(awarded) == (180, {"start_unconfirmed"})


def test_ruling_26_a_start_that_timed_out_in_downtime_is_paid_once_its_answer_is_telephoned(awarded):
    awarded.dispatch()
    awarded.platform.wait(1)
    down_until(awarded.platform, at("07:03"))
    awarded.platform.wait(1)
    assert awarded.state == "idle"
    ok(awarded.command("call", outcome="accepted"))
    assert (awarded.state, awarded.alarms("confirmation_timeout")) == ("running", [])
    stop(awarded, at("08:10"), "normal")
    file_day(awarded, level(10, at("07:08"), at("08:12")))
    assert sum(by_period(awarded, "payments", "utilisation_gbp").values()) == 1550


def test_ruling_48_an_error_loses_the_window_though_its_confirmation_was_refused(awarded):
    dui = awarded.dispatch()["DUI"]
    awarded.platform.wait(2)
    skewed = awarded.confirm(dui, "START", "ERROR", "DCS_Error99", stamp=awarded.platform.now - seconds(90))
    assert skewed.status_code != 200
    stop(awarded, at("07:01"), "manual")
    ok(awarded.command("clear-error"))
    assert earned(awarded) == (180, {"start_error", "start_error;error_lock"})


def test_ruling_48_withdrawing_another_window_does_not_lose_this_one(awarded):
    awarded.platform.go_to(at("12:00"))
    dui = awarded.dispatch()["DUI"]
    awarded.platform.wait(2)
    awarded.declare(*(window(each, 0) for each in OPTIONAL if each[1] > at("12:00")))
    ok(awarded.confirm(dui, "STOP"))
    assert earned(awarded) == BOTH


@pytest.mark.parametrize(("mw", "expected"), [(10, BOTH), (5, (180, {"under_delivered"}))])
def test_ruling_48_a_cease_that_downtime_delayed_is_not_held_against_the_unit(awarded, mw, expected):
    awarded.platform.go_to(at("12:00"))
    dui = awarded.run()
    awarded.platform.go_to(at("12:50"))
    down_until(awarded.platform, at("13:30"))
    awarded.platform.wait(1)
    ok(awarded.confirm(dui, "STOP"))
    file_day(awarded, level(mw, at("12:08"), at("13:02")))
    assert earned(awarded) == expected


def test_ruling_27_a_repeated_stop_does_not_hide_a_missed_confirmation(ready):
    dui = ready.run()
    ready.platform.go_to(at("08:10"))
    ready.cease()
    ready.platform.wait()
    ready.platform.go_to(at("08:20"))
    ok(ready.meter(10))
    ready.cease("manual")
    ok(ready.confirm(dui, "STOP"))
    (row,) = ready.platform.extract("performance")
    assert (row["stop_confirmed_s"], row["confirmed_in_time"]) == (None, False)


@pytest.mark.parametrize(("mw", "expected"), [(9, BOTH), (8.99, (180, {"under_delivered"}))])
def test_ruling_48_delivering_less_than_the_share_loses_the_window_and_the_energy_is_still_paid(awarded, mw, expected):
    run_between(awarded, at("07:00"), at("08:10"))
    ramp = {at("07:09"): 0.25, at("07:10"): 0.75, at("08:11"): 0.75, at("08:12"): 0.25}
    file_day(awarded, lambda stamp: round(ramp.get(stamp, level(1, at("07:10"), at("08:10"))(stamp)) * mw, 6))
    assert earned(awarded) == expected
    assert by_period(awarded, "payments", "utilisation_gbp")[16] == round(mw * 75, 2)


def test_ruling_48_a_window_over_midnight_is_lost_whole_and_is_provisional_until_its_dispatch_is_final(unit):
    platform, night = unit.platform, (at("22:00"), at("05:00", 1))
    season = {"start_date": str(DAY), "end_date": str(NEXT_DAY), "working": [["22:00", "05:00"]], "non_working": []}
    ok(platform.api("PUT", "/seasons/nights", season))
    ok(change_settings(platform, deduct_lost_heartbeat=False))
    ok(award(unit))
    unit.declare(window(night, 10, 150))
    skip_to(platform, at("04:00", 1))
    run_between(unit, at("04:00", 1), at("04:59", 1))
    file_day(unit, level(10, at("04:08", 1), at("05:01", 1)))

    def late_evening():
        row = by_period(unit, "payments")[48]
        return row["availability_gbp"], row["provisional"]

    assert late_evening() == (0, True)
    final = f"/extracts/payments?from={DAY}&to={DAY}&final=true"
    assert reasons(platform.api("GET", final)) == ["provisional"]
    file_day(unit, level(10, at("04:08", 1), at("05:01", 1)), NEXT_DAY)
    assert (late_evening(), platform.api("GET", final).status_code) == ((20, False), 200)
    file_day(unit)
    assert (earned(unit), earned(unit, NEXT_DAY)) == ((0, {"under_delivered"}),) * 2

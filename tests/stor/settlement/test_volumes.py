"""The usual unit takes 8 minutes to start rising, and 2 to ramp to 10 MW or back."""

from datetime import date, timedelta

import pytest

from tests.support.platform import ok
from tests.support.settling import by_period, file_day, level, not_zero, run_between, skip_to, stop
from tests.support.unit import Unit
from tests.support.xml import DAY, MORNING, OPTIONAL, at, seconds, window, z

pytestmark = pytest.mark.one_store

NEXT_DAY = DAY + timedelta(days=1)


def test_ruling_38_a_reading_is_the_mean_of_the_minute_before_its_stamp(unit):
    def final(day):
        rows = by_period(unit, "volumes", day=day).items()
        return {number: row["metered_mwh"] for number, row in rows if not row["provisional"]}

    skip_to(unit.platform, at("09:00", 2))
    marked = {at("05:00"): 600, at("05:01"): 60, at("05:30"): 120, at("05:31"): 6}
    file_day(unit, lambda stamp: marked.get(stamp, 0))
    assert not_zero(final(DAY)) == {11: 3, 12: 0.1}
    assert max(final(NEXT_DAY)) == 9
    marked = {at("05:00", 1): 30, at("04:59", 2): 60}
    file_day(unit, lambda stamp: marked.get(stamp, 0), NEXT_DAY)
    assert not_zero(final(NEXT_DAY)) == {10: 0.5}
    assert final(NEXT_DAY + timedelta(days=1)) == dict.fromkeys(range(1, 10), 0) | {10: 2}


def test_ruling_43_nonbm_is_the_sum_and_disbsad_prices_each_rounded_share(ready, provider):
    platform = ready.platform
    other = Unit(platform, provider, "A-0", ramp_down_mw_per_min=7)
    other.declare(window((at("16:00"), at("20:30")), 5, "333.33"))
    platform.go_to(at("16:00"))
    for each in (ready, other):
        each.run()
    for each in (ready, other):
        stop(each, at("16:30"))
    skip_to(platform, at("18:00"))
    assert not_zero(by_period(ready, "volumes", "instructed_mwh")) == {33: 3.5, 34: 0.166667}
    generation = {row["settlementPeriod"]: row["generation"] for row in platform.extract("nonbm")}
    assert (list(generation), not_zero(generation)) == (list(range(1, 38)), {33: 5.208333, 34: 0.196429})
    rows = platform.extract("disbsad")
    assert [tuple(row.values())[1:5] for row in rows] == [
        (33, 1, 525, 3.5),
        (33, 2, 569.33, 1.708),
        (34, 1, 25.05, 0.167),
        (34, 2, 10, 0.03),
    ]
    assert tuple(rows[1].values())[5:] == (False, True, "acme", "A-0", False, "Non-BM STOR")
    assert platform.get(f"/extracts/disbsad?from={DAY}&to={DAY}&format=json&contract=A-0") == rows[1::2]


def test_ruling_44_delivery_is_above_the_baseline_in_the_profiles_minutes_and_within_its_bounds(ready):
    run_between(ready, at("07:00"), at("09:10"))

    def mw(stamp):
        steps = ((at("07:00"), -4), (at("07:08"), 50), (at("07:30"), 2), (at("08:00"), 30), (at("08:30"), -9))
        return next((mw for until, mw in (*steps, (at("09:12"), 5)) if stamp <= until), 50)

    file_day(ready, mw)
    delivered = by_period(ready, "volumes", "delivered_mwh")
    assert [delivered[number] for number in range(14, 21)] == [0, 2.2, 5, 0, 4.5, 1.8, 0]


@pytest.mark.parametrize(
    ("glitches", "mwh"),
    [
        ({"07:00": -10}, 0),
        ({"06:59": -10, "07:00": -10}, 0),
        ({"06:56": -2, "06:58": -2, "07:00": -10}, 1),
        ({"06:53": -2, "06:54": -2, "06:55": -2, "06:56": -2, "07:01": -2}, 0),
        ({"07:45": 999_999}, 0.166667),
        ({"07:44": 10, "07:45": -999_999, "07:46": 10, "07:47": 10}, 0.333333),
    ],
)
def test_ruling_44_the_baseline_is_a_median_and_no_minute_counts_for_more_than_the_dispatch(ready, glitches, mwh):
    run_between(ready, at("07:00"), at("08:10"))
    stamped = {at(wall): mw for wall, mw in glitches.items()}
    file_day(ready, lambda stamp: stamped.get(stamp, 0))
    assert by_period(ready, "volumes", "delivered_mwh")[16] == mwh


def test_ruling_44_the_baseline_skips_an_earlier_dispatch(platform, provider):
    unit = Unit(platform, provider, recovery_min=0)
    unit.declare(window(MORNING, 10, 150))
    run_between(unit, at("07:00"), at("07:20"))  # It is back at zero at 07:22.
    run_between(unit, at("07:24"), at("08:00"))
    before = {at("06:58"): 1, at("06:59"): 2, at("07:00"): 3, at("07:23"): 4, at("07:24"): 5}
    file_day(unit, lambda stamp: before.get(stamp, 12))
    assert [row["baseline_mw"] for row in platform.extract("performance")] == [3, 3]


def test_ruling_44_with_no_file_the_baseline_is_the_median_of_the_minutes_that_have_readings(ready):
    for wall, mw in (("07:01", 2), ("07:03", 3), ("07:04", -50)):
        ready.platform.go_to(at(wall))
        ok(ready.meter(mw))
    ready.platform.go_to(at("07:05:30"))
    ok(ready.command("dispatch"))
    assert [row["baseline_mw"] for row in ready.platform.extract("performance")] == [2]


def test_ruling_47_real_time_readings_stand_in_until_a_file_covers_the_period(ready):
    def figures():
        row = by_period(ready, "volumes")[15]
        return row["metered_mwh"], row["metered_min"], row["delivered_mwh"], row["provisional"]

    ok(ready.meter(1))
    ok(ready.confirm(ready.next("Instruction", lambda: ok(ready.command("dispatch")))["DUI"], "START"))
    for wall, mw in (("07:10:15", 4), ("07:11:00", 10), ("07:20:00", 4)):
        ready.platform.go_to(at(wall))
        ok(ready.meter(mw))
    stop(ready, at("07:28"))
    ready.platform.go_to(at("07:30"))
    # 1 MW is held for 2 minutes; then one minute of 7 MW, and 10 held for 2; then 4 MW for 3 minutes.
    assert figures() == (round(41 / 60, 6), 8, round(33 / 60, 6), True)
    file_day(ready, level(3, at("07:08"), at("07:30")))
    assert figures() == (1.1, 30, 1.1, False)


def test_a_dispatch_that_is_still_running_counts_as_far_as_now(ready):
    ready.run()
    ready.platform.go_to(at("07:36:30"))
    assert by_period(ready, "volumes", "instructed_mwh") == dict.fromkeys(range(11, 15), 0) | {15: 3.5, 16: 1}


def test_a_dispatch_over_midnight_keeps_the_baseline_from_the_day_before(unit):
    unit.declare(*(window(span, 10, 100) for span in OPTIONAL))
    skip_to(unit.platform, at("23:00"))
    run_between(unit, at("23:40"), at("00:20", 1))
    file_day(unit, level(5, at("23:48"), at("00:22", 1), otherwise=-1))
    assert by_period(unit, "volumes", "delivered_mwh")[48] == 1.2
    assert not_zero(by_period(unit, "volumes", "delivered_mwh", NEXT_DAY)) == {1: 2.2}
    (judged,) = unit.platform.extract("performance", DAY, NEXT_DAY)
    assert (judged["delivered_mwh"], judged["down_in_time"], judged["provisional"]) == (3.4, True, False)


def test_a_minute_that_two_dispatches_touch_is_delivered_once(platform, provider):
    unit = Unit(platform, provider, response_time_min=0, recovery_min=0, ramp_up_mw_per_min=1000)
    unit.declare(window(MORNING, 10, 150))
    run_between(unit, at("07:00"), at("07:10:20"))  # It is back at zero at 07:13.
    run_between(unit, at("07:10:20") + seconds(120), at("07:20"))
    assert [row["InstructionStartDateTime"] for row in platform.extract("instructions")] == [
        z(at("07:00")),
        z(at("07:13")),
    ]
    ok(unit.edit(ramp_down_mw_per_min=8))
    run_between(unit, at("07:30"), at("07:40"))  # At zero at 07:41:15.
    unit.platform.go_to(at("07:41:15"))
    ok(unit.meter(6))
    ok(unit.confirm(unit.next("Instruction", lambda: ok(unit.command("dispatch")))["DUI"], "START"))
    stop(unit, at("07:50"))
    file_day(unit, lambda stamp: 6 if stamp == at("07:42") else 0)
    assert by_period(unit, "volumes", "delivered_mwh")[16] == 0.1


@pytest.mark.parametrize(("saturday", "count"), [(date(2026, 3, 28), 46), (date(2026, 10, 24), 50)])
def test_the_sunday_of_a_clock_change_has_46_or_50_periods(platform, provider, saturday, count):
    sunday = saturday + timedelta(days=1)
    platform.go_to(at("12:00", 3, day=saturday))
    unit = Unit(platform, provider, start_date=str(saturday), end_date=str(sunday))
    for day in (saturday, sunday):
        file_day(unit, lambda _: 3, day)
    rows = by_period(unit, "volumes", day=sunday)
    assert {(row["metered_mwh"], row["provisional"]) for row in rows.values()} == {(1.5, False)}
    assert (
        list(rows) == [row["settlementPeriod"] for row in platform.extract("nonbm", sunday)] == [*range(1, count + 1)]
    )
    assert rows[count]["start"] == z(at("23:30", day=sunday))

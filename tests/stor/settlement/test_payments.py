"""With 10 MW awarded at £4/MW/h, a whole half hour of a firm window earns £20."""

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
    not_zero,
    pay_whatever_happens,
    run_between,
    skip_to,
)
from tests.support.unit import Unit
from tests.support.xml import DAY, EVENING, MORNING, OPTIONAL, at, window

FIRM = [*range(13, 27), *range(33, 42)]


def unpaid(unit):
    rows = by_period(unit, "payments")
    return {
        n: (rows[n]["availability_gbp"], rows[n]["unpaid_because"]) for n in FIRM if rows[n]["availability_gbp"] != 20
    }


def test_ruling_45_utilisation_keeps_the_price_of_the_window_that_it_started_in(unit):
    unit.declare(window(MORNING, 10, 150), *(window(span, 10, 900) for span in OPTIONAL))
    skip_to(unit.platform, at("12:00"))
    dui = run_between(unit, at("12:20"), at("13:30"))
    file_day(unit, level(8, at("12:30"), at("13:30")))
    assert not_zero(by_period(unit, "payments", "utilisation_gbp")) == {26: 600, 27: 600}
    row = by_period(unit, "payments")[27]
    assert (row["delivered_mwh"], row["utilisation_price"], row["duis"]) == (4, 150, dui)


def test_ruling_46_availability_is_the_awarded_mw_in_firm_windows_of_an_awarded_day(unit):
    tomorrow = [(start + timedelta(days=1), end + timedelta(days=1)) for start, end in (MORNING, EVENING)]
    unit.declare(*(window(span, 15, 150) for span in (MORNING, EVENING, *OPTIONAL, *tomorrow)))
    ok(award(unit))
    ok(unit.meter())
    down_until(unit.platform, at("00:00", 2))
    assert not_zero(by_period(unit, "payments", "availability_gbp")) == dict.fromkeys(FIRM, 20)
    assert not_zero(by_period(unit, "payments", "availability_gbp", DAY + timedelta(days=1))) == {}


@pytest.mark.parametrize(
    ("mw", "price", "why"), [(9, 150, "below_award"), (10, None, "no_price"), (0, 150, "no_mw"), (None, 1, "no_mw")]
)
def test_a_window_that_is_not_declared_as_awarded_earns_nothing(unit, mw, price, why):
    unit.declare(window(MORNING, 10, 150), window(EVENING, mw, price))
    ok(award(unit))
    ok(unit.meter())
    down_until(unit.platform, at("22:00"))
    assert unpaid(unit) == dict.fromkeys(range(33, 42), (0, why))


def test_a_withdrawal_counts_from_its_stamp_an_error_lock_until_it_is_cleared_and_a_hold_not_at_all(ready):
    platform = ready.platform
    ok(award(ready))
    pay_whatever_happens(platform)
    ready.run()
    platform.go_to(at("07:15"))
    dui = ready.cease()["DUI"]
    ok(ready.confirm(dui, "STOP", "ERROR", "DCS_Error99"))
    ok(ready.confirm(ready.cease()["DUI"], "STOP"))
    platform.go_to(at("08:06"))
    ok(ready.command("clear-error"))
    ok(ready.command("hold"))
    skip_to(platform, at("19:46"))
    ready.declare(window(EVENING, 0), stamp=at("19:45"))
    platform.go_to(at("21:00"))
    assert unpaid(ready) == {
        15: (10, "error_lock"),
        16: (0, "error_lock"),
        17: (16, "error_lock"),
        40: (10, "withdrawn"),
        41: (0, "withdrawn"),
    }


def silence(unit, *numbers):
    rows = by_period(unit, "payments")
    return [tuple(rows[n][name] for name in ("no_heartbeat_min", "paid_min", "availability_gbp")) for n in numbers]


def test_ruling_46_time_with_no_heartbeat_is_not_paid_unless_the_setting_says_so(ready):
    platform = ready.platform
    ok(award(ready))
    platform.go_to(at("07:12"))
    ok(ready.meter())
    platform.go_to(at("07:13"))
    assert silence(ready, 14, 15) == [(30, 0, 0), (10, 3, 2)]
    assert by_period(ready, "payments", "unpaid_because")[15] == "no_heartbeat"
    ok(change_settings(platform, deduct_lost_heartbeat=False))
    assert silence(ready, 14, 15) == [(30, 30, 20), (10, 13, 8.67)]


def test_ruling_46_silence_counts_whether_or_not_a_timer_has_noticed_it(ready):
    ok(award(ready))
    ready.platform.put_clock_at(at("07:20"))
    assert silence(ready, 15) == [(18, 2, 1.33)]
    ok(ready.meter())
    ready.platform.put_clock_at(at("07:22"))
    assert silence(ready, 15) == [(18, 4, 2.67)]


def test_ruling_46_the_platforms_downtime_is_paid_if_the_unit_had_a_heartbeat_when_it_stopped(ready):
    platform = ready.platform
    ok(award(ready))
    down_until(platform, at("07:10"))
    platform.go_to(at("07:11"))
    down_until(platform, at("07:25"))  # It stops again before the unit could be expected to have found it.
    platform.go_to(at("07:30"))
    assert silence(ready, 15) == [(5, 25, 16.67)]
    down_until(platform, at("08:00"))
    assert silence(ready, 16) == [(30, 0, 0)]


@pytest.mark.parametrize("commissioned", [False, True])
def test_ruling_46_downtime_over_the_start_of_a_term_does_not_pay_a_silent_unit(unit, commissioned):
    unit.declare(window(MORNING, 10, 150), window(EVENING, 10, 150))
    ok(award(unit))
    if commissioned:
        ok(unit.meter())
        unit.platform.wait(600)
    down_until(unit.platform, at("22:00"))
    ok(unit.meter())
    assert unpaid(unit) == dict.fromkeys(FIRM, (0, "no_heartbeat"))


@pytest.mark.parametrize(("price", "pounds"), [("0.01", 0.03), ("-0.01", -0.03), ("0.0099", 0.02), ("0", 0)])
def test_ruling_47_money_is_rounded_half_up_to_a_penny_in_each_row(unit, price, pounds):
    unit.declare(window(MORNING, 10, price), window(EVENING, 10, price))
    ok(award(unit, 10, 0.001))
    pay_whatever_happens(unit.platform)
    run_between(unit, at("07:00"), at("08:10"))
    file_day(unit, level(5, at("07:30"), at("08:00")))
    row = by_period(unit, "payments")[16]
    assert (row["utilisation_gbp"], row["availability_gbp"]) == (pounds, 0.01)


def test_ruling_47_a_dispatch_is_tendered_if_it_starts_in_a_firm_window_of_an_awarded_day(unit):
    def tendered():
        return [row["Tendered"] for row in unit.platform.extract("instructions")]

    unit.declare(*(window(span, 10, 150) for span in (MORNING, *OPTIONAL)))
    run_between(unit, at("05:50"), at("06:10"))
    run_between(unit, at("06:30"), at("06:45"))
    assert tendered() == ["Non-tendered"] * 2
    ok(award(unit))
    assert tendered() == ["Non-tendered", "Tendered"]
    assert [row["isTendered"] for row in unit.platform.extract("disbsad")] == [False, False, True]
    ok(award(unit, mw=0))
    assert tendered() == ["Non-tendered"] * 2


def test_no_edit_of_a_contract_or_a_season_changes_past_money(ready):
    platform = ready.platform
    ok(award(ready))
    pay_whatever_happens(platform)
    run_between(ready, at("07:00"), at("07:40"))
    file_day(ready, level(10, at("07:09"), at("07:41")))
    before = platform.extract("payments")
    platform.add_provider(("other", "its s3cret"))
    ok(ready.edit(provider="other", start_date="2026-02-01", end_date="2026-02-02", ramp_up_mw_per_min=1))
    swapped = {
        "start_date": str(DAY),
        "end_date": str(DAY),
        "working": [["05:00", "06:00"], ["13:00", "16:00"], ["20:30", "05:00"]],
    }
    assert reasons(platform.api("PUT", "/seasons/x", swapped | {"non_working": []})) == ["orphaned_declaration"]
    assert platform.extract("payments") == before
    assert sum(row["availability_gbp"] + row["utilisation_gbp"] for row in before) == 460 + 800


def test_availability_ends_with_a_term_that_is_cut_short(platform, provider):
    unit = Unit(platform, provider, start_date="2026-01-13")
    unit.declare(window(MORNING, 10, 150))
    ok(award(unit))
    ok(unit.edit(end_date="2026-01-13"))
    skip_to(platform, at("14:00"))
    assert by_period(unit, "payments", "availability_gbp") == dict.fromkeys(range(1, 11), 0)

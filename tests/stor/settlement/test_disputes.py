"""Ruling 49. The unit is instructed to 10 MW at £150/MWh, so the whole half hour from 07:30 is worth £750."""

from datetime import timedelta
from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from asdp.core.auth.permissions import Role
from asdp.stor.contracts import service as contract_service
from asdp.stor.rules.dispatch import Dispatch, DispatchState, InstructionRecord
from asdp.stor.settlement.repository import manual_inputs
from asdp.stor.settlement.rules.delivery import (
    DispatchMetering,
    InstructedDispatch,
    baseline_minutes,
    calculate_delivery,
)
from asdp.time.span import Span
from tests.support.commands import asdp, environment
from tests.support.contract import CONTRACT
from tests.support.platform import ok, reasons
from tests.support.settling import by_period, file_day, level, run_between, settle, skip_to, store_readings
from tests.support.xml import DAY, OPTIONAL, at, window

FULL = level(10, at("07:08"), at("08:12"))
ALARM = "settlement_file_disputed"


@pytest.fixture
def ran(ready):
    run_between(ready, at("07:00"), at("08:10"))
    return ready


def figures(unit):
    row = by_period(unit, "payments")[16]
    return tuple(row[name] for name in ("utilisation_gbp", "file_mwh", "rtm_mwh", "disputed"))


def accept(unit, version=1, day=DAY, **options):
    body = {"version": version, "note": "checked"}
    return unit.platform.api("POST", f"/units/{unit.id}/settlement-files/{day}/accept", body, **options)


def test_ruling_49_a_file_above_the_readings_is_paid_on_them_until_staff_accept_it(ran):
    platform = ran.platform
    store_readings(ran, at("06:50"), at("08:20"), 0)
    file_day(ran, FULL)
    assert figures(ran) == (0, 5, 0, True)
    (alarm,) = ran.alarms(ALARM)
    assert "the file shows 10.333 MWh delivered and the readings 0, of 10.333 instructed" in alarm["message"]
    assert "paid on the readings" in platform.log(service="SettlementMetering")[0]["why"]
    settle(platform)
    assert accept(ran, token=platform.new_token("operator")).status_code == 403
    assert (reasons(accept(ran, version=2)), accept(ran, day=DAY + timedelta(1)).status_code) == (["changed"], 404)
    assert ok(accept(ran)) == ok(accept(ran))
    assert (figures(ran), ran.alarms(ALARM)) == ((750, 5, 0, False), [])
    assert by_period(ran, "changes", "why")[16].endswith("paid on real-time readings to paid as filed")
    assert [(row["disputed"], row["accepted_by"]) for row in platform.extract("metering_files")] == [
        (False, "test admin")
    ]
    assert [each["action"] for each in platform.get("/audit")].count("file.accept") == 1

    file_day(ran, FULL)
    assert (figures(ran), "Version 2" in ran.alarms(ALARM)[0]["message"]) == ((0, 5, 0, True), True)
    file_day(ran)
    assert (figures(ran), ran.alarms(ALARM), reasons(accept(ran, 3))) == ((0, 0, 0, False), [], ["not_disputed"])


@pytest.mark.parametrize(("heard", "expected"), [("9", (750, 5, 4.5, False)), ("8.9", (667.5, 5, 4.45, True))])
def test_ruling_49_the_file_may_be_higher_by_a_tenth_of_what_was_instructed(ran, heard, expected):
    store_readings(ran, at("07:30"), at("08:00"), heard)
    file_day(ran, FULL)
    assert figures(ran) == expected


def test_ruling_49_minutes_with_no_reading_are_paid_on_the_file_and_a_lower_file_stands(ran):
    store_readings(ran, at("07:30"), at("07:36"), 0)
    file_day(ran, FULL)
    assert figures(ran) == (600, 1, 0, True)
    store_readings(ran, at("07:30"), at("08:00"), 10)
    file_day(ran, level(4, at("07:08"), at("08:12")))
    assert figures(ran) == (300, 2, 5, False)


def test_ruling_49_each_source_has_its_own_baseline(ran):
    store_readings(ran, at("06:50"), at("07:08"), -6)
    store_readings(ran, at("07:08"), at("08:12"), 4)
    file_day(ran, FULL)
    assert figures(ran) == (750, 5, 5, False)
    store_readings(ran, at("06:50"), at("07:08"), 4)
    file_day(ran, level(4, at("07:08"), at("08:12"), otherwise=-6))
    assert figures(ran) == (0, 5, 0, True)


def test_staff_see_who_accepted_a_file_even_among_one_providers_and_the_provider_does_not(ran):
    platform = ran.platform
    store_readings(ran, at("06:50"), at("08:20"), 0)
    file_day(ran, FULL)
    ok(accept(ran))
    own = platform.database.commit(contract_service.create_token, "own", Role.PROVIDER, provider="acme", actor="tests")
    path = f"/extracts/metering_files?from={DAY}&to={DAY}&provider=acme&format=json"
    shown = [ok(platform.api("GET", path, token=token))[0]["accepted_by"] for token in (platform.token, own)]
    assert shown == ["test admin", None]


def test_a_dispatch_over_two_files_has_each_accepted_by_itself(unit):
    next_day, platform = DAY + timedelta(days=1), unit.platform
    tomorrow = [(start + timedelta(days=1), end + timedelta(days=1)) for start, end in OPTIONAL]
    unit.declare(*(window(span, 10, 150) for span in (*OPTIONAL, *tomorrow)))
    skip_to(platform, at("03:50", 1))
    run_between(unit, at("03:50", 1), at("05:40", 1))
    store_readings(unit, at("03:50", 1), at("05:45", 1), 0)
    for day in (DAY, next_day):
        file_day(unit, level(10, at("03:58", 1), at("05:42", 1)), day)

    def paid():
        pounds = by_period(unit, "payments", "utilisation_gbp", next_day)
        return pounds[9], pounds[11], len(unit.alarms(ALARM))

    assert paid() == (0, 0, 2)
    ok(accept(unit, day=next_day))
    assert paid() == (0, 750, 1)
    ok(accept(unit))
    assert paid() == (750, 750, 0)


def test_a_run_raises_the_alarm_for_a_file_that_was_never_checked_and_the_command_accepts_it(ran):
    platform = ran.platform
    file_day(ran, FULL)
    store_readings(ran, at("06:50"), at("08:20"), 0)
    assert platform.database.query(manual_inputs.list_disputes, DAY) == {}
    assert (settle(platform)["utilisation_gbp"], len(ran.alarms(ALARM))) == (0, 1)
    env = environment(ASDP_URL=platform.url, ASDP_TOKEN=platform.token)
    done = asdp("accept-file", ran.id, "--day", DAY, "--version", 1, env=env)
    assert "version 1 of the file of U-1 for 2026-01-14" in done.stdout, done.stderr
    assert settle(platform)["difference_gbp"] == 1550


SPAN = Span(at("06:30"), at("08:30"))
minutes = st.lists(st.decimals(-30, 30, places=1), min_size=1, max_size=7)


def mwh(filed, heard):
    """Of a dispatch from 07:00 to 08:10, given each minute's MW by the file and by the readings."""
    started = at("07:00")
    dispatch = Dispatch(
        dui="D",
        contract_id=CONTRACT.id,
        provider="acme",
        mw=Decimal(10),
        price=Decimal(1),
        baseline_mw=Decimal(0),
        dynamics=CONTRACT.dynamics,
        started=started,
        state=DispatchState.FINISHED,
        instruction=InstructionRecord(number=1, issued=started, stamp=started),
        window_end=started,
        start_accepted=True,
        ceased=at("08:10"),
    )
    evidence = DispatchMetering(
        span=SPAN,
        filed=filed,
        readings=[None] * 9 + [mw for mw in heard[25:] for _ in range(4)],  # From the baseline, at 06:55.
        baseline_minutes=baseline_minutes(dispatch, []),
        later=[],
        accepted=(),
    )
    found = calculate_delivery(InstructedDispatch.from_dispatch(1, dispatch, tendered=False, until=SPAN.end), evidence)
    return found.delivered_mwh, found.instructed_mwh


def repeated(pattern):
    return (pattern * 120)[:120]


@given(minutes, st.integers(30, 119), st.decimals(-(10**9), 10**9, places=1))
def test_one_wrong_minute_moves_no_more_than_twice_a_minute_of_the_dispatch(pattern, place, glitch):
    filed = repeated(pattern)
    glitched = [*filed[:place], glitch, *filed[place + 1 :]]
    assert abs(mwh(glitched, [])[0] - mwh(filed, [])[0]) <= Fraction(2 * 10, 60)


@given(minutes, minutes)
def test_no_file_earns_more_than_a_tenth_above_complete_readings(filed, heard):
    paid, instructed = mwh(repeated(filed), repeated(heard))
    assert 0 <= paid <= min(instructed, mwh([None] * 120, repeated(heard))[0] + instructed / 10)

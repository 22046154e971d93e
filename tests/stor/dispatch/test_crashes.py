"""SIGKILL at each step of the loop. What was acknowledged is there afterwards, and no START is sent twice."""

import itertools
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
import requests

from asdp.core.db import installation
from asdp.core.db.connect import open_database
from tests.support.platform import ok
from tests.support.provider import soon
from tests.support.unit import Unit
from tests.support.xml import DAY, EVENING, MORNING, at, whole_day, window, z


@pytest.fixture
def platform(own_process):
    return own_process


def crash_while_sending(unit, service, act):
    """The provider has read the message, and has not yet answered, when the platform dies."""
    unit.provider.hangs(service)
    message = unit.next(service, act)
    unit.platform.kill()
    unit.provider.answers(service, 200)
    unit.platform.start()
    return message


@pytest.mark.slow
def test_a_crash_after_every_acknowledged_step_loses_none_of_them(unit):
    platform = unit.platform

    def crash():
        platform.wait()
        before = unit.view, platform.now
        platform.crash_and_restart()
        assert (unit.view, platform.now) == before

    crash()
    unit.declare(window(MORNING, 10, 150))
    crash()
    platform.go_to(at("07:00"))
    ok(unit.meter(0.25))
    crash()
    dui = unit.next("Instruction", lambda: ok(unit.command("dispatch")))["DUI"]
    crash()
    ok(unit.confirm(dui, "START"))
    crash()
    platform.go_to(at("07:05"))
    unit.cease()
    crash()
    ok(unit.confirm(dui, "STOP"))
    crash()
    platform.go_to(at("09:00", 1))
    unit.file(whole_day(mw=2))
    crash()
    assert unit.instructions == [("START", dui), ("STOP", dui)]
    assert len(unit.got("AvailabilityConfirmation")) == len(unit.got("SettlementMeteringConfirmation")) == 1
    (row,) = platform.extract("instructions")
    assert (row["MW"], row["DispatchDateTimeStamp"], row["CeaseDateTimeStamp"]) == (10, z(at("07:00")), z(at("07:05")))
    assert [each["mw"] for each in platform.extract("rtm")] == [0.25]
    assert platform.get(f"/units/{unit.id}/settlement-files?day={DAY}")[0]["mw"] == [2] * 1440


def test_confirmations_queued_before_a_crash_go_out_after_it(unit):
    platform, services = unit.platform, ["AvailabilityConfirmation", "SettlementMeteringConfirmation"]
    platform.go_to(at("09:00", 1))
    unit.edit(urls=unit.provider.urls(*services))
    ok(unit.send("Availability", window((at("16:00", 1), at("20:30", 1)), 10, 150)))
    ok(unit.send("SettlementMetering", "".join(whole_day())))
    platform.crash_and_restart()
    unit.edit(urls=unit.provider.urls())
    soon(lambda: all(unit.got(service) for service in services))
    assert [each["Confirmation"] for service in services for each in unit.got(service)] == ["ACCEPTED"] * 2


def test_a_confirmation_in_flight_at_a_crash_is_sent_again(unit):
    service = "AvailabilityConfirmation"
    first = crash_while_sending(unit, service, lambda: ok(unit.send("Availability", window(EVENING, 10, 150))))
    (again,) = soon(lambda: unit.got(service)[1:])
    assert again.body == first.body


def test_a_start_that_had_not_left_at_a_crash_is_sent_once_after_it(ready):
    ready.edit(urls=ready.provider.urls("Instruction"))
    dui = ok(ready.command("dispatch"))["dui"]
    ready.platform.wait()
    ready.platform.crash_and_restart()
    ready.edit(urls=ready.provider.urls())
    soon(lambda: ready.platform.log(service="Instruction", verdict="delivered"))
    assert ready.instructions == [("START", dui)]


def test_a_start_in_flight_at_a_crash_is_never_sent_again_and_can_still_be_confirmed(ready):
    dui = crash_while_sending(ready, "Instruction", lambda: ok(ready.command("dispatch")))["DUI"]
    (alarm,) = soon(lambda: ready.alarms("instruction_undelivered"))
    assert "the platform stopped while sending it" in alarm["message"]
    assert "will not be sent again" in ready.platform.log(service="Instruction")[0]["why"]
    ok(ready.confirm(dui, "START"))
    ready.platform.wait(60)
    assert (ready.state, ready.instructions) == ("running", [("START", dui)])


def test_a_stop_in_flight_at_a_crash_is_sent_again(ready):
    dui = ready.run()
    ready.platform.wait()
    crash_while_sending(ready, "Instruction", lambda: ok(ready.command("cease", kind="manual")))
    soon(lambda: len(ready.instructions) == 3)
    assert ready.instructions == [("START", dui), ("STOP", dui), ("STOP", dui)]


def test_the_timetable_catches_up_on_deadlines_that_passed_while_it_was_down(ready, settings):
    platform = ready.platform
    other = Unit(platform, ready.provider, "U-2")
    other.declare(window(EVENING, 10, 150))
    dui = ready.run()
    platform.go_to(at("12:59"))
    platform.kill()
    with closing(open_database(settings)) as database:
        installation.set_clock(database, at("06:00", 2), speed=0)
    platform.start()
    soon(lambda: ready.instructions == [("START", dui), ("STOP", dui)])
    soon(lambda: other.alarms("settlement_file_missing"))
    gates = soon(lambda: [each for each in platform.get(f"/units/U-2/gates?day={DAY}") if each["mw"]])
    assert {(each["closed_at"], each["price"]) for each in gates} == {(z(at("14:30")), 150)}


def test_every_reading_answered_200_outlives_a_crash_under_load(platform, provider):
    platform.go_to(at("01:00"))
    units = [Unit(platform, provider, f"U-{number}") for number in range(8)]
    acknowledged = {}

    def meter_until_it_dies(unit, template):
        for mw in itertools.count():
            try:
                ok(platform.soap("RealtimeMetering", template.replace(">12345<", f">{mw}<")))
            except requests.RequestException:
                return
            acknowledged[unit.id] = mw

    with ThreadPoolExecutor(len(units)) as pool:
        senders = [
            pool.submit(meter_until_it_dies, unit, unit.message("RealtimeMetering", unit.reading(12345)))
            for unit in units
        ]
        try:
            soon(lambda: all(acknowledged.get(unit.id, 0) > 20 for unit in units))
        finally:
            platform.kill()
    assert [sender.result() for sender in senders] == [None] * len(units)
    platform.start()
    stored = {row["contract_id"]: row["mw"] for row in platform.extract("rtm")}
    # A repeat replaces a reading, and one more may have been stored than was answered.
    assert {stored[contract_id] - mw for contract_id, mw in acknowledged.items()} <= {0, 1}


def test_sigterm_stops_it_cleanly_and_only_its_start_and_alarms_are_logged(ready):
    ready.run()
    ready.platform.process.terminate()
    assert ready.platform.process.wait(30) == 0
    assert ["serving" in line for line in ready.platform.output.splitlines() if '"alarm":' not in line] == [True]

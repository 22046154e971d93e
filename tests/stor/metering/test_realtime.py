"""Sections 3.9 and 3.10."""

from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from decimal import Decimal

import pytest

from asdp.core.db import installation
from asdp.stor import jobs as stor_jobs
from asdp.stor.endpoints.messaging import InboundMessage
from asdp.stor.metering import repository as metering_repository
from asdp.stor.metering import service as metering_service
from asdp.stor.rules.messages import RealtimeMetering, ServiceType
from tests.support.platform import explanation, fault, ok
from tests.support.unit import Unit
from tests.support.xml import at, z


def nacks(unit):
    return [(each["StartDateTime"], each["EndDateTime"]) for each in unit.got("RealtimeMeteringNack")]


def stored(unit):
    return [(row["time"][11:19], row["mw"]) for row in unit.platform.extract("rtm")]


@pytest.fixture
def heard(unit):
    """At 05:00, with a reading and no NACK so far."""
    unit.platform.go_to(at("05:00"))
    ok(unit.meter())
    return unit


def test_invalid_datetimestamp_on_a_reading(heard):
    assert fault(heard.meter(time=at("05:01"), stamp=at("05:01:00.001"))) == "Invalid DateTimeStamp"
    ok(heard.meter(time=at("05:01"), stamp=at("05:01")))


def test_british_summer_time_marked_z_is_said_to_be_exactly_an_hour_out(heard):
    response = heard.meter(time=at("06:00"), stamp=at("06:00:02"))
    assert "exactly an hour out" in explanation(response)
    assert "exactly an hour out" in heard.platform.log(limit=1)[0]["why"]


@pytest.mark.parametrize("time", ["04:59:50", "05:00:00.5"])
def test_datetimeofmeterreading_is_not_in_15_seconds(heard, time):
    assert fault(heard.meter(time=at(time))) == "DateTimeOfMeterReading is not in 15 seconds"


def test_datetimeofmeterreading_is_after_contract_end_date(unit):
    unit.platform.go_to(at("05:00", 2))
    ok(unit.meter(time=at("04:59:45", 2)))
    assert fault(unit.meter(time=at("05:00", 2))) == "DateTimeOfMeterReading is after Contract end date"


def test_invalid_datetimeofmeterreading_when_it_is_far_from_its_stamp(heard):
    assert fault(heard.meter(time=at("04:59:30"), stamp=at("05:00:01"))) == "Invalid DateTimeOfMeterReading"
    assert fault(heard.meter(time=at("05:00:45"))) == "Invalid DateTimeOfMeterReading"


def test_ruling_2_a_reading_may_be_30_seconds_from_its_stamp(heard):
    assert heard.meter(time=at("04:59:30")).ok
    assert heard.meter(time=at("05:00:30")).ok


def test_ruling_11_available_headroom_in_a_reading_is_ignored_with_a_warning(heard):
    ok(heard.meter(7, headroom=3))
    (entry,) = heard.platform.log(service="RealtimeMetering")
    assert (entry["verdict"], "AvailableHeadroom" in entry["why"]) == ("accepted", True)
    assert (heard.platform.xml_of(entry), stored(heard)) == (None, [("05:00:00", 7)])


def test_ruling_33_the_heartbeat_is_the_receipt_of_the_last_valid_reading(heard):
    heard.platform.go_to(at("05:01"))
    ok(heard.meter(time=at("04:59:45"), stamp=at("05:00")))
    heard.platform.go_to(at("05:03"))
    assert not heard.meter(time=at("05:03:01")).ok
    assert "no_heartbeat" not in heard.view["reasons"]
    heard.platform.put_clock_at(at("05:03:00.001"))
    assert "no_heartbeat" in heard.view["reasons"]


def test_rtm_error1_ruling_34_one_nack_for_each_outage(heard):
    heard.platform.wait(120)
    assert nacks(heard) == []
    heard.platform.go_to(at("09:00"))
    assert nacks(heard) == [(z(at("05:00")), z(at("05:02")))]
    assert heard.got("RealtimeMeteringNack")[0]["ErrorCode"] == "RTM_Error1"
    assert [alarm["severity"] for alarm in heard.alarms("heartbeat_lost")] == ["warning"]
    ok(heard.meter())
    assert heard.alarms("heartbeat_lost") == []
    heard.platform.go_to(at("12:00"))
    assert nacks(heard)[1:] == [(z(at("09:00")), z(at("09:02")))]


def test_ruling_34_a_contract_never_heard_is_silent_from_its_registration_or_its_terms_start(unit):
    unit.platform.go_to(at("08:00"))
    later = Unit(unit.platform, unit.provider, "LATER")
    unit.platform.go_to(at("08:01"))
    ok(later.edit(telephone="an edit is not a registration"))
    unit.platform.go_to(at("09:00"))
    assert (nacks(unit), nacks(later)) == ([(z(at("05:00")), z(at("05:02")))], [(z(at("08:00")), z(at("08:02")))])


def test_ruling_34_no_nack_is_sent_out_of_term(unit):
    ok(unit.meter())
    unit.platform.go_to(at("04:59:59"))
    assert nacks(unit) == []
    unit.platform.go_to(at("04:59", 2))
    ok(unit.meter())
    unit.platform.go_to(at("12:00", 2))
    assert nacks(unit) == [(z(at("12:00", -1)), z(at("05:00")))]


def test_a_lost_heartbeats_alarm_ends_with_the_term(unit):
    unit.platform.go_to(at("04:59", 2))
    assert len(unit.alarms("heartbeat_lost")) == 1
    unit.platform.go_to(at("05:00", 2))
    assert unit.alarms("heartbeat_lost") == []


def test_ruling_35_no_nack_in_the_first_120_seconds_after_the_platform_comes_back(heard):
    platform = heard.platform
    other = Unit(platform, heard.provider, "U-2")
    platform.put_clock_at(at("06:00"))
    platform.stop()
    platform.start()
    platform.wait(120)
    assert (nacks(heard), "no_heartbeat" in heard.view["reasons"]) == ([], True)
    ok(other.meter())
    platform.wait(1)
    assert (nacks(heard), nacks(other)) == ([(z(at("05:00")), z(at("06:02")))], [])


def test_ruling_35_a_platform_that_was_kept_waiting_by_its_store_has_come_back_too(heard, monkeypatch):
    def after_a_long_wait(*arguments, lock=metering_repository.lock_meters):
        monkeypatch.setattr(installation, "MAX_PAUSE", timedelta(-1))
        return lock(*arguments)

    (job,) = (job for job in stor_jobs.create_jobs(heard.platform.database) if job.name == "heartbeats")
    job.run_live()
    monkeypatch.setattr(metering_repository, "lock_meters", after_a_long_wait)
    heard.platform.put_clock_at(at("06:00"))
    job.run_live()
    monkeypatch.undo()
    heard.platform.wait(121)
    assert nacks(heard) == [(z(at("05:00")), z(at("06:02")))]


def test_ruling_36_a_repeat_replaces_and_an_older_reading_is_stored_but_is_not_the_latest(heard):
    ok(heard.meter(4))
    ok(heard.meter(3, time=at("04:59:45")))
    assert (stored(heard), heard.view["meter_mw"]) == ([("04:59:45", 3), ("05:00:00", 4)], 4)


def test_ruling_36_readings_may_be_negative_and_may_come_before_the_term(unit):
    unit.platform.go_to(at("01:00"))
    ok(unit.meter(-0.125))
    assert stored(unit) == [("01:00:00", -0.125)]


def test_ruling_37_a_heartbeat_lost_while_running_raises_an_alarm_and_does_not_cease(ready):
    ready.run()
    ready.platform.go_to(at("08:00"))
    assert [alarm["severity"] for alarm in ready.alarms("heartbeat_lost")] == ["critical"]
    assert (ready.state, len(ready.instructions)) == ("running", 1)


def test_readings_that_share_a_commit_each_get_their_own_answer(heard):
    good = [
        heard.message("RealtimeMetering", heard.reading(mw, at(time))) for mw, time in [(1, "04:59:45"), (2, "05:00")]
    ]
    bad = good[0].replace(heard.id, "nobody")
    with ThreadPoolExecutor(30) as pool:
        responses = list(pool.map(lambda xml: heard.platform.soap("RealtimeMetering", xml), [*good, bad] * 30))
    assert [each.status_code for each in responses] == [200, 200, 500] * 30
    assert (stored(heard), heard.view["meter_mw"]) == ([("04:59:45", 1), ("05:00:00", 2)], 2)


def test_ruling_36_a_reading_that_a_different_value_replaces_is_kept(ready):
    platform = ready.platform
    for wait, mw, time in ((5, 7, "07:00"), (0, "7.0", "07:00"), (10, 1, "07:00:15"), (5, 8, "07:00")):
        platform.wait(wait)
        ok(ready.meter(mw, at(time)))
    with platform.database.write() as tx:
        same = {"service_type": ServiceType.STOR_OPT, "contract_id": ready.id, "stamp": tx.now}
        twice = (RealtimeMetering(**same, time=at("07:00:30"), mw=Decimal(mw)) for mw in (2, 3))
        metering_service.receive_readings(tx, [InboundMessage(each, "acme", tx.now, str) for each in twice])
    assert [row["mw"] for row in platform.extract("rtm")] == [8, 1, 3]
    assert [tuple(row.values())[1:] for row in platform.extract("rtm_replaced")] == [
        (z(at("07:00")), 0, z(at("07:00")), 7, z(at("07:00:05"))),
        (z(at("07:00")), 7, z(at("07:00:05")), 8, z(at("07:00:20"))),
        (z(at("07:00:30")), 2, z(at("07:00:20")), 3, z(at("07:00:20"))),
    ]

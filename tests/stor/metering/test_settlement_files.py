"""Sections 3.11 and 3.12."""

import random
from contextlib import closing
from datetime import date, timedelta

import pytest

from asdp.core.db.connect import open_database
from asdp.core.monitoring import alarms
from asdp.stor.metering import missing_files
from asdp.stor.rules.contract import ContractHistory, ContractVersion, term_span
from asdp.time.days import OperationalDay
from tests.support.platform import ok
from tests.support.settling import skip_to
from tests.support.stores import of_the_first_release
from tests.support.unit import Unit
from tests.support.xml import DAY, at, minute, seconds, stamps_of, whole_day, z

NEXT_DAY = DAY + timedelta(days=1)


@pytest.fixture
def due(unit):
    unit.platform.go_to(at("09:00", 1))
    return unit


def rejected(unit, minutes, **options):
    confirmation = unit.file(minutes, **options)
    assert (confirmation["Confirmation"], versions(unit)) == ("REJECTED", [])
    return confirmation.every("Reason")


def versions(unit, day=DAY):
    return unit.platform.get(f"/units/{unit.id}/settlement-files?day={day}")


def last_why(unit):
    return unit.platform.log(service="SettlementMetering")[0]["why"]


@pytest.mark.parametrize(("day", "count"), [(date(2026, 3, 28), 1380), (DAY, 1440), (date(2026, 10, 24), 1500)])
def test_ruling_4_a_file_has_a_reading_for_each_minute_of_a_23_24_or_25_hour_day(platform, provider, day, count):
    platform.go_to(at("09:00", 1, day=day))
    unit = Unit(platform, provider, start_date=str(day), end_date=str(day + timedelta(days=1)))
    minutes = [minute(stamp, number, headroom=-number) for number, stamp in enumerate(stamps_of(day))]
    assert len(minutes) == count
    assert unit.file(minutes[:-1]).every("Reason") == ["SS_Error7"]
    confirmation = unit.file(minutes)
    assert (confirmation["Confirmation"], confirmation.every("Reason")) == ("ACCEPTED", [])
    assert (confirmation["StartDateTime"], confirmation["EndDateTime"]) == (
        z(at("05:00", day=day)),
        z(at("04:59", 1, day=day)),
    )
    rows = platform.extract("settlement_metering", day, day + timedelta(days=1))
    assert [(row["time"], row["mw"], row["available_headroom"]) for row in rows] == [
        (z(stamp), number, -number) for number, stamp in enumerate(stamps_of(day))
    ]


def test_ss_error4_a_day_after_the_term(unit):
    unit.platform.go_to(at("09:00", 3))
    assert rejected(unit, whole_day(DAY + timedelta(days=2))) == ["SS_Error4"]


def test_ss_error5_a_skewed_stamp(due):
    assert rejected(due, whole_day(), stamp=at("09:01:01", 1)) == ["SS_Error5"]


def test_ss_error6_a_minute_with_no_meter_reading(due):
    assert rejected(due, [minute(at("05:00"), None), *whole_day()[1:]]) == ["SS_Error6"]


def test_ss_error7_a_missing_minute_is_named(due):
    assert rejected(due, whole_day()[:100] + whole_day()[101:]) == ["SS_Error7"]
    assert "1, the first at 2026-01-14T06:40:00Z" in last_why(due)


def test_ss_error8_headroom_on_some_minutes_only(due):
    assert rejected(due, [minute(at("05:00")), *whole_day(headroom=0)[1:]]) == ["SS_Error8"]


@pytest.mark.parametrize("stray", [at("05:00", 1), at("06:00", 1)])
def test_ss_error9_more_than_one_operational_day(due, stray):
    assert rejected(due, [minute(stray), *whole_day()]) == ["SS_Error9"]


def test_ss_error10_a_reading_in_the_future(unit):
    unit.platform.go_to(at("04:58:59", 1))
    assert rejected(unit, whole_day()) == ["SS_Error10"]
    unit.platform.wait(1)
    assert unit.file(whole_day())["Confirmation"] == "ACCEPTED"


@pytest.mark.parametrize(
    ("minutes", "cause"),
    [
        (lambda: [*whole_day(), minute(at("09:00"))], "minutes given more than once"),
        (lambda: [*whole_day(), minute(at("09:00:30"))], "readings off the whole minute"),
        (lambda: whole_day(DAY - timedelta(days=1)), "readings before the term"),
    ],
)
def test_ss_error99_ruling_39_the_cause_is_in_the_message_log(due, minutes, cause):
    assert rejected(due, minutes()) == ["SS_Error99"]
    assert cause in last_why(due)


def test_ruling_39_each_reason_is_its_own_element(due):
    minutes = [minute(at("05:00"), None, 1), minute(at("05:00")), minute(at("05:01:01")), minute(at("05:00", 2))]
    assert rejected(due, minutes, stamp=at("05:00")) == [f"SS_Error{number}" for number in (4, 5, 6, 7, 8, 9, 10, 99)]


def test_ruling_39_readings_may_come_in_any_order(due):
    minutes = [minute(stamp, number) for number, stamp in enumerate(stamps_of())]
    random.Random(1).shuffle(minutes)
    due.file(minutes)
    assert versions(due)[0]["mw"] == list(range(1440))


def test_ruling_40_the_confirmation_has_the_platforms_time(due):
    assert due.file(whole_day(), stamp=at("08:59:30", 1))["DateTimeStamp"] == z(at("09:00", 1))


def test_ruling_40_a_resubmission_replaces_the_day_and_the_earlier_version_is_kept(due):
    for minutes in (whole_day(mw=1), whole_day(mw="2.50"), whole_day(mw=3)[1:]):
        due.file(minutes)
    assert [(each["version"], set(each["mw"])) for each in versions(due)] == [(1, {1}), (2, {2.5})]
    assert {(row["version"], row["mw"]) for row in due.platform.extract("settlement_metering")} == {(2, 2.5)}


def test_ruling_40_a_missing_file_raises_an_alarm_at_its_deadline_and_a_late_one_is_marked(unit):
    unit.platform.go_to(at("05:00", 2) - seconds(1))
    unit.file(whole_day(NEXT_DAY))
    assert unit.alarms("settlement_file_missing") == []
    unit.platform.go_to(at("12:00", 9))
    (alarm,) = unit.alarms("settlement_file_missing")
    assert (alarm["raised_at"], str(DAY) in alarm["message"]) == (z(at("05:00", 2)), True)
    assert unit.file(whole_day())["Confirmation"] == "ACCEPTED"
    assert (versions(unit)[0]["late"], versions(unit, NEXT_DAY)[0]["late"]) == (True, False)
    assert unit.alarms("settlement_file_missing") == []


def test_a_contract_has_one_alarm_that_names_each_day_until_its_file_comes(unit):
    def alarm():
        (only,) = unit.alarms("settlement_file_missing")
        return only["id"], only["message"].removeprefix("No settlement metering has been accepted for ")

    ok(unit.edit(end_date="2026-01-18"))
    skip_to(unit.platform, at("12:00", 4))
    number, message = alarm()
    assert message == "3 days: 2026-01-14 to 2026-01-16."
    skip_to(unit.platform, at("12:00", 9))
    assert alarm() == (number, "5 days: 2026-01-14 to 2026-01-18.")
    unit.file(whole_day(NEXT_DAY))
    assert alarm() == (number, "4 days: 2026-01-14, 2026-01-16 to 2026-01-18.")


@pytest.mark.parametrize("seed", range(20))
def test_the_days_that_the_alarm_looks_at_are_those_for_which_a_file_is_owed(seed):
    chance, days = random.Random(seed), list(OperationalDay(DAY).through(OperationalDay(DAY) + 30))
    edits = sorted(chance.choice(days).start + seconds(chance.choice([0, 4000])) for _ in range(4))
    terms = (term_span(*sorted(day.date for day in chance.choices(days, k=2))) for _ in edits)
    history = ContractHistory(tuple(map(ContractVersion, edits, chance.choices("aab", k=4), terms)))
    assert missing_files._owed_days(history, days[25]) == [day.date for day in days[:26] if history.owes_file(day)]


def test_a_long_list_of_missing_days_is_shortened():
    message = missing_files._describe([DAY + timedelta(days) for days in range(0, 26, 2)])
    assert message.startswith("No settlement metering has been accepted for 13 days: 3 days from 2026-01-14 onwards, ")
    assert message.count(",") == 10


def test_an_older_stores_alarms_for_each_day_become_one_for_each_contract(settings):
    def raise_by_day(tx):
        for subject, day in (("A", 1), ("A", 2), ("A", 4), ("B", 1)):
            key = {"kind": "settlement_file_missing", "subject": subject, "about": f"2026-01-0{day}"}
            wording = {"party": "acme", "severity": "warning", "message": f"about {day}"}
            tx.execute(
                alarms.table.insert(), key | wording | {"closes_when_acknowledged": False, "raised_at": at("05:00")}
            )

    with closing(open_database(of_the_first_release(settings, raise_by_day))) as database:
        found = database.query(alarms.list_open, subjects=["A", "B"])
    assert [(alarm.subject, alarm.about, alarm.message) for alarm in found] == [
        ("A", "", "No settlement metering has been accepted for 3 days: 2026-01-01 to 2026-01-02, 2026-01-04."),
        ("B", "", "about 1"),
    ]


def test_no_file_is_expected_for_the_days_before_a_contract_was_registered(platform, provider):
    unit = Unit(platform, provider, start_date="2025-04-01")
    platform.go_to(at("06:00", 1))
    assert ["2026-01-13" in alarm["message"] for alarm in unit.alarms("settlement_file_missing")] == [True]

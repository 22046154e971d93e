"""An open alarm says what is so now."""

import pytest
from sqlalchemy import literal_column, select

from asdp.core.monitoring import alarms
from asdp.core.monitoring.alarms import AlarmKey, Severity
from tests.support.platform import ok
from tests.support.xml import MORNING, at, window

pytestmark = pytest.mark.one_store


def said(unit, kind):
    return [(each["severity"], each["message"]) for each in unit.alarms(kind)]


def test_a_lost_heartbeat_stops_saying_that_the_unit_is_dispatched_once_it_is_not(ready):
    dui = ready.run()
    ready.platform.wait(121)
    silence = "no valid reading has arrived since 07:00:00Z."
    assert said(ready, "heartbeat_lost") == [
        ("critical", f"The unit is dispatched, and its output is unknown: {silence}")
    ]
    ready.cease("manual")
    ok(ready.confirm(dui, "STOP"))
    assert said(ready, "heartbeat_lost") == [("warning", f"The unit cannot be dispatched: {silence}")]


def test_a_refused_cease_stops_saying_that_the_unit_may_be_running_once_its_meter_shows_none(ready):
    dui = ready.run()
    ready.cease("manual")
    ok(ready.confirm(dui, "STOP"))
    ready.platform.put_clock_at(at("07:03"))
    ok(ready.meter(10))
    ready.cease("manual")
    ok(ready.confirm(dui, "STOP", "REJECTED"))
    assert "it may still be running" in said(ready, "cease_refused")[0][1]
    ready.platform.wait(15)
    ok(ready.meter(0))
    assert said(ready, "cease_refused") == []


def test_an_alarm_about_output_quotes_the_latest_reading_and_stays_acknowledged(ready):
    ready.run()
    ready.platform.put_clock_at(at("07:11"))
    ok(ready.meter(0))
    (first,) = ready.alarms("under_delivery")
    ok(ready.platform.api("POST", f"/alarms/{first['id']}/acknowledge"))
    ready.platform.put_clock_at(at("07:12"))
    ok(ready.meter(6))
    (later,) = ready.alarms("under_delivery")
    assert (later["id"], later["message"]) == (first["id"], "It was delivering 6 MW of 10 after its response time.")
    assert later["acknowledged_at"]


def test_raising_an_alarm_again_updates_it_and_only_a_rise_in_severity_needs_a_new_acknowledgement(platform):
    def after(message, severity, **options):
        cause = AlarmKey(kind="test", subject=str(options))
        platform.database.commit(alarms.raise_alarm, cause, message, party="", severity=severity, **options)
        (found,) = platform.database.query(alarms.list_open, subjects=[cause.subject])
        if not options:
            platform.database.commit(alarms.acknowledge, found.id, actor="tests")
        return found.message, found.severity, found.acknowledged_at is not None

    assert after("one", Severity.WARNING) == ("one", "warning", False)
    assert after("two", Severity.WARNING) == ("two", "warning", True)
    assert after("three", Severity.CRITICAL) == ("three", "critical", False)
    assert after("four", Severity.WARNING) == ("four", "warning", True)
    assert after("grave", Severity.CRITICAL, closes_when_acknowledged=True) == ("grave", "critical", False)
    assert after("slight", Severity.WARNING, closes_when_acknowledged=True) == ("grave", "critical", False)


@pytest.mark.both_stores
def test_raising_an_alarm_that_already_says_the_same_writes_nothing_and_uses_no_id(platform):
    def writes(tx, subject="U", party="P"):
        """Return the alarm's id, and a value that changes whenever its row is written."""
        alarms.raise_alarm(tx, AlarmKey(kind="test", subject=subject), "Look", party=party, severity=Severity.CRITICAL)
        mark = literal_column("total_changes()" if tx.is_sqlite else "ctid::text")
        return tuple(tx.execute(select(alarms.table.c.id, mark).where(alarms.table.c.subject == subject)).one())

    with platform.database.write() as tx:
        first = writes(tx)
        assert writes(tx) == first
        assert writes(tx, "V")[0] == first[0] + 1
        assert writes(tx, party="Q")[0] == first[0]
        assert [each.party for each in alarms.list_open(tx, subjects=["U"])] == ["Q"]


def test_an_automatic_cease_of_a_unit_dispatched_singly_raises_an_alarm_that_names_the_cause(ready):
    ready.run()
    ready.declare(window(MORNING, 0))
    assert said(ready, "automatic_cease") == [
        ("critical", "The platform sent a STOP for its 10 MW, because it made an emergency redeclaration.")
    ]


def test_a_windows_end_raises_an_alarm_which_a_new_dispatch_closes(ready):
    ready.platform.go_to(at("12:50"))
    dui = ready.run()
    ready.platform.go_to(at("13:00"))
    ok(ready.confirm(dui, "STOP"))
    assert "a window in which it cannot be dispatched" in said(ready, "automatic_cease")[0][1]
    ready.platform.go_to(at("16:00"))
    ready.run()
    assert said(ready, "automatic_cease") == []


def test_an_automatic_stop_that_follows_an_operators_cease_raises_no_alarm(ready):
    dui = ready.run()
    ready.cease("manual")
    ok(ready.confirm(dui, "STOP", "REJECTED"))
    ready.declare(window(MORNING, 0))
    assert (ready.state, said(ready, "automatic_cease")) == ("stopping", [])

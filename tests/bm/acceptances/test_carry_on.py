"""The alarm for an acceptance that leaves its unit away from its FPN. It is 12:00, so the window ends at 13:30."""

import pytest

from tests.support.bm import BmUnit
from tests.support.margin import alarms_of
from tests.support.platform import ok
from tests.support.unit_snapshot import rates
from tests.support.xml import at, z


def today(time):
    return at(time, -1)


@pytest.fixture
def bmu(platform):
    return BmUnit(platform).prepare(mel=300, nto=2, ntb=4, rure=rates(10))


def confirmed(bmu, *points, **body):
    number = ok(bmu.instruct(*((today(time), level) for time, level in points), **body))["number"]
    ok(bmu.answer(number, "confirm"))


def reminders(bmu, time):
    bmu.platform.go_to(today(time))
    return [(it["severity"], it["raised_at"]) for it in alarms_of(bmu.platform, "bm_carry_on")]


def test_one_cut_at_the_windows_end_warns_then_turns_critical_and_closes_when_carried_on(bmu):
    confirmed(bmu, target_mw=160, minutes=90)
    assert reminders(bmu, "13:10") == []
    assert reminders(bmu, "13:15") == [("warning", z(today("13:11")))]
    assert reminders(bmu, "13:24") == [("critical", z(today("13:21")))]
    assert alarms_of(bmu.platform, "bm_carry_on")[0]["message"] == (
        f"Carry it on, or bring it back, by {z(today('13:26'))}. "
        f"Acceptance 1 ends at {z(today('13:30'))} with the unit at 160 MW, and it is then committed to 100 MW."
    )
    ok(bmu.instruct((today("13:30"), 160), (today("13:50"), 160), (today("13:55"), 100)))
    assert bmu.platform.get("/alarms") == []
    ok(bmu.answer(2, "reject"))
    assert reminders(bmu, "13:25") == [("critical", z(today("13:24")))]
    assert reminders(bmu, "13:30") == []


def test_it_closes_when_the_acceptance_is_withdrawn(bmu):
    ok(bmu.instruct((today("12:02"), 100), (today("12:08"), 160), (today("12:15"), 160)))
    assert len(reminders(bmu, "12:01")) == 1
    ok(bmu.answer(1, "withdraw"))
    assert bmu.platform.get("/alarms") == []


def test_an_emergency_instruction_is_watched_at_the_end_of_its_deemed_pair(bmu):
    confirmed(bmu, ("12:00", 100), ("12:01", 0), emergency=True)
    assert (reminders(bmu, "13:00"), len(reminders(bmu, "13:15"))) == ([], 1)


def test_there_is_none_if_the_unit_is_brought_back_or_its_next_pn_takes_over(bmu):
    confirmed(bmu, target_mw=160, minutes=10)
    assert reminders(bmu, "12:15") == []
    confirmed(bmu, target_mw=160, minutes=90)
    bmu.give(pn=[(today("13:30"), 160, today("14:00"), 160)])
    assert reminders(bmu, "13:25") == []


def test_a_long_notice_waits_for_the_gate_that_lets_it_be_carried_on(bmu):
    confirmed(bmu, target_mw=160, minutes=90)
    bmu.give(ntb=59)
    assert reminders(bmu, "12:31") == [("critical", z(today("12:30")))]

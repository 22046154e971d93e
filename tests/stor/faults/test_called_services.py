"""Platform faults in the services that the platform calls."""

import random
import re
from collections import Counter

import pytest

from tests.support.faults import add_fault, faulted, lefts
from tests.support.platform import ok
from tests.support.provider import soon
from tests.support.unit import Unit
from tests.support.xml import EVENING, window

DELIVERED = (None, "delivered")


def sent(unit):
    """The instructions that the provider has, once the platform has tried all that it means to."""
    unit.platform.wait()
    return [action for action, _ in unit.instructions]


def start_unsent(unit):
    dui = ok(unit.command("dispatch"))["dui"]
    assert sent(unit) == []
    return dui


def test_a_duplicate_stop_is_the_same_message_and_its_second_answer_changes_nothing(ready, platform):
    ready.run()
    add_fault(platform, "Instruction", "duplicate")
    dui = ready.cease("emergency")["DUI"]
    ok(ready.confirm(dui, "STOP"))
    assert sent(ready) == ["START", "STOP", "STOP"]
    assert faulted(platform, "Instruction") == [DELIVERED, *[("duplicate", "delivered")] * 2]
    copy, first, _ = platform.log(service="Instruction")
    assert platform.xml_of(copy) == platform.xml_of(first)
    ok(ready.confirm(dui, "STOP"))
    assert not ready.confirm(dui, "STOP", "REJECTED").ok
    assert ready.state == "recovering"


def test_a_refused_copy_is_not_retried_and_raises_no_alarm(ready, platform, provider):
    provider.behaviour["Instruction"] = lambda *_: 200 if len(ready.instructions) == 1 else 500
    add_fault(platform, "Instruction", "duplicate")
    ready.dispatch()
    assert sent(ready) == ["START", "START"]
    assert faulted(platform, "Instruction") == [("duplicate", "delivered"), ("duplicate", "undelivered")]
    assert not ready.alarms("instruction_undelivered")


def test_wrong_mw_is_logged_as_sent_and_the_dispatch_keeps_the_right_mw(ready, platform):
    add_fault(platform, "Instruction", "wrong_mw")
    start = ready.dispatch()
    assert (start["VolumeRequested"], ready.view["dispatched_mw"]) == ("11", 10)
    platform.wait()
    assert "VolumeRequested>11<" in platform.xml_of(platform.log(service="Instruction")[0])
    ok(ready.confirm(start["DUI"], "START", "ERROR", "DCS_Error2"))
    assert ready.alarms("error_lock")


def test_a_retry_does_not_keep_the_altered_fields(ready, platform, provider):
    ok(ready.edit(urls=provider.urls("Instruction")))
    add_fault(platform, "Instruction", "wrong_mw")
    start_unsent(ready)
    ok(ready.edit(urls=provider.urls()))
    assert soon(lambda: ready.got("Instruction"))[0]["VolumeRequested"] == "10"


def test_a_stale_stamp_is_two_minutes_early(ready, platform):
    add_fault(platform, "Instruction", "stale_stamp")
    assert ready.dispatch()["DateTimeStamp"].endswith("T06:58:00Z")


def test_a_dropped_start_is_never_sent_again_and_a_dropped_stop_is(ready, platform):
    add_fault(platform, "Instruction", "drop", count=2)
    start_unsent(ready)
    assert ready.alarms("instruction_undelivered")
    ready.cease("emergency")
    assert sent(ready) == ["STOP"]
    assert faulted(platform, "Instruction") == [("drop", "undelivered"), ("drop", "undelivered"), DELIVERED]


def test_a_jump_sends_a_delayed_message_at_its_time_with_its_first_stamp(ready, platform):
    add_fault(platform, "Instruction", "delay", delay_s=100)
    start_unsent(ready)
    platform.wait(99)
    assert faulted(platform, "Instruction") == [("delay", "sending")]
    platform.wait(11)
    assert [each["DateTimeStamp"][-9:] for each in ready.got("Instruction")] == ["07:00:00Z"]
    assert faulted(platform, "Instruction") == [("delay", "delivered")]
    assert "It left at 07:01:40Z." in platform.log(service="Instruction")[0]["why"]


def test_real_time_ends_a_wait_while_the_clock_is_frozen(ready, platform):
    add_fault(platform, "Instruction", "reorder", delay_s=0.1)
    assert ready.dispatch()["Instruction"] == "START"


def test_a_delayed_start_delays_no_cease_and_goes_when_its_fault_is_cleared(ready, platform):
    added = add_fault(platform, "Instruction", "delay", delay_s=3600)
    start_unsent(ready)
    ready.cease("emergency")
    assert sent(ready) == ["STOP"]
    ok(platform.api("DELETE", f"/sandbox/faults/{added['id']}"))
    assert sent(ready) == ["STOP", "START"]


def test_a_reordered_start_follows_its_stop_which_uses_none_of_the_count(ready, platform):
    add_fault(platform, "Instruction", "reorder", count=2, delay_s=3600)
    start_unsent(ready)
    ready.cease("emergency")
    assert sent(ready) == ["STOP", "START"]
    assert lefts(platform) == [1]


def test_a_held_message_survives_a_restart(ready, platform):
    add_fault(platform, "Instruction", "delay", delay_s=3600)
    start_unsent(ready)
    platform.stop()
    platform.start()
    assert sent(ready) == []
    ok(platform.api("DELETE", "/sandbox/faults"))
    assert sent(ready) == ["START"]


def test_a_fault_for_one_contract_leaves_the_others_alone(ready, platform, provider):
    other = Unit(platform, provider, "U-2")
    add_fault(platform, "RealtimeMeteringNack", "duplicate", contract_id=other.id, count=5)
    provider.received.clear()
    platform.wait(180)
    assert [len(unit.got("RealtimeMeteringNack")) for unit in (ready, other)] == [1, 2]


@pytest.mark.parametrize("seed", range(3))
def test_under_any_faults_nothing_is_lost_and_the_log_has_what_arrived(unit, platform, seed):
    chance, service = random.Random(seed), "AvailabilityConfirmation"
    for kind in chance.choices(["delay", "reorder", "duplicate", "stale_stamp"], k=5):
        add_fault(platform, service, kind, count=chance.randint(1, 2))
    for _ in range(10):
        ok(unit.send("Availability", window(EVENING, 10, 150)))
        platform.wait(chance.randint(1, 8))
    platform.wait(30)
    log, applied = platform.log(service=service), Counter()
    for fault in platform.get("/sandbox/faults"):
        applied[fault["kind"]] += fault["applied"] * (2 if fault["kind"] == "duplicate" else 1)
    assert Counter(entry["fault"] for entry in log if entry["fault"]) == +applied
    assert [entry["verdict"] for entry in log] == ["delivered"] * (10 + applied["duplicate"] // 2)
    logged = (re.search("DateTimeStamp>(.*?)<", platform.xml_of(entry))[1] for entry in log)
    assert sorted(logged) == sorted(each["DateTimeStamp"] for each in unit.got(service))

"""APScheduler's jobs on a live store, where only they can make anything happen. The system's clock is what moves."""

import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

import asdp_scheduler
from asdp.core import clock
from asdp.stor.jobs import create_jobs
from tests.support.platform import InProcess, ok, reasons
from tests.support.provider import soon
from tests.support.unit import Unit
from tests.support.xml import DAY, MORNING, at, seconds, window, z


@pytest.fixture
def system(monkeypatch):
    shown = SimpleNamespace(time=at("12:00", -1))
    monkeypatch.setattr(clock, "real_now", lambda: shown.time)
    return shown


@pytest.fixture
def live(settings, provider, system):
    """A unit at 07:00, declared for the morning."""
    platform = InProcess(settings, sandbox=False, run_scheduler=True)
    try:
        platform.add_provider()
        unit = Unit(platform, provider)
        unit.declare(window(MORNING, 10, 150))
        system.time = at("07:00")
        yield unit
    finally:
        platform.stop()


def stored_state(unit):
    return unit.platform.get(f"/units/{unit.id}/dispatches")[0]["state"]


def delivered(unit, count):
    soon(lambda: len(unit.platform.log(service="Instruction", verdict="delivered")) == count)


def test_a_live_clock_cannot_be_moved(live):
    assert live.platform.get("/clock")["sandbox"] is False
    assert reasons(live.platform.api("POST", "/clock", {"advance_s": 1})) == ["not_sandbox"]


def test_gates_close_silence_is_nacked_and_a_missing_file_is_noticed(live, system):
    gates = soon(lambda: live.platform.get(f"/units/{live.id}/gates?day={DAY}"))
    assert [each["closed_at"] for each in gates if each["mw"] == 10] == [z(at("04:30"))] * 2
    assert soon(lambda: live.got("RealtimeMeteringNack"))[0]["StartDateTime"] == z(at("05:00"))
    system.time = at("05:00", 2)
    assert str(DAY) in soon(lambda: live.alarms("settlement_file_missing"))[0]["message"]


def test_an_unconfirmed_start_times_out(live, system):
    live.dispatch()
    delivered(live, 1)
    system.time += seconds(121)
    soon(lambda: live.alarms("confirmation_timeout"))
    assert stored_state(live) == "failed"


def test_a_windows_end_brings_a_cease_when_mnzt_is_over_and_recovery_then_ends(live, system):
    system.time = at("12:58")
    dui = live.run()
    stop = live.next("Instruction", lambda: setattr(system, "time", at("13:03")))
    assert (stop["Instruction"], stop["DateTimeStamp"]) == ("STOP", z(at("13:03")))
    ok(live.confirm(dui, "STOP"))
    assert stored_state(live) == "recovering"
    system.time = at("13:08")
    soon(lambda: stored_state(live) == "finished")


def test_sweeps_that_run_side_by_side_do_each_thing_once(ready):
    platform, dui = ready.platform, ready.run()
    nacks = len(ready.got("RealtimeMeteringNack"))
    platform.put_clock_at(at("13:00"))
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda _: [job.run() for job in create_jobs(platform.database)], range(6)))
    platform.wait()
    assert ready.instructions == [("START", dui), ("STOP", dui)]
    assert len(ready.got("RealtimeMeteringNack")) == nacks + 1


def test_a_job_that_is_an_hour_late_still_runs():
    ran = threading.Event()
    with asdp_scheduler.running([]) as scheduler:
        scheduler.apscheduler.add_job(ran.set, next_run_time=datetime.now(UTC) - seconds(3600))
        assert ran.wait(30)


def test_reports_go_by_themselves_and_catch_up(live, system):
    soon(lambda: len(live.platform.get("/publications?dataset=NONBM")) == 13)
    system.time = at("07:05")
    (report,) = soon(lambda: live.platform.get("/publications?dataset=NONBM")[13:])
    assert (report["subject"], report["published"], report["due"]) == (f"{DAY}/14", z(at("07:05")), z(at("07:15")))

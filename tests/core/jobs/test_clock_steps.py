"""The system clock steps under a live platform whose timetable is running."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest
from apscheduler.schedulers import base
from sqlalchemy import select

from asdp.app import MARKETS
from asdp.core import clock
from asdp.core.auth import users
from asdp.core.clock import Clock
from asdp.core.concurrency.queues import BatchQueue
from asdp.core.db import follow_ups, installation
from asdp.core.errors import Unavailable
from asdp.core.jobs import clock_steps, retention, unfinished_imports
from asdp.core.jobs.scheduler import Job, JobScheduler
from asdp.core.outbox import repository as outbox_repository
from asdp.stor import recovery
from asdp.stor.availability import repository as availability_repository
from asdp.stor.metering import repository as metering_repository
from asdp.stor.metering import service as metering_service
from asdp.time.span import DAY as A_DAY
from asdp.time.span import HOUR, MINUTE
from asdp_scheduler import scheduler
from tests.support.agent import levels
from tests.support.bm import BmUnit
from tests.support.nodes import readiness
from tests.support.platform import InProcess, ok, reasons
from tests.support.provider import soon
from tests.support.settling import award, by_period
from tests.support.unit import Unit
from tests.support.visitor import Visitor
from tests.support.xml import EVENING, MORNING, at, seconds, window

NACK = "RealtimeMeteringNack"


class SystemClock:
    """The time of day as the platform and APScheduler read it."""

    def __init__(self, monkeypatch, shown):
        self.offset, self.stepped, system = shown - datetime.now(UTC), timedelta(0), self

        class Shifted(datetime):
            @classmethod
            def now(cls, tz=None):
                return datetime.now(tz) + system.offset + system.stepped

        for module in (clock, scheduler, base):
            monkeypatch.setattr(module, "datetime", Shifted)
        monkeypatch.setattr(installation, "has_been_down", lambda _: False)
        # The platform sees only `stepped` as a step, so that `passes` can stand for time that really goes by.
        monkeypatch.setattr(clock_steps, "_offset", lambda: self.stepped.total_seconds())

    def passes(self, length):
        self.offset += length

    def step(self, platform, length):
        before = len(steps(platform))
        self.stepped += length
        soon(lambda: len(steps(platform)) > before)


def steps(platform):
    return platform.get("/audit?subject=System clock")


@pytest.fixture
def system(monkeypatch):
    return SystemClock(monkeypatch, at("12:00", -1))


@pytest.fixture
def live(settings, provider, system):
    """A unit at 09:00, declared for the morning, with a heartbeat."""
    platform = InProcess(settings, sandbox=False, run_scheduler=True)
    try:
        platform.add_provider()
        unit = Unit(platform, provider)
        unit.declare(window(MORNING, 10, 150))
        system.passes(at("09:00") - platform.now)
        soon(lambda: unit.got(NACK))
        ok(unit.meter())
        provider.received.clear()
        yield unit
    finally:
        platform.stop()


def stamp(message, name="DateTimeStamp"):
    return datetime.fromisoformat(message[name])


def test_only_a_step_changes_the_offset_from_the_monotonic_clock(monkeypatch):
    watcher, real_now = clock_steps.ClockStepMonitor(None, None), clock.real_now
    assert not watcher.pending()
    monkeypatch.setattr(clock_steps, "real_now", lambda: real_now() - seconds(2))
    assert watcher.pending()


def test_a_silent_unit_gets_its_nack_on_time_after_a_step_back(live, system):
    system.passes(seconds(100))
    system.step(live.platform, -HOUR)
    assert (live.got(NACK), live.view["dispatchable"]) == ([], True)
    system.passes(seconds(21))
    (nack,) = soon(lambda: live.got(NACK))
    assert seconds(120) <= stamp(nack, "EndDateTime") - stamp(nack, "StartDateTime") < seconds(150)
    (alarm,) = (each for each in live.platform.get("/alarms") if each["kind"] == "clock_stepped")
    assert ("stepped back by 1 h" in alarm["message"], readiness(live.platform)) == (True, 200)


def test_a_lost_heartbeat_stays_lost_and_the_next_reading_is_the_latest(live, system):
    system.passes(10 * MINUTE)
    soon(lambda: live.got(NACK))
    system.step(live.platform, -9 * MINUTE)
    assert reasons(live.command("dispatch")) == ["no_heartbeat"]
    ok(live.meter(0.5))
    system.step(live.platform, -HOUR)
    system.passes(seconds(15))
    ok(live.meter(0.25))
    assert live.view["meter_mw"] == 0.25


@pytest.fixture
def fleet(live, provider, monkeypatch):
    """Three units with heartbeats, which are repaired one at a time."""
    monkeypatch.setattr(recovery, "REPAIRED_AT_ONCE", 1)
    units = [live, *(Unit(live.platform, provider, name) for name in ("U-2", "U-3"))]
    for unit in units:
        ok(unit.meter())
    return units


def heard_at(platform):
    return [beat.heard_at for _, beat in sorted(platform.database.query(metering_repository.get_heartbeats).items())]


def test_a_fleet_is_repaired_in_batches_between_which_a_cease_is_taken_but_no_reading(fleet, system, monkeypatch):
    live, go_on, write_in_turn = fleet[0], threading.Event(), follow_ups.write_in_turn
    platform, dui = live.platform, live.run()
    before = heard_at(platform)
    monkeypatch.setattr(follow_ups, "write_in_turn", lambda database: go_on.wait(30) and write_in_turn(database))
    with ThreadPoolExecutor(1) as thread:
        system.step(platform, -HOUR)
        reading = thread.submit(fleet[2].meter, 0.5)
        assert live.next("Instruction", lambda: ok(live.command("cease", kind="emergency")))["DUI"].endswith(dui)
        assert (heard_at(platform), reading.done()) == (before, False)
        go_on.set()
        ok(reading.result())
    assert (heard_at(platform)[:2], fleet[2].view["meter_mw"]) == ([moment - HOUR for moment in before[:2]], 0.5)
    system.step(platform, HOUR)
    soon(lambda: heard_at(platform)[:2] == before[:2])


def test_a_job_finishes_the_batches_that_a_crash_left(fleet, system, monkeypatch):
    platform = fleet[0].platform
    before = heard_at(platform)
    with monkeypatch.context() as crashed:
        crashed.setattr(follow_ups, "run_queued", lambda *_: None)
        system.step(platform, -HOUR)
        platform.stop()
    monkeypatch.setattr(installation, "clock_step_while_down", lambda _: None)
    platform.start()
    soon(lambda: heard_at(platform) == [moment - HOUR for moment in before])


def fail_between_batches(_database):
    raise Unavailable("the connection was lost")


@pytest.mark.parametrize("restart", [False, True])
def test_a_reading_waits_for_the_batches_that_a_failure_left(fleet, system, monkeypatch, restart):
    live = fleet[0]
    system.passes(10 * MINUTE)
    soon(lambda: live.got(NACK))
    monkeypatch.setattr(installation, "clock_step_while_down", lambda _: None)
    monkeypatch.setattr(unfinished_imports, "follow_ups", SimpleNamespace(run_queued=lambda *_: None))
    with monkeypatch.context() as failing:
        failing.setattr(follow_ups, "write_in_turn", fail_between_batches)
        system.step(live.platform, -HOUR)
        assert live.meter().status_code == 503
        if restart:
            live.platform.stop()
    if restart:
        live.platform.start()
    ok(live.meter(0.5))
    assert timedelta(0) <= live.platform.now - heard_at(live.platform)[0] < MINUTE
    assert live.view["meter_mw"] == 0.5


def test_a_lost_heartbeat_stays_lost_if_the_clock_is_corrected_before_its_batch(fleet, system, monkeypatch):
    live, go_on, write_in_turn = fleet[0], threading.Event(), follow_ups.write_in_turn
    system.passes(10 * MINUTE)
    soon(lambda: live.got(NACK))
    monkeypatch.setattr(follow_ups, "write_in_turn", lambda database: go_on.wait(30) and write_in_turn(database))
    system.step(live.platform, -HOUR)
    system.stepped += HOUR
    go_on.set()
    soon(lambda: len(steps(live.platform)) == 2)
    ok(fleet[2].meter())  # It waits for the last batch.
    assert reasons(live.command("dispatch")) == ["no_heartbeat"]


def test_a_reading_that_was_queued_during_a_step_back_leaves_no_heartbeat_in_the_future(live, system, monkeypatch):
    gather, queued, repaired = BatchQueue._gather, threading.Event(), threading.Event()

    async def held_up(queue):
        queued.set()
        await asyncio.to_thread(repaired.wait, 30)
        await gather(queue)

    monkeypatch.setattr(BatchQueue, "_gather", held_up)
    with ThreadPoolExecutor(1) as thread:
        thread.submit(live.meter)
        queued.wait(30)
        system.step(live.platform, -HOUR)
        repaired.set()
    assert heard_at(live.platform)[0] <= live.platform.now


def test_a_step_while_the_platform_is_down_is_found_at_its_start(live, system):
    soon(
        lambda: live.platform.database.query(lambda tx: tx.scalar(select(installation.table.c.awake_at))) > at("09:00")
    )
    live.platform.stop()
    system.stepped -= HOUR
    live.platform.start()
    assert live.platform.database.query(metering_repository.get_heartbeats)[live.id].heard_at <= live.platform.now
    system.passes(seconds(121))
    soon(lambda: live.got(NACK))


@pytest.mark.parametrize(("corrected", "hour"), [(False, "08"), (True, "09")])
def test_a_dispatch_keeps_its_length_and_its_stop_follows_its_start(live, system, corrected, hour):
    dui = live.run()
    system.passes(4 * MINUTE)
    system.step(live.platform, -HOUR)
    if corrected:
        system.step(live.platform, HOUR)
    assert reasons(live.command("cease")) == ["mnzt"]
    system.passes(at(f"{hour}:20") - live.platform.now)
    live.cease()
    ok(live.confirm(dui, "STOP"))
    system.passes(6 * MINUTE)
    soon(lambda: live.platform.get(f"/units/{live.id}/dispatches")[0]["state"] == "finished")
    # From 8 minutes after the START, 2 minutes of ramp up, 10 at 10 MW, and 2 of ramp down.
    assert sum(row["instructed_mwh"] for row in live.platform.extract("volumes")) == 2


def history(platform):
    with platform.database.read() as tx:
        return [
            tx.execute(select(it).order_by(it.c.id)).all()
            for it in (metering_repository.heartbeat_gaps_table, availability_repository.declarations_table)
        ]


def downtime_in_all(platform):
    return sum((each.length for each in platform.database.query(installation.list_ended_downtimes)), timedelta(0))


def restart_with_a_step(platform, system, step):
    soon(lambda: abs(platform.database.query(installation._last_awake) - platform.now) < seconds(3))
    platform.stop()
    system.stepped += step
    platform.start()


@pytest.mark.parametrize("at_a_start", [(False, False), (True, False), (True, True)])
def test_a_slow_clock_that_is_put_right_changes_no_past_money(live, system, at_a_start):
    platform, slow_by = live.platform, 30 * A_DAY
    ok(award(live))
    system.passes(at("23:00") - platform.now)
    soon(lambda: live.got(NACK))
    ok(live.meter())
    pay, before = by_period(live, "payments", "availability_gbp"), history(platform)
    assert 0 < sum(pay.values()) < 2
    for step, restart in zip((-slow_by, slow_by), at_a_start, strict=True):
        restart_with_a_step(platform, system, step) if restart else system.step(platform, step)
        assert history(platform)[0] == before[0]
    assert (by_period(live, "payments", "availability_gbp"), history(platform)) == (pay, before)
    assert downtime_in_all(platform) < MINUTE


def test_an_outage_that_a_slow_clock_caused_is_not_charged(live, system):
    platform = live.platform
    system.step(platform, -HOUR)
    system.passes(5 * MINUTE)
    soon(lambda: live.got(NACK))
    system.step(platform, HOUR)
    ok(live.meter())
    latest = history(platform)[0][-1]
    assert (latest.since > at("09:05"), latest.until - latest.since < MINUTE) == (True, True)


def test_a_fast_clock_that_is_put_right_leaves_no_downtime_to_come(live, system):
    system.step(live.platform, 30 * A_DAY)
    system.step(live.platform, -30 * A_DAY)
    assert downtime_in_all(live.platform) < MINUTE


def test_a_start_still_times_out_after_a_step_back(live, system):
    live.dispatch()
    soon(lambda: live.platform.log(service="Instruction", verdict="delivered"))
    system.step(live.platform, -HOUR)
    system.passes(seconds(121))
    soon(lambda: live.alarms("confirmation_timeout"))


def test_a_step_forward_blames_nobody(live, system):
    live.dispatch()
    soon(lambda: live.platform.log(service="Instruction", verdict="delivered"))
    system.step(live.platform, HOUR)
    soon(lambda: live.platform.database.query(metering_repository.due_heartbeats) == {})
    assert (live.got(NACK), live.alarms("confirmation_timeout"), live.state) == ([], [], "starting")
    system.passes(seconds(121))
    soon(lambda: live.got(NACK))


def test_a_job_that_has_already_begun_when_the_clock_steps_is_not_given_the_new_time(platform):
    stepped, times = [], []

    def run():
        times.append(platform.database.commit(lambda tx: tx.now))
        stepped.append(True)
        times.append(platform.database.commit(lambda tx: tx.now))

    async def schedule():
        async with JobScheduler([Job(name="job", run=run, next_due=None)], Clock(), lambda: bool(stepped)).running(
            None
        ):
            await asyncio.to_thread(soon, lambda: stepped)

    asyncio.run(schedule())
    assert times == [platform.now]


def test_timers_go_on_after_a_step_forward_of_years(system):
    ran = []
    with scheduler.running([scheduler.Task("note", lambda: ran.append(clock.real_now()), 0.5)]):
        system.stepped += 3650 * A_DAY
        soon(lambda: ran and ran[-1] > at("00:00", 3000))


def test_what_is_submitted_after_a_step_back_replaces_what_came_before(live, system):
    unit = BmUnit(live.platform)
    for mw in (7, 8):
        live.declare(window(EVENING, None, mw))
        unit.give(pn=[(at("10:00"), mw, at("10:30"), mw)])
        system.step(live.platform, -HOUR)
    system.passes(EVENING[0] - live.platform.now)
    assert (live.view["price"], levels(live.platform)) == (8, [8])


def test_retries_and_sessions_are_not_prolonged_by_a_step_back(live, provider, system):
    platform = live.platform
    Visitor(platform, platform.add_user("viewer"))
    live.run()
    provider.answers("Instruction", 503)
    live.cease("emergency")
    soon(lambda: platform.database.query(lambda tx: tx.scalar(select(outbox_repository.table.c.retry_at))))
    provider.behaviour.clear()
    system.step(platform, -HOUR)
    soon(lambda: len(platform.log(service="Instruction", verdict="delivered")) == 2)
    expiry = platform.database.query(lambda tx: tx.scalar(select(users.sessions_table.c.expires_at)))
    assert expiry <= platform.now + users.SESSION_LIFETIME


def test_retention_waits_until_a_step_is_acknowledged(live, system):
    platform = live.platform
    settings = platform.settings.model_copy(update={"keep_messages_days": 7})
    sweep = retention.create_retention_job(platform.database, settings, MARKETS.recovery).run
    system.step(platform, 8 * A_DAY)
    sweep()
    assert platform.log(service="Availability")
    (alarm,) = (each for each in platform.get("/alarms") if each["kind"] == "clock_stepped")
    ok(platform.api("POST", f"/alarms/{alarm['id']}/acknowledge"))
    sweep()
    assert not platform.log(service="Availability")


def test_a_node_is_not_ready_while_a_timer_keeps_failing_or_none_is_started(live, system, monkeypatch):
    monkeypatch.setattr(scheduler, "STALLED_AFTER_S", 1.5)
    with monkeypatch.context() as patch:
        patch.setattr(metering_service, "review_heartbeats", None)
        system.passes(seconds(121))
        soon(lambda: "not running (heartbeats)" in live.platform.request("GET", "/readyz").text)
    soon(lambda: readiness(live.platform) == 200)
    monkeypatch.setattr(base.BaseScheduler, "_process_jobs", lambda _: 0.5)
    soon(lambda: readiness(live.platform) == 503)

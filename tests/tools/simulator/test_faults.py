"""Each way of going wrong, as a real platform sees it."""

import asyncio
from contextlib import AsyncExitStack
from contextvars import ContextVar
from dataclasses import replace
from datetime import timedelta
from decimal import Decimal

import pytest

from asdp.core.web import server
from asdp.provider import Login
from asdp.stor.contracts import service as contract_service
from asdp.stor.rules.calendar import Calendar
from asdp.time.days import OperationalDay
from asdp.time.span import NEVER, Span
from asdp.tools.simulator.fleet import DailySchedule, Fleet
from asdp.tools.simulator.unit import ActiveFault, FaultKind, SimulationContext
from tests.support.contract import CONTRACT
from tests.support.platform import ok
from tests.support.xml import CALLBACK_LOGIN, DAY, LOGIN, at, seconds

pytestmark = pytest.mark.one_store

QUICK = replace(CONTRACT.dynamics, response_time_min=Decimal(1), mnzt_min=Decimal(0), ramp_up_mw_per_min=Decimal(10))


class Rig:
    """One unit of 10 MW, which the platform's clock waits for."""

    def __init__(self, platform):
        self.platform, self.stack, self.events, self.lag = platform, AsyncExitStack(), [], timedelta(0)

    def run(self, work):
        return asyncio.run_coroutine_threadsafe(work, self.platform._loop).result()

    async def open(self):
        database, listener = self.platform.database, self.stack.enter_context(server.listen("127.0.0.1", 0))
        called_back = ContextVar("called_back", default=False)

        def now():
            """As with `asdp simulate`, a callback sees the right time even when the fleet has fallen behind."""
            return database.clock.now() - self.lag * (not called_back.get())

        async def callbacks(scope, receive, send):
            called_back.set(True)
            await self.fleet(scope, receive, send)

        world = SimulationContext(url=self.platform.url, now=now, calendar=Calendar, on_event=self.events.append)
        self.fleet = await self.stack.enter_async_context(Fleet(server.url_of(listener), world))
        await self.stack.enter_async_context(server.serving(callbacks, listener))
        contract = replace(CONTRACT, dynamics=QUICK, end_date=DAY + timedelta(days=9))
        logins = Login(*LOGIN), Login(*CALLBACK_LOGIN)
        self.unit = await self.fleet.add(contract, lambda _: (Decimal(10), Decimal(150)), *logins)
        await database.commit_async(contract_service.put_contract, self.unit.contract, actor="tests")
        await self.fleet.declare([OperationalDay(DAY)])

    def has(self, *faults):
        self.fleet.set_faults("U-1", faults)
        self.platform.wait()

    def order(self, verb):
        ok(self.platform.api("POST", f"/units/U-1/{verb}", {}))
        self.platform.wait()

    def skip_to(self, moment):
        self.platform.put_clock_at(moment)
        self.platform.wait()

    def shown(self, *names):
        unit = self.platform.get("/units/U-1")
        return tuple(unit[name] for name in names)

    @property
    def alarms(self):
        return {each["kind"] for each in self.platform.get("/alarms")}

    def accepted(self, service):
        return len(self.platform.log(service=service, verdict="accepted"))


@pytest.fixture
def rig(platform):
    rig = Rig(platform)
    rig.run(rig.open())
    platform.wait()
    platform.put_clock_at(at("07:00"))
    platform.parts.clock_driver.follower = DailySchedule(rig.fleet)
    platform.wait()
    assert (rig.shown("dispatchable"), rig.alarms) == ((True,), set())
    yield rig
    platform.parts.clock_driver.follower = None
    rig.run(rig.stack.aclose())


@pytest.mark.parametrize(
    ("fault", "state", "mw", "alarms"),
    [
        (None, "running", 10, set()),
        ("reject", "idle", 0, {"start_rejected"}),
        ("error", "idle", 0, {"error_lock"}),
        ("ignore", "idle", 0, {"confirmation_timeout"}),
        ("confirm_late", "idle", 10, {"confirmation_timeout", "late_confirmation", "uninstructed_output"}),
        ("under_deliver", "running", 5, {"under_delivery"}),
        ("fall_silent", "idle", 0, {"confirmation_timeout", "heartbeat_lost"}),
    ],
)
def test_what_comes_of_a_start(rig, fault, state, mw, alarms):
    rig.has(*filter(None, [fault]))
    rig.order("dispatch")
    rig.platform.wait(165)
    assert (rig.shown("state", "meter_mw"), rig.alarms) == ((state, mw), alarms)


def test_a_confirmation_that_is_late_but_within_the_limit_is_taken_at_its_time(rig):
    rig.unit.faults.append(ActiveFault(FaultKind.CONFIRM_LATE, Span(at("07:00"), NEVER), length=seconds(100)))
    rig.order("dispatch")
    rig.platform.wait(99)
    assert rig.shown("state") == ("starting",)
    rig.platform.wait(1)
    assert (rig.shown("state"), rig.alarms) == (("running",), set())


def test_a_unit_runs_on_through_a_stop_that_it_rejects_or_ignores_until_it_listens_again(rig):
    rig.order("dispatch")
    rig.platform.wait(60)
    rig.has("reject")
    rig.order("cease")
    assert rig.alarms == {"cease_refused"}
    rig.has("ignore")
    rig.order("cease")
    rig.platform.wait(150)
    assert rig.shown("state", "meter_mw") == ("recovering", 10)
    rig.has()
    rig.platform.wait(150)
    assert rig.shown("meter_mw") == (0,)


@pytest.mark.parametrize(("drift_s", "reasons"), [(150, ["no_heartbeat"]), (-61, ["no_heartbeat"]), (40, [])])
def test_a_drift_of_over_a_minute_costs_the_heartbeat_until_it_ends(rig, drift_s, reasons):
    rig.unit.faults.append(ActiveFault(FaultKind.DRIFT, Span(at("07:00"), at("07:02:30")), length=seconds(drift_s)))
    rig.platform.wait(135)
    assert rig.shown("reasons") == (reasons,)
    rig.platform.wait(15)
    assert rig.shown("reasons") == ([],)


def test_a_withdrawal_stops_a_running_unit_and_follows_it_into_the_next_window(rig):
    rig.order("dispatch")
    rig.has("withdraw")
    rig.platform.wait()
    assert (rig.shown("state", "mw"), rig.alarms) == (("recovering", 0), {"automatic_cease"})
    rig.skip_to(at("13:00"))
    assert "withdrawn" in rig.shown("why")[0][0]
    rig.has()
    rig.skip_to(at("16:00"))
    assert rig.shown("reasons") == ([],)
    assert rig.unit.problems == 0


def test_what_a_silent_unit_did_not_send_goes_when_it_speaks_again(rig):
    rig.has("fall_silent", "withdraw")
    rig.has("withdraw")
    assert rig.shown("reasons") == (["no_mw"],)
    rig.has("fall_silent")
    rig.skip_to(at("05:05", 1))
    declarations = rig.accepted("Availability")
    assert rig.accepted("SettlementMetering") == 0
    rig.has()
    assert (rig.accepted("SettlementMetering"), rig.accepted("Availability")) == (1, declarations + 1)


def test_what_was_rejected_for_its_stamp_goes_again_after_a_good_reading(rig):
    rig.lag = seconds(600)
    rig.skip_to(at("05:15", 1))
    assert len(rig.platform.log(verdict="rejected")) == 2
    assert "its declaration was rejected: AS_Error9 (the two clocks differ)" in [event.text for event in rig.events]
    rig.lag = seconds(0)
    rig.platform.wait(15)
    assert rig.accepted("SettlementMetering") == 1
    assert rig.platform.extract("declarations", DAY + timedelta(days=2))


def test_after_a_long_absence_it_declares_what_it_still_can_and_files_only_yesterday(rig):
    rig.skip_to(at("12:00", 5))
    rig.skip_to(at("17:00", 5))
    assert (rig.shown("reasons"), len(rig.platform.log(service="SettlementMetering"))) == (([],), 1)

"""`asdp.testing`, as a provider's tests use it."""

import asyncio
import base64
import json
import socket
import urllib.request
from contextlib import asynccontextmanager
from dataclasses import astuple
from datetime import UTC, datetime, timedelta

import pytest
from fastapi import FastAPI

from asdp.provider import Callbacks, Client, Login, Response
from asdp.testing import SandboxError, start_sandbox

MORNING = datetime(2026, 1, 14, 7, tzinfo=UTC)


def answering(sandbox, response, contract_id="GEN-1"):
    client = Client(sandbox.url, sandbox.login, now=sandbox.clock.now)
    return Callbacks(client, sandbox.callback_login, contracts=[contract_id], on_instruction=lambda _: response)


@pytest.mark.parametrize("run", range(2))
def test_each_test_begins_with_nothing_at_the_real_time(asdp_sandbox, run):
    assert (asdp_sandbox.api("GET", "/units"), asdp_sandbox.messages()) == ([], [])
    assert abs(asdp_sandbox.clock.now() - datetime.now(UTC)) < timedelta(seconds=30)
    asdp_sandbox.clock.set(MORNING)
    asdp_sandbox.add_contract(ready=True).dispatch()


def test_a_dispatch_and_its_messages_can_be_read_back(asdp_sandbox):
    unit, other = asdp_sandbox.add_contract("Gen #1", ready=True), asdp_sandbox.add_contract("GEN-2", ready=True)
    dui = unit.dispatch()
    start = unit.wait_for("Instruction")
    assert (unit.state, other.state, other.messages()) == ("running", "idle", [])
    assert unit.verdicts() == asdp_sandbox.verdicts() == ["delivered", "accepted"]
    assert (start.direction, start.provider, dui in start.xml) == ("out", "provider", True)
    assert unit.cease() == dui


@pytest.mark.parametrize("time", ["04:59:59", "05:59:59", "12:59:59"])
def test_a_test_that_runs_into_the_next_window_or_day_is_not_disturbed(asdp_sandbox, time):
    asdp_sandbox.reset(f"2026-01-14T{time}Z")
    unit = asdp_sandbox.add_contract(ready=True)
    unit.dispatch()
    asdp_sandbox.clock.advance(60)
    assert (unit.state, asdp_sandbox.alarms()) == ("running", [])


def test_a_heartbeat_is_kept_through_a_jump_until_it_is_dropped(asdp_sandbox):
    asdp_sandbox.reset(MORNING)
    unit = asdp_sandbox.add_contract()
    unit.make_ready(mw=5, price=99.5)
    unit.keep_heartbeat()
    asdp_sandbox.clock.advance(timedelta(hours=3))
    assert [unit.show()[name] for name in ("reasons", "mw", "price")] == [[], 5, 99.5]
    unit.drop_heartbeat()
    asdp_sandbox.clock.advance(180)
    assert unit.wait_for("RealtimeMeteringNack").verdict == "delivered"
    with pytest.raises(SandboxError, match="no valid reading") as refusal:
        unit.dispatch()
    assert (refusal.value.status, refusal.value.reasons) == (409, ["no_heartbeat"])


def test_an_instruction_that_is_not_accepted_fails_the_test_with_the_cause(asdp_sandbox):
    rejecting = asdp_sandbox.add_contract("GEN-1", answering(asdp_sandbox, Response.REJECTED), ready=True)
    silent = asdp_sandbox.add_contract("GEN-2", answering(asdp_sandbox, None, "GEN-2"), ready=True)
    with pytest.raises(AssertionError, match="the START of GEN-1 was not accepted: rejected"):
        rejecting.dispatch()
    with pytest.raises(AssertionError, match=r"after 0\.1 s, GEN-2 has not confirmed its START"):
        silent.dispatch(timeout=0.1)
    with pytest.raises(
        AssertionError, match="has 0 of the 1 expected: service=DispatchConfirmation, contract_id=GEN-2"
    ):
        silent.wait_for("DispatchConfirmation", timeout=0)
    with pytest.raises(SandboxError, match="service: it is not one of"):
        asdp_sandbox.wait_for("Instructions")


def test_a_second_provider_has_its_own_login_and_token(asdp_sandbox):
    asdp_sandbox.add_contract("GEN-1")
    asdp_sandbox.add_provider(Login("other", "its password"))
    asdp_sandbox.add_contract("GEN-2", provider="other", ready=True).dispatch()
    for provider, expected in ((None, "GEN-1"), ("other", "GEN-2")):
        units = asdp_sandbox.api("GET", "/units", token=asdp_sandbox.add_token("provider", provider=provider))
        assert [unit["contract_id"] for unit in units] == [expected]


def test_a_control_point_answers_a_bm_units_acceptance(asdp_sandbox):
    unit = asdp_sandbox.add_bm_unit()
    unit.make_ready(price=60)
    number = unit.instruct(40)["number"]
    with pytest.raises(AssertionError, match="has no answer"):
        unit.wait_for_answer(number, timeout=0)
    login = base64.b64encode(":".join(astuple(asdp_sandbox.agent_login)).encode()).decode()
    address = f"{asdp_sandbox.url}/bm/v1/instructions/UNIT-1/{number}/confirm"
    request = urllib.request.Request(address, method="POST", headers={"Authorization": f"Basic {login}"})
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as reply:
        assert json.load(reply)["number"] == number
    assert unit.wait_for_answer(number) == "confirmed"


def test_an_application_is_served_once_with_its_start_and_its_end(asdp_sandbox):
    events = []

    @asynccontextmanager
    async def lifespan(_):
        events.append("start")
        yield
        events.append("end")

    app = FastAPI(lifespan=lifespan)
    app.mount("/stor", answering(asdp_sandbox, Response.ACCEPTED))
    assert asdp_sandbox.serve(app) == asdp_sandbox.serve(app)
    asdp_sandbox.add_contract("GEN-1", asdp_sandbox.serve(app) + "stor/", ready=True).dispatch()
    asdp_sandbox.reset()
    assert events == ["start", "end"]


def test_an_application_that_cannot_start_is_an_error(asdp_sandbox):
    @asynccontextmanager
    async def lifespan(_):
        raise RuntimeError("no plant")
        yield

    with pytest.raises(SandboxError, match="failed to start"):
        asdp_sandbox.serve(FastAPI(lifespan=lifespan))


@pytest.mark.slow
def test_a_sandbox_that_cannot_start_says_why():
    with (
        pytest.raises(SandboxError, match="ASDP_CONFIRM_WITHIN_S"),
        start_sandbox(settings={"ASDP_CONFIRM_WITHIN_S": "never"}),
    ):
        pass


def test_a_wait_for_a_confirmation_says_why_it_was_refused_or_never_sent(asdp_sandbox):
    client = Client(asdp_sandbox.url, Login("provider", "mistyped"))
    mistyped = Callbacks(
        client, asdp_sandbox.callback_login, contracts=["GEN-1"], on_instruction=lambda _: Response.ACCEPTED
    )
    with pytest.raises(AssertionError, match=r"its START\. The last message: .* DispatchConfirmation .*: refused"):
        asdp_sandbox.add_contract("GEN-1", mistyped, ready=True).dispatch(timeout=1.5)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        unit = asdp_sandbox.add_contract("GEN-2", f"http://127.0.0.1:{closed.getsockname()[1]}/", ready=True)
        with pytest.raises(AssertionError, match=r"Instruction GEN-2: undelivered.*connection refused"):
            unit.dispatch(timeout=0.5)


@pytest.mark.parametrize("now", [MORNING, datetime(2026, 7, 14, 23, 30, tzinfo=UTC)])
def test_a_units_own_readings_are_listed_and_a_wait_for_them_in_the_log_says_so(asdp_sandbox, now):
    asdp_sandbox.clock.set(now)
    asdp_sandbox.add_contract("GEN-2", ready=True)
    unit = asdp_sandbox.add_contract()

    async def meter():
        async with Client(asdp_sandbox.url, asdp_sandbox.login, now=lambda: now) as client:
            await client.meter(unit.id, 3.5, now)

    asyncio.run(meter())
    assert [(datetime.fromisoformat(each["time"]), each["mw"]) for each in unit.readings()] == [(now, 3.5)]
    with pytest.raises(AssertionError, match=r"not logged: .*readings\(\)"):
        unit.wait_for("RealtimeMetering", timeout=0)


@pytest.mark.parametrize("app", [9000, lambda environ, start_response: []])
def test_what_is_neither_a_url_nor_an_asgi_application_is_refused_at_once(asdp_sandbox, app):
    with pytest.raises(TypeError, match=r"is not an ASGI application: .* give its URL"):
        asdp_sandbox.add_contract("GEN-1", app)


@pytest.mark.parametrize("path", ["units", "/api/v1/units"])
def test_a_path_that_is_not_under_the_api_is_explained(asdp_sandbox, path):
    with pytest.raises(ValueError, match="after /api/v1, such as '/units'"):
        asdp_sandbox.api("GET", path)


def test_a_provider_is_not_told_that_a_viewer_could_dispatch(asdp_sandbox):
    asdp_sandbox.add_contract()
    with pytest.raises(SandboxError, match="only for the system operator's staff, and not for the role provider"):
        asdp_sandbox.api("POST", "/units/GEN-1/dispatch", token=asdp_sandbox.add_token("provider"))

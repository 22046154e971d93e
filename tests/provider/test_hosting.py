"""`Callbacks`, through its public names, called by a platform."""

import asyncio
import logging
import socket
from contextlib import asynccontextmanager

import pytest
import requests
import uvicorn
from fastapi import FastAPI

from asdp.provider import Action, Callbacks, Client, Fault, Login, Response
from tests.support.platform import ok
from tests.support.provider import SERVICES, soon
from tests.support.xml import CALLBACK_LOGIN, DAY, LOGIN, MORNING, at, tags, wrap

pytestmark = pytest.mark.one_store

off_loop = asyncio.to_thread


async def accept(_):
    return Response.ACCEPTED


def fail(*_):
    raise RuntimeError("the plant is on fire")


def callbacks_for(client, **options):
    return Callbacks(client, Login(*CALLBACK_LOGIN), **{"contracts": ["U-1"], "on_instruction": accept} | options)


async def point(unit, url):
    ok(await off_loop(unit.edit, urls=dict.fromkeys(SERVICES, url)))


async def dispatch(unit, url):
    """Returns once the START has been delivered."""
    await point(unit, url)
    ok(await off_loop(unit.command, "dispatch"))
    await off_loop(soon, lambda: unit.platform.log(service="Instruction", verdict="delivered"))


def instruct(provider, **options):
    """One START, with `provider` standing in for the platform. Gives the problems that were reported."""
    client, problems = Client(provider.url, Login(*LOGIN), now=lambda: at("07:00")), []
    head = tags(ServiceType="STOR", ContractID="U-1", DUI="D1", VolumeRequested=10, Instruction="START")

    async def live():
        async with callbacks_for(client, **{"on_problem": problems.append} | options).serving(port=0) as url:
            ok(await post(url, wrap("Instruction", head + tags(DateTimeStamp=at("07:00")), CALLBACK_LOGIN)))

    asyncio.run(live())
    return problems


async def post(url, body):
    with requests.Session() as session:
        session.trust_env = False
        return await off_loop(session.post, url, data=body)


@asynccontextmanager
async def under_uvicorn(app):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        server = uvicorn.Server(uvicorn.Config(app, lifespan="on", ws="none", log_config=None))
        task = asyncio.create_task(server.serve([listener]))
        try:
            yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            server.should_exit = True
            await task


def test_a_day_in_the_life_reaches_each_handler(unit, platform, client):
    seen, problems = [], []

    async def on_instruction(instruction):
        seen.append((instruction.action, instruction.mw))
        return Response.ACCEPTED

    async def live():
        callbacks = callbacks_for(
            client,
            on_instruction=on_instruction,
            on_notice=lambda notice: seen.append(type(notice).__name__),
            on_problem=problems.append,
        )

        async def settle(seconds=0):
            await off_loop(platform.wait, seconds)
            await callbacks.idle()

        async with callbacks.serving(port=0) as url:
            await point(unit, url)
            with pytest.raises(Fault):  # Refused in the same second as the next, so it has the same stamp.
                await client.declare("U-1", [MORNING] * 2001, mw=7, price=150)
            await client.declare("U-1", [MORNING], mw=10, price=150)
            await settle()
            assert (client.declared_mw("U-1", at("07:00")), client.declared_mw("U-1", at("14:00"))) == (10, None)
            platform.put_clock_at(at("07:00"))
            await client.meter("U-1", 0)
            for verb, body in [("dispatch", {}), ("cease", {"kind": "emergency"})]:
                ok(await off_loop(unit.command, verb, **body))
                await settle()
            await settle(125)
            platform.put_clock_at(at("09:00", 1))
            await client.file("U-1", DAY, [0] * 1440)
            await settle()

    asyncio.run(live())
    assert problems == []
    assert seen == [
        "AvailabilityConfirmation",
        (Action.START, 10),
        (Action.STOP, 10),
        "RealtimeMeteringNack",
        "SettlementMeteringConfirmation",
    ]


@pytest.mark.parametrize(
    ("options", "sent", "problem"),
    [
        ({"on_instruction": lambda _: Response.REJECTED}, "REJECTED", None),
        ({"on_instruction": lambda _: None}, None, None),
        ({"on_instruction": fail}, "DCS_Error99", "on_instruction failed"),
        ({"on_instruction": lambda _: True}, "DCS_Error99", "on_instruction failed"),
        ({"declared_mw": fail}, "DCS_Error99", "declared_mw failed"),
        ({"declared_mw": lambda *_: 9.0, "on_problem": fail}, "DCS_Error2", None),
    ],
)
def test_what_a_handler_gives_or_raises_is_confirmed(provider, options, sent, problem):
    problems = instruct(provider, **options)
    assert [each["ErrorCode"] or each["ResponseCode"] for each in provider.received] == ([sent] if sent else [])
    assert [problem in each for each in problems] == ([True] if problem else [])


def test_plain_uvicorn_needs_nothing_more_and_stops_only_after_the_confirmation(ready, client):
    async def live():
        stopping = asyncio.Event()

        async def slowly(_):
            await stopping.wait()
            return Response.ACCEPTED

        callbacks = callbacks_for(client, on_instruction=slowly)

        async def app(scope, receive, send):
            async def watched():
                event = await receive()
                if event["type"] == "lifespan.shutdown":
                    stopping.set()
                return event

            await callbacks(scope, watched, send)

        async with under_uvicorn(app) as url:
            await dispatch(ready, url)

    asyncio.run(live())
    assert ready.state == "running"


def test_mounted_in_fastapi(ready, client):
    async def live():
        app = FastAPI()
        app.mount("/stor", callbacks := callbacks_for(client))
        async with under_uvicorn(app) as url:
            await dispatch(ready, f"{url}/stor/")
            await callbacks.idle()
            with requests.Session() as session:
                session.trust_env = False
                assert (await off_loop(session.get, f"{url}/stor/")).status_code == 405

    asyncio.run(live())
    assert ready.state == "running"


def test_a_confirmation_is_tried_again_while_the_platform_is_away(provider, monkeypatch):
    monkeypatch.setattr("asdp.provider._client._RETRY_WAITS_S", (0, 0, 0))
    provider.answers("DispatchConfirmation", 503)
    problems = instruct(provider)
    assert len(provider.received) == 4
    assert [each.endswith("failed: HTTP 503") for each in problems] == [True]


def test_no_password_is_shown_or_logged(unit, client, caplog):
    caplog.set_level(logging.DEBUG)
    nack = tags(StartDateTime=at("06:00"), EndDateTime=at("06:02"), ErrorCode="RTM_Error1")
    good, wrong = (unit.message("RealtimeMeteringNack", nack, login=each) for each in (CALLBACK_LOGIN, LOGIN))
    callbacks = callbacks_for(client, on_notice=fail)

    async def live():
        async with callbacks.serving(port=0) as url:
            return [await post(url, each) for each in (good, wrong, good.replace("s3cret", "&s3cret"))]

    replies = asyncio.run(live())
    assert [each.status_code for each in replies] == [200, 500, 500]
    assert (caplog.text.count("a callback was refused"), "the plant is on fire" in caplog.text) == (2, True)
    assert "s3cret" not in f"{caplog.text} {vars(client)} {vars(callbacks)} {[each.text for each in replies]}"


def test_one_id_as_text_and_a_port_in_use_are_plain_errors(provider):
    client = Client(provider.url, Login(*LOGIN))
    with pytest.raises(TypeError, match=r"such as \['U-1'\]"):
        callbacks_for(client, contracts="U-1")
    with pytest.raises(OSError, match=r"cannot listen on 127.0.0.1 port \d+: [^-]*$"):
        asyncio.run(callbacks_for(client).serving(port=int(provider.url.rpartition(":")[2])).__aenter__())


def test_a_stop_does_not_overtake_a_start_that_is_still_being_handled(provider):
    client, done = Client(provider.url, Login(*LOGIN), now=lambda: at("07:00")), []

    async def live():
        both_came = asyncio.Event()

        async def obey(instruction):
            if instruction.action is Action.START:
                await both_came.wait()
            done.append(instruction.action)

        async with callbacks_for(client, on_instruction=obey).serving(port=0) as url:
            for action in Action:
                fields = tags(ServiceType="STOR", ContractID="U-1", DUI="D1", VolumeRequested=10, Instruction=action)
                ok(await post(url, wrap("Instruction", fields + tags(DateTimeStamp=at("07:00")), CALLBACK_LOGIN)))
            both_came.set()

    asyncio.run(live())
    assert done == [Action.START, Action.STOP]


@pytest.mark.parametrize(
    ("sent", "handled", "confirmed"),
    [
        ("START START", "START", "START START"),
        ("START STOP STOP", "START STOP STOP", "START STOP STOP"),
        ("START STOP START", "START STOP", "START STOP"),
        ("STOP START", "STOP", "STOP"),
    ],
)
def test_every_stop_is_obeyed_and_a_start_only_if_its_dui_is_new(provider, sent, handled, confirmed):
    client, done = Client(provider.url, Login(*LOGIN), now=lambda: at("07:00")), []
    callbacks = callbacks_for(client, on_instruction=lambda it: done.append(it.action) or Response.ACCEPTED)

    async def live():
        async with callbacks.serving(port=0) as url:
            for action in sent.split():
                fields = tags(ServiceType="STOR", ContractID="U-1", DUI="D1", VolumeRequested=10, Instruction=action)
                ok(await post(url, wrap("Instruction", fields + tags(DateTimeStamp=at("07:00")), CALLBACK_LOGIN)))
                await callbacks.idle()

    asyncio.run(live())
    assert (done, [each["Instruction"] for each in provider.received]) == (handled.split(), confirmed.split())

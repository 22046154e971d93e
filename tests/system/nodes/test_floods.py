"""Overload is refused early, and one sender's flood holds up nobody else."""

import asyncio
import secrets
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from asdp.core.auth import crypto
from asdp.core.concurrency import queues
from asdp.core.concurrency.queues import FairThreadPool
from asdp.core.errors import Busy
from asdp.core.monitoring import message_log
from asdp.core.web import bodies, server
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.endpoints import server as endpoint_server
from asdp.stor.metering import service as metering_service
from tests.support.nodes import dial, metric
from tests.support.platform import explanation, fault, ok
from tests.support.provider import soon
from tests.support.unit import Unit
from tests.support.xml import EVENING, LOGIN, window

OTHER = ("other", "its s3cret")


def test_a_provider_with_too_many_readings_waiting_is_refused_and_no_other_is(ready, monkeypatch):
    platform, held, released = ready.platform, threading.Event(), threading.Event()
    platform.add_provider(OTHER)
    other, take = Unit(platform, ready.provider, "U-2", OTHER), metering_service.receive_readings
    ok(other.meter())
    monkeypatch.setattr(queues, "MAX_WAITING_EACH", 3)
    monkeypatch.setattr(
        metering_service, "receive_readings", lambda *given: held.set() or (released.wait(60) and take(*given))
    )
    with ThreadPoolExecutor(8) as pool:
        first = pool.submit(ready.meter)
        assert held.wait(30)
        flood = [pool.submit(ready.meter) for _ in range(5)]
        refused = soon(lambda: len(done := [each.result() for each in flood if each.done()]) == 2 and done)
        others = pool.submit(other.meter)
        released.set()
    assert {(each.status_code, each.headers["Retry-After"]) for each in refused} == {(503, "1")}
    assert explanation(refused[0]).startswith("3 of your readings are already waiting")
    assert sorted(each.result().status_code for each in (first, others, *flood)) == [200] * 5 + [503] * 2


def test_a_cease_and_its_confirmation_do_not_queue_behind_declarations(ready, monkeypatch):
    dui, platform, released = ready.run(), ready.platform, threading.Event()
    declaration, write = ready.message("Availability", window(EVENING, 5)), platform.database.write

    def stuck_in_its_thread(**options):
        assert not threading.current_thread().name.startswith("declarations") or released.wait(60)
        return write(**options)

    monkeypatch.setattr(platform.database, "write", stuck_in_its_thread)
    with ThreadPoolExecutor(50) as pool:
        flood = [pool.submit(platform.soap, "Availability", declaration) for _ in range(50)]
        soon(lambda: metric(platform, "asdp_connections") > 50)
        ready.cease("emergency")
        ok(ready.confirm(f"E-{dui}", "STOP"))
        assert not any(each.done() for each in flood)
        released.set()
    assert {each.result().status_code for each in flood} == {200}


def test_a_cease_does_not_queue_behind_slow_reads(ready, monkeypatch):
    dui, platform, released, reading = ready.run(), ready.platform, threading.Event(), []
    monkeypatch.setattr(message_log, "search", lambda *_, **__: reading.append(1) or (released.wait(60) and []))
    with ThreadPoolExecutor(50) as pool:
        flood = [pool.submit(platform.api, "GET", "/messages") for _ in range(50)]
        soon(lambda: reading and metric(platform, "asdp_connections") > 50)
        assert (ready.cease("emergency")["DUI"], any(each.done() for each in flood)) == (f"E-{dui}", False)
        released.set()
    assert {each.result().status_code for each in flood} == {200}


def test_parties_take_turns_in_a_lane_and_one_that_gives_up_leaves_no_gap():
    async def run():
        lane, order = FairThreadPool("jobs", threads=1, waiting_each=3), []
        jobs = [asyncio.create_task(lane.run(name[0], lambda it=name: order.append(it))) for name in NAMES]
        await asyncio.sleep(0)
        jobs[2].cancel()
        results = await asyncio.gather(*jobs, return_exceptions=True)
        await lane.run("c", lambda: order.append("c1"))
        lane.close()
        return order, [type(each) for each in results if each]

    NAMES = ["a1", "a2", "a3", "a4", "a5", "b1", "b2"]  # noqa: N806
    assert asyncio.run(run()) == (["a1", "a2", "b1", "b2", "a4", "c1"], [asyncio.CancelledError, Busy])


def test_wrong_passwords_cost_no_argon2_so_a_providers_first_login_gets_through_them(unit, monkeypatch):
    platform, checked, matches = unit.platform, [], crypto.verify_password
    monkeypatch.setattr(crypto, "MAX_WAITING", 5)
    monkeypatch.setattr(
        crypto, "verify_password", lambda stored, given: checked.append(given) or matches(stored, given)
    )
    good = unit.message("RealtimeMetering", unit.reading())
    guesses = [good.replace(LOGIN[1], secrets.token_hex()) for _ in range(100)]
    with ThreadPoolExecutor(50) as pool:
        replies = list(
            pool.map(lambda each: platform.soap("RealtimeMetering", each), [*guesses[:60], good, *guesses[60:]])
        )
    ok(replies.pop(60))
    assert ({fault(each) for each in replies}, len(checked) < 5) == ({"Invalid username or password"}, True)


def test_wrong_tokens_are_counted_and_refused_without_waiting_for_their_bodies(platform):
    before = metric(platform, "asdp_wrong_tokens_total")
    with dial(platform) as first, dial(platform) as second:
        for each in (first, second):
            each.sendall(b"POST /api/v1/proposals HTTP/1.1\r\nAuthorization: Bearer x\r\nContent-Length: 9\r\n\r\n")
        assert [each.recv(12) for each in (first, second)] == [b"HTTP/1.1 401"] * 2
    assert metric(platform, "asdp_wrong_tokens_total") == before + 2


def test_a_password_that_was_stored_with_no_tag_still_works(unit):
    unit.platform.database.commit(
        lambda tx: tx.execute(contract_repository.providers_table.update().values(password_tag=None))
    )
    assert fault(unit.meter(login=(LOGIN[0], "wrong"))) == "Invalid username or password"
    ok(unit.meter())


@pytest.mark.parametrize("wrong", [{"login": ("nobody", "x")}, {"contract_id": "U-9"}, {"service_type": "?"}], ids=str)
def test_refusals_beyond_a_minutes_allowance_are_explained_and_counted_but_not_logged(
    monkeypatch, request, settings, wrong
):
    monkeypatch.setattr(endpoint_server, "LOGGED_IN_EACH_MINUTE", 3)
    monkeypatch.setattr(endpoint_server, "UNAUTHENTICATED_EACH_MINUTE", 3)
    unit, labels = (
        request.getfixturevalue("unit"),
        {"direction": "in", "service": "RealtimeMetering", "verdict": "refused"},
    )
    before = metric(unit.platform, "asdp_messages_total", **labels) or 0
    replies = [unit.meter(**wrong) for _ in range(5)]
    assert (len({fault(each) for each in replies}), ["Reference" in each.text for each in replies]) == (
        1,
        [True] * 3 + [False] * 2,
    )
    assert (len(unit.platform.log(verdict="refused")), metric(unit.platform, "asdp_messages_total", **labels)) == (
        3,
        before + 5,
    )


@pytest.mark.parametrize("path", ["/soap/v2/Availability", "/api/v1/proposals"])
def test_an_address_has_a_fixed_room_for_large_bodies_which_small_ones_do_not_need(ready, monkeypatch, path):
    platform, large = ready.platform, b" " * 60_000
    token = {"Authorization": f"Bearer {platform.token}"}
    head = f"POST {path} HTTP/1.1\r\nAuthorization: Bearer {platform.token}\r\nContent-Length: %d\r\n\r\n".encode()
    monkeypatch.setattr(bodies, "MEMORY_BUDGET", 400_000)
    with dial(platform) as unfinished:
        unfinished.sendall(head % 90_000 + large)
        ok(platform.request("GET", "/healthz"))
        soon(lambda: platform.request("POST", path, data=large, headers=token).status_code == 503)
        ready.run()
        with dial(platform, "127.0.0.2") as elsewhere:
            elsewhere.sendall(head % 60_000 + large)
            assert elsewhere.recv(12) in (b"HTTP/1.1 500", b"HTTP/1.1 422")
    soon(lambda: platform.request("POST", path, data=large, headers=token).status_code != 503)


def test_at_the_limit_the_address_with_most_connections_loses_its_oldest(platform, monkeypatch):
    monkeypatch.setattr(server.HttpConnection, "limit", 6)
    with ExitStack() as stack:
        modest, *greedy = (stack.enter_context(dial(platform, f"127.0.0.{it}")) for it in (2, 3, 3, 3, 3, 3, 3, 3))
        assert [each.recv(1) for each in greedy[:2]] == [b"", b""]
        modest.sendall(b"GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n")
        assert modest.recv(12) == b"HTTP/1.1 200"


def test_headers_that_never_end_are_refused(platform):
    with dial(platform) as connection:
        connection.sendall(b"GET /healthz HTTP/1.1\r\nHost: " + b"x" * (server.MAX_HEAD + 1))
        assert b"headers are at most 64 KB" in connection.recv(1000)


@pytest.mark.parametrize("sent", [b"", b"GET /healthz HTTP/1.1\r\nHost:", b"GET /healthz HTTP/1.1\r\n\r\n" * 2])
def test_a_connection_that_falls_idle_is_closed_once_its_requests_are_answered(platform, monkeypatch, sent):
    monkeypatch.setattr(server, "IDLE_S", 0.3)
    platform.stop()
    platform.start()
    with dial(platform) as connection:
        connection.sendall(sent)
        assert connection.makefile("rb").read().count(b"200 OK") == sent.count(b"\r\n\r\n")

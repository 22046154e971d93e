"""Slow requests keep neither the control room nor another caller waiting, and a read stops when its client goes."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from sqlalchemy import select

from asdp.core.auth import tokens
from asdp.core.auth.permissions import Role
from asdp.core.concurrency import priority
from asdp.core.db import staging
from asdp.core.errors import Abandoned
from asdp.core.monitoring import message_log
from asdp.merit_order import service as merit_order_service
from asdp.stor.contracts import repository as contract_repository
from asdp.stor.dispatch import service as dispatch_service
from tests.core.files.test_imports import CALENDAR
from tests.support.nodes import dial, metric
from tests.support.platform import ok
from tests.support.provider import soon
from tests.support.visitor import Visitor

pytestmark = pytest.mark.one_store


class SlowWork:
    """Stands in for a use case, and lasts until it is released."""

    def __init__(self):
        self.begun, self.released = [], threading.Event()

    def __call__(self, *_, **__):
        self.begun.append(1)
        self.released.wait(60)
        return []


@pytest.fixture
def slow():
    with ThreadPoolExecutor(60) as pool:
        work = SlowWork()
        work.submit = pool.submit
        yield work
        work.released.set()


def new_tokens(platform, count, role=Role.SETTLEMENT):
    return [platform.database.commit(tokens.create, f"job {n}", role, actor="tests") for n in range(count)]


def test_one_callers_slow_reads_leave_room_for_another_caller(platform, slow, monkeypatch):
    monkeypatch.setattr(message_log, "search", slow)
    greedy, modest = new_tokens(platform, 2)
    flood = [slow.submit(platform.api, "GET", "/messages", token=greedy) for _ in range(10)]
    soon(lambda: len(slow.begun) == 2 and metric(platform, "asdp_connections") > 10)
    ok(platform.api("GET", "/contracts", token=modest))
    assert len(slow.begun) == 2
    slow.released.set()
    assert {each.result().status_code for each in flood} == {200}


def test_the_control_room_is_served_while_every_other_read_waits(ready, slow, monkeypatch):
    platform, dui = ready.platform, ready.run()
    operator = Visitor(platform, platform.add_user("operator"))
    monkeypatch.setattr(contract_repository, "callback_usernames", lambda _: dict(slow()))
    for token in [platform.token, *new_tokens(platform, 3, Role.ADMIN)] * 3:
        slow.submit(platform.api, "GET", "/providers", token=token)
    soon(lambda: len(slow.begun) == 6 and metric(platform, "asdp_connections") > 12)
    for path in ("/alarms", "/units", "/units/U-1", "/merit-order", "/batches", "/bm/acceptances"):
        platform.get(path)
    assert [operator.get(page).status_code for page in ("", "alarms", "units/U-1")] == [200] * 3
    assert Visitor(platform).get("sign-in").ok
    assert (ready.cease("emergency")["DUI"], len(slow.begun)) == (f"E-{dui}", 6)


def test_a_cease_does_not_queue_behind_slow_writes(ready, slow, monkeypatch):
    platform, dui = ready.platform, ready.run()
    monkeypatch.setattr(platform.database, "write", slow_unless_urgent(platform.database.write, slow))
    for token in new_tokens(platform, 5, Role.ADMIN) * 10:
        slow.submit(platform.api, "DELETE", "/seasons/none", token=token)
    soon(lambda: len(slow.begun) == 8 and metric(platform, "asdp_connections") > 50)
    ok(platform.api("POST", "/units/U-1/cease", {"kind": "emergency"}))
    soon(lambda: ready.provider.received[-1]["DUI"] == f"E-{dui}")


def test_a_cease_does_not_queue_behind_an_operators_proposals(ready, slow, monkeypatch):
    platform, dui = ready.platform, ready.run()
    monkeypatch.setattr(merit_order_service, "propose", slow)
    operator = Visitor(platform, platform.add_user("operator"))
    with ExitStack() as connections:
        for _ in range(45):
            connections.enter_context(post_and_wait(platform, platform.token, "/proposals", '{"mw": 5}'))
        soon(lambda: len(slow.begun) >= 2 and metric(platform, "asdp_connections") > 45)
        assert slow.submit(ready.cease, "emergency").result(20)["DUI"] == f"E-{dui}"
        assert (operator.post("proposal", mw="5").status_code, len(slow.begun)) == (200, 2)


def test_the_cease_dialog_does_not_queue_behind_the_control_rooms_reads(ready, slow, monkeypatch):
    platform = ready.platform
    ready.run()
    operator = Visitor(platform, platform.add_user("operator"))
    monkeypatch.setattr(dispatch_service, "list_units_in_merit_order", slow)
    for token in new_tokens(platform, 2) * 2:
        slow.submit(platform.api, "GET", "/units", token=token)
    soon(lambda: len(slow.begun) == 4)
    assert "U-1" in slow.submit(operator.get, "units/U-1/cease").result(20).json()["dialog"]


def test_imports_that_wait_their_turn_keep_nobody_from_signing_in(platform, slow, monkeypatch):
    monkeypatch.setattr(staging, "save", slow)
    name = platform.add_user("operator")
    with ExitStack() as connections:
        for token in new_tokens(platform, 2, Role.ADMIN) * 4:
            connections.enter_context(post_and_wait(platform, token, "/imports/seasons", CALENDAR, "text/csv"))
        soon(lambda: len(slow.begun) >= 6)
        assert slow.submit(Visitor, platform, name).result(20).token


def post_and_wait(platform, token, path, body, media_type="application/json"):
    """Send a request, and return its connection without reading the reply."""
    head = f"POST /api/v1{path} HTTP/1.1\r\nAuthorization: Bearer {token}\r\nContent-Type: {media_type}\r\n"
    connection = dial(platform)
    connection.sendall(f"{head}Content-Length: {len(body.encode())}\r\n\r\n{body}".encode())
    return connection


def slow_unless_urgent(write, slow):
    def wrapped(**options):
        if priority._priority.get() is priority.Priority.BACKGROUND:
            slow()
        return write(**options)

    return wrapped


def test_reads_whose_clients_have_gone_are_stopped_or_never_begun(platform, slow, monkeypatch, caplog):
    outcomes = []

    def search(tx, *_, **__):
        slow()
        try:
            outcomes.append(tx.scalar(select(1)))
        except Abandoned:
            outcomes.append("stopped")
            raise
        return []

    monkeypatch.setattr(message_log, "search", search)
    with ExitStack() as connections:
        for _ in range(6):
            request = f"GET /api/v1/messages HTTP/1.1\r\nAuthorization: Bearer {platform.token}\r\n\r\n"
            connections.enter_context(dial(platform)).sendall(request.encode())
        soon(lambda: len(slow.begun) == 2)
    soon(lambda: metric(platform, "asdp_connections") == 1)
    slow.released.set()
    soon(lambda: len(outcomes) == 2)
    assert platform.get("/messages") == []
    assert (outcomes, len(slow.begun), caplog.text) == (["stopped", "stopped", 1], 3, "")

"""A reading that takes the shortcut is answered as one that takes the usual way is."""

import gzip
import re
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from urllib.parse import urlsplit

import pytest
from structlog.testing import capture_logs

from asdp.core.auth import authenticators
from asdp.core.errors import Unavailable
from asdp.core.web.bodies import SMALL_BODY
from asdp.core.web.shortcut import Shortcut
from asdp.stor.metering import service as metering_service
from tests.stor.endpoints.test_races import change_password
from tests.support.platform import ok
from tests.support.provider import soon
from tests.support.xml import LOGIN, at

HEALTH = b"GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n"


@pytest.fixture
def taken(unit, monkeypatch):
    """For each read from a socket that holds a reading, whether the shortcut took it."""
    taken, take = [], Shortcut.take

    def counting(shortcut, data):
        begun = take(shortcut, data)
        taken.extend([bool(begun)] * data.startswith(shortcut.start))
        return begun

    monkeypatch.setattr(authenticators, "FRESH_FOR_S", 3600)
    monkeypatch.setattr(unit.platform.database, "follow_clock", None)  # A sandbox on PostgreSQL takes no shortcut.
    ok(unit.meter())
    monkeypatch.setattr(Shortcut, "take", counting)
    return taken


def post(body, headers="", version="1.1"):
    head = f"POST /soap/v2/RealtimeMetering HTTP/{version}\r\nContent-Type: text/xml; charset=utf-8\r\n{headers}"
    return f"{head}Content-Length: {len(body)}\r\n\r\n".encode() + body


def reading(unit, *values, **options):
    return unit.message("RealtimeMetering", unit.reading(*values), **options).encode()


@contextmanager
def connected(unit):
    """Yield a socket, and a function that reads the next reply from it, without its date and reference."""

    def read_reply():
        head = b"".join(iter(lambda: replies.readline() or b"\r\n", b"\r\n"))
        body = replies.read(int(re.search(rb"content-length: (\d+)", head)[1]))
        return re.sub(rb"(?<=date: ).*|<Reference.*</Reference>", b"", head + body)

    address = urlsplit(unit.platform.url)
    with (
        socket.create_connection((address.hostname, address.port), 30) as connection,
        connection.makefile("rb") as replies,
    ):
        yield connection, read_reply


def exchange(unit, request):
    with connected(unit) as (connection, read_reply):
        connection.sendall(request)
        return read_reply()


def test_each_reply_and_log_entry_is_the_same_by_either_way(unit, taken, monkeypatch):
    plain = reading(unit, 1)
    cases = {
        post(plain): True,
        post(reading(unit, 1, None, 5)): True,
        post(reading(unit, 1, at("12:00:07", -1))): True,
        post(reading(unit, contract_id="U-2")): True,
        post(reading(unit, "a lot")): False,
        post(plain[:-1]): False,
        post(plain + b" " * SMALL_BODY): False,
        post(plain, "Connection: close\r\n"): False,
        post(plain, version="1.0"): False,
        post(plain, "Content-Length: 1\r\n"): False,
        post(plain, "Content-Encoding: gzip\r\n"): False,
        post(gzip.compress(plain), "Content-Encoding: gzip\r\n"): False,
        post(plain, "Connection: upgrade\r\nUpgrade: h2c\r\n"): False,
    }

    def outcomes():
        earlier = len(unit.platform.log(direction="in"))
        with capture_logs() as lines:
            replies = [exchange(unit, request) for request in cases]
        entries = unit.platform.log(direction="in")[::-1][earlier:]
        return replies, [entry | {"id": 0} for entry in entries], [line | {"reference": 0} for line in lines]

    by_shortcut = outcomes()
    assert taken == list(cases.values())
    monkeypatch.setattr(Shortcut, "take", lambda *_: None)
    assert outcomes() == by_shortcut


def test_a_wrong_password_or_one_that_was_just_changed_is_refused(unit, taken):
    assert b"Invalid username or password" in exchange(unit, post(reading(unit, 5, login=(LOGIN[0], "wrong"))))
    with unit.platform.database.write() as tx:
        change_password(tx, unit.platform, "a new one")
    assert b"Invalid username or password" in exchange(unit, post(reading(unit, 5)))
    assert (taken, unit.view["meter_mw"]) == ([False, True], 0)


def test_a_waiting_reading_keeps_its_own_texts_when_a_later_one_reuses_its_tree(unit, taken, monkeypatch):
    waiting, later = (post(reading(unit, contract_id=name)) for name in ("U-8", "U-9"))
    exchange(unit, later)
    take = metering_service.receive_readings
    monkeypatch.setattr(metering_service, "receive_readings", lambda *it: soon(lambda: len(taken) == 3) and take(*it))
    with connected(unit) as (connection, read_reply):
        connection.sendall(waiting)
        soon(lambda: len(taken) == 2)
        assert (b"U-9" in exchange(unit, later), b"U-8" in read_reply(), taken) == (True, True, [True] * 3)
    logged = [re.findall(r">(U-\d)<", unit.platform.xml_of(entry)) for entry in unit.platform.log(direction="in")]
    assert logged == [["U-9"], ["U-8"], ["U-9"]]


def test_a_reading_that_cannot_be_stored_is_answered_503(unit, taken, monkeypatch):
    def fail(*_):
        raise Unavailable("its disk is full")

    monkeypatch.setattr(metering_service, "receive_readings", fail)
    assert (exchange(unit, post(reading(unit, 5)))[:12], taken) == (b"HTTP/1.1 503", [True])


def test_requests_on_one_connection_are_answered_in_order_and_each_is_handled_once(unit, taken):
    first, second, third = (post(reading(unit, mw, None, 5)) for mw in (1, 2, 3))
    with connected(unit) as (connection, read_reply):
        with unit.platform.database.write() as tx:
            metering_service.repository.lock_meters(tx, [unit.id])
            connection.sendall(first)
            soon(lambda: taken)
            connection.sendall(HEALTH + second)
            ok(unit.platform.request("GET", "/healthz"))
        replies = [read_reply() for _ in range(3)]
        connection.sendall(third)
        replies.append(read_reply())
    assert [b"SUCCESS" in reply for reply in replies] == [True, False, True, True]
    assert (taken, unit.view["meter_mw"], len(unit.platform.log(direction="in"))) == ([True, True], 3, 3)


def test_the_rest_of_a_refused_body_is_not_taken_for_a_reading(unit, taken):
    inner = post(reading(unit, 5))
    with connected(unit) as (connection, read_reply):
        connection.sendall(b"POST /soap/v2/Unknown HTTP/1.1\r\nContent-Length: %d\r\n\r\n" % len(inner))
        assert read_reply().startswith(b"HTTP/1.1 404")
        connection.sendall(inner)
        assert unit.view["meter_mw"] == 0
        connection.sendall(HEALTH)
        assert b"SUCCESS" not in read_reply()
    assert taken == []


def test_a_stopping_node_answers_a_reading_that_it_has_begun(unit, taken):
    request = post(reading(unit, 5))
    with connected(unit) as (connection, read_reply), connected(unit) as (idle, _), ThreadPoolExecutor() as pool:
        with unit.platform.database.write() as tx:
            metering_service.repository.lock_meters(tx, [unit.id])
            connection.sendall(request)
            soon(lambda: taken)
            pool.submit(unit.platform.stop)
            assert idle.recv(1) == b""
        reply = read_reply()
    assert (taken, b"SUCCESS" in reply, b"connection: close" in reply) == ([True], True, True)

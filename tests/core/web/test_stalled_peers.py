"""A client that stops sending or reading is dropped, and one that hangs up leaves nothing in the log."""

import re
import socket
from contextlib import ExitStack
from dataclasses import replace

import pytest
from structlog.testing import capture_logs

from asdp.core.monitoring import message_log
from asdp.core.web import bodies, server
from tests.support.nodes import dial, metric
from tests.support.platform import ok
from tests.support.provider import soon
from tests.support.visitor import Visitor
from tests.support.xml import DAY

pytestmark = pytest.mark.one_store

UPLOADS = ["/api/v1/imports/awards", "/api/v1/proposals", "/console/admin/imports/contracts", "/console/sign-in"]


@pytest.fixture
def head(platform):
    """Return a function that gives the start of an admin's request."""
    admin = Visitor(platform, platform.add_user("admin"))
    cookies = "; ".join(f"{name}={value}" for name, value in admin.session.cookies.items())
    login = f"Authorization: Bearer {platform.token}\r\nCookie: {cookies}\r\nX-CSRF-Token: {admin.token}\r\n"
    admin.session.close()
    login += "Content-Type: application/x-www-form-urlencoded\r\n"
    return lambda line, size=0: f"{line} HTTP/1.1\r\n{login}Content-Length: {size}\r\n\r\n".encode()


def test_an_upload_that_goes_quiet_is_refused_and_its_memory_is_given_back(platform, head, monkeypatch):
    monkeypatch.setattr(bodies, "QUIET_S", 0.05)
    monkeypatch.setattr(bodies, "MEMORY_BUDGET", 400_000)
    for path in UPLOADS:
        with dial(platform) as connection:
            connection.sendall(head(f"POST {path}", 90_000) + b" " * 60_000)
            reply = connection.makefile("rb").read()
        assert (reply[:12], b"with no pause of 0.05 s" in reply) == (b"HTTP/1.1 408", True), path


def test_an_upload_that_trickles_is_refused_at_its_deadline(platform, head, monkeypatch):
    monkeypatch.setattr(bodies, "WHOLE_BODY_S", 0)
    with dial(platform) as connection:
        connection.sendall(head(f"POST {UPLOADS[0]}", 100) + b" ")
        assert b"a body must arrive within 0 s" in connection.makefile("rb").read()


@pytest.mark.parametrize(("path", "status"), [(UPLOADS[2], b"401"), (UPLOADS[3], b"413")])
def test_a_large_body_is_not_waited_for_from_someone_who_has_not_signed_in(platform, path, status):
    with dial(platform) as connection:
        start = f"POST {path} HTTP/1.1\r\nX-CSRF-Token: x\r\nContent-Length: 90000\r\n"
        connection.sendall(f"{start}Content-Type: application/x-www-form-urlencoded\r\n\r\n".encode() + b"x" * 20_000)
        assert connection.recv(12) == b"HTTP/1.1 " + status


@pytest.fixture
def large_reply(monkeypatch, ready):
    """Make GET /messages give 12 MB, which is more than the system's buffers hold."""
    search = message_log.search
    monkeypatch.setattr(server, "STALL_CHECK_S", 0.05)
    monkeypatch.setattr(message_log, "search", lambda *given, **more: [enlarged(search(*given, **more)[0])] * 12)


def enlarged(entry):
    return replace(entry, service="x" * 1_000_000)


def ask_and_do_not_read(platform, head, path="/api/v1/messages"):
    connection = dial(platform)
    connection.sendall(head(f"GET {path}"))
    assert connection.recv(12, socket.MSG_PEEK) == b"HTTP/1.1 200"
    return connection


@pytest.mark.usefixtures("large_reply")
def test_a_client_that_stops_reading_is_dropped(platform, head, monkeypatch):
    monkeypatch.setattr(server, "STALLED_S", 0.1)
    with ask_and_do_not_read(platform, head):
        soon(lambda: metric(platform, "asdp_connections") == 1)
    assert server.HttpConnection._unsent == {}


@pytest.mark.usefixtures("large_reply")
def test_stalled_replies_are_dropped_early_until_they_fit_their_memory_and_the_rest_arrive_whole(
    platform, head, monkeypatch
):
    monkeypatch.setattr(server, "UNSENT_BUDGET", 12_100_000)
    with ExitStack() as stack:
        connections = [stack.enter_context(ask_and_do_not_read(platform, head)) for _ in range(4)]
        soon(lambda: metric(platform, "asdp_connections") == 2)
        assert sorted(map(arrives_whole, connections)) == [False, False, False, True]


def arrives_whole(connection):
    reply = connection.makefile("rb")
    size = int(re.search(rb"content-length: (\d+)", b"".join(iter(reply.readline, b"\r\n")))[1])
    try:
        return len(reply.read(size)) == size
    except ConnectionResetError:
        return False


@pytest.mark.usefixtures("large_reply")
def test_a_client_that_hangs_up_is_no_error(platform, head, caplog):
    with capture_logs() as logged:
        for path in (*UPLOADS, "/soap/v2/Availability", "/bm/v1/edl"):
            with dial(platform) as connection:
                connection.sendall(head(f"POST {path}", 90_000) + b" " * 60_000)
        for path in ("/api/v1/messages", f"/api/v1/extracts/rtm?from={DAY}&to={DAY}", "/console/"):
            ask_and_do_not_read(platform, head, path).close()
            with dial(platform) as connection:
                connection.sendall(head(f"GET {path}"))
        soon(lambda: metric(platform, "asdp_connections") == 1)
        ok(platform.api("GET", "/units"))
        platform.stop()
    assert ([entry for entry in logged if entry["log_level"] != "info"], caplog.text) == ([], "")

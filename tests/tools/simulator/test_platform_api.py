"""How the simulator's API client reports a platform that is down, is not asdp, or is not trusted."""

import asyncio
import socket
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from asdp.core.errors import Busy, Forbidden, Problem
from asdp.core.web import network
from asdp.tools.simulator.platform_api import PlatformFollower
from tests.core.web.test_private_ca import over_tls

JSON, PROBLEM = "application/json", "application/problem+json"
NOT_ASDP = "{url} answered, but not as asdp does: check ASDP_URL, or unset ASDP_TOKEN"


@pytest.fixture
def stub():
    """A server that answers every GET with its `reply`: a status, a media type and a body."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            status, media_type, body = server.reply
            self.send_response(status)
            self.send_header("Content-Type", media_type)
            self.send_header("Location", f"{server.url}/moved")
            self.end_headers()
            self.wfile.write(body.encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def failure_to_follow(url):
    async def follow():
        async with PlatformFollower(url, "token") as platform:
            await platform.follow()

    with pytest.raises(Problem) as raised:
        asyncio.run(follow())
    return raised.type, str(raised.value)


@pytest.mark.parametrize(
    ("reply", "kind", "message"),
    [
        ((502, "text/html", ""), Busy, "{url} answered HTTP 502"),
        ((429, PROBLEM, '{"detail": "slow down"}'), Busy, "{url} answered HTTP 429"),
        ((403, PROBLEM, '{"detail": "not yours"}'), Forbidden, "not yours"),
        ((401, PROBLEM, '{"detail": "revoked"}'), Problem, "revoked"),
        ((404, PROBLEM, "[]"), Problem, NOT_ASDP),
        ((302, "text/html", ""), Problem, NOT_ASDP),
        ((200, "text/html", "<p>Sign in"), Problem, NOT_ASDP),
        ((200, JSON, "{"), Problem, NOT_ASDP),
        ((200, JSON, "{}"), Problem, NOT_ASDP),
    ],
)
def test_each_wrong_reply_is_named(stub, reply, kind, message):
    stub.reply = reply
    assert failure_to_follow(stub.url) == (kind, message.format(url=stub.url))


def test_a_platform_that_is_down_is_worth_waiting_for(provider):
    assert failure_to_follow(provider.dead_url) == (Busy, f"No answer came from {provider.dead_url}")


@pytest.mark.parametrize(("variable", "trusted"), [("SSL_CERT_FILE", True), ("REQUESTS_CA_BUNDLE", False)])
def test_it_trusts_the_cas_that_the_soap_client_does_and_adds_none(provider, tmp_path, monkeypatch, variable, trusted):
    url, ca_file = over_tls(provider, tmp_path)
    monkeypatch.setenv(variable, str(ca_file))
    context = network.new_client_context()
    monkeypatch.setattr(network, "shared_client_context", lambda: context)
    authorities = set(context.get_ca_certs(binary_form=True))
    _, message = failure_to_follow(url)
    assert ("answered" if trusted else "is not trusted: name its CA in SSL_CERT_FILE") in message
    assert (set(context.get_ca_certs(binary_form=True)), context.check_hostname) == (authorities, True)


def test_an_unanswered_call_leaves_no_thread_for_ctrl_c_to_wait_for():
    async def cancel_a_call(listener):
        before = set(threading.enumerate())
        async with PlatformFollower(f"http://127.0.0.1:{listener.getsockname()[1]}", "token") as platform:
            following = asyncio.create_task(platform.follow())
            connection, _ = await asyncio.get_running_loop().sock_accept(listener)
            with connection:
                following.cancel()
                await asyncio.wait([following])
                return following.cancelled(), [thread.daemon for thread in set(threading.enumerate()) - before]

    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setblocking(False)
        assert asyncio.run(cancel_a_call(listener)) == (True, [True])


def test_a_reply_that_trickles_is_given_up_at_the_deadline():
    async def trickle(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(b"HTTP/1.1 200 OK\r\nContent-Type: application/json\r\nContent-Length: 102\r\n\r\n{}")
        with closing(writer):
            for _ in range(100):
                writer.write(b" ")
                await asyncio.sleep(0.02)

    async def call():
        async with await asyncio.start_server(trickle, "127.0.0.1", 0) as server:
            url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"
            async with PlatformFollower(url, "token") as platform:
                await platform.call("GET", "clock", timeout_s=0.5)

    with pytest.raises(Busy, match="No answer came from"):
        asyncio.run(call())

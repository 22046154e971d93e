"""A request that offers another protocol is served as HTTP/1.1, and one that is broken off does nothing."""

import asyncio
import shutil
import socket
import subprocess
from contextlib import closing
from http.client import HTTPConnection, HTTPResponse, HTTPSConnection
from urllib.parse import urlsplit

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from asdp.core.soap import asgi
from asdp.core.web import server
from asdp.provider import Callbacks, Client, Login
from asdp.tools.cluster.servers import Proxy
from tests.support.agent import Agent, levels, pn, sbm
from tests.support.bm import AGENT, AGENT_PASSWORD, BmUnit
from tests.support.platform import lacking, ok
from tests.support.xml import CALLBACK_LOGIN, LOGIN, at, tags, wrap

pytestmark = pytest.mark.one_store

H2C = {"Connection": "Upgrade, HTTP2-Settings", "Upgrade": "h2c", "HTTP2-Settings": "AAEAAEAAAAIAAAAA"}
OFFERS = [
    H2C,
    {"Connection": "upgrade", "Upgrade": "websocket"},
    {"Connection": "keep-alive, Upgrade", "Upgrade": "TLS/1.2"},  # As Apache HttpClient 5.4 words it.
    {"Connection": "close, Upgrade", "Upgrade": "h2c, websocket"},
    {"Upgrade": "h2c"},
    {},
]
METERING = "/soap/v2/RealtimeMetering"


def port_of(url):
    return urlsplit(url).port


def reading(unit, mw):
    return unit.message("RealtimeMetering", unit.reading(mw)).encode()


def request(body, offer, *, chunked):
    framing = {"Transfer-Encoding": "chunked"} if chunked else {"Content-Length": len(body)}
    head = "".join(f"{name}: {value}\r\n" for name, value in (offer | framing).items())
    if chunked:
        body = (b"%x\r\n%b\r\n" % (len(body), body) if body else b"") + b"0\r\n\r\n"
    return f"POST /a%20b?c=d HTTP/1.1\r\nHost: here\r\n{head}\r\n".encode() + body


async def echo(scope, receive, send):
    body = await asgi.read_body(scope, receive)
    await asgi.respond(send, 200, b"<%b?%b %b>" % (scope["raw_path"], scope["query_string"], body))


@settings(max_examples=25)
@given(
    st.lists(st.tuples(st.binary(max_size=40), st.sampled_from(OFFERS[:3] + OFFERS[4:]), st.booleans()), max_size=4),
    st.integers(1, 600),
)
def test_bodies_arrive_whole_however_requests_are_framed_pipelined_and_split(requests, piece):
    requests = [*requests, (b"last", OFFERS[3], False)]
    sent = b"".join(request(body, offer, chunked=chunked) for body, offer, chunked in requests)

    async def exchange():
        with server.bind(server.LOOPBACK, 0) as listener:
            async with server.serving(echo, listener):
                reader, writer = await asyncio.open_connection(*listener.getsockname())
                for start in range(0, len(sent), piece):
                    writer.write(sent[start : start + piece])
                    await asyncio.sleep(0)
                with closing(writer):
                    return await asyncio.wait_for(reader.read(), 30)

    replies = asyncio.run(exchange()).split(b"HTTP/1.1 200 OK")[1:]
    assert [each.partition(b"\r\n\r\n")[2] for each in replies] == [b"</a%%20b?c=d %b>" % it[0] for it in requests]


def test_readings_that_share_a_connection_are_all_stored(ready):
    with closing(HTTPConnection("127.0.0.1", port_of(ready.platform.url), timeout=30)) as connection:
        for mw, offer in enumerate(OFFERS, 1):
            body = reading(ready, mw)
            connection.request("POST", METERING, iter([body]) if mw % 2 else body, offer)
            assert b"SUCCESS" in connection.getresponse().read()
            assert ready.view["meter_mw"] == mw


def test_a_client_that_expects_100_continue_gets_it(ready):
    body = reading(ready, 7)
    head = request(body, H2C | {"Expect": "100-continue"}, chunked=False).removesuffix(body)
    with socket.create_connection(("127.0.0.1", port_of(ready.platform.url)), 30) as connection:
        connection.sendall(head.replace(b"/a%20b?c=d", METERING.encode()))
        assert connection.recv(100).startswith(b"HTTP/1.1 100")
        connection.sendall(body)
        assert connection.recv(100).startswith(b"HTTP/1.1 200")
    assert ready.view["meter_mw"] == 7


def test_curl_with_http2_sends_an_emergency_cease_and_an_edt_file(ready):
    if not shutil.which("curl"):
        lacking("curl")
    platform, dui = ready.platform, ready.run()

    def curl(path, body, *options):
        command = ["curl", "-q", "--http2", "--noproxy", "*", "-fsS", "--data-binary", "@-", *options]
        return subprocess.run([*command, platform.url + path], input=body, capture_output=True, check=True).stdout

    staff = ("-H", f"Authorization: Bearer {platform.token}", "-H", "Content-Type: application/json")
    stop = ready.next("Instruction", lambda: curl("/api/v1/units/U-1/cease", b'{"kind": "emergency"}', *staff))
    assert stop["DUI"] == f"E-{dui}"

    BmUnit(platform)
    agent = Agent(platform)
    curl(f"/bm/v1/edt/SUBMISSION/{agent.file(1)}", sbm(pn(42)), "-X", "PUT", "-u", f"{AGENT}:{AGENT_PASSWORD}")
    assert "BMUNIT01 OK" in agent.notice(1, "ACC")
    assert levels(platform) == [42]


def test_the_kits_callback_server_reads_the_body(provider):
    client, got = Client(provider.url, Login(*LOGIN), now=lambda: at("07:00")), []
    fields = tags(ServiceType="STOR", ContractID="U-1", DUI="D1", VolumeRequested=10, Instruction="START")
    body = wrap("Instruction", fields + tags(DateTimeStamp=at("07:00")), CALLBACK_LOGIN)

    def post(url):
        with closing(HTTPConnection("127.0.0.1", port_of(url), timeout=30)) as connection:
            connection.request("POST", "/", body, H2C)
            return connection.getresponse().status

    async def live():
        callbacks = Callbacks(client, Login(*CALLBACK_LOGIN), contracts=["U-1"], on_instruction=got.append)
        async with callbacks.serving(port=0) as url:
            return await asyncio.to_thread(post, url)

    assert (asyncio.run(live()), [each.dui for each in got]) == (200, ["D1"])


@pytest.mark.cluster
def test_the_clusters_proxy_passes_the_body_on(ready, tmp_path):
    if not shutil.which("haproxy"):
        lacking("haproxy")
    with (
        Proxy(tmp_path / "proxy", [port_of(ready.platform.url)]) as proxy,
        closing(HTTPSConnection("127.0.0.1", proxy.port, timeout=30, context=proxy.tls)) as connection,
    ):
        for mw, offer in enumerate(OFFERS, 1):
            body = reading(ready, mw)
            connection.request("POST", METERING, iter([body]) if mw % 2 else body, offer)
            assert b"SUCCESS" in connection.getresponse().read()
            assert ready.view["meter_mw"] == mw


def test_connect_is_refused(platform):
    with socket.create_connection(("127.0.0.1", port_of(platform.url)), 30) as connection:
        connection.sendall(b"CONNECT 127.0.0.1:%d HTTP/1.1\r\nUpgrade: h2c\r\n\r\n" % port_of(platform.url))
        with closing(HTTPResponse(connection)) as response:
            response.begin()
            assert (response.status, response.read()) == (400, b"This server is not a proxy.")


@pytest.mark.parametrize("verb", ["dispatch", "cease"])
def test_a_command_whose_body_never_arrives_does_nothing(ready, verb, caplog):
    platform = ready.platform
    if verb == "cease":
        ready.run()
        platform.go_to(at("07:06"))
    before = (ready.state, ready.instructions)
    head = f"Authorization: Bearer {platform.token}\r\nContent-Type: application/json\r\nExpect: 100-continue\r\n"
    for offer in ("", "Connection: Upgrade\r\nUpgrade: h2c\r\n"):
        for framing in ("Content-Length: 21", "Transfer-Encoding: chunked"):
            with socket.create_connection(("127.0.0.1", port_of(platform.url)), 30) as connection:
                connection.sendall(f"POST /api/v1/units/U-1/{verb} HTTP/1.1\r\n{head}{offer}{framing}\r\n\r\n".encode())
                assert connection.recv(100).startswith(b"HTTP/1.1 100")
                connection.shutdown(socket.SHUT_WR)
                assert connection.recv(100) == b""
    platform.wait()
    assert (ready.state, ready.instructions) == before
    assert [each.message for each in caplog.records if each.levelname == "ERROR"] == []
    ok(ready.command(verb))

"""The proxy's configuration, in a real HAProxy before stand-in nodes."""

import socket
import ssl
import threading
from contextlib import ExitStack, closing, suppress
from http.client import HTTPSConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from asdp.core.soap.client import HttpReply
from asdp.tools.cluster.servers import Proxy
from tests.support.provider import soon


class StandIn(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.ready, self.seen, self.go_on = True, [], threading.Event()
        threading.Thread(target=self.serve_forever, args=[0.01]).start()

    def end(self):
        self.go_on.set()
        self.shutdown()
        self.server_close()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        if self.path != "/readyz":
            self.server.seen.append((self.path, self.headers))
        if self.path == "/die":
            return
        self.send_response(200 if self.server.ready or self.path != "/readyz" else 503)
        self.end_headers()
        if self.path == "/events":
            self.wfile.write(b"data: 1\n\n")
            self.server.go_on.wait()

    def do_POST(self):
        self.do_GET()

    def log_message(self, *_):
        pass


@pytest.fixture
def nodes():
    pair = [StandIn(), StandIn()]
    yield pair
    for each in pair:
        each.end()


@pytest.fixture
def proxy(tmp_path, nodes):
    with Proxy(tmp_path, [each.server_port for each in nodes], ASDP_PROXY_PER_ADDRESS="20") as running:
        yield running


def connect(proxy, **options):
    return closing(HTTPSConnection("127.0.0.1", proxy.port, timeout=20, context=proxy.tls, **options))


def call(proxy, path, method="GET", headers=None, **options):
    with connect(proxy, **options) as connection:
        connection.request(method, path, headers=headers or {})
        response = connection.getresponse()
        return HttpReply(response.status, response.read())


def test_only_the_clusters_own_ca_vouches_for_it(proxy):
    with socket.create_connection(("127.0.0.1", proxy.port)) as plain, pytest.raises(ssl.SSLCertVerificationError):
        ssl.create_default_context().wrap_socket(plain, server_hostname="localhost")
    proxy.tls.verify_flags |= ssl.VERIFY_X509_STRICT
    with socket.create_connection(("127.0.0.1", proxy.port)) as plain:
        proxy.tls.wrap_socket(plain, server_hostname="localhost").close()


def test_metrics_are_hidden_however_the_path_is_written(proxy, nodes):
    for path in ("/metrics", "/metrics/", "/metrics?a=1", "//metrics", "/%6detrics", f"{proxy.url}/metrics"):
        assert call(proxy, path).status == 404, path
    assert [each.seen for each in nodes] == [[], []]


def test_what_a_caller_claims_of_itself_is_replaced(proxy, nodes):
    claims = dict.fromkeys(("Forwarded", *(f"X-Forwarded-{it}" for it in ("For", "Proto", "Host", "Prefix"))), "claim")
    call(proxy, "/", headers=claims)
    ((_, headers),) = nodes[0].seen + nodes[1].seen
    assert {name.lower(): headers.get_all(name) for name in headers if "forwarded" in name.lower()} == {
        "x-forwarded-for": ["127.0.0.1"],
        "x-forwarded-proto": ["https"],
        "x-forwarded-host": [f"127.0.0.1:{proxy.port}"],
    }


def test_a_request_that_cannot_reach_one_node_goes_to_the_other(proxy, nodes):
    nodes[0].end()
    assert [call(proxy, "/", "POST").status for _ in range(4)] == [200] * 4
    assert len(nodes[1].seen) == 4


@pytest.mark.parametrize("method", ["GET", "POST"])
def test_a_request_that_reached_a_node_is_never_repeated(proxy, nodes, method):
    response = call(proxy, "/die", method)
    assert (response.status, b"may have been taken" in response.body) == (502, True)
    assert len(nodes[0].seen + nodes[1].seen) == 1


def test_a_node_that_is_not_ready_gets_nothing_and_with_none_each_caller_is_told_in_its_own_form(proxy, nodes):
    nodes[0].ready = False
    soon(lambda: "node1 is DOWN" in proxy.log.read_text())
    assert [call(proxy, "/").status for _ in range(4)] == [200] * 4
    nodes[1].ready = False
    soon(lambda: "node2 is DOWN" in proxy.log.read_text())
    fault = call(proxy, "/soap/v2/Availability", "POST").fault
    assert (fault.status, fault.code, fault.message) == (503, "Server", "Platform busy")
    assert b'"detail": "no node is ready' in call(proxy, "/api/v1/units").body
    assert b"by telephone" in call(proxy, "/console/", headers={"Accept": "text/html"}).body
    assert [len(each.seen) for each in nodes] == [0, 4]


def test_an_event_is_passed_on_before_its_response_ends(proxy):
    with connect(proxy) as connection:
        connection.request("GET", "/events")
        assert connection.getresponse().readline() == b"data: 1\n"


def test_one_address_with_too_many_connections_does_not_keep_another_out(proxy):
    held = 0
    with ExitStack() as stack:
        with suppress(OSError):
            while held < 30:
                stack.enter_context(connect(proxy, source_address=("127.0.0.2", 0))).connect()
                held += 1
        assert held == 20
        assert call(proxy, "/").status == 200

"""What each client trusts, and what it takes from the environment. Run this on the newest Python too."""

import asyncio
import ssl
import subprocess
import sys

import pytest

from asdp.core.soap.client import new_session
from asdp.core.web import network
from asdp.provider import Client, Login
from asdp.stor.rules.messages import Instruction
from asdp.tools.conformance.calls import ProviderCaller
from tests.stor.endpoints.test_connecting import fate_of_a_callback, private_ca, restart
from tests.support.commands import asdp, environment
from tests.support.provider import FakeProvider
from tests.support.xml import LOGIN, at
from tests.tools.conformance.virtual_run import plan

pytestmark = pytest.mark.one_store


def over_tls(provider, folder):
    """Serve the provider by TLS. Return its URL and its CA's file."""
    ca_file, served = private_ca(folder)
    context, listener = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), provider._server
    context.load_cert_chain(*served)
    listener.get_request = lambda accept=listener.get_request: (context.wrap_socket(accept()[0], True), None)
    return provider.url.replace("http:", "https:"), ca_file


def test_a_context_is_not_strict_where_pythons_default_is(monkeypatch):
    strict = ssl.create_default_context()
    strict.verify_flags |= ssl.VERIFY_X509_STRICT
    monkeypatch.setattr(ssl, "create_default_context", lambda: strict)
    context = network.new_client_context()
    assert not context.verify_flags & ssl.VERIFY_X509_STRICT
    assert (context.verify_mode, context.check_hostname) == (ssl.CERT_REQUIRED, True)


KIT = """
import asyncio, sys
from asdp.provider import Client, Login
asyncio.run(Client(sys.argv[1], Login("acme", "s3cret")).meter("U-1", 1))
"""


@pytest.mark.parametrize("trusted", [True, False])
def test_the_kit_trusts_a_plain_ca_only_if_it_is_named(provider, tmp_path, trusted):
    url, ca_file = over_tls(provider, tmp_path)
    env = environment(**{"SSL_CERT_FILE": str(ca_file)} if trusted else {})
    done = subprocess.run([sys.executable, "-c", KIT, url], env=env, capture_output=True, text=True, check=False)
    assert (len(provider.received), "TLS failed" in done.stderr) == (trusted, not trusted)


@pytest.mark.parametrize(("trusted", "said"), [(True, "answered, but not as asdp does"), (False, "is not trusted")])
def test_a_command_trusts_a_plain_ca_only_if_it_is_named(provider, tmp_path, trusted, said):
    url, ca_file = over_tls(provider, tmp_path)
    env = environment(ASDP_URL=url, ASDP_TOKEN="token", **{"REQUESTS_CA_BUNDLE": str(ca_file)} if trusted else {})
    assert said in asdp("units", env=env).stderr


@pytest.fixture
def proxy(monkeypatch, tmp_path):
    """The environment names it for every scheme, and a .netrc that has a login for every host."""
    fake, netrc = FakeProvider(), tmp_path / "netrc"
    fake.connections = []
    fake._server.verify_request = lambda *request: fake.connections.append(request)
    netrc.write_text("machine 127.0.0.1 login other password theirs\ndefault login other password theirs\n")
    monkeypatch.setenv("NETRC", str(netrc))
    for name in ("http_proxy", "https_proxy", "all_proxy", "no_proxy"):
        for spelling in (name, name.upper()):
            monkeypatch.setenv(spelling, "" if name == "no_proxy" else fake.url)
    yield fake
    fake.close()


@pytest.mark.parametrize("secure", [False, True])
def test_callbacks_use_no_proxy_and_no_netrc(proxy, unit, tmp_path, secure):
    url, ca_file = over_tls(unit.provider, tmp_path) if secure else (unit.provider.url, None)
    restart(unit.platform, callback_ca_file=ca_file)
    assert fate_of_a_callback(unit, url)["verdict"] == "delivered"
    assert (proxy.connections, [each.headers["Authorization"] for each in unit.provider.received]) == ([], [None])


def test_nor_do_the_kit_and_the_conformance_run(proxy, provider):
    async def call():
        await Client(provider.url, Login(*LOGIN)).meter("U-1", 1)
        stop = Instruction(service_type="STOR", contract_id="U-1", stamp=at("07:00"), dui="D1", action="STOP")
        async with new_session(keep_alive=False) as session:
            await ProviderCaller(plan(provider.url), session, lambda: at("07:00")).send(stop)

    asyncio.run(call())
    assert (proxy.connections, [each.headers["Authorization"] for each in provider.received]) == ([], [None, None])

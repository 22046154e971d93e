"""Where callbacks may go, and whose certificates are trusted there."""

import shutil
import socket
import ssl
import subprocess

import pytest

from asdp import app
from asdp.core.errors import Invalid
from asdp.core.outbox import allowlist
from asdp.core.settings import Settings
from tests.support.platform import lacking, ok
from tests.support.provider import soon
from tests.support.unit import Unit
from tests.support.xml import MORNING, window

pytestmark = pytest.mark.one_store


def restart(platform, **settings):
    platform.stop()
    platform.settings = platform.settings.model_copy(update=settings)
    platform.start()


def fate_of_a_callback(unit, url):
    """Its entry in the log."""
    ok(unit.edit(urls=dict.fromkeys(unit.terms["urls"], url)))
    ok(unit.send("Availability", window(MORNING, 10, 150)))
    return soon(lambda: [it for it in unit.platform.log(direction="out")[:1] if it["verdict"] != "sending"])[0]


@pytest.mark.parametrize(
    ("listed", "host", "address", "allowed"),
    [
        ("", "unit.example", "192.0.2.1", True),
        ("", "unit.example", "169.254.0.9", False),
        ("", "::ffff:169.254.0.9", "::ffff:169.254.0.9", False),
        ("", "fe80::1", "fe80::1", False),
        ("", "3221225985", "3221225985", False),
        ("169.254.0.9", "unit.example", "169.254.0.9", True),
        ("Unit.Example", "UNIT.example.", "192.0.2.1", True),
        ("unit.example", "unit.example", "169.254.0.9", False),
        ("unit.example", "my-unit.example", "192.0.2.1", False),
        ("*.example", "a.b.example", "192.0.2.1", True),
        ("*.example", "not-example", "192.0.2.1", False),
        ("192.0.2.0/24, 2001:db8::/32", "any.example", "2001:db8::1", True),
        ("192.0.2.0/24", "any.example", "198.51.100.1", False),
    ],
)
def test_what_a_list_allows(listed, host, address, allowed):
    assert allowlist.parse_allowlist(listed).allows(host, address) is allowed


@pytest.mark.parametrize("entry", ["https://unit.example", "unit.example:443", "192.0.2.300", "*"])
def test_an_entry_that_is_no_host_or_network_is_named(entry):
    with pytest.raises(Invalid, match=r"ASDP_CALLBACK_ALLOW: .* is not like host\.example"):
        allowlist.parse_allowlist(f"good.example, {entry}")


def test_a_contract_is_refused_an_address_that_is_not_allowed_and_an_older_one_is_not_called(unit):
    restart(unit.platform, callback_allow="127.0.0.2")
    assert "may not call '127.0.0.1': ASDP_CALLBACK_ALLOW" in unit.edit().json()["detail"]
    ok(unit.send("Availability", window(MORNING, 10, 150)))
    (entry,) = soon(lambda: unit.platform.log(verdict="undelivered"))
    assert ("not one that the platform is allowed to call" in entry["why"], unit.provider.received) == (True, [])


@pytest.mark.parametrize(("listed", "verdict"), [("127.0.0.2", "undelivered"), ("127.0.0.0/8", "delivered")])
def test_a_name_is_judged_by_the_address_that_it_resolves_to(unit, listed, verdict):
    restart(unit.platform, callback_allow=listed)
    assert fate_of_a_callback(unit, unit.provider.url.replace("127.0.0.1", "localhost"))["verdict"] == verdict
    assert len(unit.provider.received) == (verdict == "delivered")


def test_names_that_are_slow_to_resolve_hold_up_no_other(unit, monkeypatch):
    asked, look_up = [], socket.getaddrinfo

    def slowly(host, *more):
        if host.startswith("slow"):
            asked.append(host)
            unit.provider.released.wait(60)
            raise socket.gaierror
        return look_up(host, *more)

    monkeypatch.setattr(socket, "getaddrinfo", slowly)
    for number in range(8):
        urls = dict.fromkeys(unit.terms["urls"], f"http://slow{number}.localhost:1/")
        ok(Unit(unit.platform, unit.provider, f"S-{number}", urls=urls).send("Availability", window(MORNING, 10, 150)))
    soon(lambda: len(asked) == 8)
    assert fate_of_a_callback(unit, unit.provider.url.replace("127.0.0.1", "localhost"))["verdict"] == "delivered"


@pytest.mark.parametrize(
    ("trusted", "host", "outcome"),
    [(True, "127.0.0.1", "answered 200"), (False, "127.0.0.1", "TLS failed"), (True, "localhost", "mismatch")],
)
def test_a_private_ca_is_trusted_only_when_it_is_given_and_only_for_its_names(unit, tmp_path, trusted, host, outcome):
    ca_file, served = private_ca(tmp_path)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(*served)
    listener = unit.provider._server
    listener.get_request = lambda accept=listener.get_request: (context.wrap_socket(accept()[0], True), None)
    restart(unit.platform, callback_ca_file=ca_file if trusted else None)
    assert outcome in fate_of_a_callback(unit, unit.provider.url.replace("http://127.0.0.1", f"https://{host}"))["why"]


@pytest.mark.parametrize(
    ("content", "cause"), [(None, "cannot read"), (b"", "no certificate"), (b"-----x", "no certificate")]
)
def test_a_ca_file_that_will_not_do_is_refused_before_a_store_is_made(tmp_path, content, cause):
    if content is not None:
        (tmp_path / "ca.pem").write_bytes(content)
    settings = Settings.scratch(tmp_path / "store").model_copy(update={"callback_ca_file": tmp_path / "ca.pem"})
    with pytest.raises(Invalid, match=cause), app.open_platform_database(settings, sandbox=False):
        pass
    assert not settings.data_dir.exists()


def private_ca(folder):
    def certify(name, *more):
        files = ("-keyout", folder / f"{name}.key", "-out", folder / f"{name}.pem", "-subj", f"/CN={name}")
        key = ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes")
        subprocess.run(["openssl", "req", "-x509", *key, *files, *more], check=True, capture_output=True)

    if not shutil.which("openssl"):
        lacking("openssl")
    certify("ca")  # As most people make one: with no key usage extension.
    certify("unit", "-CA", folder / "ca.pem", "-CAkey", folder / "ca.key", "-addext", "subjectAltName=IP:127.0.0.1")
    return folder / "ca.pem", (folder / "unit.pem", folder / "unit.key")

"""`asdp simulate`, in a process of its own."""

import asyncio
import re
import signal
from contextlib import ExitStack, suppress

import pytest
from typer.testing import CliRunner

from asdp.cli.main import app
from asdp.core.auth import tokens
from asdp.core.auth.permissions import Role
from asdp.core.errors import Problem
from asdp.core.web import server
from asdp.tools.simulator.fleet_file import read_plan
from asdp.tools.simulator.simulation import Simulation
from tests.support.commands import Forked, environment
from tests.support.docs import section
from tests.support.platform import InProcess, ok
from tests.support.provider import soon
from tests.support.unit import Unit
from tests.support.xml import CALLBACK_LOGIN, LOGIN, at

pytestmark = pytest.mark.one_store

PAGE = section("sandbox.md", "Simulating your own fleet")
(EXAMPLE,) = re.findall("```toml\n(.*?)```", PAGE, re.DOTALL)
PASSWORDS = {"ACME_PASSWORD": LOGIN[1], "ACME_CALLBACK_PASSWORD": CALLBACK_LOGIN[1]}


class Running:
    def __init__(self, process, log):
        self.process, self._log = process, log

    @property
    def output(self):
        return self._log.read_text()

    def says(self, text):
        soon(lambda: text in self.output or self.process.poll() is not None)
        assert text in self.output

    def interrupt(self):
        self.process.send_signal(signal.SIGINT)
        assert (self.process.wait(10), self.output[-9:]) == (0, "Stopped.\n")
        assert not re.search("s3cret|asdp_|Traceback|Unclosed", self.output)


@pytest.fixture
def example(tmp_path):
    (path := tmp_path / "fleet.toml").write_text(EXAMPLE)
    return path


@pytest.fixture
def simulate(example, tmp_path):
    def start(*arguments, **variables):
        command, log = ["simulate", example, "--port", "0", *arguments], tmp_path / "simulate.log"
        process = Forked(command, environment(**PASSWORDS | variables), stdout=log, stderr=log)
        stack.callback(process.wait)
        stack.callback(process.kill)
        return Running(process, log)

    with ExitStack() as stack:
        yield start


def test_the_example_registers_follows_the_sandbox_and_goes_wrong_on_cue(platform, simulate, monkeypatch):
    firm = [["14:10", "18:00"]]
    season = {"start_date": "2026-01-01", "end_date": "2026-01-31", "working": firm, "non_working": firm}
    ok(platform.api("PUT", "/seasons/odd", season))
    fleet = simulate("--register", ASDP_URL=platform.url, ASDP_TOKEN=platform.token)
    fleet.says("cannot be dispatched until 2026-01-13T14:10:00Z, in 2 h 10 min")
    fleet.says("asdp clock --set 2026-01-13T14:10:00Z --speed 1")
    fleet.says("GEN-3: 3 of 3 windows accepted for 2026-01-14")

    def go_to(wall):
        platform.go_to(at(wall, -1))
        soon(lambda: [wall in (unit["heard_at"] or "") for unit in platform.get("/units")[:2]] == [True, True])

    go_to("14:10:00")
    platform.wait(100)  # The instructions come at once after a jump that is longer than a stamp may be out.
    first, second = (ok(platform.api("POST", f"/units/GEN-{number}/dispatch"))["dui"] for number in (1, 2))
    fleet.says(f"GEN-1: START {first} for 10 MW received, and answered ACCEPTED")
    fleet.says(f"GEN-2: START {second} for 10 MW received, and answered REJECTED")
    fleet.says("2026-01-13 14:10:00Z  GEN-2: the fault reject begins, for 10 min")
    go_to("14:19:00")
    units = platform.get("/units")
    assert [(each["state"], each["meter_mw"]) for each in units[:2]] == [("running", 10), ("idle", 0)]
    assert units[2]["reasons"] == ["no_heartbeat"]

    platform.stop()
    fleet.says("The platform is away")
    listen, port = server.listen, int(platform.url.rpartition(":")[2])
    monkeypatch.setattr(server, "listen", lambda host, _: listen(host, port))
    platform.start()
    fleet.says("The platform is back")
    go_to("14:20:00")
    fleet.says("GEN-3: the fault fall_silent ends")
    soon(lambda: platform.get("/units/GEN-3")["dispatchable"])
    assert fleet.output.count("is away") == 1
    fleet.interrupt()


def test_with_no_token_it_gives_the_urls_and_the_platforms_refusals(settings, simulate):
    platform = InProcess(settings, sandbox=False)
    try:
        platform.add_provider()
        fleet = simulate("--url", platform.url, "--callback-url", "http://127.0.0.1:9/fleet/")
        fleet.says("  GEN-3  http://127.0.0.1:9/fleet/GEN-3\n")
        fleet.says("GEN-1: the platform refused a reading: Invalid ContractID")
        fleet.interrupt()
    finally:
        platform.stop()
    assert "by SOAP alone" in fleet.output
    assert "asdp clock" not in fleet.output


def briefly(platform, example, *, register=False, token=None):
    """In this process, as far as its introduction. Gives what it printed."""
    lines = []

    def write(line):
        lines.append(line)
        if "Ctrl-C" in line:
            asyncio.current_task().cancel()

    with server.listen("127.0.0.1", 0) as listener, suppress(asyncio.CancelledError):
        plan = read_plan(example, PASSWORDS)
        simulation = Simulation(plan, platform.url, token or platform.token, server.url_of(listener), write, None)
        server.run(simulation.run(listener, register=register))
    return "\n".join(lines)


def test_it_takes_no_contract_from_another_provider_and_says_what_differs(platform, provider, example):
    platform.add_provider(rival := ("rival", "their password"))
    Unit(platform, provider, "GEN-2", login=rival, prequalified_mw=5)
    with pytest.raises(Problem, match="GEN-2 belongs to rival"):
        briefly(platform, example, register=True)
    assert [each["id"] for each in platform.get("/contracts")] == ["GEN-2"]
    said = briefly(platform, example)
    assert "/GEN-1  (the platform has no such contract. --register creates it)" in said
    assert "the provider rival; the platform has prequalified only 5 MW; the platform has other callback URLs" in said


def test_register_changes_nothing_on_a_live_platform(settings, migrated, provider, example):
    platform = InProcess(settings, sandbox=False)
    try:
        platform.add_provider((LOGIN[0], "their real password"))
        Unit(platform, provider, "GEN-1")
        before = platform.get("/contracts"), platform.get("/audit")
        with pytest.raises(Problem, match="This platform is live"):
            briefly(platform, example, register=True)
        assert (platform.get("/contracts"), platform.get("/audit")) == before
    finally:
        platform.stop()


def test_a_providers_own_token_follows_the_clock_and_the_seasons(platform, example):
    firm = [["14:10", "18:00"]]
    season = {"start_date": "2026-01-01", "end_date": "2026-01-31", "working": firm, "non_working": firm}
    ok(platform.api("PUT", "/seasons/odd", season))
    own = platform.database.commit(tokens.create, "theirs", Role.PROVIDER, party="acme", actor="tests")
    said = briefly(platform, example, token=own)
    assert "cannot be dispatched until 2026-01-13T14:10:00Z, in 2 h 10 min" in said
    assert "no such contract" not in said
    with pytest.raises(Problem, match="the provider acme could not be registered"):
        briefly(platform, example, register=True, token=own)


def test_the_link_takes_no_login_from_netrc_and_uses_no_proxy(platform, provider, example, tmp_path, monkeypatch):
    (netrc := tmp_path / "netrc").write_text("default login someone password else\n")
    monkeypatch.setenv("NETRC", str(netrc))
    for name in ("http_proxy", "all_proxy"):
        monkeypatch.setenv(name, provider.dead_url)
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    assert "Registered 1 provider and 3 contracts" in briefly(platform, example, register=True)


def test_a_token_that_will_not_do_stops_it(platform, example):
    with pytest.raises(Problem, match="the token is unknown or revoked"):
        briefly(platform, example, token="wrong")
    with pytest.raises(Problem, match="the provider acme could not be registered: this needs the role admin"):
        briefly(platform, example, register=True, token=platform.new_token("viewer"))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--register"], "--register needs an admin's token"),
        (["--url", "http://me:s3cret@127.0.0.1:9"], "with no login and no query"),
        (["--url", "127.0.0.1:9"], "must be an http:// or https:// address"),
    ],
)
def test_a_bad_option_is_named(arguments, cause):
    said = str(CliRunner().invoke(app, ["simulate", "fleet.toml", *arguments], env={"ASDP_TOKEN": ""}).exception)
    assert (cause in said, "s3cret" in said) == (True, False)

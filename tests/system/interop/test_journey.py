"""A provider on Java's default HttpClient, from its declaration to its statement."""

import subprocess

import pytest

from tests.support.platform import ok
from tests.support.provider import SERVICES, soon
from tests.support.settling import award, by_period, not_zero, settle, skip_to
from tests.support.visitor import Visitor, words
from tests.support.xml import LOGIN, MORNING, at, seconds, z
from tests.system.interop.test_stacks import HERE, need, reaching

pytestmark = pytest.mark.stacks


@pytest.fixture
def java(platform, unit):
    """Gives a function that has the provider send a message."""
    need("java", "javac")
    command = ["java", "-XX:TieredStopAtLevel=1", HERE / "java_http" / "Provider.java", unit.id]
    env = reaching(platform, SOAP_USERNAME=LOGIN[0], SOAP_PASSWORD=LOGIN[1])
    with subprocess.Popen(command, env=env, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:

        def send(now, *arguments):
            print(z(now), *arguments, file=process.stdin, flush=True)
            assert process.stdout.readline() == "SUCCESS\n"

        try:
            ok(unit.edit(urls=dict.fromkeys(SERVICES, process.stdout.readline().strip())))
            yield send
        finally:
            process.kill()


def test_it_declares_is_dispatched_and_ceased_files_its_metering_and_is_paid_rightly(platform, unit, java):
    def meter(first, last, every_s):
        for step in range((at(last) - at(first)) // seconds(every_s) + 1):
            platform.go_to(now := at(first) + seconds(step * every_s))
            java(now, "meter")

    ok(award(unit, mw=10, price=4))
    java(platform.now, "declare", *map(z, MORNING), 10, 150)
    platform.go_to(at("05:59"))
    meter("05:59", "06:53", every_s=120)  # Often enough for a heartbeat.
    meter("06:54", "07:00", every_s=15)
    ok(unit.command("dispatch"))
    soon(lambda: unit.state == "running")
    meter("07:00:15", "07:40", every_s=15)
    ok(unit.command("cease"))
    soon(lambda: unit.state == "recovering")
    meter("07:40:15", "07:44", every_s=15)
    meter("07:46", "13:00", every_s=120)
    skip_to(platform, at("09:00", 1))
    java(platform.now, "file", z(at("05:00")))
    run = settle(platform)

    # The morning window is 06:00 to 13:00, periods 13 to 26: 10 MW × £4 × half an hour in each.
    assert not_zero(by_period(unit, "payments", "availability_gbp")) == dict.fromkeys(range(13, 27), 20)
    # 9.6 MW, with ramps from 07:08 to 07:10 and from 07:40 to 07:42. A ramp is worth one minute at full power.
    # Period 15 has 1 + 20 minutes, which is 3.36 MWh, and period 16 has 10 + 1, which is 1.76 MWh. Each is at £150.
    assert not_zero(by_period(unit, "payments", "utilisation_gbp")) == {15: 504, 16: 264}
    assert not any(by_period(unit, "payments", "provisional")[period] for period in range(13, 27))
    own = Visitor(platform, platform.add_user("provider", LOGIN[0]))
    statement = words(own.get(f"settlement?month=2026-01&run={run['id']}"))
    assert "Availability £280.00 Utilisation £768.00 Total £1,048.00" in statement
    assert platform.log(verdict="refused") == platform.log(verdict="undelivered") == []

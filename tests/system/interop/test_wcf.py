""".NET's WCF, through the cluster's proxy, because it sends a password only over TLS."""

from urllib.parse import urlsplit

import pytest

from asdp.tools.cluster.servers import Proxy
from tests.support.commands import environment
from tests.support.xml import LOGIN, at, z
from tests.system.interop.test_stacks import HERE, need, run, succeeded

pytestmark = pytest.mark.stacks


def test_wcf_takes_replies_and_faults_from_a_sandbox_on_another_date(platform, unit, tmp_path):
    need("haproxy")
    need("pwsh")  # PowerShell carries WCF.
    platform.put_clock_at(at("07:00:20"))
    with Proxy(tmp_path / "proxy", [urlsplit(platform.url).port]) as proxy:
        env = environment(ASDP_URL=proxy.url, SOAP_USERNAME=LOGIN[0], SOAP_PASSWORD=LOGIN[1], no_proxy="127.0.0.1")
        env |= {
            "SSL_CERT_FILE": str(proxy.ca_file),
            "POWERSHELL_TELEMETRY_OPTOUT": "1",
            "POWERSHELL_UPDATECHECK": "Off",
        }
        times = map(z, (platform.now, at("07:00:15"), at("07:00:16")))
        succeeded(result := run("pwsh", "-NoProfile", HERE / "dotnet" / "client.ps1", unit.id, *times, env=env))
    assert result.stdout.splitlines() == [
        f"{style} {outcome}"
        for style in ("default", "addressing", "addressing-2004", "mtom")
        for outcome in ("SUCCESS", "FaultException: DateTimeOfMeterReading is not in 15 seconds")
    ]
    assert unit.view["meter_mw"] == 1.5

import os
import re
import shutil
import subprocess
import sys

import pytest

from asdp.tools.cluster import keys
from tests.support.agent import Agent, gateway, levels, pn, sbm
from tests.support.bm import AGENT, AGENT_PASSWORD
from tests.support.docs import section
from tests.support.platform import lacking

pytestmark = pytest.mark.one_store

GUIDE = section("edt.md", "Sending a file")


def run(*command, folder):
    if not shutil.which("curl"):
        lacking("curl")
    env = os.environ | {"PASSWORD": AGENT_PASSWORD, "no_proxy": "*"}
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, timeout=60, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_guides_examples_run(settings, migrated, tmp_path):
    with gateway(settings) as platform:
        for number in (1, 2, 3):
            (tmp_path / Agent(platform).file(number)).write_bytes(sbm(pn(number)))
        guide = re.sub(
            r"http://127.0.0.1:8000|2121", lambda it: str(platform.edt_port) if it[0] == "2121" else platform.url, GUIDE
        )
        shell, python = re.findall(r"```\w+\n(.*?)```", guide, re.DOTALL)
        printed = run("sh", "-ec", shell, folder=tmp_path)
        assert ("TR_AGT___0001.ACK" in printed, printed.count("<Notification Time>")) == (True, 2)
        assert run(sys.executable, "-c", python, folder=tmp_path) == "BMU BMUNIT01 OK\n<EOF>\n"
        assert levels(platform) == [3]
        active = ("-P", "127.0.0.1", f"ftp://127.0.0.1:{platform.edt_port}/NOTIFICATION/TR_AGT___0003.ACC")
        assert "BMUNIT01 OK" in run("curl", "-fsS", "-u", f"{AGENT}:{AGENT_PASSWORD}", *active, folder=tmp_path)


def test_curl_works_over_tls_in_either_mode_and_version(settings, migrated, tmp_path):
    ca_file, server_file = keys.loopback_certificates(tmp_path)
    with gateway(settings, edt_cert_file=server_file) as platform:
        agent, url = Agent(platform), f"ftp://127.0.0.1:{platform.edt_port}"
        curl = ("curl", "-fsS", "--ssl-reqd", "--cacert", ca_file, "-u", f"{AGENT}:{AGENT_PASSWORD}")
        for number, mode in enumerate((["-R"], ["-B", "--disable-epsv"], ["--tls-max", "1.2"]), 1):
            (tmp_path / agent.file(number)).write_bytes(sbm(pn(number)).replace(b"\r", b""))
            run(*curl, *mode, "-T", agent.file(number), f"{url}/submission/", folder=tmp_path)
            acc = agent.notice(number, "ACC")
            assert run(*curl, *mode, f"{url}/notification/{agent.file(number, 'ACC')}", folder=tmp_path) == acc
        assert len(run(*curl, f"{url}/NOTIFICATION/", folder=tmp_path).splitlines()) == 6

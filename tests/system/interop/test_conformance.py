"""Whole providers against `asdp conformance`, in real time. They mostly wait, so all three run at once."""

import re
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from lxml import etree

from asdp.core.clock import real_now
from asdp.tools.conformance.cases import CASES
from tests.support.commands import ASDP, asdp, environment
from tests.support.xml import CALLBACK_LOGIN, DAY, LOGIN, at
from tests.system.interop.test_stacks import HERE, need, need_php, run, succeeded

pytestmark = [pytest.mark.stacks, pytest.mark.slow, pytest.mark.timeout(480)]

GUIDE = (Path(__file__).parents[3] / "docs" / "provider.md").read_text("utf-8")
SOURCES = HERE / "conformant"
QUICK_JAVA = "-XX:TieredStopAtLevel=1"
SETTINGS = {
    "ASDP_PASSWORD": LOGIN[1],
    "ASDP_CALLBACK_PASSWORD": CALLBACK_LOGIN[1],
    "SOAP_USERNAME": "acme",
    "SOAP_PASSWORD": LOGIN[1],
    "CALLBACK_USERNAME": "platform",
    "CALLBACK_PASSWORD": CALLBACK_LOGIN[1],
    "WINDOWS_FILE": "windows.json",
    "INSTRUCTIONS_FILE": "instructions.jsonl",
    "no_proxy": "127.0.0.1",
}


@pytest.fixture
def start(tmp_path):
    """Gives a function that starts a program in `tmp_path`. Each is killed when the test ends."""
    with ExitStack() as stack:

        def started(*command, stdout=None, **variables):
            env = environment(**SETTINGS, **variables)
            process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path, env=env, stdout=stdout, text=True))
            stack.callback(process.kill)
            return process

        yield started


@pytest.fixture
def ports():
    """Three ports that stay bound, so that nothing else is given them. A provider can still listen on each."""
    with ExitStack() as stack:
        reserved = [stack.enter_context(socket.socket()) for _ in range(3)]
        for each in reserved:
            each.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            each.bind(("127.0.0.1", 0))
        yield (str(each.getsockname()[1]) for each in reserved)


def begin_run(start, name, port, *flags):
    """Return the run's process, and the URL at which it listens."""
    who = ("--contract", "GEN-1", "--username", "acme", "--callback-username", "platform")
    where = ("--endpoint", f"http://127.0.0.1:{port}/{{service}}", "--port", "0", "--junit", f"{name}.xml")
    process = start(*ASDP, "conformance", *who, *where, *flags, stdout=subprocess.PIPE)
    assert "REAL dispatch instructions" in process.stdout.readline()
    url = next(found[1] for line in process.stdout if (found := re.search(r"call (\S+)/soap/v2/", line)))
    return process, url


def test_java_and_php_pass_in_full_and_the_guides_provider_passes_all_but_filing(start, ports, tmp_path):
    need("java", "javac")
    need_php()
    succeeded(run("javac", f"-J{QUICK_JAVA}", "-d", tmp_path, SOURCES / "Provider.java"))
    (tmp_path / "windows.json").write_text(asdp("windows", "--offline", "--day", DAY, "--days", 2, "--json").stdout)
    (tmp_path / "instructions.jsonl").touch()

    # To be at power for the day's last whole minute, a unit must be dispatched by 04:58.
    offset = str(round((at("04:57", 1) - real_now()).total_seconds()))
    flags = ("--clock-offset", offset, "--wait", "120", "--full")
    java, url = begin_run(start, "java", port := next(ports), *flags)
    start("java", QUICK_JAVA, "-cp", tmp_path, "Provider", port, ASDP_URL=url, CLOCK_OFFSET=offset)
    php, url = begin_run(start, "php", port := next(ports), *flags)
    start("php", "-S", f"127.0.0.1:{port}", SOURCES / "callbacks.php", ASDP_URL=url, CLOCK_OFFSET=offset)
    start("php", SOURCES / "worker.php", ASDP_URL=url, CLOCK_OFFSET=offset)

    (program,) = re.findall("```python\n(.*?)```", GUIDE, re.DOTALL)
    assert len([line for line in program.splitlines() if line]) <= 30
    python, url = begin_run(start, "python", port := next(ports), "--wait", "60")
    start(sys.executable, "-c", program.replace("9000", port).replace("http://127.0.0.1:8000", url))

    in_full = f"Passed in full: {len(CASES)} passed, in "
    for name, process, summary, skipped in [
        ("python", python, f"Passed in part: {len(CASES) - 2} passed, ", ["filing.valid", "filing.agrees"]),
        ("java", java, in_full, []),
        ("php", php, in_full, []),
    ]:
        said = process.stdout.read()
        assert (process.wait(), said.splitlines()[-1].startswith(summary)) == (0, True), said
        junit = etree.parse(tmp_path / f"{name}.xml")
        assert len(junit.findall(".//testcase")) == len(CASES)
        assert junit.xpath("//testcase[failure or error or skipped]/@name") == skipped

"""The pytest plugin in a user's own run, and the examples in docs/testing.md."""

import inspect
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import sysconfig
from urllib.parse import urlsplit

import pytest

from asdp import testing
from tests.support.commands import environment
from tests.support.docs import DOCS
from tests.support.platform import lacking
from tests.support.provider import soon

PAGE = (DOCS / "testing.md").read_text("utf-8")

PROCESS_STATE = """
import asyncio, gc, logging, os, signal, sys, threading, warnings
import pytest

def state():
    loggers = {name: logging.getLogger(name) for name in ("", "uvicorn", "uvicorn.error", "uvicorn.access")}
    return (
        {name: value for name, value in os.environ.items() if name != "PYTEST_CURRENT_TEST"},
        os.getcwd(), gc.get_threshold(), gc.get_freeze_count(), sys.getswitchinterval(), threading.active_count(),
        [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)], logging.getLevelNamesMapping(),
        {name: (each.level, each.propagate, len(each.handlers)) for name, each in loggers.items()},
    )

BEFORE, IMPORTED = [], {name for name in sys.modules if name.startswith("asdp")}

def test_0_nothing_is_imported_until_it_is_used():
    assert IMPORTED == {"asdp", "asdp.pytest_plugin"}
    BEFORE.append(state())

def test_1_fails(asdp_sandbox):
    asdp_sandbox.add_contract(ready=True).dispatch()
    asdp_sandbox.clock.advance(200)
    assert "right" == "wrong"

def test_2_nothing_has_changed():
    assert state() == BEFORE[0]
"""


def examples(language, page=PAGE):
    return re.findall(f"```{language}\n(.*?)```", page, re.DOTALL)


def run_pytest(folder, **variables):
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "-p", "no:hypothesispytest"]
    return subprocess.run(
        command, cwd=folder, env=environment(**variables), capture_output=True, text=True, check=False
    )


@pytest.mark.slow
def test_a_users_run_passes_the_examples_prints_a_failures_log_and_is_left_as_it_was(tmp_path):
    (tmp_path / "test_0_state.py").write_text(PROCESS_STATE)
    for number, example in enumerate(examples("python", PAGE + (DOCS.parent / "README.md").read_text("utf-8")), 1):
        (tmp_path / f"test_{number}_example.py").write_text(example)
    done = run_pytest(tmp_path, ASDP_DATA_DIR=str(tmp_path / "mine"), http_proxy="http://127.0.0.1:1")
    assert "1 failed, 5 passed" in done.stdout, done.stdout
    log = done.stdout.partition("asdp message log")[2]
    assert re.search(r"in  DispatchConfirmation GEN-1: accepted\. START \w+ is ACCEPTED", log)
    assert "Alarm on GEN-1: " in log
    assert not (tmp_path / "mine").exists()


@pytest.mark.slow
def test_the_platform_stops_when_the_tests_process_is_killed(tmp_path):
    program = "import asdp.testing as t\nwith t.start_sandbox() as s:\n    print(s.url, flush=True)\n    input()"
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "env": environment(TMPDIR=str(tmp_path))}
    with subprocess.Popen([sys.executable, "-c", program], text=True, **options) as process:
        port = urlsplit(process.stdout.readline().strip()).port
        process.send_signal(signal.SIGKILL)

    def is_closed():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) != 0

    soon(is_closed)
    soon(lambda: not list(tmp_path.glob("*/secret.key")))


def test_the_seed_in_the_docs_makes_both_units_ready(asdp_sandbox):
    (seed,) = examples("json")
    asdp_sandbox.api("POST", "/sandbox/reset", json.loads(seed))
    assert asdp_sandbox.api("GET", "/units/GEN-1", token="a-token-for-tests-only")["dispatchable"]
    assert testing.BmUnit(asdp_sandbox.api, "UNIT-1").instruct(50)["cost_gbp"] > 0


@pytest.mark.stacks
@pytest.mark.parametrize("resends", [True, False])
def test_the_node_example_passes_only_if_its_provider_resends(tmp_path, resends):
    if not shutil.which("node"):
        lacking("node")
    (example,) = examples("js")
    flawed = example.replace("=== 503", "=== 0").replace("tries < 500", "tries < 50")
    (tmp_path / "provider.test.mjs").write_text(example if resends else flawed)
    env = environment(PATH=sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"])
    done = subprocess.run(["node", "--test"], cwd=tmp_path, env=env, capture_output=True, text=True, timeout=120)
    assert (done.returncode == 0, "Platform unavailable" in done.stdout) == (resends, not resends), done.stdout


def test_the_page_has_every_public_name_and_parameter():
    quoted = set(re.findall(r"\w+", " ".join(re.findall("`([^`\n]+)`", PAGE))))
    names = set(testing.__all__)
    for kind in (testing.Sandbox, testing.Clock, testing.Unit, testing.BmUnit, testing.Message):
        for name, member in vars(kind).items():
            if name[0] != "_":
                names |= {name, *(inspect.signature(member).parameters if callable(member) else ())}
    assert names - quoted == {"self"}

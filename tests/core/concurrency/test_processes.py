"""Work spread over forked processes. Each case has an interpreter of its own, since pytest's has threads."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="nothing is forked")
_START = """
import multiprocessing, os, signal
from asdp.core.concurrency.processes import map_in_processes
parent = os.getpid()
"""


def run(program):
    """Return what was printed, once every process has closed its output."""
    return subprocess.run([sys.executable, "-uc", _START + program], capture_output=True, text=True, timeout=60)


def test_results_come_in_order_even_if_a_process_is_killed():
    done = run("""
def work(number):
    if number == 4 and os.getpid() != parent:
        os.kill(os.getpid(), signal.SIGKILL)
    return f"{number}{'*' * (os.getpid() == parent)}"
print(*map_in_processes(work, range(9)), multiprocessing.active_children())
""")
    assert (done.stdout, done.stderr) == ("0 1 2 3 4* 5 6 7* 8 []\n", "")


def test_an_exception_is_raised_once_and_in_its_turn():
    done = run("for result in map_in_processes(lambda number: 6 // number, [6, 3, 0, 1]): print(result)")
    assert (done.stdout, done.stderr.count("ZeroDivisionError")) == ("1\n2\n", 1)


def test_no_process_outlives_a_parent_that_is_killed():
    done = run("""
for result in map_in_processes(bytes, [1_000_000] * 20):
    print(len(multiprocessing.active_children()))
    os.kill(parent, signal.SIGKILL)
""")
    assert (done.stdout, done.stderr) == ("3\n", "")

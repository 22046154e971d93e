"""Work spread over forked processes. Each case has an interpreter of its own, since pytest's has threads."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="nothing is forked")
_START = """
import multiprocessing, os, signal
from asdp.core.concurrency.processes import map_in_processes
os.sched_getaffinity = lambda _: {0, 1}  # The tests may be kept on one core.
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


def test_a_slow_reserve_statement_is_the_same_on_one_core_and_on_several(tmp_path):
    def asdp(*arguments, cores=1):
        done = run(f"""
import atexit, sys
os.sched_getaffinity = lambda _: set(range({cores}))
forks = []
os.register_at_fork(after_in_parent=lambda: forks.append(1))
atexit.register(lambda: print(len(forks), file=sys.stderr))
sys.argv = {["asdp", *map(str, arguments)]}
from asdp.cli.main import main
main()
""")
        assert done.returncode == 0, done.stderr
        return done.stdout, int(done.stderr.split()[-1])

    asdp("sample", "reserve", tmp_path)
    alone, several = (asdp("reserve", "statement", tmp_path, "--format", "csv", cores=cores) for cores in (1, 2))
    assert (alone[1], several[1], ",lost," in alone[0]) == (0, 3, True)
    assert several[0] == alone[0]

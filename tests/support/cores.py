"""Keep each pytest-xdist worker on one core.

A platform's threads hand Python's lock to each other thousands of times in a test. Between cores, that takes about a
quarter of the processor time.
"""

import os
from contextlib import contextmanager

CORES = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
WORKER = os.environ.get("PYTEST_XDIST_WORKER")


@contextmanager
def _running_on(cores):
    """The threads and processes that start in the block stay on those cores for life."""
    if not (CORES and WORKER):
        yield
        return
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, cores())
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


def on_one_core():
    return _running_on(lambda: [CORES[int(WORKER.removeprefix("gw")) % len(CORES)]])


def on_every_core():
    return _running_on(lambda: CORES)

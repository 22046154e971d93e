"""How long a sandbox's resets and jumps take, in the node's CPU time.

Usage: sandbox.py [reset] [idle] [month] [demo], by default all. A reset of a store that has been used for a day is set
against a cold start, and an idle day against ten calls of the API. The month goes through `asdp.testing`. The baseline
needs `asdp demo`, so name a recent checkout in `BASELINE`.
"""

import os
import re
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import compare

from asdp.testing import start_sandbox

DAY_S = 86_400
CONTRACT = {
    "provider": "acme",
    "service_type": "STOR_OPT",
    "start_date": "2030-01-01",
    "end_date": "2031-12-31",
    "prequalified_mw": 20,
    **dict.fromkeys(("response_time_min", "cease_time_min", "recovery_min", "mnzt_min"), 5),
    **dict.fromkeys(("ramp_up_mw_per_min", "ramp_down_mw_per_min"), 5),
    "telephone": "01632 960001",
}
CALLBACKS = ("availability_confirmation", "instruction", "rtm_nack", "settlement_confirmation")


class Provider(BaseHTTPRequestHandler):
    """Takes each callback."""

    def do_POST(self) -> None:
        self.rfile.read(int(self.headers["Content-Length"]))
        self.send_response_only(200)
        self.end_headers()


def median_cpu_s(node: compare.Node, action: Callable[[], object], times: int) -> float:
    costs = []
    for _ in range(times):
        with node.measure() as cost:
            action()
        costs.append(cost.cpu_s)
    return statistics.median(costs)


def day_s(node: compare.Node, times: int) -> float:
    return median_cpu_s(node, lambda: node.call("POST", "/clock", json={"advance_s": DAY_S}), times)


def measure_idle(release: compare.Release, callback_url: str) -> dict[str, float]:
    """Return the CPU time of ten calls, and of a day's jump as the store is given more."""
    with tempfile.TemporaryDirectory() as folder, release.serving(Path(folder)) as node:
        node.call("POST", "/clock", json={"set": "2030-01-01T12:00:00Z"})
        figures = {"empty": day_s(node, 9)}
        logins = {"password": "a s3cret", "callback_username": "asdp", "callback_password": "another s3cret"}
        node.call("PUT", "/providers/acme", json=logins)
        for number in range(3):
            node.call("PUT", f"/contracts/U-{number}", json=CONTRACT | {"urls": dict.fromkeys(CALLBACKS, callback_url)})
        figures["3 contracts"] = day_s(node, 3)
        node.call("PUT", "/bm/agents/AGENT", json={"password": "a s3cret"})
        node.call("PUT", "/bm/units/BMUNIT01", json={"agent": "AGENT", "cec_mw": 100})
        figures["3 contracts and a BM unit"] = day_s(node, 3)
        figures["calls"] = median_cpu_s(node, lambda: [node.call("GET", "/units/U-0") for _ in range(10)], 9)
        return figures


@contextmanager
def running_demo(release: compare.Release) -> Iterator[compare.Node]:
    with release.start(("demo", "--port", 0), {}, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as demo:
        try:
            found = next(filter(None, (re.search(r"ASDP_URL=(\S+) ASDP_TOKEN=(\S+)", line) for line in demo.stdout)))
            yield compare.Node(release, *found.groups(), demo.pid, {})
        finally:
            demo.terminate()


def reset(results: compare.Results, url: str) -> None:
    seed = {
        "now": "2030-01-01T12:00:00Z",
        "providers": [{"username": "acme", "password": "a s3cret", "callback_password": "another s3cret"}],
        "contracts": [{"id": "U-1", "callback_url": url, "ready": True, "keep_heartbeat": True}],
    }
    with tempfile.TemporaryDirectory() as folder, compare.TODAY.serving(Path(folder)) as node:
        start_s, costs = compare.cpu_s(node.pid), []
        for _ in range(7):
            costs.append(median_cpu_s(node, lambda: node.call("POST", "/sandbox/reset", json=seed), 1))
            day_s(node, 1)
    reset_s = statistics.median(costs)
    print(f"A cold start takes {start_s:.2f} s, and a reset {reset_s:.3f} s, which is 1/{start_s / reset_s:.0f} of it")
    results.require("a reset in a twentieth of a cold start", 20 * reset_s < start_s)


def idle(results: compare.Results, url: str) -> None:
    before, today = measure_idle(compare.baseline(), url), measure_idle(compare.TODAY, url)
    calls_s = today.pop("calls")
    for name, cpu_s in today.items():
        results.add(f"An idle day, {name}: CPU s", before[name], cpu_s)
        print(f"  That is {10 * cpu_s / calls_s:.0f} calls of GET /units/U-0")
        results.require(f"an idle day, {name}, in the time of 10 calls", cpu_s <= calls_s)


def month(*_: object) -> None:
    for name, bm_units in (("3 kept heartbeats", 0), ("3 kept heartbeats and a BM unit", 1)):
        used = os.times().children_user + os.times().children_system
        with start_sandbox() as sandbox:
            sandbox.clock.set("2030-01-01T12:00:00Z")
            for number in range(3):
                sandbox.add_contract(f"U-{number}", ready=True, keep_heartbeat=True)
            for number in range(bm_units):
                sandbox.add_bm_unit(f"UNIT-{number}", ready=True)
            began = time.perf_counter()
            sandbox.clock.advance(30 * DAY_S)
            wall_s = time.perf_counter() - began
        cpu_s = os.times().children_user + os.times().children_system - used
        print(f"30 days, {name}: {wall_s:.1f} s. With its start, the node used {cpu_s:.1f} s of CPU")


def demo(results: compare.Results, _: str) -> None:
    figures = []
    for release in (compare.baseline(), compare.TODAY):
        with running_demo(release) as node:
            figures.append(day_s(node, 3))
    results.add("A day in the demo: CPU s", *figures, gain=5)


def main(parts: list[str]) -> None:
    results = compare.Results()
    with HTTPServer(("127.0.0.1", 0), Provider) as provider:
        threading.Thread(target=provider.serve_forever, daemon=True).start()
        for part in (reset, idle, month, demo):
            if not parts or part.__name__ in parts:
                part(results, f"http://127.0.0.1:{provider.server_port}/")
        provider.shutdown()
    results.finish()


if __name__ == "__main__":
    main(sys.argv[1:])

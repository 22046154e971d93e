"""How long a sandbox's jumps take.

Usage: sandbox.py [idle] [demo], by default both. An idle day is set against ten calls of the API, and against the
baseline. The baseline needs `asdp demo`, so name a recent checkout in `BASELINE`.
"""

import re
import statistics
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import compare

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
    """Takes each contract's one NACK."""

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


def idle(results: compare.Results) -> None:
    with HTTPServer(("127.0.0.1", 0), Provider) as provider:
        threading.Thread(target=provider.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{provider.server_port}/"
        before, today = measure_idle(compare.baseline(), url), measure_idle(compare.TODAY, url)
        provider.shutdown()
    calls_s = today.pop("calls")
    for name, cpu_s in today.items():
        results.add(f"An idle day, {name}: CPU s", before[name], cpu_s)
        print(f"  That is {10 * cpu_s / calls_s:.0f} calls of GET /units/U-0")
    results.require("an empty day in the time of 10 calls", today["empty"] <= calls_s)


def demo(results: compare.Results) -> None:
    figures = []
    for release in (compare.baseline(), compare.TODAY):
        with running_demo(release) as node:
            figures.append(day_s(node, 1))
    results.add("A day in the demo: CPU s", *figures, gain=5)


def main(parts: list[str]) -> None:
    results = compare.Results()
    for part in (idle, demo):
        if not parts or part.__name__ in parts:
            part(results)
    results.finish()


if __name__ == "__main__":
    main(sys.argv[1:])

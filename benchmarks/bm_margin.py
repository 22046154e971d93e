"""The margin, and a day of the Balancing Mechanism's timers, against the first release.

Usage: bm_margin.py [UNITS ...]. It fails if a target is missed at the last size, or if the two releases disagree.
"""

import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from datetime import timedelta
from pathlib import Path
from typing import Any

import bm_market
import compare
import requests
from bm_market import DAY, NOW, PERIOD

SIZES = (150, 1500)
ROUNDS = 5
GAIN = 10
HOUR = timedelta(hours=1)


def sign_in(node: compare.Node) -> requests.Session:
    """Return a browser that is signed in to the console as a new operator."""
    command = [node.release.python, "-m", "asdp", "user", "create", "reader", "--role", "operator", "--password-stdin"]
    options = {"cwd": node.release.root, "env": dict(node.variables), "capture_output": True, "check": True}
    subprocess.run(command, input=bm_market.PASSWORD.encode(), **options)
    browser, address = requests.Session(), f"{node.url}/console/sign-in"
    token = browser.get(address).text.partition('name="csrf_token" value="')[2].partition('"')[0]
    browser.post(
        address, {"name": "reader", "password": bm_market.PASSWORD, "csrf_token": token}, allow_redirects=False
    )
    return browser


def redeclare(node: compare.Node, unit: bm_market.Unit) -> None:
    """Halve a unit's maximum export limit for four hours of the second day."""
    times = (f"{DAY + 24 * HOUR + number * PERIOD:%d-%b-%Y %H:%M}".upper() for number in (1, 9))
    record = f"MEL,{unit.name}," + ",".join(f"{time},{unit.mw // 2}" for time in times)
    if not bm_market.as_agent(node, unit.agent, "POST", "/edl", data=record).json()["accepted"]:
        sys.exit(f"{node.release.name}: {record} was rejected")


def measure(node: compare.Node, units: list[bm_market.Unit]) -> tuple[dict[str, float], dict[str, Any]]:
    """Return the node's CPU seconds for each piece of work, and its answers."""
    periods: list[object] = []
    answers: dict[str, Any] = {"margin": periods}
    browser = sign_in(node)

    def cpu_s(work: Callable[[], object]) -> float:
        with node.measure() as cost:
            work()
        return cost.cpu_s

    def read_margin() -> None:
        span = {"from": (NOW + 24 * HOUR).isoformat(), "to": (NOW + 48 * HOUR).isoformat()}
        periods.extend(node.call("GET", "/bm/margin", params=span).json())

    def read_page() -> None:
        if "Margin required" not in browser.get(f"{node.url}/console/bm/margin").text:
            sys.exit(f"{node.release.name}: the margin page has no chart")

    def after_a_redeclaration(read: Callable[[], None], first: int) -> float:
        """Return the median cost of a read that follows a change in one unit, so that no whole answer can be reused."""
        costs = []
        for unit in units[first : first + ROUNDS]:
            redeclare(node, unit)
            costs.append(cpu_s(read))
        return statistics.median(costs)

    bm_market.set_clock(node, NOW)  # A node that has just started reads every unit's data. That is not timed.
    figures = {"a day of timers": cpu_s(lambda: bm_market.set_clock(node, NOW + 24 * HOUR))}
    alarms = node.call("GET", "/alarms").json()
    answers["alarms"] = sorted((alarm["kind"], alarm["message"]) for alarm in alarms)
    figures["margin route, after a redeclaration"] = after_a_redeclaration(read_margin, 0)
    figures["margin page, after a redeclaration"] = after_a_redeclaration(read_page, ROUNDS)
    answers["shortfall"] = node.call("GET", "/bm/shortfall").json()
    for dataset in ("INDGEN", "MELNGC"):
        answers[dataset] = [report["rows"] for report in node.call("GET", f"/publications?dataset={dataset}").json()]
    return figures, answers


def without_dynamics(answers: dict[str, Any]) -> dict[str, Any]:
    """Leave out the answers that allow for units' dynamic parameters, which the first release did not do."""
    periods = [period | {"usable_margin": None, "nrapm": None} for period in answers["margin"]]
    return answers | {"margin": periods, "alarms": None}


def main() -> None:
    sizes, results = [int(size) for size in sys.argv[1:]] or SIZES, compare.Results()
    for size in sizes:
        with tempfile.TemporaryDirectory() as name:
            units = bm_market.make_store(compare.baseline(), made := Path(name, "made"), size)
            runs = []
            for number, release in enumerate((compare.baseline(), compare.TODAY)):
                with release.serving(Path(shutil.copytree(made, Path(name, str(number))))) as node:
                    runs.append(measure(node, units))
        (before, expected), (today, answers) = runs
        for work in before:
            gain = GAIN if size == sizes[-1] else None
            results.add(f"{size:,} units: {work} (CPU s)", before[work], today[work], gain=gain)
        if "usable_margin" not in expected["margin"][0]:
            expected, answers = without_dynamics(expected), without_dynamics(answers)
        for what in expected:
            results.require(f"the same {what} with {size:,} units", answers[what] == expected[what])
    results.finish()


if __name__ == "__main__":
    main()

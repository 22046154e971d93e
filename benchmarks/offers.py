"""Time the merit order, proposals, single acceptances and a large batch, when every BM unit has live acceptances.

`python benchmarks/offers.py [UNITS...]`. Each figure is the median of a few tries, in the node's CPU time. Offers are
worked out afresh in each minute, so the first request of a minute is timed apart from a later one. Today's node does
some of that work in the background. Its cost is shown, and so is that of a request which comes before it is done.
"""

import json
import random
import re
import shutil
import sqlite3
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import timedelta
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from statistics import median

import bm_market
import compare
import requests
from bm_market import MINUTE, NOW, Unit

SIZES = (150, 1500)
"""The targets apply to the last."""
TRIES = 3
ACCEPTANCES = 40
TARGETS = {
    "background work in a minute's first seconds": None,
    "merit order, the instant a minute begins": None,
    "proposal, the instant a minute begins": None,
    "merit order, first in a minute": 10,
    "merit order, again": 10,
    "proposal, first in a minute": 10,
    "proposal, for other MW": 10,
    "proposal with little room, first in a minute": 10,
    "proposal with little room, again": 10,
    "issue and confirm an acceptance": 5,
    "write lock held by a batch": None,
}


def add_later_acceptances(node: compare.Node, units: Sequence[Unit]) -> None:
    """Give a third of the units a second acceptance, which starts while their first is running."""
    chance = random.Random(2)
    for unit in units[::3]:
        if level := unit.levels[1]:
            start = NOW + chance.randint(5, 25) * MINUTE
            body = {"target_mw": round(level * chance.uniform(0.5, 1)), "minutes": chance.randint(5, 30)}
            accept(node, unit, body | {"not_before": start.isoformat()})


def leave_little_room(node: compare.Node, units: Sequence[Unit]) -> None:
    """Give two fifths of the units a small maximum delivery volume, and two fifths a later bid that begins with a step.

    Most of their offers then look sound, but fit no profile.
    """
    chance = random.Random(4)
    for agent, own in groupby(units, attrgetter("agent")):
        records = []
        for unit in own:
            if (draw := chance.random()) < 0.4:
                mwh = chance.randint(1, 1 + unit.mw // 20)
                records.append(f'<MaximumDelivery Unit="{unit.name}" Volume="{mwh}" Period="120"/>')
            elif draw < 0.8:
                start, level = NOW + chance.randint(12, 30) * MINUTE, unit.levels[1] - unit.mw * 2 // 3
                times = start, start + chance.randint(3, 10) * MINUTE
                accept(node, unit, {"points": [{"time": time.isoformat(), "level": level} for time in times]})
        bm_market.declare(node, agent, NOW, records)


def accept(node: compare.Node, unit: Unit, body: Mapping[str, object]) -> None:
    address = f"/bm/units/{unit.name}/acceptances"
    issued = node.call("POST", address, json={**body, "override": True}).json()
    node.call("POST", f"{address}/{issued['number']}/confirm")


class Trial:
    """One release's times, and the replies that it gave."""

    def __init__(self, node: compare.Node, units: Sequence[Unit]) -> None:
        self.node, self.units = node, units
        self.seconds = defaultdict[str, list[float]](list)
        self.replies: list[object] = []
        self.rewind()

    def rewind(self) -> None:
        self._now = NOW + timedelta(seconds=20)

    def next_minute(self, *, wait: bool = True) -> None:
        self._now += MINUTE
        bm_market.set_clock(self.node, self._now)
        if wait:
            with self.node.measure() as cost:
                time.sleep(bm_market.PREFETCH_S)
            self.seconds["background work in a minute's first seconds"].append(cost.cpu_s)

    def keep(self, reply: requests.Response) -> None:
        self.replies.append(json.loads(re.sub(r"bench\d+", "bench", reply.text)))  # Each node's token has its own name.

    def time(self, name: str, method: str, path: str, body: object = None) -> None:
        with self.node.measure() as cost:
            reply = self.node.call(method, path, json=body)
        self.seconds[name].append(cost.cpu_s)
        self.keep(reply)

    def read_offers(self) -> None:
        """The needs are about 1 GW and 500 MW in a whole market."""
        need = {"mw": len(self.units) * 2 // 3, "bm": True}
        self.next_minute(wait=False)
        self.time("merit order, the instant a minute begins", "GET", "/merit-order")
        self.next_minute(wait=False)
        self.time("proposal, the instant a minute begins", "POST", "/proposals", need)
        self.next_minute()
        self.time("merit order, first in a minute", "GET", "/merit-order")
        self.time("merit order, again", "GET", "/merit-order")
        self.next_minute()
        self.time("proposal, first in a minute", "POST", "/proposals", need)
        self.time("proposal, for other MW", "POST", "/proposals", {"mw": len(self.units) // 3, "bm": True})

    def propose_with_little_room(self) -> None:
        self.next_minute()
        need = {"mw": 5 * len(self.units), "bm": True, "partial": True}
        self.time("proposal with little room, first in a minute", "POST", "/proposals", need)
        self.time("proposal with little room, again", "POST", "/proposals", need)

    def send_batch(self, folder: Path) -> None:
        """Send about a sixth of the units in one batch."""
        need = {"mw": 5 * len(self.units), "bm": True}
        offers = self.node.call("POST", "/proposals", json=need).json()["bm_units"]
        with ThreadPoolExecutor(1) as pool, closing(sqlite3.connect(folder / "asdp.sqlite3", timeout=0)) as probe:
            sending = pool.submit(self.node.call, "POST", "/batches", json=need | {"units": [], "bm_units": offers})
            longest, free_at = 0.0, time.perf_counter()
            while not sending.done():
                time.sleep(0.001)
                try:
                    probe.executescript("BEGIN IMMEDIATE; ROLLBACK")
                    free_at = time.perf_counter()
                except sqlite3.OperationalError:
                    longest = max(longest, time.perf_counter() - free_at)
        print(f"{self.node.release.name}: the batch has {len(offers)} units")
        self.seconds["write lock held by a batch"].append(max(longest, 0.001))
        self.keep(sending.result())

    def instruct(self, number: int) -> None:
        units = self.units[number * ACCEPTANCES :][:ACCEPTANCES]
        with self.node.measure() as cost:
            bm_market.instruct(self.node, units, seed=3)
        self.seconds["issue and confirm an acceptance"].append(cost.cpu_s / len(units))


def copy_for(release: compare.Release, store: Path) -> Path:
    return Path(shutil.copytree(store, store.with_name(f"{store.name} {release.name}")))


def run(release: compare.Release, store: Path, crowded: Path, units: Sequence[Unit]) -> Trial:
    folder = copy_for(release, store)
    with release.serving(folder) as node:
        trial = Trial(node, units)
        for _ in range(TRIES):
            trial.read_offers()
        trial.send_batch(folder)
        for number in range(TRIES):
            trial.instruct(number)
        trial.keep(node.call("GET", "/bm/acceptances"))
    with release.serving(copy_for(release, crowded)) as trial.node:
        trial.rewind()
        trial.node.call("GET", "/merit-order")  # So that the node has read its units, as a running one has.
        for _ in range(TRIES):
            trial.propose_with_little_room()
    return trial


def main() -> None:
    baseline, results = compare.baseline(), compare.Results()
    for size in map(int, sys.argv[1:] or SIZES):
        with tempfile.TemporaryDirectory() as folder:
            store = Path(folder, "store")
            with baseline.serving(store) as node:
                units = bm_market.load(node, size, live=True)
                add_later_acceptances(node, units)
            crowded = Path(shutil.copytree(store, Path(folder, "crowded")))
            with baseline.serving(crowded) as node:
                leave_little_room(node, units)
            before, today = (run(release, store, crowded, units) for release in (baseline, compare.TODAY))
        for name, gain in TARGETS.items():
            times = (1000 * median(trial.seconds[name]) for trial in (before, today))
            results.add(f"{size:,} units: {name}, ms", *times, gain=gain if size >= SIZES[-1] else None)
        if "left_out" in before.replies[1]:  # The first release priced offers more roughly, and gave no reasons.
            results.require(f"{size:,} units: the same replies", before.replies == today.replies)
    results.finish()


if __name__ == "__main__":
    main()

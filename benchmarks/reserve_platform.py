"""Slow Reserve on a running platform, for a made-up market in which every unit holds both products all day.

It gives the node's processor time for an agent's EDT file, with and without awards, for each import, and for judging
the day. Then it times ceases during each, as `isolation.py` does, and fails unless their 99th percentile is within ten
times the one at rest. `UNITS` is 100 by default.
"""

import os
import random
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from datetime import timedelta
from functools import partial
from itertools import count

import bm_market
import compare
import isolation
import rig
from bm_market import DAY, PERIOD, Unit
from isolation import CEASES, HeavyJob

UNITS = int(os.environ.get("UNITS", "100"))
METERED_UNITS = 30
"""Their day nearly fills a request."""
WINDOWS = 46
DAY_END = DAY + WINDOWS * PERIOD

Jobs = Mapping[str, Callable[[], object]]


def awards_file(units: Sequence[Unit], seed: int) -> bytes:
    chance = random.Random(seed)
    rows = (
        f"{unit.name},{product},{chance.randint(1, 1 + unit.mw // 10)},{chance.uniform(1, 9):.2f},"
        f"{DAY + window * PERIOD:%FT%T},{DAY + (window + 1) * PERIOD:%FT%T}\n"
        for unit in units
        for product in ("PSR", "NSR")
        for window in range(WINDOWS)
    )
    header = "auctionUnit,auctionProduct,executedQuantity,clearingPrice,deliveryStart,deliveryEnd\n"
    return (header + "".join(rows)).encode()


def metering_file(units: Sequence[Unit], seed: int) -> bytes:
    chance, ticks = random.Random(seed), [f"{DAY + timedelta(seconds=15 * it):%FT%TZ}" for it in range(120 * WINDOWS)]
    rows = (
        f"{unit.name},{tick},{unit.levels[number // 120] + chance.gauss(0, 0.2):.3f}\n"
        for unit in units
        for number, tick in enumerate(ticks)
    )
    return ("unit,time,mw\n" + "".join(rows)).encode()


def importing(node: compare.Node, kind: str, make: Callable[[int], bytes]) -> Callable[[], object]:
    """Return a job that imports each of two different files in turn."""
    files, turns = [make(seed) for seed in (1, 2)], count()
    return lambda: node.call("POST", f"/imports/{kind}", data=files[next(turns) % 2])


def jobs_before(units: list[Unit], node: compare.Node) -> Jobs:
    return {
        "awards": importing(node, "reserve_awards", partial(awards_file, units)),
        "edt_file": isolation.edt_jobs(node, units)["edt_file"].run,
    }


def jobs_after(units: list[Unit], node: compare.Node) -> Jobs:
    days = {"from": f"{DAY:%F}", "to": f"{DAY:%F}"}
    return {
        "metering": importing(node, "reserve_metering", partial(metering_file, units[:METERED_UNITS])),
        "judging": lambda: node.call("GET", "/slow-reserve/windows", params=days),
    }


def cpu_ms(node: compare.Node, jobs: Jobs) -> dict[str, int]:
    """Return the processor time of each job's second run."""
    taken = {}
    for name, job in jobs.items():
        job()
        with node.measure() as cost:
            job()
        taken[name] = round(1000 * cost.cpu_s)
    return taken


def as_heavy(make: Callable[[compare.Node], Jobs], node: compare.Node) -> dict[str, HeavyJob]:
    return {name: HeavyJob(job) for name, job in {"at_rest": lambda: time.sleep(1), **make(node)}.items()}


def measure(_: str, new_store: rig.NewStore) -> tuple[dict[str, object], dict[str, bool]]:
    store = new_store()
    with isolation.serving(store) as node:
        units = bm_market.load(node, UNITS)
        before, after = partial(jobs_before, units), partial(jobs_after, units)
        cpu = cpu_ms(node, {"edt_file_with_no_award": before(node)["edt_file"], **before(node)})
    times = isolation.time_ceases(store, range(3 * CEASES), bm_market.NOW, partial(as_heavy, before))
    with isolation.serving(store) as node:
        bm_market.set_clock(node, DAY_END)
        cpu |= cpu_ms(node, after(node))
    times |= isolation.time_ceases(store, range(3 * CEASES, 6 * CEASES), DAY_END, partial(as_heavy, after))
    p99 = {name: rig.percentile(taken, 0.99) for name, taken in times.items()}
    ceases = {
        name: f"median {1000 * rig.percentile(taken, 0.5):.0f} ms, p99 {1000 * p99[name]:.0f} ms"
        for name, taken in times.items()
    }
    limit = isolation.LIMIT * p99["at_rest"]
    return {"cpu_ms": cpu, "ceases": ceases}, {f"a cease during {name}": it <= limit for name, it in p99.items()}


if __name__ == "__main__":
    sys.setswitchinterval(0.0001)  # The jobs' threads must not delay the one that takes the times.
    rig.run(measure)

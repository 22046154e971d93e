"""The Insights API on a whole market, against the time that Python's `json` takes to serialise the same rows.

Usage: insights.py [UNITS [FOLDER]], by default 1,500. A made-up market lives through a week, on default data after its
first day. Its store is kept in FOLDER if that is given, and used again. The node is restarted before it is timed. Each
figure is the median of its requests, over one connection: the time until the last byte, and the node's CPU time.
"""

import json
import statistics
import sys
import tempfile
import time
from collections.abc import Iterable
from datetime import timedelta
from http.client import HTTPConnection
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

import bm_market
import compare
from bm_market import DAY, MINUTE

TARGET = 3
WEEK_END = DAY + timedelta(days=7)


class Timing(NamedTuple):
    wall_s: float
    cpu_s: float
    serialise_s: float
    rows: int
    peak_mb: float


def make_store(folder: Path, count: int) -> None:
    with compare.TODAY.serving(folder) as node:
        bm_market.load(node, count)
        bm_market.set_clock(node, WEEK_END)


def time_request(node: compare.Node, connection: HTTPConnection, path: str) -> Timing:
    with node.measure() as cost:
        connection.request("GET", f"/bmrs/api/v1/datasets/{path}")
        reply = connection.getresponse()
        body = reply.read()
    if reply.status != 200:
        sys.exit(f"{path} gave {reply.status} {body[:500]!r}")
    parsed = json.loads(body)
    began = time.thread_time()
    json.dumps(parsed)
    rows = parsed if isinstance(parsed, list) else parsed["data"]
    return Timing(cost.wall_s, cost.cpu_s, time.thread_time() - began, len(rows), cost.peak_mb)


def report(name: str, timings: Iterable[Timing]) -> float:
    """Print the medians, and return the ratio of the time taken to the time to serialise."""
    wall, cpu, serialise, rows, peak = map(statistics.median, zip(*timings, strict=True))
    print(
        f"{name:44}{rows:>9,.0f}{1000 * wall:>10,.1f}{1000 * cpu:>10,.1f}{1000 * serialise:>12,.1f}"
        f"{wall / serialise:>9.1f}×{cpu / serialise:>8.1f}×{peak:>9,.0f}",
        flush=True,
    )
    return wall / serialise


def measure(node: compare.Node, unit: str) -> None:
    connection = HTTPConnection(urlsplit(node.url).netloc)

    def timed(name: str, *paths: str) -> float:
        return report(name, [time_request(node, connection, path) for path in paths])

    periods = [f"PN?settlementDate={DAY:%F}&settlementPeriod={number}" for number in range(1, 49)]
    week = f"from={DAY:%F}&to={WEEK_END - MINUTE:%FT%R}Z&bmUnit={unit}"
    day = f"from={DAY:%F}&to={DAY:%F}&settlementPeriodFrom=1&settlementPeriodTo=48"
    print(f"{'':44}{'rows':>9}{'ms':>10}{'CPU ms':>10}{'json ms':>12}{'ratio':>10}{'of CPU':>9}{'peak MB':>9}")
    timed("A period's PNs: a node's very first request", periods[0])
    first = timed("  the first request for each period", *periods[1:])
    again = timed("  one period, repeated", *[periods[24]] * 47)
    timed("One unit's PNs for a week", *[f"PN/stream?{week}"] * 3)
    timed("One unit's BOD for a week", *[f"BOD/stream?{week}"] * 3)
    timed("A day's BOD, streamed", f"BOD/stream?{day}")
    if max(first, again) > TARGET:
        sys.exit(f"Missed a period's PNs within {TARGET}× the time to serialise them")


def main(count: int, kept: Path | None) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = kept or Path(scratch)
        if not any(folder.glob("*.sqlite3")):
            make_store(folder, count)
        with compare.TODAY.serving(folder) as node:
            measure(node, bm_market.make_units(count)[0].name)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1500, Path(sys.argv[2]).resolve() if sys.argv[2:] else None)

"""The Balancing Mechanism's day-end report, beside the first release.

Usage: bm_reports.py [UNITS ...], by default 150 and 1,500. Each release loads the same made-up market, and lives
through its day. The report is timed as the move of the clock from 00:04 to 00:05, which also sends one gate's reports.
"""

import hashlib
import sys
import tempfile
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

import bm_market
import compare
from bm_market import DAY, MINUTE

WHOLE_MARKET = 1500
SENT = DAY + timedelta(days=1) + 5 * MINUTE


@dataclass
class Figures:
    day_end: compare.Cost
    listing: compare.Cost
    feed: compare.Cost
    table: str
    digest: str
    """Of every byte of the feed for the Settlement Administration Agent."""


def measure(release: compare.Release, size: int) -> Figures:
    with tempfile.TemporaryDirectory() as folder, release.serving(Path(folder)) as node:
        units = bm_market.load(node, size)
        # At noon, one agent revises the rest of the day. Period 27 is the first whose gate is still open.
        bm_market.set_clock(node, DAY + timedelta(hours=12))
        revised = bm_market.edt_file(units[: bm_market.UNITS_PER_AGENT], first_period=27, seed=2)
        bm_market.submit(node, units[0].agent, revised)
        bm_market.set_clock(node, SENT - MINUTE)
        with node.measure() as day_end:
            bm_market.set_clock(node, SENT)
        digest = hashlib.sha256()
        with node.measure() as feed:
            for chunk in node.call("GET", "/publications?recipient=SAA", stream=True).iter_content(1 << 20):
                digest.update(chunk)
        table, listing = node.run("publications", "--recipient", "SAA")
    return Figures(day_end, listing, feed, table, digest.hexdigest())


def main(sizes: list[int]) -> None:
    results = compare.Results()
    for size in sizes:
        before, today = measure(compare.baseline(), size), measure(compare.TODAY, size)
        at, gain = f"{size:,} units", 20 if size >= WHOLE_MARKET else None
        results.add(f"Day-end report, {at} (s)", before.day_end.wall_s, today.day_end.wall_s, gain=gain)
        results.add("  the node's CPU (s)", before.day_end.cpu_s, today.day_end.cpu_s)
        results.add("  the node's peak memory (MB)", before.day_end.peak_mb, today.day_end.peak_mb)
        results.add("  the node's peak memory while it is downloaded (MB)", before.feed.peak_mb, today.feed.peak_mb)
        results.add("  the peak memory of `asdp publications` (MB)", before.listing.peak_mb, today.listing.peak_mb)
        if size <= WHOLE_MARKET:
            results.require(f"a node under 400 MB at {at}", max(today.day_end.peak_mb, today.feed.peak_mb) < 400)
        results.require(f"the same bytes at {at}", "BOD" in today.table and before.digest == today.digest)
        results.require(f"the same list at {at}", before.table == today.table)
    results.finish()


if __name__ == "__main__":
    main([int(size) for size in sys.argv[1:]] or [150, WHOLE_MARKET])

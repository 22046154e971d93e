"""The desk of a whole Balancing Mechanism (BM) and of a STOR fleet, and 10,000 open alarms, beside the first release.

Both releases serve copies of one store. Each time is the median of several rounds, in seconds. The first release offers
other MW for some BM units, so `--same` is for a `BASELINE` with today's rules. Today's node reads each minute's
BM rows in the background, which the idle desk's share of a core includes.
"""

import argparse
import asyncio
import itertools
import json
import os
import random
import re
import shutil
import socket
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import bm_market
import compare
import raw_http
import requests
import rig
from lxml import html
from playwright.sync_api import Page, sync_playwright

from asdp.core.columns import microseconds
from asdp.stor.rules.calendar import Calendar
from asdp.stor.rules.contract import CallbackUrls, Dynamics
from asdp.time.days import OperationalDay

SIZES = {"small": {"bm": 150, "stor": 200}, "full": {"bm": 1500, "stor": 2000}}
ROUNDS = 3
ALARMS_PER_UNIT = 5
NOW = bm_market.NOW + timedelta(seconds=15)
PASSWORD = "a benchmark's password"
ONCE_PAINTED = """(selector) => new Promise((done) => {
  const painted = () => requestAnimationFrame(() => setTimeout(done));
  const look = () => (document.querySelector(selector) ? painted() : setTimeout(look, 5));
  look();
})"""

PAGE = "the page, 5 s later with nothing changed"
AFTER_A_CHANGE = "the page, after one unit has changed"
AFTER_A_MINUTE = "the page, first in a minute"
AS_A_MINUTE_BEGINS = "the page, the instant a minute begins"
IDLE = "% of a core, open and idle"
BUSY = "% of a core, open with 2 changes a second"


def make_fleet(folder: Path, count: int, callback_url: str) -> None:
    """Make a store of contracts that have declared for two days, with the first release."""
    chance, day = random.Random(count), OperationalDay.containing(NOW)
    terms = {"service_type": "STOR_OPT", "start_date": day.date, "end_date": (day + 2).date, "prequalified_mw": 60}
    terms |= dict.fromkeys(Dynamics.__annotations__, 10) | {"telephone": "none"}
    terms |= {f"{name}_url": callback_url for name in CallbackUrls.__annotations__}
    lines = [("contract_id", "provider", *terms)]
    lines += [(f"C{number}", rig.provider_of(number), *map(str, terms.values())) for number in range(count)]
    with compare.baseline().serving(folder) as node:
        bm_market.set_clock(node, NOW)
        for name in map(rig.provider_of, range(rig.PROVIDERS)):
            login = {"password": rig.PASSWORD, "callback_username": name, "callback_password": rig.PASSWORD}
            node.call("PUT", f"/providers/{name}", json=login)
        node.call(
            "POST", "/imports/contracts", data="\n".join(map(",".join, lines)), headers={"Content-Type": "text/csv"}
        )
    windows = [*Calendar().windows(day), *Calendar().windows(day + 1)]
    declarations = [
        (f"C{number}", *map(microseconds, (it.start, it.end, NOW)), chance.randint(3, 60), chance.randint(50, 600))
        for number, it in itertools.product(range(count), windows)
    ]
    insert(folder, "declarations (contract_id, window_start, window_end, received, mw, price)", declarations)


def add_alarms(folder: Path, count: int) -> None:
    rows = [
        (
            "under_delivery",
            f"C{number}",
            str(about),
            rig.provider_of(number),
            "warning",
            "Made up",
            0,
            microseconds(NOW),
        )
        for about, number in itertools.product(range(ALARMS_PER_UNIT), range(count))
    ]
    insert(folder, "alarms (kind, subject, about, party, severity, message, closes_when_acknowledged, raised_at)", rows)


def insert(folder: Path, into: str, rows: list[tuple]) -> None:
    with closing(sqlite3.connect(folder / "asdp.sqlite3")) as database, database:
        database.executemany(f"INSERT INTO {into} VALUES ({', '.join('?' * len(rows[0]))})", rows)


class Desk:
    """An operator who is signed in to a node."""

    def __init__(self, node: compare.Node, market: str, count: int) -> None:
        self.node, self.market, self.count, self.url = node, market, count, f"{node.url}/console/"
        self.session, self._changes = requests.Session(), itertools.count()
        self._bm_units = bm_market.make_units(count)
        command = [node.release.python, "-m", "asdp", "user", "create", "bench", "--role=operator", "--password-stdin"]
        options = {"cwd": node.release.root, "env": node.variables, "capture_output": True, "text": True}
        subprocess.run(command, input=PASSWORD, check=True, **options)
        token = re.search('name="csrf_token" value="(.*?)"', self.get("sign-in"))[1]
        form = {"name": "bench", "password": PASSWORD, "csrf_token": token}
        self.session.post(f"{self.url}sign-in", data=form, allow_redirects=False).raise_for_status()
        self.go_to(NOW)

    def get(self, path: str = "") -> str:
        reply = self.session.get(self.url + path, allow_redirects=False)
        if reply.status_code != 200:
            sys.exit(f"{self.node.release.name}: /console/{path} gave {reply.status_code}")
        return reply.text

    def go_to(self, moment: datetime) -> None:
        """Move the clock. Every STOR unit then sends a reading."""
        self.now = moment
        bm_market.set_clock(self.node, moment)
        if self.market == "stor":
            readings = [raw_http.reading(number, moment) for number in range(self.count)]
            sending = raw_http.rate(int(self.node.url.rpartition(":")[2]), readings)
            with ThreadPoolExecutor() as thread:  # Playwright has an event loop in this one.
                thread.submit(asyncio.run, sending).result()

    def next_minute(self) -> None:
        self.go_to(self.now + timedelta(minutes=1))

    def early_in_next_minute(self) -> None:
        self.next_minute()
        time.sleep(bm_market.PREFETCH_S)

    def change(self) -> str:
        """Hold a STOR unit, or instruct a BM unit. Return the selector of the row that then shows."""
        number = next(self._changes) % self.count
        if self.market == "stor":
            self.node.call("POST", f"/units/C{number}/hold", json={"note": "made up"})
            return f"tr.unavailable[data-unit=C{number}]"
        bm_market.instruct(self.node, [self._bm_units[number]])
        return f"tr.dispatched[data-unit={self._bm_units[number].name}]"

    def rows(self) -> list[tuple[str, ...]]:
        """Return the unit, state and MW of every row, from every page."""
        first = html.fromstring(self.get())
        last = int(next(iter(first.xpath("//@data-pages")), 1))
        pages = [first, *(html.fromstring(self.get(f"?page={number}")) for number in range(2, last + 1))]
        listed = (row for page in pages for row in page.get_element_by_id("units"))
        return [tuple(row.get(f"data-{name}") for name in ("unit", "state", "mw")) for row in listed]

    @contextmanager
    def kept_open(self) -> Iterator[None]:
        """Read the desk's feed, as an open page does."""
        stop = threading.Event()
        with self.session.get(self.url, headers={"Accept": "text/event-stream"}, stream=True) as feed:
            chunks = feed.iter_content(None)
            next(chunks)
            reader = threading.Thread(target=lambda: any(stop.is_set() for _ in chunks))
            reader.start()
            try:
                yield
            finally:
                stop.set()
                reader.join()


def median_s(act: Callable[[], object], *, after: Callable[[], object] = lambda: None) -> float:
    taken = []
    for _ in range(ROUNDS):
        after()
        began = time.perf_counter()
        act()
        taken.append(time.perf_counter() - began)
    return statistics.median(taken)


def percent_of_a_core(desk: Desk, seconds: int, each_half_second: Callable[[], object] = lambda: None) -> float:
    """Return what the whole node uses while the desk is open and the clock is running."""
    desk.node.call("POST", "/clock", json={"speed": 1})
    with desk.kept_open(), desk.node.measure() as cost:
        end = time.monotonic() + seconds
        while (began := time.monotonic()) < end:
            each_half_second()
            time.sleep(max(began + 0.5 - time.monotonic(), 0))
    desk.node.call("POST", "/clock", json={"speed": 0})
    return 100 * cost.cpu_s / cost.wall_s


def in_a_browser(page: Page, desk: Desk) -> dict[str, float]:
    def open_page() -> None:
        page.goto(desk.url, wait_until="commit")
        page.evaluate(ONCE_PAINTED, "[data-live=true]")

    def search() -> None:
        page.fill("[data-search]", name := names.pop())
        page.evaluate(ONCE_PAINTED, f"#units:not(.changing) tr[data-unit={name}]:not([hidden])")

    def change() -> None:
        time.sleep(1 + random.random())  # So that it comes at any point in the feed's rhythm.
        shows.append(desk.change())

    names, shows = [name for name, *_ in desk.rows()[-ROUNDS:]], []
    page.context.add_cookies([{"name": it.name, "value": it.value, "url": desk.url} for it in desk.session.cookies])
    figures = {"in a browser, shown and live": median_s(open_page, after=lambda: page.goto("about:blank"))}
    figures["in a browser, a unit found"] = median_s(search)
    page.fill("[data-search]", "")
    page.select_option("[data-filter]", "unavailable" if desk.market == "stor" else "dispatched")
    figures["in a browser, a change shown"] = median_s(lambda: page.evaluate(ONCE_PAINTED, shows[-1]), after=change)
    page.goto("about:blank")
    return figures


class Measured(NamedTuple):
    figures: dict[str, float]
    results: object
    """What both releases must agree on."""


def measure_desk(desk: Desk, page: Page, *, idle_s: int) -> Measured:
    rows = desk.rows()
    figures = {
        "the page's size, MB": len(desk.get().encode()) / 1e6,
        PAGE: median_s(desk.get, after=lambda: time.sleep(5)),  # The first release keeps its BM figures that long.
        AFTER_A_CHANGE: median_s(desk.get, after=desk.change),
        AS_A_MINUTE_BEGINS: median_s(desk.get, after=desk.next_minute),
        AFTER_A_MINUTE: median_s(desk.get, after=desk.early_in_next_minute),
    }
    results = rows, desk.rows()
    figures |= in_a_browser(page, desk)
    figures[IDLE] = percent_of_a_core(desk, idle_s)
    figures[BUSY] = percent_of_a_core(desk, 8, desk.change)
    return Measured(figures, results)


def measure_alarms(desk: Desk) -> Measured:
    listed, numbers = desk.node.call("GET", "/alarms").text, itertools.count(1)

    def acknowledge() -> None:
        desk.node.call("POST", f"/alarms/{next(numbers)}/acknowledge")

    figures = {
        "the page, with nothing changed": median_s(lambda: desk.get("alarms")),
        "the page, after one alarm has changed": median_s(lambda: desk.get("alarms"), after=acknowledge),
        "GET /alarms": median_s(lambda: desk.node.call("GET", "/alarms")),
        "asdp alarms": median_s(lambda: desk.node.run("alarms")),
    }
    return Measured(figures, json.loads(listed))


def measure_both(
    store: Path, market: str, count: int, measure: Callable[[Desk], Measured]
) -> tuple[Measured, Measured]:
    """Measure the baseline and then today's code, each on a copy of the store."""
    measured = []
    for release in (compare.baseline(), compare.TODAY):
        with tempfile.TemporaryDirectory() as folder:
            shutil.copytree(store, folder, dirs_exist_ok=True)
            with release.serving(Path(folder)) as node:
                measured.append(measure(Desk(node, market, count)))
    return measured[0], measured[1]


def run(results: compare.Results, page: Page, size: str, market: str, callback_url: str, *, same: bool) -> None:
    def report(title: str, before: Measured, today: Measured) -> None:
        targets = (PAGE, AFTER_A_CHANGE, AFTER_A_MINUTE) if (size, market, same) == ("full", "bm", False) else ()
        for name, figure in today.figures.items():
            results.add(f"{title}: {name}", before.figures[name], figure, gain=10 if name in targets else None)
        results.require(f"{title}: under 5% of a core when idle", today.figures.get(IDLE, 0) < 5)
        if same or market == "stor":
            results.require(f"{title}: the same results", before.results == today.results)

    def measure(desk: Desk) -> Measured:
        """Today's desk is built again each minute, so it is watched for a whole one."""
        whole_minute = size == "full" and desk.node.release is compare.TODAY
        return measure_desk(desk, page, idle_s=60 if whole_minute else 8)

    count = SIZES[size][market]
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder)
        if market == "bm":
            bm_market.make_store(compare.baseline(), store, count)
        else:
            make_fleet(store, count, callback_url)
        report(f"{count:,} {market.upper()} units", *measure_both(store, market, count, measure))
        if market == "stor":
            add_alarms(store, count)
            report(f"{count * ALARMS_PER_UNIT:,} alarms", *measure_both(store, market, count, measure_alarms))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", nargs="+", choices=SIZES, default=list(SIZES))
    parser.add_argument("--markets", nargs="+", choices=SIZES["full"], default=list(SIZES["full"]))
    parser.add_argument("--same", action="store_true", help="require the same BM rows, and no gain")
    options, results = parser.parse_args(), compare.Results()
    with sync_playwright() as playwright, socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        path = shutil.which(os.environ.get("CHROMIUM", "chromium-headless-shell")) or shutil.which("chromium")
        browser = playwright.chromium.launch(executable_path=path)
        for size, market in itertools.product(options.sizes, options.markets):
            page = browser.new_page(viewport={"width": 1920, "height": 1080})
            run(results, page, size, market, f"http://127.0.0.1:{refusing.getsockname()[1]}/", same=options.same)
    results.finish()


if __name__ == "__main__":
    main()

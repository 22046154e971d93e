"""Time a month's statement, and settling and extracting a month while readings arrive, beside the baseline.

`small` on the command line runs only the small sizes. It fails unless the extracts add up to what was metered and to
the run's totals, and agree with the baseline's. The first release had other payment rules, so with it only the metered
and instructed volumes are compared.

Today's node works out finished days before they are asked for. The targets are timed once it has, and that work's
processor time, start-up included, is shown beside the baseline's time. Each is then timed again with nothing kept.

A pull with a cursor is timed beside today's full extract, since the baseline has no cursor.
"""

import csv
import http.client
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from urllib.parse import urlsplit

import month
import requests
from compare import TODAY, Node, Results, baseline
from raw_http import reading

STATEMENT_SIZES = (5, 50)
RUN_SIZES = (50, 500)
READINGS_PER_S = 500 / 15
DATES = ("--from", str(month.FIRST), "--to", str(month.LAST + 1))
PASSWORD = "a bench's password"
WHOLE = "settle and both extracts, s"
UNFROZEN = (("changes", "csv"), ("payments", "parquet"), ("performance", "csv"))


@contextmanager
def stores(count: int, **options: bool) -> Iterator[tuple[Path, Path, Decimal]]:
    """Yield two copies of a month's store, and the MWh in its files."""
    with tempfile.TemporaryDirectory() as name:
        first, second = Path(name, "baseline"), Path(name, "today")
        filed = month.build_for_baseline(first, count, **options)
        shutil.copytree(first, second)
        yield first, second, filed


def baseline_has_todays_rules() -> bool:
    return (baseline().root / "asdp/migrations/versions/0008_payment_rules.py").exists()


def signed_in(node: Node) -> requests.Session:
    command = [node.release.python, "-m", "asdp", "user", "create", "clerk", "--role", "settlement", "--password-stdin"]
    subprocess.run(
        command, input=PASSWORD.encode(), env=node.variables, cwd=node.release.root, check=True, capture_output=True
    )
    browser, address = requests.Session(), f"{node.url}/console/sign-in"
    token = re.search('name="csrf_token" value="(.*?)"', browser.get(address).text)[1]
    browser.post(address, {"name": "clerk", "password": PASSWORD, "csrf_token": token}, allow_redirects=False)
    return browser


def view_statement(node: Node, browser: requests.Session, views: int) -> tuple[list[float], list[str]]:
    """Return the seconds that each view of the month's statement took, and the figures in the last."""
    times = []
    browser.get(f"{node.url}/console/settlement?month=2026-01")  # So that no view includes compiling the template.
    for _ in range(views):
        with node.measure() as cost:
            page = browser.get(f"{node.url}/console/settlement?month={month.FIRST.date:%Y-%m}").text
        times.append(cost.wall_s)
    return times, re.findall(r'<td class="number"[^>]*>(.*?)</td>', page)


def time_statements(results: Results, count: int, *, files: bool) -> None:
    name = f"Statement, {count} contracts, {'files in' if files else 'no files'}"
    with stores(count, files=files, readings=not files) as (first, second, _):
        with baseline().serving(first) as node:
            (before,), old_figures = view_statement(node, signed_in(node), 1)  # Each of its views does the same work.
        with TODAY.serving(second) as node:
            ahead, browser = month.wait_for_kept_days(node), signed_in(node)
            (first_view, *later), figures = view_statement(node, browser, 4)
            month.drop_kept_days(node)
            (cold,), cold_figures = view_statement(node, browser, 1)
    target = (10 if files else 50) if count == STATEMENT_SIZES[-1] else None
    results.add(f"{name}: first view, s", before, first_view, gain=target)
    results.add(f"{name}: later views, s", before, statistics.median(later), gain=target)
    results.add(f"{name}: work ahead, CPU s", before, ahead)
    results.add(f"{name}: nothing kept, s", before, cold)
    results.require(f"{name}: the same figures with nothing kept", figures == cold_figures)
    results.require(f"{name}: a line for every day", len(figures) == 8 * (count * 32 + 1))
    if baseline_has_todays_rules():
        results.require(f"{name}: the same figures", figures == old_figures)


@contextmanager
def metering(node: Node) -> Iterator[list[float]]:
    """Send readings, and yield each reply's time, counted from when its reading was due to be sent."""
    waits, done, body = [], threading.Event(), reading(0, month.NOW).partition(b"\r\n\r\n")[2]

    def send(due: float) -> None:
        connection = http.client.HTTPConnection(urlsplit(node.url).netloc, timeout=10)
        connection.request("POST", "/soap/v2/RealtimeMetering", body)
        if (status := connection.getresponse().status) != 200:
            raise RuntimeError(f"a reading was answered {status}")
        waits.append(time.perf_counter() - due)
        connection.close()

    def keep_sending() -> None:
        sent, due = [], time.perf_counter()
        while not done.wait(max(due - time.perf_counter(), 0)):
            sent.append(pool.submit(send, due))
            due += 1 / READINGS_PER_S
        for each in sent:
            each.result()

    with ThreadPoolExecutor(64) as pool:
        sender = pool.submit(keep_sending)
        try:
            yield waits
        finally:
            done.set()
            sender.result()


def settle_and_extract(node: Node, folder: Path) -> dict[str, float]:
    with metering(node) as replies, node.measure() as whole:
        settling = node.run("settle", *DATES)[1].wall_s
        for name in ("volumes", "payments"):
            node.run("extract", name, *DATES, "--run", "latest", "--out", folder / f"{name}.csv")
    return {
        WHOLE: whole.wall_s,
        "settle alone, s": settling,
        "the node's peak memory, MB": whole.peak_mb,
        "median reply to a reading, ms": statistics.median(replies) * 1000,
        "slowest reply to a reading, ms": max(replies) * 1000,
    }


def extract_unfrozen(node: Node, folder: Path) -> dict[str, float]:
    times = {}
    for name, form in UNFROZEN:
        cost = node.run("extract", name, *DATES, "--out", folder / f"unfrozen.{form}")[1]
        times[f"unfrozen {name}.{form}, s"] = cost.wall_s
    return times


def time_pulls(results: Results, node: Node, count: int) -> None:
    def pull(form: str, cursor: str | None = None) -> tuple[float, requests.Response]:
        query = {"from": DATES[1], "to": DATES[3], "format": form, "cursor": cursor}
        with node.measure() as cost:
            reply = node.call("GET", "/extracts/payments", params=query)
        return cost.cpu_s, reply

    target = 10 if count == RUN_SIZES[-1] else None
    for form in ("csv", "json"):
        cursor = pull(form, "start")[1].headers["Extract-Cursor"]
        full, unchanged = (statistics.median(pull(form, given)[0] for _ in range(3)) for given in (None, cursor))
        results.add(f"Pull, {count} contracts, {form}: in full, then unchanged, CPU s", full, unchanged, gain=target)
    node.call("PUT", f"/contracts/C0/awards/{month.LAST + 9}", json={"mw": 1, "availability_price": 1})
    elsewhere, reply = pull("json", cursor)
    results.add(f"Pull, {count} contracts, json: after an award in July, CPU s", full, elsewhere)
    results.require("an unchanged pull has no rows", reply.json() == [])


def without_run(path: Path) -> bytes:
    return re.sub(rb"(?m),\w+$", b"", text) if b",run\n" in (text := path.read_bytes()) else text


def read_columns(path: Path, *columns: str) -> list[Decimal]:
    with path.open(newline="") as file:
        return [Decimal(row[name]) for row in csv.DictReader(file) for name in columns]


def time_run(results: Results, count: int) -> None:
    with stores(count) as (first, second, filed):
        with baseline().serving(first) as node:
            before = settle_and_extract(node, first)
            before |= extract_unfrozen(node, first) if count == RUN_SIZES[0] else {}  # Otherwise, a minute more.
        with TODAY.serving(second) as node:
            ahead = month.wait_for_kept_days(node)
            today = settle_and_extract(node, second) | extract_unfrozen(node, second)
            time_pulls(results, node, count)
            (run,) = node.call("GET", "/runs").json(parse_float=Decimal)
            month.drop_kept_days(node)
            (again := second / "again").mkdir()
            cold = settle_and_extract(node, again)[WHOLE]
        results.add(f"Run, {count} contracts: work ahead, CPU s", before[WHOLE], ahead)
        results.add(f"Run, {count} contracts: with nothing kept, s", before[WHOLE], cold)
        for name in before:
            is_target = count == RUN_SIZES[-1] and name == WHOLE
            results.add(f"Run, {count} contracts: {name}", before[name], today[name], gain=10 if is_target else None)
        old, new = (read_columns(folder / "volumes.csv", "metered_mwh", "instructed_mwh") for folder in (first, second))
        paid = sum(read_columns(second / "payments.csv", "availability_gbp", "utilisation_gbp"))
        results.require("the same volumes", old == new)
        results.require("volumes add up", abs(sum(new[::2]) - filed) <= run["periods"] * Decimal("0.0000005"))
        results.require("payments add up", 0 < paid == run["availability_gbp"] + run["utilisation_gbp"])
        for name in ("volumes.csv", "payments.csv"):
            for other in (again, first) if baseline_has_todays_rules() else (again,):
                results.require(f"the same {name}", without_run(other / name) == without_run(second / name))


def main() -> None:
    results, sizes = Results(), 1 if "small" in sys.argv else 2
    for count in STATEMENT_SIZES[:sizes]:
        time_statements(results, count, files=True)
        time_statements(results, count, files=False)
    for count in RUN_SIZES[:sizes]:
        time_run(results, count)
    results.finish()


if __name__ == "__main__":
    main()

"""Settle and extract a month with `asdp`'s own commands, for 50 contracts and for 500, while readings arrive.

It fails unless the extracts add up to what was metered and to the run's totals, and every reading is answered.
"""

import csv
import http.client
import json
import os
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

import month
from raw_http import reading
from serving import started

from asdp.core.settings import Settings

SIZES = (50, 500)
READINGS_PER_S = 500 / 15
DATES = ("--from", str(month.FIRST), "--to", str(month.LAST + 1))


def asdp(*arguments: object) -> tuple[float, str]:
    began = time.perf_counter()
    said = subprocess.check_output([sys.executable, "-m", "asdp", *map(str, arguments)], text=True)
    return round(time.perf_counter() - began, 1), said


@contextmanager
def metering(port: int) -> Iterator[list[float]]:
    """Each reply's time, counted from when its reading was due to be sent."""
    waits, done, body = [], threading.Event(), reading(0, month.NOW).partition(b"\r\n\r\n")[2]

    def send(due: float) -> None:
        connection = http.client.HTTPConnection("127.0.0.1", port, timeout=10)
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


def total(path: Path, *columns: str) -> Decimal:
    with path.open(newline="") as file:
        return sum(Decimal(row[name]) for row in csv.DictReader(file) for name in columns)


def measure(count: int, folder: Path) -> dict[str, float]:
    os.environ["ASDP_DATA_DIR"] = str(folder)
    metered = month.build(Settings.scratch(folder), count)
    stored = (folder / "asdp.sqlite3").stat().st_size
    os.environ["ASDP_TOKEN"] = asdp("token", "create", "bench", "--role", "admin")[1].strip()
    with started("asdp", "serve", "--sandbox") as (port, process):
        os.environ["ASDP_URL"] = f"http://127.0.0.1:{port}"
        catching_up, _ = asdp("clock", "--advance", 0)
        with metering(port) as at_rest:
            time.sleep(3)
        with metering(port) as meanwhile:
            settling, said = asdp("settle", *DATES, "--json")
            run = json.loads(said, parse_float=Decimal)
            extracting = sum(
                asdp("extract", name, *DATES, "--run", run["id"], "--out", folder / f"{name}.csv")[0]
                for name in ("volumes", "payments")
            )
        unfrozen, _ = asdp("extract", "payments", *DATES, "--out", folder / "payments.parquet")
        peak = Path(f"/proc/{process.pid}/status").read_text().partition("VmHWM:")[2].split()[0]
    if abs(total(folder / "volumes.csv", "metered_mwh") - metered) > run["periods"] * Decimal("0.0000005"):
        sys.exit("the volumes do not add up to what was metered")
    paid = total(folder / "payments.csv", "availability_gbp", "utilisation_gbp")
    if not paid or paid != run["availability_gbp"] + run["utilisation_gbp"] or run["provisional_periods"]:
        sys.exit("the payments do not add up to the run's totals")
    return {
        "readings": count * 30 * 1440,
        "store_mb": round(stored / 1e6),
        "catching_up_s": catching_up,
        "settle_s": settling,
        "two_extracts_s": round(extracting, 1),
        "settle_and_extract_s": round(settling + extracting, 1),
        "unfrozen_parquet_s": unfrozen,
        "peak_mb": round(int(peak) * 1024 / 1e6),
        "reply_at_rest_ms": round(statistics.median(at_rest) * 1000),
        "reply_meanwhile_ms": round(statistics.median(meanwhile) * 1000),
        "slowest_reply_ms": round(max(meanwhile) * 1000),
    }


def main() -> None:
    os.environ.pop("ASDP_DATABASE_URL", None)
    results = []
    for count in SIZES:
        with tempfile.TemporaryDirectory() as folder:
            results.append(measure(count, Path(folder)))
    print(f"{'contracts':22}{SIZES[0]:>12}{SIZES[1]:>12}{'ratio':>8}")
    for name, small in results[0].items():
        print(f"{name:22}{small:>12,}{results[1][name]:>12,}{results[1][name] / small:>8.2f}")


if __name__ == "__main__":
    main()

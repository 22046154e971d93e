"""The time of `asdp restore` and `asdp backup`, beside the first release's, on each database.

The store has 50 contracts, with 3 days of readings and then with 30 (8.64 million). Each reading has its own value and
its own time of arrival. Both releases restore the same file, which the first release made, and then back up what they
restored. Every backup must hold the same readings. Set `DAYS` to try other sizes.
"""

import gzip
import os
import random
import shutil
import sqlite3
import sys
import tempfile
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import rig
from compare import TODAY, Cost, Release, Results, baseline

from asdp.core.columns import microseconds
from asdp.stor.rules.contract import CallbackUrls

CONTRACTS = sorted(f"C{number}" for number in range(50))
DAYS = [int(days) for days in os.environ.get("DAYS", "3 30").split()]
TICKS_EACH_DAY = 5760
TARGET_DAYS, TARGET_GAIN = 30, 4

_KEY = {"ASDP_SECRET_KEY": "the key of the restore benchmark's stores"}
_LOGINS = {"password": "a made-up password", "callback_username": "bench", "callback_password": "a made-up password"}
_DYNAMICS = ("response_time_min", "cease_time_min", "recovery_min", "mnzt_min", "ramp_up_mw_per_min")
_TERMS = dict.fromkeys((*_DYNAMICS, "ramp_down_mw_per_min", "prequalified_mw"), 10) | {
    "provider": "P0",
    "service_type": "STOR_OPT",
    "start_date": "2026-06-01",
    "end_date": "2026-06-30",
    "telephone": "none",
}


def make_backup(folder: Path, days: int) -> Path:
    """Fill a store of the first release, and return its backup. SOAP would take hours, so readings go in directly."""
    with baseline().serving(folder, variables=_KEY) as node:
        node.call("PUT", "/providers/P0", json=_LOGINS)
        urls = dict.fromkeys(CallbackUrls.__annotations__, "http://127.0.0.1:1/")
        for contract in CONTRACTS:
            node.call("PUT", f"/contracts/{contract}", json=_TERMS | {"urls": urls})
    chance, start = random.Random(days).random, microseconds(datetime(2026, 6, 1, 4, tzinfo=UTC))
    ticks = (start + number * 15_000_000 for number in range(days * TICKS_EACH_DAY))
    rows = ((tick, each, f"{chance() * 10:.3f}", tick + int(chance() * 2e6)) for tick in ticks for each in CONTRACTS)
    with closing(sqlite3.connect(folder / "asdp.sqlite3")) as store, store:
        store.executemany("INSERT INTO readings (time, contract_id, mw, received) VALUES (?, ?, ?, ?)", rows)
    baseline().run("backup", folder / "backup", variables=node.variables)
    return folder / "backup"


def readings_in(backup: Path) -> tuple[int, int]:
    """Return how many readings a backup has, and a checksum of them that does not depend on their order."""
    count = checksum = 0
    with gzip.open(backup) as file:
        next(line for line in file if line.startswith(b'{"table":"readings"'))
        while lines := file.readlines(1 << 20):
            rows = next((lines[:place] for place, line in enumerate(lines) if line[:1] != b"["), lines)
            count, checksum = count + len(rows), checksum + sum(map(hash, rows))
            if rows is not lines:
                break
    return count, checksum


def restore_and_back_up(release: Release, backup: Path, store: rig.Store) -> tuple[Cost, Cost, tuple[int, int]]:
    variables = _KEY | store.variables | {"ASDP_DATA_DIR": str(store.folder)}
    _, restoring = release.run("restore", backup, variables=variables)
    _, backing_up = release.run("backup", store.folder / "backup", variables=variables)
    readings = readings_in(store.folder / "backup")
    shutil.rmtree(store.folder)
    return restoring, backing_up, readings


def measure(results: Results, backup: Path, days: int) -> None:
    original = readings_in(backup)
    results.require("the backup has every reading", original[0] == days * TICKS_EACH_DAY * len(CONTRACTS))
    for kind in sys.argv[1:] or ("sqlite", "postgresql"):
        with rig.stores(kind) as new_store:
            before, today = (restore_and_back_up(release, backup, new_store()) for release in (baseline(), TODAY))
        size, gain = f"{original[0] / 1e6:g} million readings, {kind}", TARGET_GAIN if days == TARGET_DAYS else None
        results.add(f"Restore {size}, s", before[0].wall_s, today[0].wall_s, gain=gain)
        results.add("  the command's CPU, s", before[0].cpu_s, today[0].cpu_s)
        results.add("  its peak memory, MB", before[0].peak_mb, today[0].peak_mb)
        results.add(f"Back up {size}, s", before[1].wall_s, today[1].wall_s)
        results.add("  the command's CPU, s", before[1].cpu_s, today[1].cpu_s)
        results.require(f"{size}: the same readings", before[2] == today[2] == original)


if __name__ == "__main__":
    results = Results()
    for days in DAYS:
        with tempfile.TemporaryDirectory() as folder:
            measure(results, make_backup(Path(folder), days), days)
    results.finish()

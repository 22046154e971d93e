"""Real-time metering's rate, as a ratio to Spyne services and to a FastAPI route that returns a constant.

The load comes from wrk, which must be on the PATH, over 64 connections. Each server is one process on loopback, and
they take turns. Every reading is a new one, and afterwards the store must hold exactly as many as were answered 200.
Set `CONTRACTS` to try other sizes.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path
from statistics import median
from typing import NamedTuple

import rig
from compare import cpu_s
from raw_http import reading
from serving import started
from sqlalchemy import func, select

from asdp.core.clock import real_now
from asdp.core.db.connect import open_database
from asdp.stor.metering import repository as metering_repository
from asdp.stor.rules.parameters import PARAMETERS
from asdp.time.span import floor_to

SIZES = [int(count) for count in os.environ.get("CONTRACTS", "2500 10000").split()]
FOR_SPYNE = 1_000
ROUNDS = 7
"""And one before them, that warms each server up."""
TARGETS = {
    "sqlite": {"constant_route": 0.9, "spyne": 10, "spyne_with_one_insert": 12},
    "postgresql": {"constant_route": 0.4, "spyne": 10},
}

_UVICORN = ("uvicorn", "--app-dir", sys.path[0], "--log-level", "error", "--no-access-log")
_WSGI = (*_UVICORN, "--interface", "wsgi", "--factory")
_WRK = ("wrk", "-t1", "-c64", "-d120s", "--timeout", "120s", "-s", Path(__file__).with_name("send_once.lua"))


class Turn(NamedTuple):
    per_s: float
    cpu_us: float
    """The server's processor time for each request."""


def send(port: int, pid: int, load: list[bytes]) -> Turn:
    with tempfile.NamedTemporaryFile() as file:
        Path(file.name).write_bytes(b"\0".join(load))
        used = cpu_s(pid)
        printed = subprocess.check_output([*_WRK, f"http://127.0.0.1:{port}", "--", file.name], text=True)
    took = float(re.search(r"took (\S+)", printed)[1])
    return Turn(len(load) / took, 1e6 * (cpu_s(pid) - used) / len(load))


def take_turns(store: rig.Store, theirs: rig.Store, contracts: int) -> dict[str, list[Turn]]:
    os.environ |= {"BASELINE_DIR": str(theirs.folder), "BASELINE_URL": theirs.variables.get("ASDP_DATABASE_URL", "")}
    with (
        store.node() as node,
        started(*_UVICORN, "baselines:constant") as constant,
        started(*_WSGI, "baselines:same_work") as same_work,
        started(*_WSGI, "baselines:one_insert") as one_insert,
    ):
        servers = {
            "asdp": (node.port, node, contracts),
            "constant_route": (*constant, contracts),
            "spyne": (*same_work, FOR_SPYNE),
            "spyne_with_one_insert": (*one_insert, FOR_SPYNE),
        }
        turns, step = {name: [] for name in servers}, PARAMETERS.reading_interval
        tick = floor_to(step, real_now()) - 4 * step
        for _ in range(1 + ROUNDS):
            tick = max(tick + step, floor_to(step, real_now()) - step)
            time.sleep(max(0, (tick - real_now() - PARAMETERS.max_skew).total_seconds()))
            load = [reading(each, tick) for each in range(contracts)]
            for name, (port, process, count) in servers.items():
                turns[name].append(send(port, process.pid, load[:count]))
    return {name: own[1:] for name, own in turns.items()}


def measure(kind: str, new_store: rig.NewStore) -> tuple[dict[str, object], dict[str, bool]]:
    figures, targets = {}, {}
    for contracts in SIZES:
        store, theirs = new_store(), new_store()
        store.enrol(contracts, "http://127.0.0.1:1")
        theirs.enrol(FOR_SPYNE, "http://127.0.0.1:1")
        turns = take_turns(store, theirs, contracts)
        with closing(open_database(store.settings)) as database, database.read() as tx:
            stored = tx.scalar(select(func.count()).select_from(metering_repository.readings_table))
        ratios = {
            name: round(median(ours.per_s / other.per_s for ours, other in zip(turns["asdp"], own, strict=True)), 2)
            for name, own in list(turns.items())[1:]
        }
        size = f"{contracts} contracts"
        figures[size] = {
            "per_s": {name: round(median(turn.per_s for turn in own)) for name, own in turns.items()},
            "cpu_us": {name: round(median(turn.cpu_us for turn in own)) for name, own in turns.items()},
            "asdp_to": ratios,
        }
        targets[f"{size}: every reading stored"] = stored == (1 + ROUNDS) * contracts
        targets |= {f"{size}: {least}× {name}": ratios[name] >= least for name, least in TARGETS[kind].items()}
    return figures, targets


if __name__ == "__main__":
    rig.run(measure)

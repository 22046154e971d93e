"""Real-time metering's rate, as a ratio to a Spyne service and to a FastAPI route that returns a constant.

Each server is one process on loopback, and they take turns. Every reading is a new one, and afterwards the store must
hold exactly as many as were answered 200.
"""

import os
import sys
from contextlib import closing
from statistics import median

import rig
import uvloop
from raw_http import rate, reading
from serving import server
from sqlalchemy import func, select

from asdp.core.clock import real_now
from asdp.core.opening import open_database
from asdp.stor.rules.terms import TERMS
from asdp.stor.store import readings
from asdp.time.span import floor_to

CONTRACTS = 10_000
FOR_SPYNE = 1_500
ROUNDS = 7
"""And one before them, that warms each server up."""

_UVICORN = ("uvicorn", "--app-dir", sys.path[0], "--log-level", "error", "--no-access-log")


def measure(kind: str, new_store: rig.NewStore) -> tuple[dict[str, object], dict[str, bool]]:
    store, step = new_store(), TERMS.reading_interval
    store.enrol(CONTRACTS, "http://127.0.0.1:1")
    url = store.variables.get("ASDP_DATABASE_URL", f"sqlite:///{store.folder}/baseline.sqlite3")
    os.environ["BASELINE_URL"] = url.replace("postgresql:", "postgresql+psycopg:")
    with (
        store.node() as node,
        server(*_UVICORN, "baselines:constant") as constant,
        server(*_UVICORN, "--interface", "wsgi", "--factory", "baselines:usual") as spyne,
    ):
        rounds, tick = [], floor_to(step, real_now()) - 3 * step
        for _ in range(1 + ROUNDS):
            tick = max(tick + step, floor_to(step, real_now()) - step * 2)
            load = [reading(each, tick) for each in range(CONTRACTS)]
            turns = ((node.port, load), (constant, load), (spyne, load[:FOR_SPYNE]))
            rounds.append([uvloop.run(rate(*turn)) for turn in turns])
    with closing(open_database(store.settings)) as database, database.read() as tx:
        stored = tx.scalar(select(func.count()).select_from(readings.table))
    to_constant, to_spyne = (median(each[0] / each[other] for each in rounds[1:]) for other in (1, 2))
    rates = (round(median(each)) for each in zip(*rounds[1:], strict=True))
    figures = dict(zip(("readings_per_s", "constant_route_per_s", "spyne_per_s"), rates, strict=True))
    least = 0.6 if kind == "sqlite" else 0.4
    return figures | {"to_constant_route": round(to_constant, 2), "to_spyne": round(to_spyne, 1)}, {
        "every reading stored": stored == (1 + ROUNDS) * CONTRACTS,
        f"{least}× the constant route": to_constant >= least,
        "10× Spyne": to_spyne >= 10,
    }


if __name__ == "__main__":
    rig.run(measure)

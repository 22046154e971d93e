"""Real-time metering's rate, as a ratio to Spyne services and to a FastAPI route that returns a constant.

Each server is one process on loopback, and they take turns. Every reading is a new one, and afterwards the store must
hold exactly as many as were answered 200.
"""

import os
import sys
from contextlib import closing
from operator import truediv
from statistics import median

import rig
import uvloop
from raw_http import rate, reading
from serving import server
from sqlalchemy import func, select

from asdp.core.clock import real_now
from asdp.core.db.connect import open_database
from asdp.stor.metering import repository as metering_repository
from asdp.stor.rules.parameters import PARAMETERS
from asdp.time.span import floor_to

CONTRACTS = 10_000
FOR_SPYNE = 1_000
ROUNDS = 7
"""And one before them, that warms each server up."""

_UVICORN = ("uvicorn", "--app-dir", sys.path[0], "--log-level", "error", "--no-access-log")
_WSGI = (*_UVICORN, "--interface", "wsgi", "--factory")


def measure(kind: str, new_store: rig.NewStore) -> tuple[dict[str, object], dict[str, bool]]:
    store, theirs, step = new_store(), new_store(), PARAMETERS.reading_interval
    store.enrol(CONTRACTS, "http://127.0.0.1:1")
    theirs.enrol(FOR_SPYNE, "http://127.0.0.1:1")
    os.environ |= {"BASELINE_DIR": str(theirs.folder), "BASELINE_URL": theirs.variables.get("ASDP_DATABASE_URL", "")}
    with (
        store.node() as node,
        server(*_UVICORN, "baselines:constant") as constant,
        server(*_WSGI, "baselines:same_work") as same_work,
        server(*_WSGI, "baselines:one_insert") as one_insert,
    ):
        rates = {"asdp": [], "constant_route": [], "spyne": [], "spyne_with_one_insert": []}
        tick = floor_to(step, real_now()) - 3 * step
        for _ in range(1 + ROUNDS):
            tick = max(tick + step, floor_to(step, real_now()) - 2 * step)
            load = [reading(each, tick) for each in range(CONTRACTS)]
            turns = ((node.port, load), (constant, load), (same_work, load[:FOR_SPYNE]), (one_insert, load[:FOR_SPYNE]))
            for own, turn in zip(rates.values(), turns, strict=True):
                own.append(uvloop.run(rate(*turn)))
    with closing(open_database(store.settings)) as database, database.read() as tx:
        stored = tx.scalar(select(func.count()).select_from(metering_repository.readings_table))
    per_s = {name: round(median(own[1:])) for name, own in rates.items()}
    ratios = {name: round(median(map(truediv, rates["asdp"][1:], own[1:])), 2) for name, own in list(rates.items())[1:]}
    least = 0.6 if kind == "sqlite" else 0.4
    return {"per_s": per_s, "asdp_to": ratios}, {
        "every reading stored": stored == (1 + ROUNDS) * CONTRACTS,
        f"{least}× the constant route": ratios["constant_route"] >= least,
        "10× Spyne": ratios["spyne"] >= 10,
    }


if __name__ == "__main__":
    rig.run(measure)

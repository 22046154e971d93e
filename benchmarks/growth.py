"""Whether a reading, or a sweep with nothing due, costs more as the fleet or the store grows.

Only the store's part can grow, so that is timed by itself, with no HTTP or XML to dilute the ratio. Three stores take
turns: 1,000 contracts; 10,000; and 1,000 of which 100 have a month of readings.
"""

import time
from collections.abc import Callable
from contextlib import ExitStack
from datetime import datetime
from decimal import Decimal
from statistics import median

import rig
from sqlalchemy import bindparam, text

from asdp import app
from asdp.core.clock import ClockSetting, real_now
from asdp.core.columns import Instant
from asdp.core.concurrency.tasks import batched
from asdp.core.db.database import Database, Transaction
from asdp.core.outbox import repository as outbox_repository
from asdp.stor.endpoints.messaging import InboundMessage
from asdp.stor.metering import service as metering_service
from asdp.stor.rules.messages import RealtimeMetering, ServiceType
from asdp.stor.rules.parameters import PARAMETERS
from asdp.time.span import DAY, floor_to

SIZES = {"small": 1_000, "large": 10_000, "old": 1_000}
MONTH = 30 * DAY
ROUNDS = 7
BATCH = 64


def add_a_month(tx: Transaction, until: datetime) -> None:
    later = "time + 15000000" if tx.is_sqlite else "time + interval '15 s'"
    if not tx.is_sqlite:
        tx.execute(text("SET LOCAL session_replication_role = replica"))  # Or each row's contract is looked up.
    fill = text(
        f"WITH RECURSIVE ticks(time) AS (SELECT :first UNION ALL SELECT {later} FROM ticks WHERE time < :last), "
        "chosen AS MATERIALIZED (SELECT id FROM contracts ORDER BY id LIMIT 100) "
        "INSERT INTO readings (time, contract_id, mw, received) "
        "SELECT time, id, '0.25', time FROM ticks CROSS JOIN chosen"
    )
    tx.execute(fill.bindparams(bindparam("first", until - MONTH, Instant), bindparam("last", until, Instant)))


def per_reading(database: Database, contracts: int, tick: datetime) -> float:
    values = {"service_type": ServiceType.STOR_OPT, "stamp": tick, "time": tick, "mw": Decimal("0.25")}
    sent = [
        InboundMessage(RealtimeMetering(contract_id=f"C{each}", **values), rig.provider_of(each), tick, str)
        for each in range(contracts)
    ]
    replies = []
    took = _timed(
        lambda: [replies.extend(database.commit(metering_service.receive_readings, it)) for it in batched(sent, BATCH)]
    )
    if any(reply.fault for reply in replies):
        raise RuntimeError("a reading was refused")
    return took / contracts


def per_sweep(database: Database) -> float:
    def sweep() -> None:
        for job in app.MARKETS.create_jobs(database):
            job.run()
        database.query(outbox_repository.list_ready, retries=True, full_parties=[], limit=1)

    return median(_timed(sweep) for _ in range(25))


def measure(_: str, new_store: rig.NewStore) -> tuple[dict[str, object], dict[str, bool]]:
    with ExitStack() as stack:
        databases, step = {}, PARAMETERS.reading_interval
        for name, size in SIZES.items():
            store = new_store()
            store.enrol(size, "http://127.0.0.1:1")
            databases[name] = stack.enter_context(app.open_platform_database(store.settings, sandbox=False))[0]
        first = floor_to(step, real_now())
        databases["old"].commit(add_a_month, first - step)
        costs = {name: [] for name in SIZES}
        for tick in (first + number * step for number in range(1 + ROUNDS)):
            for name, database in databases.items():
                database.clock.setting = ClockSetting(tick, real_now(), speed=0)
                costs[name].append((per_reading(database, SIZES[name], tick), per_sweep(database)))
    figures, targets = {}, {}
    for place, work in enumerate(("reading", "idle_sweep")):
        base = [each[place] for each in costs["small"][1:]]
        figures[f"{work}_us"] = round(1e6 * median(base))
        for name, change in (("large", "with_10000_contracts"), ("old", "with_a_month_stored")):
            ratio = median(each[place] / small for each, small in zip(costs[name][1:], base, strict=True))
            figures[f"{work}_{change}"], targets[f"{work} {change} within 1.5×"] = round(ratio, 2), ratio <= 1.5
    return figures, targets


def _timed(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


if __name__ == "__main__":
    rig.run(measure)

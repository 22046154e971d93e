"""A store that release 0.1.0 made opens whole, and its frozen runs give what they gave then.

That release wrote both files: a backup, and its own replies. The store has three runs of one day, under two policies.
Its units include some that later rules pay differently: one was silent, one rejected a START, and one's meter read
−10 MW in the minute of its START. Never make the files again.
"""

import gzip
import json
import random
from importlib import import_module
from itertools import product
from pathlib import Path

import pytest
from sqlalchemy import func, select, text

from asdp.stor.metering import repository as metering_repository
from asdp.time.span import HOUR, LONG_AGO, Span
from tests.support.bm import BmUnit
from tests.support.stores import of_the_first_release

HERE = Path(__file__).parent


def test_the_time_before_a_units_first_reading_becomes_an_outage(settings, serve):
    platform = serve(
        of_the_first_release(settings, lambda tx: tx.execute(metering_repository.heartbeat_gaps_table.delete()))
    )
    with platform.database.read() as tx:
        contract_id, first = tx.execute(
            select(*metering_repository.readings_table.c["contract_id", "received"]).order_by("received")
        ).first()
        assert metering_repository.heartbeat_gaps_during(tx, Span(LONG_AGO, first), [contract_id])[contract_id] == [
            Span(LONG_AGO, first)
        ]


@pytest.mark.parametrize("sample", [1, 3])
def test_a_first_reading_is_found_though_the_sample_lacks_it(settings, sample):
    migration = import_module("asdp.migrations.versions.0010_clock_steps")
    readings, chance = metering_repository.readings_table, random.Random(sample)

    def check(tx):
        units = tx.scalars(text("SELECT id FROM contracts")).all()
        times = [LONG_AGO + number * HOUR for number in range(8)]
        first = select(readings.c.contract_id, func.min(readings.c.received)).group_by(readings.c.contract_id)
        for _ in range(20):
            keys = chance.sample(list(product(times, units)), 8)
            tx.execute(readings.delete())
            rows = [{"time": at, "contract_id": unit, "mw": 1, "received": chance.choice(times)} for at, unit in keys]
            tx.execute(readings.insert(), rows)
            assert set(tx.execute(first.where(migration.may_be_first(readings, sample)))) == set(tx.execute(first))

    of_the_first_release(settings, check)


def test_its_frozen_runs_are_unchanged_by_the_migrations(settings, serve):
    platform = serve(of_the_first_release(settings))
    replies = json.loads(gzip.decompress((HERE / "released_runs.json.gz").read_bytes()))
    runs = json.loads(replies.pop("/runs"))
    assert len(replies) == 30
    for path, then in replies.items():
        assert platform.api("GET", path).text.splitlines() == then.splitlines(), path
    for then, now in zip(runs, platform.get("/runs"), strict=True):
        assert then.pop("policy").items() <= now["policy"].items()
        assert then.items() <= now.items()
    assert [len(platform.extract(name)) for name in ("instructions", "awards", "metering_files")] == [2, 4, 4]
    assert BmUnit(platform).acceptance(1)["unit"] == "BMUNIT01"

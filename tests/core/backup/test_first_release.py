"""A store that release 0.1.0 made opens whole, and its frozen runs give what they gave then.

That release wrote both files: a backup, and its own replies. The store has three runs of one day, under two policies.
Its units include some that later rules pay differently: one was silent, one rejected a START, and one's meter read
−10 MW in the minute of its START. Never make the files again.
"""

import gzip
import json
from pathlib import Path

from sqlalchemy import select

from asdp.stor.metering import repository as metering_repository
from asdp.time.span import LONG_AGO, Span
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

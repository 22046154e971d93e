"""A store that release 0.1.0 made opens whole, and its frozen runs give what they gave then.

That release wrote both files: a backup, and its own replies. The store has three runs of one day, under two policies.
Its units include some that later rules pay differently: one was silent, one rejected a START, and one's meter read
−10 MW in the minute of its START. Never make the files again.
"""

import gzip
import json
from pathlib import Path

from pydantic import SecretStr

from asdp.upkeep import restore, stores
from tests.support.bm import BmUnit

HERE = Path(__file__).parent


def test_its_frozen_runs_are_unchanged_by_the_migrations(settings, serve):
    settings = settings.model_copy(update={"secret_key": SecretStr("the key of the first release's backup")})
    with stores.unmigrated(settings, create=True, work="fill") as (database, _), database.write() as tx:
        stores.migrate(tx, "0007")
        restore._load(tx, HERE / "released_runs.backup")
    platform = serve(settings)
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

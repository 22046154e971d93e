"""Steps that the tests of backups and retention share."""

import shutil
from datetime import timedelta
from operator import attrgetter

from sqlalchemy import select

from asdp.app import MARKETS
from asdp.core.backup.service import restore
from asdp.core.columns import metadata
from asdp.stor.settlement.extracts import EXTRACTS
from tests.support.platform import ok
from tests.support.settling import award, file_day, level, run_between, settle, skip_to
from tests.support.xml import DAY, at


def settled_day(ready):
    """An award, a dispatch with its readings, a metering file and a run. It ends two days after `DAY`."""
    ok(award(ready))
    ok(ready.meter("0.1250"))
    run_between(ready, at("07:00:15"), at("07:29"))
    file_day(ready, level("9.875", at("07:05"), at("07:30")))
    skip_to(ready.platform, at("09:00", 2))
    settle(ready.platform)


def extracts(platform, first=DAY, last=DAY + timedelta(days=1), names=EXTRACTS):
    return {name: ok(platform.api("GET", f"/extracts/{name}?from={first}&to={last}")).text for name in names}


def contents(database):
    """Every row of every table as the code reads it, less the tables' versions and when a node last stirred."""
    found = {}
    with database.read() as tx:
        for name, table in metadata.tables.items():
            rows = tx.execute(select(*(column for column in table.c if column.name != "awake_at")))
            found[name] = sorted(rows, key=attrgetter(*table.primary_key.columns.keys()))
    del found["table_versions"]
    return found


def give_key(source, target):
    target.data_dir.mkdir(exist_ok=True)
    shutil.copy(source.data_dir / "secret.key", target.data_dir)


def restored(file, source, target):
    give_key(source, target)
    return restore(target, file, MARKETS.recovery, actor="tests")


def confirm_all(platform):
    ok(platform.api("POST", "/restore/confirm", {"all": True}))


def resume(platform):
    return platform.api("POST", "/restore/resume")

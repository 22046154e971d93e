"""A jump leaves the store as many small steps would, and shows nothing before its time."""

import random
from collections import Counter
from contextlib import contextmanager
from datetime import datetime
from itertools import count
from unittest import mock

import pytest
from sqlalchemy import func, select, text

from asdp.core.columns import metadata
from asdp.core.db import installation
from asdp.core.errors import Busy
from asdp.core.jobs import sandbox_clock
from asdp.reporting.repository import publications
from asdp.stor.dispatch import service as dispatch_service
from asdp.stor.metering.repository import readings_table
from asdp.time.span import HOUR, MINUTE, SECOND, Span, ceil_to, just_after
from tests.support.bm import BmUnit
from tests.support.margin import forecast, require
from tests.support.platform import ok
from tests.support.settling import award
from tests.support.unit import Unit
from tests.support.xml import EVENING, MORNING, at, window, z

# These hold real times, random numbers, or counts of transactions.
UNCOMPARED_TABLES = {
    "providers",
    "installation",
    "table_versions",
    "bm_unit_versions",
    "reporting_progress",
    "report_part_keys",
}
UNCOMPARED_COLUMNS = {
    ("alarm_changes", "recorded_at"),  # A real time.
    ("audit", "id"),  # Each move takes one.
    ("bm_forecasts", "import_id"),  # Random.
    ("message_log", "id"),  # Messages about different units are sent together.
}


def restart_sequences(tx):
    """PostgreSQL's go on counting after a reset. Only the audit trail has a row by now."""
    tx.execute(text("SELECT setval(oid, 1, false) FROM pg_class WHERE relkind = 'S' AND relname NOT LIKE 'audit%'"))


def begin(platform, provider, chance):
    """Leave dispatches, acceptances, alarms and reports under way, at some moment of the morning."""
    ok(platform.api("POST", "/sandbox/reset", {"now": z(at("23:50", -1))}))
    if not platform.database.is_sqlite:
        platform.database.commit(restart_sequences)
    platform.add_provider()
    units = [Unit(platform, provider, f"U-{number}") for number in range(3)]
    for unit in units:
        unit.declare(window(MORNING, 10, 150), window(EVENING, 10, 150))
    ok(award(units[0], 15))
    platform.go_to(at("10:00") + chance.randrange(7200) * SECOND)
    for unit, mw in zip(units, (None, chance.choice([0, 5, 10])), strict=False):
        ok(platform.api("PUT", f"/sandbox/heartbeats/{unit.id}", {"mw": mw}))
    for unit in units:
        chance.choice([unit.run, unit.run, unit.dispatch])()
        platform.wait(chance.randrange(100))
    bm_unit = BmUnit(platform).prepare(mel=300)
    soon = ceil_to(MINUTE, platform.now) + 2 * MINUTE
    ok(bm_unit.instruct((soon, 100), (soon + 5 * MINUTE, 140), (soon + 40 * MINUTE, 140)))
    require(platform, margin_mw=100, nrapm_mw=10)
    if chance.random() < 0.7:  # The reports on the first periods can go only once those have passed.
        forecast(platform, at("17:00") + chance.randrange(4) * 30 * MINUTE, at("05:00", 1), chance.choice([100, 400]))
    outage = at("14:00") + chance.randrange(240) * MINUTE
    ok(platform.api("POST", "/bm/outages", {"start": z(outage), "until": z(outage + chance.randrange(5, 90) * MINUTE)}))


def small_steps(span, chance):
    """Every time at which a report can be due, so that none is sent ahead of the clock, and others at random."""
    marks = Span(ceil_to(5 * MINUTE, span.start), span.end).every(5 * MINUTE)
    others = (span.start + chance.randrange(span.length // SECOND) * SECOND for _ in range(20))
    return sorted([*(mark for mark in marks if mark.minute in (5, 35, 55)), *others])


def contents(tx):
    stored = {}
    for name, table in metadata.tables.items():
        if name not in UNCOMPARED_TABLES:
            rows = (row._asdict() for row in tx.execute(table.select()))
            stored[name] = Counter(comparable(name, row) for row in rows if row.get("action") != "clock.move")
    return stored


def comparable(table, row):
    return str({name: value for name, value in row.items() if (table, name) not in UNCOMPARED_COLUMNS})


@pytest.mark.parametrize("seed", range(2))
def test_a_jump_leaves_the_store_as_small_steps_would(platform, provider, monkeypatch, seed):
    end, stores = at("19:00") + random.Random(seed).randrange(7 * 3600) * SECOND, []
    for stepped in (False, True):
        chance, numbers = random.Random(seed), count()
        monkeypatch.setattr(dispatch_service, "new_dui", lambda numbers=numbers: f"DIS{next(numbers)}")
        begin(platform, provider, chance)
        for moment in small_steps(Span(platform.now, end), chance) if stepped else ():
            platform.go_to(moment)
        platform.go_to(end)
        stores.append(platform.database.query(contents))
    jumped, stepped = stores
    assert all(jumped[name] for name in ("publications", "readings", "alarms", "dispatches"))
    differences = {name: (rows - stepped[name], stepped[name] - rows) for name, rows in jumped.items()}
    assert {name: pair for name, pair in differences.items() if any(pair)} == {}


def latest_times(tx):
    """The stored clock, the last report and the last reading."""
    columns = installation.table.c.clock_shown, publications.table.c.published, readings_table.c.received
    return [tx.scalar(select(func.max(column))) for column in columns]


def test_no_commit_of_a_jump_holds_a_report_or_a_reading_from_the_future(ready, platform, monkeypatch):
    ok(platform.api("PUT", f"/sandbox/heartbeats/{ready.id}"))
    BmUnit(platform).prepare()
    database, write, seen = platform.database, platform.database.write, []

    @contextmanager
    def write_and_look(**options):
        with write(**options) as tx:
            yield tx
        seen.append(database.query(latest_times))

    monkeypatch.setattr(database, "write", write_and_look)
    platform.go_to(at("00:10", 1))
    assert seen[-1] == [at("00:10", 1), at("00:05", 1), at("00:09:45", 1)]
    assert [times for times in seen if max(times) > times[0]] == []


def test_a_step_that_fails_leaves_the_clock_and_the_reports_as_they_were(ready, platform, monkeypatch):
    ok(platform.api("PUT", f"/sandbox/heartbeats/{ready.id}"))
    platform.wait(1)
    before = platform.database.query(latest_times)
    monkeypatch.setattr(installation, "move_clock_on", mock.Mock(side_effect=Busy("the disk is full")))
    assert platform.api("POST", "/clock", {"advance_s": 3600}).status_code == 503
    assert (platform.database.query(latest_times), platform.now) == (before, before[0])


def test_a_deadline_that_is_set_just_before_a_long_step_is_not_passed_over(ready, platform, monkeypatch):
    ok(platform.api("PUT", f"/sandbox/heartbeats/{ready.id}"))
    began, take_step = platform.now, sandbox_clock.take_step

    def release_first(*arguments):
        monkeypatch.undo()
        ok(platform.api("DELETE", f"/sandbox/heartbeats/{ready.id}"))
        return take_step(*arguments)

    monkeypatch.setattr(sandbox_clock, "take_step", release_first)
    platform.go_to(began + 2 * HOUR)
    nack = platform.get("/messages?service=RealtimeMeteringNack")[0]
    assert datetime.fromisoformat(nack["at"]) == just_after(began + 2 * MINUTE)

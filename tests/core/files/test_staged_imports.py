"""An import writes in short transactions, and still applies whole or not at all."""

from contextlib import contextmanager, suppress
from datetime import timedelta

import pytest
from sqlalchemy import func, select

from asdp.app import MARKETS
from asdp.core.db import follow_ups, staging
from asdp.core.db.database import Database
from asdp.core.errors import Invalid, Refused
from asdp.core.files.imports import import_file
from asdp.core.jobs.unfinished_imports import create_unfinished_imports_job
from asdp.stor.awards import service as award_service
from asdp.stor.awards.repository import awards_table
from asdp.stor.calendar import service as calendar_service
from tests.core.files.test_imports import CALENDAR, contract_row, contracts_file, upload
from tests.stor.awards.test_awards import HEADER, result
from tests.support.platform import ok
from tests.support.settling import award
from tests.support.unit import Unit
from tests.support.xml import DAY, MORNING, at, window

FILES = {
    "awards": "\n".join([HEADER, result(), result(day=15)]),
    "contracts": contracts_file(contract_row("U-1", mw="15"), contract_row("NEW")),
    "seasons": CALENDAR,
    "forecast": f"settlementDate,settlementPeriod,transmissionSystemDemand\n{DAY},1,900\n{DAY},2,950",
}
FORECASTS = f"/bm/forecasts?from={DAY}T00:00:00Z&to={DAY}T12:00:00Z"


class Killed(BaseException):
    pass


class Interrupted(Database):
    """A second connection to a platform's store, which calls a function with the number of each write it begins."""

    def __init__(self, platform, before_write):
        super().__init__(platform.database.url, platform.database.clock)
        self.before_write, self.writes = before_write, 0

    @contextmanager
    def write(self, **options):
        self.writes += 1
        self.before_write(self.writes)
        with super().write(**options) as tx:
            yield tx


def run_import(platform, kind, before_write, *, dry_run=False):
    database = Interrupted(platform, before_write)
    try:
        return import_file(database, MARKETS.csv_imports[kind], FILES[kind].encode(), dry_run=dry_run, actor="tests")
    finally:
        database.close()


def kill_from(first):
    def before_write(number):
        if number >= first:
            raise Killed

    return before_write


def visible(platform):
    audited = [(entry["action"], entry["subject"]) for entry in platform.get("/audit")]
    awards = platform.extract("awards", DAY, "2026-01-31")
    return awards, audited, *map(platform.get, ("/contracts", "/seasons", FORECASTS))


def count(platform, table):
    return platform.database.query(lambda tx: tx.scalar(select(func.count()).select_from(table)))


def run_job(platform):
    create_unfinished_imports_job(platform.database, MARKETS.follow_ups).run()


@pytest.fixture
def abandoned_at_once(monkeypatch):
    monkeypatch.setattr(staging, "ABANDONED_AFTER", timedelta(0))


def test_no_dry_run_begins_a_write(unit):
    assert all(run_import(unit.platform, kind, kill_from(1), dry_run=True).added for kind in FILES)


def test_a_dry_run_of_a_command_is_answered_while_another_writer_has_the_lock(unit):
    ok(award(unit))
    season = {"start_date": str(DAY), "end_date": str(DAY), "working": [["07:00", "09:00"]], "non_working": []}
    with unit.platform.database.write():
        preview = ok(unit.platform.api("PUT", "/seasons/new?dry_run=true", season))
    assert preview["consequences"] == [
        f"This changes the hours that are paid for 1 award, on 1 day from {DAY} to {DAY}."
    ]
    ok(award(unit, 0))
    stale = unit.platform.api("PUT", f"/seasons/new?confirmation={preview['confirmation']}", season)
    assert stale.json()["reasons"] == ["consequences_changed"]


@pytest.mark.parametrize("kind", FILES)
def test_a_kill_before_any_write_shows_all_or_nothing(unit, kind, abandoned_at_once):
    platform = unit.platform
    before = visible(platform)
    for first in range(2, 20):
        with suppress(Killed):
            run_import(platform, kind, kill_from(first))
        if (after := visible(platform)) != before:
            break
        assert count(platform, staging.unfinished_table) == 1
        run_job(platform)
        assert (count(platform, staging.unfinished_table), count(platform, awards_table)) == (0, 0)
    assert (first > 3, after[1] != before[1]) == (True, True)
    assert count(platform, follow_ups.table) == (kind != "forecast")
    run_job(platform)
    assert (count(platform, follow_ups.table), visible(platform)) == (0, after)
    again = run_import(platform, kind, kill_from(1))
    assert (again.added, again.changed, again.unchanged) == ([], [], 2)


def test_the_job_raises_the_alarm_that_a_killed_import_did_not(unit):
    unit.platform.go_to(at("17:00", -1))
    with pytest.raises(Killed):
        run_import(unit.platform, "awards", kill_from(5))
    assert (len(unit.platform.extract("awards")), unit.alarms("award_not_declared")) == (1, [])
    run_job(unit.platform)
    assert len(unit.alarms("award_not_declared")) == 1


def test_an_import_that_is_under_way_is_left_alone(unit):
    assert run_import(unit.platform, "awards", lambda _: run_job(unit.platform)).applied
    assert len(unit.platform.extract("awards", DAY, "2026-01-31")) == 2


@pytest.mark.parametrize("moment", [1, 3, 4])
def test_an_award_entered_during_an_import_comes_before_it(unit, moment):
    report = run_import(unit.platform, "awards", lambda number: number == moment and ok(award(unit, 12)))
    assert report.changed == [f"U-1 on {DAY}: 12 MW at £4/MW/h to 8 MW at £3.25/MW/h"]
    stored = unit.platform.get(f"/contracts/U-1/awards/{DAY}")
    assert (stored["mw"], stored["version"], count(unit.platform, awards_table)) == (8, 2, 3)


def test_an_import_that_would_now_differ_from_its_dry_run_saves_nothing(unit):
    kind, content = MARKETS.csv_imports["awards"], FILES["awards"].encode()
    shown = import_file(unit.platform.database, kind, content, dry_run=True, actor="tests")
    database = Interrupted(unit.platform, lambda number: number == 3 and ok(award(unit, 12)))
    report = import_file(database, kind, content, dry_run=False, actor="tests", only_as=shown.fingerprint)
    database.close()
    assert (report.applied, count(unit.platform, awards_table)) == (False, 1)


@pytest.mark.parametrize(
    ("kind", "moment", "cause"),
    [
        ("contracts", 1, "Row 2: U-1 has declared 20 MW"),
        ("contracts", 5, "Row 2: U-1 has declared 20 MW"),
        ("seasons", 3, "has been declared, and would no longer exist"),
    ],
)
def test_a_declaration_during_an_import_can_still_refuse_it(unit, kind, moment, cause):
    before = visible(unit.platform)
    with pytest.raises((Invalid, Refused), match=cause):
        run_import(unit.platform, kind, lambda number: number == moment and unit.declare(window(MORNING, 20, 150)))
    assert (visible(unit.platform), count(unit.platform, staging.unfinished_table)) == (before, 0)


def test_every_batch_of_a_large_change_is_saved_and_followed_up(unit, monkeypatch):
    platform = unit.platform
    for module, name in (
        (award_service, "_AWARDS_AT_ONCE"),
        (award_service, "_CONTRACTS_AT_ONCE"),
        (calendar_service, "_BATCH"),
    ):
        monkeypatch.setattr(module, name, 1)
    Unit(platform, unit.provider, "U-2")
    platform.go_to(at("17:00", -1))
    ok(upload(platform, "awards", "\n".join([HEADER, result(), result("U-2"), result("U-2", day=15)])))
    assert (len(platform.extract("awards", DAY, "2026-01-31")), count(platform, follow_ups.table)) == (3, 0)

    def warned():
        return [alarm["contract_id"] for alarm in platform.get("/alarms") if alarm["kind"] == "award_not_declared"]

    assert warned() == ["U-1", "U-2"]
    season = {"start_date": str(DAY), "end_date": str(DAY), "working": [["11:00", "12:00"]], "non_working": []}
    ok(platform.api("PUT", "/seasons/late", season))
    assert warned() == []

"""Old readings and log entries go, and no figure changes."""

from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from decimal import Decimal

import pytest
from sqlalchemy import event, func, select, update

from asdp.app import MARKETS
from asdp.core.jobs import retention
from asdp.core.jobs.retention import create_retention_job
from asdp.core.monitoring import message_log
from asdp.reporting.repository import pending_reports
from asdp.stor.metering import repository as metering_repository
from asdp.stor.metering.repository import Reading
from asdp.stor.settlement.repository import retention as old_readings
from asdp.time.span import Span
from tests.core.backup.steps import contents, extracts
from tests.support.platform import InProcess, ok
from tests.support.provider import soon
from tests.support.settling import award, file_day, level, run_between, skip_to, store_readings
from tests.support.unit import Unit
from tests.support.xml import DAY, EVENING, at, seconds, window

NEXT_DAY = DAY + timedelta(days=1)


@pytest.fixture(autouse=True)
def no_hurry(monkeypatch):
    monkeypatch.setattr(retention, "BUDGET_S", 600)


def keeping(platform, **days):
    return create_retention_job(platform.database, platform.settings.model_copy(update=days), MARKETS.recovery)


def meter_throughout(unit, start, end, every_s=45):
    """Written directly, with values that all differ, so that losing any one that counts changes a figure."""
    times = Span(start, end).every(seconds(every_s))
    rows = [Reading(time, unit.id, Decimal(5 + place % 97), time) for place, time in enumerate(times)]
    unit.platform.database.commit(metering_repository.add_readings, rows)


def times_kept(unit):
    with unit.platform.database.read() as tx:
        return [
            each.time
            for each in metering_repository.list_readings(tx, Span(at("00:00", -30), at("00:00", 30)), [unit.id])
        ]


def money(platform):
    days = DAY - timedelta(days=3), DAY + timedelta(days=3)
    return extracts(platform, *days, names=("volumes", "payments", "performance"))


def test_no_figure_changes_whichever_days_have_files(ready, provider, monkeypatch):
    platform = ready.platform
    monkeypatch.setattr(old_readings, "BATCH", 701)
    first_only, second_only, neither = (Unit(platform, provider, f"U-{number}") for number in (2, 3, 4))
    ok(award(ready))
    run_between(ready, at("07:00"), at("07:29"))
    units = ready, first_only, second_only, neither
    for unit in units:
        meter_throughout(unit, at("20:00", -2), at("05:00", 2))
    for unit, day in ((first_only, DAY), (ready, NEXT_DAY), (second_only, NEXT_DAY)):
        file_day(unit, day=day)
    skip_to(platform, at("06:00", 9))
    before = money(platform)

    keeping(platform, keep_readings_days=7).run()
    assert money(platform) == before
    # No account starts before the midnight before the term, and a period needs the 2 minutes before it.
    assert {times_kept(unit)[0] for unit in units} == {at("23:58:30", -1)}
    assert not [time for time in times_kept(first_only) if at("05:00:15") <= time < at("04:28", 1)]
    assert not [time for time in times_kept(second_only) if at("05:00:15", 1) <= time < at("04:28", 2)]
    assert len(times_kept(neither)) == len(list(Span(at("23:58:30", -1), at("05:00", 2)).every(seconds(45))))


def test_the_readings_that_dispute_a_file_are_kept_with_what_they_replaced(ready):
    platform = ready.platform
    ok(ready.meter(1))
    run_between(ready, at("07:00"), at("08:10"))
    store_readings(ready, at("06:00"), at("09:00"), 0)
    platform.go_to(at("08:30"))
    for mw in (2, 0):
        ok(ready.meter(mw))
    file_day(ready, level(10, at("07:08"), at("08:12")))
    skip_to(platform, at("06:00", 9))
    before = money(platform)
    keeping(platform, keep_readings_days=7).run()
    kept = times_kept(ready)
    assert (money(platform), kept[0], kept[-1]) == (before, at("06:52"), at("08:13"))
    assert [row["mw"] for row in platform.extract("rtm_replaced")] == [0, 1]
    assert [row["disputed"] for row in platform.extract("performance")] == [True]


def test_readings_that_stood_in_for_a_file_go_once_it_comes(ready, monkeypatch):
    platform = ready.platform
    monkeypatch.setattr(old_readings, "BATCH", 50)
    meter_throughout(ready, at("07:00"), at("09:00"))
    skip_to(platform, at("06:00", 9))
    sweep = keeping(platform, keep_readings_days=7).run
    sweep()
    sweep()
    assert len(times_kept(ready)) == 160
    file_day(ready, level(3, at("07:00"), at("08:00")))
    before = money(platform)
    for _ in range(6):
        sweep()
    assert (times_kept(ready), money(platform)) == ([], before)


def test_readings_outside_the_term_stay_while_a_dispatch_runs_on(unit):
    platform = unit.platform
    ok(unit.edit(end_date=str(DAY)))
    unit.declare(window(EVENING, 10, 150))
    platform.go_to(at("20:00"))
    unit.run()
    meter_throughout(unit, at("12:00", 3), at("12:30", 3))
    unit.provider.answers("Instruction", 503)
    skip_to(platform, at("06:00", 11))
    before = money(platform)
    keeping(platform, keep_readings_days=7).run()
    assert (times_kept(unit)[-1], money(platform)) == (at("12:29:15", 3), before)


@pytest.fixture
def backlog(ready):
    """Two hours of readings with a file behind them, of which the first is now a week old."""
    meter_throughout(ready, at("07:00"), at("09:00"), every_s=15)
    file_day(ready)
    skip_to(ready.platform, at("08:00", 7))
    return ready


def test_only_what_is_older_than_its_limit_goes_and_nothing_by_default(backlog):
    platform = backlog.platform
    before = contents(platform.database)
    keeping(platform).run()
    keeping(platform, keep_readings_days=8, keep_messages_days=9).run()
    assert contents(platform.database) == before
    keeping(platform, keep_readings_days=7, keep_messages_days=7).run()
    assert times_kept(backlog) == list(Span(at("08:00"), at("09:00")).every(seconds(15)))
    young = [row for row in before["message_log"] if row.at >= at("08:00")]
    assert contents(platform.database)["message_log"] == young != before["message_log"]


def test_the_timetable_sweeps_by_itself(backlog):
    backlog.platform.stop()
    backlog.platform = InProcess(
        backlog.platform.settings.model_copy(update={"keep_readings_days": 7}), run_scheduler=True
    )
    try:
        soon(lambda: len(times_kept(backlog)) == 240)
    finally:
        backlog.platform.stop()


def test_readings_stay_until_their_period_has_been_reported(backlog):
    with backlog.platform.database.write() as tx:
        tx.execute(update(pending_reports.progress_table).values(reached=at("07:05")))
    keeping(backlog.platform, keep_readings_days=7).run()
    assert len(times_kept(backlog)) == 480


def test_a_sweep_stops_when_its_time_is_up_and_the_next_goes_on(backlog, monkeypatch):
    monkeypatch.setattr(retention, "BUDGET_S", -1)
    monkeypatch.setattr(old_readings, "BATCH", 100)
    for left in (380, 280, 240, 240):
        keeping(backlog.platform, keep_readings_days=7).run()
        assert len(times_kept(backlog)) == left


def test_two_nodes_can_sweep_at_once(backlog, monkeypatch):
    monkeypatch.setattr(old_readings, "BATCH", 7)
    monkeypatch.setattr(retention, "BATCH", 1)
    nodes = [keeping(backlog.platform, keep_readings_days=7, keep_messages_days=7) for _ in range(2)]
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda job: job.run(), nodes))
    assert (times_kept(backlog)[0], len(times_kept(backlog))) == (at("08:00"), 240)


def test_an_idle_sweep_does_no_more_for_having_more_to_keep(ready, monkeypatch):
    platform, statements = ready.platform, []
    monkeypatch.setattr(old_readings, "BATCH", 50)
    meter_throughout(ready, at("07:00"), at("05:00", 2), every_s=60)
    skip_to(platform, at("06:00", 9))
    keeping(platform, keep_readings_days=7).run()
    assert len(times_kept(ready)) > 50 * old_readings.BATCH
    with platform.database.read() as tx:
        event.listen(tx.connection.engine, "before_cursor_execute", lambda *call: statements.append(call[2]))
    keeping(platform, keep_readings_days=7).run()
    looks = [each for each in statements if each.startswith("SELECT") and "FROM readings" in each]
    assert ["LIMIT" in each for each in looks] == [True] * 3  # The two ends of one batch behind, and one look ahead.


def test_an_entry_stays_while_the_outbox_refers_to_it_and_so_does_the_newest(ready):
    platform, log = ready.platform, message_log.table
    ready.provider.hangs("AvailabilityConfirmation")
    ready.declare(window(EVENING, 10, 140))
    in_flight = platform.log(verdict="sending")[0]["id"]
    for _ in range(2):
        assert not ready.meter(contract_id="nobody's").ok
    newest = platform.database.query(lambda tx: tx.scalar(select(func.max(log.c.id))))
    platform.put_clock_at(at("07:00", 30))
    keeping(platform, keep_messages_days=7).run()
    assert [row.id for row in contents(platform.database)["message_log"]] == [in_flight, newest]

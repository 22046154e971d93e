"""A node's kept days give what a node with no cache does, whatever happens in between."""

import asyncio
from contextlib import suppress
from dataclasses import replace
from datetime import date
from decimal import Decimal

import pytest

from asdp.core.backup import restores
from asdp.core.concurrency.priority import Priority, running_at
from asdp.core.db import installation, staging, table_versions
from asdp.core.errors import Abandoned
from asdp.core.files.export import write_csv
from asdp.core.jobs import steps_back
from asdp.runs.service import create_run
from asdp.stor.awards.repository import awards_table
from asdp.stor.dispatch import repository as dispatch_repository
from asdp.stor.metering import repository as metering_repository
from asdp.stor.metering.repository import Reading
from asdp.stor.rules.dispatch import DispatchState
from asdp.stor.rules.realtime import Heartbeat
from asdp.stor.settlement import jobs
from asdp.stor.settlement.extract_tables import payments, performance, volumes
from asdp.stor.settlement.repository import stored_days
from asdp.stor.settlement.service import contract_days, day_inputs, kept_days, records
from asdp.stor.settlement.service.kept_days import Detail
from asdp.stor.settlement.service.selection import Selection
from asdp.stor.settlement.service.settlement_runs import StorRunSource
from asdp.stor.settlement.service.statements import build_statement
from asdp.time.days import OperationalDay, SettlementDay
from asdp.time.span import DAY, HOUR, MINUTE, Span
from tests.support.random_history import CONTRACTS, RandomHistory

FIRST_DAYS = [date(2026, 3, 26), date(2026, 10, 22)]


class Undo(Exception):
    pass


class Nodes:
    """A node that keeps days, and another that does not and makes all the changes."""

    def __init__(self, open_node, monkeypatch):
        self.keeping, self.other = open_node(), open_node()
        self.cache = kept_days.start_keeping(self.keeping)
        self.calculated, calculate = [], kept_days.CalculatedDay
        monkeypatch.setattr(kept_days, "CalculatedDay", lambda day: self.calculated.append(day) or calculate(day))

    def set_clock(self, now):
        for database in (self.keeping, self.other):
            installation.set_clock(database, now, speed=0)

    def work_ahead(self):
        self.calculated.clear()
        self.keeping.query(jobs.keep_days, *self.keeping.query(jobs.choose_recent, self.cache))

    def check(self, read, selection):
        """Return what both nodes read, and leave in `calculated` the days that the first had not kept."""
        expected = self.other.query(read, selection)
        self.calculated.clear()
        assert self.keeping.query(read, selection) == expected
        return expected


@pytest.fixture
def nodes(open_node, monkeypatch):
    return Nodes(open_node, monkeypatch)


def whole_days(tx, selection):
    return [(stored_days.pack(day), day.summary) for day in contract_days.list_contract_days(tx, selection)]


def changes(tx, selection):
    return [(day.contract_id, run, change) for day, run, change in contract_days.list_changes(tx, selection)]


def extracts(tx, selection):
    return ["".join(write_csv(table.columns, table.rows(tx, selection))) for table in (volumes, payments, performance)]


def one_dispatch(nodes, *, ceased_after):
    day = OperationalDay(FIRST_DAYS[0])
    history = RandomHistory(0, day.date, days=1)
    nodes.set_clock(day.end + 3 * HOUR)
    with nodes.other.write() as tx:
        history.register(tx)
        history.add_dispatch(tx, "A", day.start + HOUR, day.start + ceased_after)
    return day, Selection(day.date, day.date)


def two_idle_months(nodes):
    history = RandomHistory(0, FIRST_DAYS[0], days=62)
    nodes.set_clock(history.span.end + 3 * HOUR)
    nodes.other.commit(history.register)


@pytest.mark.parametrize("seed", range(2))
def test_kept_days_are_the_calculated_ones_after_any_change(nodes, seed):
    history = RandomHistory(seed, FIRST_DAYS[seed % 2], days=5)
    chance, now = history.chance, history.span.end - 2 * DAY
    selection = Selection(history.days[0].date, history.days[-1].date + DAY)
    nodes.set_clock(now)
    nodes.other.commit(history.fill, 10)
    kinds, reused = [*history.EDITS, "season", "run"], 0
    for kind in chance.sample(kinds, len(kinds)):
        nodes.set_clock(now := now + chance.randint(6, 20) * HOUR)
        with suppress(Undo), nodes.keeping.write() as tx:
            history.edit(tx, "file")
            whole_days(tx, replace(selection, contract="A"))
            raise Undo
        if kind == "run":
            create_run(nodes.keeping, [StorRunSource()], selection.first, selection.first + DAY, note="", actor="tests")
            nodes.check(changes, selection)
        else:
            nodes.other.commit(history.edit, kind)
        own = replace(selection, provider=chance.choice(["acme", "rival", None]))
        if chance.random() < 0.4:
            nodes.work_ahead()
        nodes.check(chance.choice([build_statement, extracts]), own)
        reused += len(nodes.check(whole_days, selection)) - len(nodes.calculated)
    nodes.check(changes, replace(selection, provider="acme"))
    nodes.work_ahead()
    for own in (selection, replace(selection, last=selection.first + DAY, run=1, provider="acme")):
        nodes.check(extracts, own)
        nodes.check(build_statement, own)
    assert reused > 40


def test_the_hash_covers_every_table_that_a_day_is_calculated_from_but_the_readings(nodes):
    def tables_read(read):
        with nodes.other.read() as tx:
            days, histories, names = list(selection.days(tx)), selection.contracts(tx), set()
            with table_versions.recording_reads(tx.connection, names):
                list(read(tx, days, histories))
        return names

    _, selection = one_dispatch(nodes, ceased_after=2 * HOUR)
    assert tables_read(day_inputs.load_inputs) - tables_read(records.hash_records) == {"readings"}


@pytest.mark.parametrize("first", FIRST_DAYS)
def test_a_days_hash_changes_whenever_one_of_its_records_does(nodes, first):
    def read(tx):
        histories = Selection(first, first, contract="A").contracts(tx)
        hashes = records.hash_records(tx, days, histories)
        return [(records.read_records(tx, day.span, histories), hashes[day.date, "A"]) for day in days]

    def check(edit, *arguments, **options):
        nodes.other.commit(edit, *arguments, **options)
        before, state[:] = state[:], nodes.other.query(read)
        same_hash = [old[1] == new[1] for old, new in zip(before, state, strict=True) if old[0] != new[0]]
        assert set(same_hash) == {False}, edit

    history = RandomHistory(0, first, days=7)
    days, day = [SettlementDay(each.date) for each in history.days], history.days[2]
    started, dui = day.start + HOUR, f"A{day.start + HOUR:%d%H%M%S}"
    nodes.set_clock(history.span.end)
    nodes.other.commit(history.register)
    state = nodes.other.query(read)
    award = {"contract_id": "A", "day": day.date, "version": 1, "mw": 7, "availability_price": 1, "received": started}
    check(lambda tx: tx.execute(awards_table.insert(), award))
    for edit in ("declare", "file", "file", "accept", "lock", "gap", "term", "setting", "down", "season"):
        check(getattr(history, edit), "A", day)
    check(history.add_dispatch, "A", started, started + 2 * DAY)
    check(dispatch_repository.update_instruction, dui, 1, {"by_telephone": True})
    check(dispatch_repository.record_error_answer, dui, 1, "E")
    lock = {"contract_id": "A", "kind": "error_lock", "note": "", "since": started - 3 * DAY}
    check(lambda tx: tx.execute(dispatch_repository.restrictions_table.insert(), lock))
    check(metering_repository.save_heartbeats, {"A": (Heartbeat(heard_at=started), None)})
    check(metering_repository.begin_heartbeat_gap, "A", started)
    check(metering_repository.end_heartbeat_gap, "A", started + DAY)
    check(restores.pause, backup_made_at=started, lost_from=started, numbers_used={})


def test_a_change_drops_only_the_days_near_it_whatever_dates_they_were_kept_for(nodes):
    history = RandomHistory(0, FIRST_DAYS[0], days=9)
    selection = Selection(history.days[0].date, history.days[-1].date)
    nodes.set_clock(history.span.end + 9 * DAY)
    with nodes.other.write() as tx:
        history.register(tx)
        for day in history.days:
            for edit in (history.award, history.declare, history.declare, history.file):
                edit(tx, "A", day)
    days, contract_ids = nodes.keeping.query(jobs.choose_recent, nodes.cache)
    nodes.keeping.query(jobs.keep_days, days, ["A"])
    nodes.other.commit(history.file, "A", history.days[3])
    nodes.check(whole_days, replace(selection, contract="A"))
    assert (len(days), contract_ids) == (62, list(CONTRACTS))
    assert [inputs.day.date for inputs in nodes.calculated] == [day.date for day in history.days[2:7]]
    nodes.check(extracts, replace(selection, contract="A"))
    assert [len(nodes.cache.get((day.date, "A")).csv) for day in history.days] == [2, 2, 0, 0, 0, 0, 0, 2, 2]


def test_an_imports_awards_count_once_it_is_finished(nodes):
    day, selection = one_dispatch(nodes, ceased_after=2 * HOUR)
    nodes.set_clock(day.end + DAY)
    award = {"contract_id": "B", "day": day.date, "version": 1, "mw": 7, "availability_price": 1, "received": day.start}
    with nodes.other.write() as tx:
        tx.execute(staging.unfinished_table.insert().values(id=1))
        tx.execute(awards_table.insert().values(**award, import_id=1))
    assert list(nodes.check(build_statement, selection).sections) == ["A"]
    nodes.other.commit(lambda tx: tx.execute(staging.unfinished_table.delete()))
    assert list(nodes.check(build_statement, selection).sections) == ["A", "B"]


def test_a_day_is_kept_only_while_no_more_readings_can_come(nodes):
    def delivered():
        return nodes.check(build_statement, selection).totals.delivered_mwh

    def meter(mw):
        ticks = Span(day.start + HOUR + MINUTE, day.start + 2 * HOUR).every(MINUTE)
        nodes.other.commit(metering_repository.add_readings, [Reading(tick, "A", Decimal(mw), tick) for tick in ticks])

    day, selection = one_dispatch(nodes, ceased_after=27 * HOUR)
    meter(1)
    first = delivered()
    meter(2)
    second = delivered()
    assert (second > first, [inputs.contract_id for inputs in nodes.calculated]) == (True, ["A"])  # It is not over.
    nodes.set_clock(day.end + DAY)
    assert (delivered(), delivered(), nodes.calculated) == (second, second, [])
    nodes.other.commit(steps_back.record, -DAY, {})
    meter(1)
    assert delivered() == first > 0
    nodes.other.commit(restores.pause, backup_made_at=day.end, lost_from=day.end + DAY, numbers_used={})
    meter(2)  # A restored store may have other readings, and other contents in a file of the same version.
    assert delivered() == second


def test_a_day_is_not_kept_while_time_alone_can_change_its_dispatch(nodes):
    day, selection = one_dispatch(nodes, ceased_after=2 * HOUR)
    with nodes.other.write() as tx:
        failed = replace(dispatch_repository.get_latest(tx, "A"), start_accepted=False, state=DispatchState.FAILED)
        late = replace(failed.instruction, stamp=tx.now, outcome=None, outcome_at=None)
        dispatch_repository.save_dispatch(tx, replace(failed, instruction=late, ceased=None))
    waiting = nodes.check(whole_days, selection)
    nodes.set_clock(day.end + DAY)
    assert nodes.check(whole_days, selection) != waiting


def test_the_cache_keeps_to_its_size_and_drops_the_day_that_was_used_longest_ago(nodes, monkeypatch):
    day, selection = one_dispatch(nodes, ceased_after=2 * HOUR)
    monkeypatch.setattr(kept_days, "_ENTRY_BYTES", kept_days.MAX_BYTES * 2 // 5)
    for contract_id in "ABAC":
        nodes.check(whole_days, replace(selection, contract=contract_id))
    assert [bool(nodes.cache.get((day.date, contract_id))) for contract_id in CONTRACTS] == [True, False, True]


def test_if_two_months_do_not_fit_fewer_days_are_worked_out_ahead_and_they_stay(nodes, monkeypatch):
    two_idle_months(nodes)
    monkeypatch.setattr(kept_days, "_ENTRY_BYTES", kept_days.MAX_BYTES // 150)
    for _ in range(3):
        nodes.work_ahead()
    days, _ = nodes.keeping.query(jobs.choose_recent, nodes.cache)
    assert (len(days), nodes.calculated) == (44, [])


def test_work_ahead_stops_between_days_that_need_no_query(nodes):
    two_idle_months(nodes)
    with pytest.raises(Abandoned), running_at(Priority.BACKGROUND, is_abandoned=lambda: len(nodes.calculated) >= 5):
        nodes.work_ahead()
    assert len(nodes.calculated) == 5


def test_a_node_works_out_recent_days_before_they_are_asked_for_but_not_during_a_jump(nodes, monkeypatch):
    async def pause():
        assert not nodes.calculated
        pauses.append(bool(clock.jump))
        clock.jump = day.span if len(pauses) < 3 else None

    async def until_kept():
        async with jobs.keeping_days(nodes.keeping, ahead=True), asyncio.timeout(30):
            while not nodes.cache.get((day.date, "C")):  # noqa: ASYNC110
                await asyncio.sleep(0.01)

    day, selection = one_dispatch(nodes, ceased_after=2 * HOUR)
    clock, pauses = nodes.keeping.clock, []
    monkeypatch.setattr(jobs, "_pause", pause)
    asyncio.run(until_kept())
    assert pauses == [False, True, True]
    assert list(nodes.check(build_statement, selection).sections) == ["A"]
    assert (nodes.calculated, nodes.cache.get((day.date, "A")).detail) == ([], Detail.FILED)

"""A node's kept days give what a node with no cache does, whatever happens in between."""

import asyncio
from contextlib import suppress
from dataclasses import replace
from datetime import date
from decimal import Decimal

import pytest

from asdp.core.backup import restores
from asdp.core.db import installation, staging, table_versions
from asdp.core.files.export import write_csv
from asdp.core.jobs import steps_back
from asdp.stor.awards.repository import awards_table
from asdp.stor.dispatch import repository as dispatch_repository
from asdp.stor.metering import repository as metering_repository
from asdp.stor.metering.repository import Reading
from asdp.stor.rules.dispatch import DispatchState
from asdp.stor.settlement import jobs
from asdp.stor.settlement.extract_tables import payments, performance, volumes
from asdp.stor.settlement.repository import stored_days
from asdp.stor.settlement.service import contract_days, day_inputs, kept_days, records
from asdp.stor.settlement.service.kept_days import Detail
from asdp.stor.settlement.service.selection import Selection
from asdp.stor.settlement.service.settlement_runs import create_run
from asdp.stor.settlement.service.statements import build_statement
from asdp.time.days import OperationalDay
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
            create_run(nodes.keeping, selection.first, selection.first + DAY, note="", actor="tests")
            nodes.check(changes, selection)
        else:
            nodes.other.commit(history.edit, kind)
        own = replace(selection, provider=chance.choice(["acme", "rival", None]))
        if chance.random() < 0.4:
            nodes.keeping.query(jobs.keep_days, *nodes.keeping.query(jobs.choose_recent))
        nodes.check(chance.choice([build_statement, extracts]), own)
        reused += len(nodes.check(whole_days, selection)) - len(nodes.calculated)
    nodes.check(changes, replace(selection, provider="acme"))
    nodes.keeping.query(jobs.keep_days, *nodes.keeping.query(jobs.choose_recent))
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


def test_a_change_drops_only_the_days_near_it_whatever_dates_they_were_kept_for(nodes):
    history = RandomHistory(0, FIRST_DAYS[0], days=9)
    selection = Selection(history.days[0].date, history.days[-1].date)
    nodes.set_clock(history.span.end + 9 * DAY)
    with nodes.other.write() as tx:
        history.register(tx)
        for day in history.days:
            for edit in (history.award, history.declare, history.declare, history.file):
                edit(tx, "A", day)
    days, contract_ids = nodes.keeping.query(jobs.choose_recent)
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


def test_a_node_works_out_recent_days_before_they_are_asked_for(nodes, monkeypatch):
    async def until_kept():
        async with jobs.keeping_days(nodes.keeping, ahead=True), asyncio.timeout(30):
            while not nodes.cache.get((day.date, "C")):  # noqa: ASYNC110
                await asyncio.sleep(0.01)

    day, selection = one_dispatch(nodes, ceased_after=2 * HOUR)
    monkeypatch.setattr(jobs, "_PAUSE_S", 0)
    asyncio.run(until_kept())
    assert list(nodes.check(build_statement, selection).sections) == ["A"]
    assert (nodes.calculated, nodes.cache.get((day.date, "A")).detail) == ([], Detail.FILED)

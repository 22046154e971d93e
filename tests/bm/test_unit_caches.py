"""Whatever is kept for a unit is what would be worked out afresh, through any history of changes."""

import json
import random
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from decimal import Decimal
from itertools import pairwise
from unittest import mock

import pytest
from sqlalchemy import text

from asdp import app
from asdp.app import MARKETS
from asdp.bm.acceptances import repository as acceptances
from asdp.bm.acceptances.rules.acceptance import Acceptance, AcceptanceState, Flags, Point
from asdp.bm.acceptances.service import carry_on, snapshots
from asdp.bm.margin.rules.contribution import UnitOutlook
from asdp.bm.margin.service import outlook, positions
from asdp.bm.offers.service import list_wanted_members
from asdp.bm.records.service import synchronising_times
from asdp.bm.register import repository as register
from asdp.bm.register import versions
from asdp.bm.register.versions import Part, UnitCache
from asdp.bm.reports import gate_rows
from asdp.bm.rules import gates
from asdp.bm.rules.data import Level, Parameter, Segment, UnitData
from asdp.bm.submissions.repository import unit_data
from asdp.core.backup.service import back_up
from asdp.core.db import consequences
from asdp.core.db.derived import DerivedCache
from asdp.core.jobs.clock_steps import repair_after_step
from asdp.core.settings import Settings
from asdp.reporting.repository import report_parts
from asdp.time.days import SETTLEMENT_PERIOD, OperationalDay
from asdp.time.span import HOUR, MINUTE, NEVER, Span, floor_to
from tests.core.backup.steps import restored
from tests.support.bm import AGENT, BmUnit, pairs, take
from tests.support.margin import forecast
from tests.support.platform import InProcess, ok
from tests.support.provider import soon
from tests.support.unit_snapshot import rates
from tests.support.xml import at, z

NAMES = ("ONE", "TWO", "THREE")


class RolledBack(Exception):
    pass


def some_lines(chance, now, kind):
    start = floor_to(MINUTE, now) + chance.randint(-120, 120) * MINUTE
    if kind is Level.PN and chance.random() < 0.8:
        start, lengths = floor_to(SETTLEMENT_PERIOD, start), [*chance.choice(([30], [7, 23])) * chance.randint(1, 20)]
    else:
        lengths = chance.choices((1, 20, 95, 900), k=chance.randint(1, 3))
    edges = [start + sum(lengths[:count]) * MINUTE for count in range(len(lengths) + 1)]
    choices = (0, 0, 0, -35, 101, 102, 333) if kind is Level.PN else (0, 101, 102, 102, 333, 333)
    levels = chance.choices(choices, k=len(edges))
    if chance.random() < 0.5:
        levels = levels[:1] * len(edges)
    lines = [Segment(*first, *last) for first, last in pairwise(zip(edges, levels, strict=True))]
    if kind is Level.SEL and chance.random() < 0.5:
        lines.append(Segment(edges[-1], levels[-1], NEVER, levels[-1]))
    return lines


def submit(tx, chance, name):
    start = floor_to(SETTLEMENT_PERIOD, tx.now) + chance.randint(0, 4) * SETTLEMENT_PERIOD
    ladder = pairs(start, start + chance.randint(1, 12) * HOUR, (-1, -9, 5, 4), (1, 9, chance.randint(6, 99), 6))
    kinds = chance.sample((Level.PN, Level.MEL, Level.SEL), 2)
    declared = {Parameter[kind]: chance.choice((0, 2, 45, 200)) for kind in ("NDZ", "NTO", "NTB", "MZT")}
    declared |= {Parameter[kind]: rates(chance.choice((0.5, 3, 50))) for kind in ("RURE", "RDRE", "RURI")}
    dynamics = dict(chance.sample(list(declared.items()), 3))
    data = UnitData({kind: some_lines(chance, tx.now, kind) for kind in kinds}, [ladder], dynamics)
    take(tx, {name: data}, notified=tx.now - chance.choice((0, 0, 50)) * MINUTE - chance.random() * MINUTE)


def instruct(tx, chance, name):
    time = floor_to(MINUTE, tx.now)
    points = [Point(time + it * MINUTE, chance.choice((0, 77, 400))) for it in sorted(chance.sample(range(60), 3))]
    fields = {"time": time, "issued": tx.now, "actor": "tests", "flags": Flags(so_flag=chance.random() < 0.3)}
    acceptances.create_acceptances(
        tx, [Acceptance(unit=name, number=acceptances.next_numbers(tx, [name])[name], points=points, **fields)]
    )


def withdraw(tx, chance, name):
    for acceptance in acceptances.list_overlapping(tx, gates.window(tx.now), only=[name])[-1:]:
        acceptances.save_acceptance(tx, replace(acceptance, state=AcceptanceState.WITHDRAWN))


def change_capacity(tx, chance, name):
    register.save_unit(tx, replace(register.get_unit(tx, name), cec_mw=Decimal(chance.choice((90, 500)))))


def change(tx, chance):
    chance.choice((submit, submit, submit, instruct, instruct, withdraw, change_capacity))(
        tx, chance, chance.choice(NAMES)
    )


def read_everything(tx, seed):
    chance, period = random.Random(seed), gates.period_containing(tx.now)
    start = period.start + chance.randint(-4, 4) * SETTLEMENT_PERIOD
    span = Span(start, start + chance.choice((7, 30, 150, 600)) * MINUTE)
    as_of = chance.choice((None, tx.now - 40 * MINUTE))
    national = outlook.load_indicators(tx, gates.window(tx.now))["N"]
    return (
        register.list_units(tx),
        [unit_data.prevailing_levels(tx, kind, span, as_of=as_of) for kind in (Level.PN, Level.MEL, Level.SEL)],
        unit_data.prevailing_pair_sets(tx, span, as_of=as_of),
        snapshots.load_snapshots(tx, chance.choice((None, None, ["TWO"]))),
        outlook.assess(tx, span, boundary=chance.choice((None, None, "B1"))),
        positions.list_positions(tx, [], national[:1]),
        positions.list_positions(tx, [], national),
        carry_on.list_endings(tx),
        [(it.acceptance, it.mw, it.lost_mw, it.wanted_until) for it in list_wanted_members(tx)],
        synchronising_times(tx, OperationalDay.containing(start)),
    )


@contextmanager
def nothing_kept():
    def load_all(cache, tx, load, only=None, **_):
        return load(sorted(NAMES if only is None else only))

    def read(reader, *arguments, keep, original=unit_data._ProfileReader.read):
        return original(reader, *arguments, keep=False)

    with (
        mock.patch.object(UnitCache, "get", load_all),
        mock.patch.object(unit_data._ProfileReader, "read", read),
        mock.patch.object(outlook._Unit, "is_cut_by", return_value=True),
        mock.patch.object(UnitOutlook, "_can_always_reach_its_limits", return_value=False),
        mock.patch.object(UnitOutlook, "may_have_stopped", return_value=True),
    ):
        yield


def gate_report(tx, kind, period):
    part = gate_rows.make_part(tx, kind, period)
    text = report_parts._expand(part.content)
    rows = json.loads(f"[{text}]")
    assert (len(rows), len(text)) == (part.row_count, part.size)
    return [[it[name] for name in ("nationalGridBmUnit", "timeFrom", "levelFrom", "timeTo", "levelTo")] for it in rows]


def at_the_gate(tx, kind, period):
    as_of = gate_rows.before_gate(period)
    if kind == "BOD":
        sets = unit_data.prevailing_pair_sets(tx, period, as_of=as_of).items()
        lines = [(name, it.start, pair.mw, it.end, pair.mw) for name, (it,) in sets for pair in it.pairs]
    else:
        profiles = unit_data.prevailing_levels(tx, kind, period, as_of=as_of).items()
        lines = [(name, *line[:4]) for name, profile in profiles for line in profile]
    return [[name, z(start), first, z(end), last] for name, start, first, end, last in lines]


def check(tx, seed=0):
    kept = read_everything(tx, seed)
    period, kinds = gates.period_containing(tx.now + HOUR + seed % 3 * SETTLEMENT_PERIOD), (Level.PN, Level.MEL, "BOD")
    reported = [gate_report(tx, kind, period) for kind in kinds]
    with nothing_kept():
        assert reported == [at_the_gate(tx, kind, period) for kind in kinds]
        assert kept == read_everything(tx, seed)
    return kept


@pytest.fixture
def market(platform):
    platform.put_clock_at(at("02:10"))
    for name in NAMES:
        BmUnit(platform, name)
    ok(platform.api("PUT", "/bm/boundaries/B1", {"units": NAMES[:2], "limit_mw": 50}))
    ok(
        platform.api(
            "POST", "/bm/records", {"kind": "network_operator", "party": "DNO", "day": "2026-01-13", "units": NAMES}
        )
    )
    for boundary in ("N", "B1"):
        forecast(platform, at("02:00"), at("23:30"), 100, boundary)
    return platform


@pytest.mark.parametrize("seed", range(2))
def test_through_changes_late_files_rollbacks_and_the_passing_of_time(market, seed):
    chance, database = random.Random(seed), market.database
    for step in range(30):
        with suppress(RolledBack), database.write() as tx:
            change(tx, chance)
            if chance.random() < 0.2:
                check(tx, step)
                change(tx, chance)
                check(tx, step)
                raise RolledBack
        database.query(check, step)
        market.put_clock_at(database.clock.now() + chance.choice((0, 0, 1, 13, 30, 45)) * MINUTE)


def test_a_quick_unit_is_held_back_only_while_it_waits_out_its_minimum_zero_time(market):
    running = [(at("00:00"), 90, at("03:10"), 90), (at("03:10"), 0, at("20:00"), 0)]
    BmUnit(market, "ONE").give(pn=running, mel=[(at("00:00"), 300, at("20:00"), 300)], mzt=100, rure=rates(50))
    usable = []
    for minutes in range(0, 210, 30):
        market.put_clock_at(at("02:10") + minutes * MINUTE)
        market.database.query(check)
        usable.append(market.database.query(lambda tx: outlook.load_indicators(tx, gates.window(tx.now)))["N"][0])
    assert [period.usable_margin for period in usable] == [200, 200, 200, -100, -100, 200, 200]


def test_another_nodes_changes_are_seen_and_so_is_a_step_of_the_clock(market):
    before = market.database.query(check)
    with app.open_platform_database(market.settings, sandbox=True) as (other, _):
        other.commit(take, {"ONE": UnitData({Level.PN: [Segment(at("00:00"), 5, at("09:00"), 5)]})})
    changed = market.database.query(check)
    market.put_clock_at(at("01:50"), speed=1)
    market.database.commit(repair_after_step, -20 * MINUTE, market.database.clock, MARKETS.recovery)
    assert before != changed != market.database.query(check)


def test_a_restored_store_shares_nothing_with_what_came_after_its_backup(market, tmp_path):
    chance = random.Random(1)
    market.database.commit(submit, chance, "ONE")
    backed_up = market.database.query(check)
    back_up(market.settings, tmp_path / "backup")
    market.database.commit(submit, chance, "ONE")
    assert market.database.query(check) != backed_up
    restored(tmp_path / "backup", market.settings, target := Settings.scratch(tmp_path / "restored"))
    copy = InProcess(target)
    try:
        copy.database.commit(submit, chance, "ONE")
        assert copy.database.query(check) != market.database.query(check)
    finally:
        copy.stop()


def test_a_value_that_was_loaded_while_its_unit_changed_is_not_kept(market):
    if market.database.is_sqlite:
        pytest.skip("SQLite has one writer at a time")
    cache = UnitCache(limit=10)

    def load_during_a_change(names):
        market.database.commit(versions.mark_changed, Part.DATA, names)
        return dict.fromkeys(names, "later")

    with market.database.read() as earlier:
        versions.of_units(earlier)
        market.database.commit(cache.get, load_during_a_change, ["ONE"])
        assert cache.get(earlier, lambda names: dict.fromkeys(names, "earlier"), ["ONE"]) == {"ONE": "earlier"}


def test_a_dry_run_that_leaves_its_snapshot_keeps_nothing_later_under_an_earlier_version(market):
    cache = UnitCache(limit=10)

    def command(tx):
        versions.of_units(tx)
        market.database.commit(versions.mark_changed, Part.DATA, ["ONE"])
        register.update_agent(tx, "nobody", last_sequence=1)
        cache.get(tx, lambda names: dict.fromkeys(names, "later"), ["ONE"])

    with market.database.read() as earlier:
        versions.of_units(earlier)
        consequences.preview(market.database, command)
        assert cache.get(earlier, lambda names: dict.fromkeys(names, "earlier"), ["ONE"]) == {"ONE": "earlier"}


def test_an_open_page_reads_the_versions_again_only_once_one_has_changed(market):
    first, second = (market.database.query(DerivedCache().run, versions.of_units).value for _ in range(2))
    assert first is second


@pytest.mark.parametrize(
    ("method", "body", "status"), [("PUT", {"agent": AGENT, "cec_mw": 90}, 200), ("DELETE", None, 409)]
)
def test_a_change_to_a_unit_waits_for_its_data_to_be_stored(market, monkeypatch, method, body, status):
    if market.database.is_sqlite:
        pytest.skip("SQLite has one writer at a time")
    unit, replies = BmUnit(market, "NEW"), []

    def then_change_the_unit(tx, *arguments, mark_changed=versions.mark_changed):
        mark_changed(tx, *arguments)
        monkeypatch.setattr(versions, "mark_changed", mark_changed)
        replies.append(pool.submit(market.api, method, "/bm/units/NEW", body))
        soon(lambda: tx.scalar(text("SELECT count(*) FROM pg_locks WHERE NOT granted")))

    with ThreadPoolExecutor() as pool:
        monkeypatch.setattr(versions, "mark_changed", then_change_the_unit)
        unit.give(pn=[(at("05:00"), 5, at("06:00"), 5)])
    assert replies[0].result().status_code == status


def test_only_changed_units_are_loaded_and_the_oldest_go_at_the_limit(market):
    cache, loaded = UnitCache(limit=3, size=len), []

    def load(names, value):
        loaded.append(list(names))
        return dict.fromkeys(names, value)

    market.database.query(cache.get, lambda names: load(names, "x"))
    market.database.commit(versions.mark_changed, Part.ACCEPTANCES, ["TWO"])
    assert market.database.query(cache.get, lambda names: load(names, "xx")) == {"ONE": "x", "THREE": "x", "TWO": "xx"}
    market.database.query(cache.get, lambda names: load(names, ""))
    assert loaded == [["ONE", "THREE", "TWO"], ["TWO"], ["ONE"]]

"""Settlement's job after downtime, a restore, a reset or a failure, and on two nodes."""

from datetime import timedelta

import pytest

from asdp.bm.recovery import BmRecovery
from asdp.bm.settlement import jobs, repository
from asdp.bm.settlement.calculation import Calculator, StoredInputs
from asdp.core.backup.service import back_up
from asdp.core.db import table_versions
from asdp.core.settings import Settings
from asdp.stor.market import STOR
from asdp.time.span import LONG_AGO, NEVER, Span
from tests.bm.settlement.steps import UP, history, today
from tests.core.backup.steps import restored
from tests.support.bm import BmUnit, pairs
from tests.support.platform import InProcess, ok
from tests.support.xml import at


@pytest.fixture
def bmu(platform):
    unit = BmUnit(platform).prepare()
    ok(unit.instruct(*UP))
    return unit


def new_node(platform):
    return jobs.Settler(platform.database, Calculator([STOR.balancing_services]))


def stored(platform):
    return platform.database.query(repository.list_states, Span(LONG_AGO, NEVER))


def test_a_store_with_a_long_unsettled_past_gets_its_latest_periods_first(bmu, platform, monkeypatch):
    platform.put_clock_at(today("12:15") + timedelta(days=30))
    monkeypatch.setattr(jobs, "_SETTLING_S", 0)
    node = new_node(platform)
    node.run_live()
    assert 0 < len(first := stored(platform)) < 30 * 48
    assert max(first) == today("11:30") + timedelta(days=30)
    for _ in range(5):
        node.run_live()
    assert (len(stored(platform)), history(platform)) == (30 * 48, [(80,)])


def test_a_jump_settles_every_period_that_it_passes_and_then_nothing_is_written(bmu, platform):
    platform.go_to(today("12:15") + timedelta(days=10))
    assert [state.version for state in stored(platform).values()] == [1] * 480
    before = platform.database.query(lambda tx: table_versions.get_versions(tx.connection))
    new_node(platform).run()
    assert platform.database.query(lambda tx: table_versions.get_versions(tx.connection)) == before


def test_a_change_that_was_not_settled_before_a_backup_is_settled_after_its_restore(bmu, platform, tmp_path):
    platform.go_to(today("12:45"))
    ok(bmu.answer(1, "reject"))
    back_up(platform.settings, tmp_path / "backup")
    restored(tmp_path / "backup", platform.settings, target := Settings.scratch(tmp_path / "restored"))
    copy = InProcess(target)
    try:
        copy.put_clock_at(at("12:00", 1))
        new_node(copy).run()
        versions = copy.database.query(repository.list_versions, Span(today("12:00"), today("12:30")))
        assert [each.price.price for each in versions] == [80, 0]
    finally:
        copy.stop()


def test_the_same_periods_are_settled_afresh_after_a_reset(bmu, platform):
    platform.go_to(today("12:45"))
    ok(platform.api("POST", "/sandbox/reset", {"now": "2026-01-13T12:00:00Z"}))
    ok(BmUnit(platform).prepare(ladder=[(1, 50, 99, 70)]).instruct(*UP))
    platform.put_clock_at(today("12:45"))
    assert history(platform) == [(99,)]


def test_a_node_that_is_overtaken_does_not_save_older_figures_over_newer_ones(bmu, platform, monkeypatch):
    platform.put_clock_at(today("12:45"))
    commit = platform.database.commit

    def commit_after_another_node(use_case, *arguments):
        monkeypatch.undo()
        ok(bmu.answer(1, "reject"))
        new_node(platform).run()
        return commit(use_case, *arguments)

    monkeypatch.setattr(platform.database, "commit", commit_after_another_node)
    new_node(platform).run()
    assert history(platform) == [(0,)]


def test_a_period_that_fails_holds_up_no_other_and_is_tried_again(bmu, platform, monkeypatch):
    platform.put_clock_at(today("13:45"))
    settle = StoredInputs.settle
    monkeypatch.setattr(StoredInputs, "settle", lambda self, start: settle(self, start) if start.minute == 0 else 1 / 0)
    monkeypatch.setattr(jobs, "_RETRY_S", 0)
    node = new_node(platform)
    node.run()
    assert list(stored(platform)) == [today("12:00"), today("13:00")]
    [alarm] = platform.get("/alarms")
    assert alarm["message"].startswith("1 period could not be settled, from 2026-01-13/26")
    monkeypatch.undo()
    node.run()
    assert (len(stored(platform)), platform.get("/alarms")) == (3, [])


def test_a_step_back_of_the_clock_forgets_the_periods_that_have_no_longer_ended(bmu, platform):
    platform.go_to(today("14:15"))
    platform.put_clock_at(today("12:40"))
    platform.database.commit(BmRecovery().on_step_back, timedelta(minutes=-95))
    assert list(stored(platform)) == [today("12:00")]
    platform.go_to(today("14:15"))
    assert len(stored(platform)) == 4


def test_a_long_unsettled_past_is_not_searched_for_changes_until_it_has_been_settled(bmu, platform, monkeypatch):
    platform.put_clock_at(today("12:15") + timedelta(days=40))
    monkeypatch.setattr(jobs, "_SETTLING_S", 0)
    monkeypatch.setattr(jobs, "_REST_FACTOR", 0)
    calculator, searched = Calculator([]), []
    source = calculator.sources["unit_data"]
    calculator.sources["unit_data"] = lambda tx, span: searched.append(span.start) or source(tx, span)
    node = jobs.Settler(platform.database, calculator)
    node.run_live()
    assert min(searched) >= min(stored(platform)) > today("12:00")
    for _ in range(12):
        node.run_live()
    bmu.give(bod=[pairs(today("12:00"), today("12:30"), (1, 100, 95, 70))])
    for _ in range(12):
        node.run_live()
    versions = platform.database.query(repository.list_versions, Span(today("12:00"), today("12:30")))
    assert [each.price.price for each in versions] == [80, 95]


def test_an_input_that_cannot_be_read_holds_up_only_its_own_period(bmu, platform):
    platform.put_clock_at(today("13:45"))
    calculator = Calculator([])
    calculator.sources["prices"] = lambda tx, span: 1 / 0 if today("12:30") in span else {}
    jobs.Settler(platform.database, calculator).run()
    assert list(stored(platform)) == [today("12:00"), today("13:00")]
    assert [alarm["kind"] for alarm in platform.get("/alarms")] == [jobs.ALARM]

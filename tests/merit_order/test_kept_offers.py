"""BM offers that are kept for a minute are those that would be worked out afresh."""

import random
from contextlib import suppress
from decimal import Decimal
from unittest import mock

import pytest

from asdp import app
from asdp.bm.acceptances.rules import offers, unit_snapshot
from asdp.bm.acceptances.rules.unit_snapshot import UnitSnapshot
from asdp.bm.acceptances.service import snapshots
from asdp.bm.offers import cache, rules
from asdp.core.backup.service import back_up
from asdp.core.settings import Settings
from asdp.merit_order import service
from asdp.merit_order.schemas import NeedBody
from asdp.time.span import MINUTE, SECOND
from tests.bm.test_unit_caches import NAMES, RolledBack, change
from tests.core.backup.steps import restored
from tests.support.bm import BmUnit
from tests.support.platform import ok
from tests.support.unit_snapshot import rates
from tests.support.xml import at

SOURCES = app.MARKETS.offer_sources


@pytest.fixture
def market(platform):
    platform.put_clock_at(at("07:00"))
    for price, name in enumerate(NAMES, 80):
        ladder = (-1, -100, 40, 30), (1, 20, price, 70), (2, 100, 200, 110)
        BmUnit(platform, name).prepare(ladder=ladder, nto=2, rure=rates(10))
    return platform


def read_offers(tx):
    needs = [{}, {"mw": 70}, {"bm_minutes": 5}, {"within_min": "2.5"}, {"within_min": 6}, {"period": at("07:30")}]
    proposals = [service.propose(tx, SOURCES, NeedBody(**{"mw": 25, "bm": True} | need).need) for need in needs]
    return service.list_merit_order(tx, SOURCES), proposals


def check(tx):
    kept = read_offers(tx)
    with (
        mock.patch.object(cache, "_answers_during", side_effect=lambda minute: {}),
        mock.patch.object(UnitSnapshot, "answers", mock.PropertyMock(side_effect=lambda *_: {}), create=True),
        mock.patch.object(rules, "_timing_of", rules._timing_of.__wrapped__),
        mock.patch.object(rules, "same_minute", lambda moment: moment),
    ):
        assert kept == read_offers(tx)
    return kept


def test_through_changes_rollbacks_and_the_seconds_of_each_minute(market):
    chance, database, proposed = random.Random(3), market.database, 0
    for _ in range(30):
        with suppress(RolledBack), database.write() as tx:
            if chance.random() < 0.4:
                change(tx, chance)
                if chance.random() < 0.3:
                    check(tx)
                    raise RolledBack
        proposed += sum(len(explained.proposal.chosen) for explained in database.query(check)[1])
        market.put_clock_at(database.clock.now() + chance.choice((0, 15, 15, 30, 60)) * SECOND)
    assert proposed > 100


def test_another_node_and_a_restored_store_each_give_their_own_offers(market, tmp_path):
    before = market.database.query(check)
    back_up(market.settings, tmp_path / "backup")
    with app.open_platform_database(market.settings, sandbox=True) as (other, _):
        need = NeedBody(mw=10, bm=True).need
        chosen = other.query(service.propose, SOURCES, need).proposal.chosen
        other.commit(service.send_batch, SOURCES, need, chosen, actor="tests")
    assert market.database.query(check) != before
    restored(tmp_path / "backup", market.settings, target := Settings.scratch(tmp_path / "restored"))
    with app.open_platform_database(target, sandbox=True) as (copy, _):
        assert copy.query(check)[0] == before[0]


def test_answers_are_dropped_at_the_limit(market, monkeypatch):
    monkeypatch.setattr(cache, "MAX_ANSWERS", 4)
    monkeypatch.setattr(unit_snapshot, "MAX_KEPT", 2)
    cache._answers_during.cache_clear()
    market.database.query(check)
    assert 0 < len(cache._answers_during(at("07:00"))) <= 4
    assert all(0 < len(each.answers) <= 2 for each in market.database.query(snapshots.load_snapshots).values())


@pytest.mark.parametrize("minute_ends", [False, True])
def test_a_batch_is_planned_before_its_write_begins(market, monkeypatch, minute_ends):
    market.put_clock_at(at("07:00") + 10 * SECOND)
    need = {"mw": 50, "bm": True}
    quotes = ok(market.api("POST", "/proposals", need))["bm_units"]
    planned_while_writing, plan, write = [], offers.plan_acceptance, mock.Mock(wraps=market.database.write)

    def watched_plan(*arguments, **options):
        planned_while_writing.append(write.called)
        if minute_ends and len(planned_while_writing) == 1:
            market.put_clock_at(market.database.clock.now() + MINUTE)
            write.reset_mock()
        return plan(*arguments, **options)

    monkeypatch.setattr(offers, "plan_acceptance", watched_plan)
    monkeypatch.setattr(market.database, "write", write)
    batch = ok(market.api("POST", "/batches", need | {"units": [], "bm_units": quotes}))
    assert [(each["unit"], each["number"]) for each in batch["bm_units"]] == [(name, 1) for name in NAMES]
    assert (batch["waiting_mw"], planned_while_writing) == (Decimal(50), [False] * 3 * (1 + minute_ends))

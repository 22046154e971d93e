"""Each minute's offers and desk are worked out in the background, while someone has lately asked for them."""

from unittest import mock

import pytest

from asdp.bm.acceptances.rules import offers
from asdp.console.pages import desk_bm
from asdp.core.jobs import prefetching
from asdp.time.span import MINUTE, NEVER, SECOND, Span
from tests.support.bm import BmUnit
from tests.support.platform import ok
from tests.support.visitor import Visitor
from tests.support.xml import at


@pytest.fixture
def unit(platform):
    platform.put_clock_at(at("07:00") + SECOND)
    return BmUnit(platform).prepare(mel=300)


@pytest.fixture
def estimate(monkeypatch):
    monkeypatch.setattr(offers, "estimate_offer", watched := mock.Mock(wraps=offers.estimate_offer))
    return watched


@pytest.fixture
def next_minute(platform):
    job = prefetching.create_prefetch_job(platform.database)

    def move_on():
        platform.put_clock_at(platform.database.clock.now() + MINUTE)
        job.run()

    return move_on


def test_a_minutes_first_merit_order_and_proposal_find_the_offers_ready(platform, unit, estimate, next_minute):
    ok(platform.api("GET", "/merit-order"))
    next_minute()
    assert estimate.call_count == 2
    assert ok(platform.api("GET", "/merit-order"))
    with mock.patch.object(offers, "plan_acceptance", side_effect=AssertionError):
        assert ok(platform.api("POST", "/proposals", {"mw": 5000, "bm": True, "partial": True}))["bm_units"]
    assert estimate.call_count == 2


def test_a_minutes_first_desk_finds_its_rows_ready(platform, unit, estimate, next_minute):
    operator = Visitor(platform, platform.add_user("operator"))
    ok(operator.get(""))
    with mock.patch.object(desk_bm, "list_in_progress", wraps=desk_bm.list_in_progress) as listing:
        next_minute()
    assert (listing.call_count, estimate.call_count) == (1, 2)
    ok(operator.get(""))
    assert estimate.call_count == 2


def test_a_change_after_the_background_read_is_shown(platform, unit, next_minute):
    before = ok(platform.api("GET", "/merit-order"))
    next_minute()
    unit.give(mel=[(at("07:00"), 0, at("12:00"), 0)])
    assert before
    assert ok(platform.api("GET", "/merit-order")) == []


def test_nothing_is_read_unless_it_was_lately_asked_for(platform, unit, estimate, next_minute, monkeypatch):
    ok(platform.api("POST", "/proposals", {"mw": 5, "partial": True}))
    next_minute()
    assert estimate.call_count == 0
    monkeypatch.setattr(prefetching, "WANTED_FOR_S", 0)
    ok(platform.api("GET", "/merit-order"))
    next_minute()
    assert estimate.call_count == 1


def test_nothing_is_read_while_a_sandboxs_clock_jumps(platform, unit, estimate, next_minute, monkeypatch):
    ok(platform.api("GET", "/merit-order"))
    monkeypatch.setattr(platform.database.clock, "jump", Span(platform.now, NEVER))
    next_minute()
    assert estimate.call_count == 1

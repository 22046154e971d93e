"""A dataset that cannot be made holds up no other report, and is sent once it can be."""

from contextlib import contextmanager
from unittest import mock

import pytest
from sqlalchemy import text

from asdp.app import BM
from asdp.bm.reports import gate_rows
from asdp.reporting.repository import pending_reports
from tests.reporting.test_flows import feed, fields, late, line, today
from tests.support.bm import BmUnit
from tests.support.margin import alarms_of
from tests.support.platform import ok
from tests.support.visitor import Visitor, words
from tests.support.xml import z


@pytest.fixture
def bmu(platform):
    return BmUnit(platform).prepare(mel=300)


def break_a_statement(tx, *_, **__):
    """On PostgreSQL, this also aborts the transaction."""
    tx.execute(text("SELECT 1 / 0"))
    raise ZeroDivisionError


@contextmanager
def failing_bid_offer_data():
    attempts = mock.Mock(side_effect=break_a_statement)

    def make_part(tx, kind, *arguments, original=gate_rows.make_part, **options):
        return (attempts if kind == "BOD" else original)(tx, kind, *arguments, **options)

    with mock.patch.object(gate_rows, "make_part", make_part):
        yield attempts


def failures(platform):
    return [(each["contract_id"], each["message"].partition(". ")[0]) for each in alarms_of(platform, "report_failed")]


def test_the_others_go_on_time_an_alarm_names_it_and_it_goes_once_when_it_can(bmu):
    platform = bmu.platform
    with failing_bid_offer_data() as attempts:
        platform.go_to(today("12:35"))
        assert failures(platform) == [("Q6.1.11", "BOD for 2026-01-13/28 could not be made")]
        assert (line(platform, "BOD", "gate_closure")["state"], late(platform)) == ("due", [])
        attempts.reset_mock()
        platform.wait(59)
        platform.wait()
        assert not attempts.called

        platform.go_to(today("13:05"))
        assert fields(feed(platform, "PN"), "published") == [(z(today("12:35")),), (z(today("13:05")),)]
        assert failures(platform) == [("Q6.1.11", "BOD for 2026-01-13/28 could not be made, nor could 1 later report")]
        assert (feed(platform, "BOD"), late(platform)) == ([], [f"BOD fell due at {z(today('12:45'))}"])
        assert line(platform, "BOD", "gate_closure")["next"]["failed"]
        assert "It could not be made" in words(Visitor(platform, platform.add_user("viewer")).get("bm/publications"))
        assert platform.database.query(pending_reports.sent_until, BM.reports.progress_id) == today("13:05")
        platform.stop()

    platform.start()
    platform.go_to(today("13:06"))
    platform.wait()
    platform.go_to(today("13:35"))
    assert fields(feed(platform, "BOD"), "subject", "version", "due", "published") == [
        (f"2026-01-13/{number}", 1, z(today(due)), z(today(sent)))
        for number, due, sent in ((28, "12:45", "13:06"), (29, "13:15", "13:06"), (30, "13:45", "13:35"))
    ]
    assert (len(feed(platform, "PN")), failures(platform), late(platform)) == (3, [], [])


def test_a_correction_that_fails_is_not_lost_and_the_data_that_it_needs_is_kept(bmu):
    platform = bmu.platform
    suspension = ok(platform.api("POST", "/bm/suspensions", {"start": z(today("13:30"))}))
    platform.go_to(today("12:40"))
    with failing_bid_offer_data():
        ok(platform.api("POST", f"/bm/suspensions/{suspension['id']}/call-off"))
        platform.go_to(today("13:40"))
        assert feed(platform, "BOD") == []
        assert platform.database.query(pending_reports.sent_until, BM.reports.progress_id) == today("13:30")
    platform.go_to(today("14:05"))
    platform.wait()
    assert sorted(each["subject"][-2:] for each in feed(platform, "BOD")) == ["28", "29", "30", "31"]
    assert failures(platform) == []

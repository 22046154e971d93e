"""The Balancing Mechanism's commands hold the write lock briefly, and their dry runs do not take it."""

from contextlib import contextmanager
from unittest import mock

import pytest
from sqlalchemy import event, select
from sqlalchemy.engine import Engine

from asdp.app import MARKETS
from asdp.bm.acceptances.rules.acceptance import Point
from asdp.bm.acceptances.service import instructions
from asdp.bm.events.service import annulment, price_limits
from asdp.core.db import follow_ups
from asdp.core.db.database import Database
from asdp.core.errors import Refused
from asdp.reporting import jobs as reporting_jobs
from asdp.reporting.repository import pending_reports
from tests.support.agent import Agent
from tests.support.bm import BmUnit
from tests.support.platform import ok, reasons
from tests.support.xml import at, z

UP = [(at(time, -1), mw) for time, mw in (("12:02", 100), ("12:08", 160), ("12:40", 160), ("12:46", 100))]
SUSPEND = {"start": z(at("12:30", -1))}
NAMES = [f"UNIT{number}" for number in range(5)]


def instruct(platform, names):
    for name in names:
        unit = BmUnit(platform, name).prepare(mel=300)
        ok(unit.instruct(*UP))
        ok(unit.answer(1, "confirm"))


def claim(platform, name):
    body = {"claimant": "party", "unit": name, "acceptance": 1, "pairs": [1], "statement": "x"}
    return ok(platform.api("POST", "/bm/claims/errors", body))


def annulled(platform):
    return sorted(each["unit"] for each in platform.get("/bm/acceptances") if each["suspended"])


@pytest.fixture
def busy(platform, monkeypatch):
    """More live acceptances than one transaction annuls, and one that ends before the suspension."""
    monkeypatch.setattr(annulment, "_AT_ONCE", 2)
    instruct(platform, NAMES)
    ok(BmUnit(platform, "EARLY").prepare(mel=300).instruct(*UP[:2], (at("12:14", -1), 100)))
    return platform


def test_a_suspension_annuls_a_batch_in_each_transaction_and_says_the_same_beforehand(busy):
    claim(busy, "UNIT3")
    shown = ok(busy.api("POST", "/bm/suspensions?dry_run=true", SUSPEND))
    with mock.patch.object(annulment, "_AT_ONCE", 100):
        assert ok(busy.api("POST", "/bm/suspensions?dry_run=true", SUSPEND))["consequences"] == shown["consequences"]
    assert len(shown["consequences"]) == 6
    with mock.patch.object(annulment.instructions, "annul", wraps=annulment.instructions.annul) as annul:
        ok(busy.api("POST", f"/bm/suspensions?confirmation={shown['confirmation']}", SUSPEND))
    assert [len(call.args[1]) for call in annul.call_args_list] == [2, 2, 1]
    assert len({id(call.args[0]) for call in annul.call_args_list}) == 3
    assert annulled(busy) == NAMES
    assert [each["kind"] for each in busy.get("/alarms")].count("bm_annulled") == 5
    assert [each["rows"] for each in busy.get("/publications?dataset=BOALF")][5:] == [[]] * 5
    (still,) = ok(busy.api("POST", "/bm/suspensions/1/call-off?dry_run=true"))["consequences"]
    assert still.endswith("; ".join(f"{name} no. 1" for name in NAMES) + ".")


@pytest.mark.parametrize("change", [lambda busy: instruct(busy, ["LATE"]), lambda busy: claim(busy, "UNIT0")])
def test_a_large_suspension_must_be_confirmed_again_if_it_would_touch_more(busy, change):
    shown = ok(busy.api("POST", "/bm/suspensions?dry_run=true", SUSPEND))
    change(busy)
    assert busy.api("POST", f"/bm/suspensions?confirmation={shown['confirmation']}", SUSPEND).status_code == 409
    assert annulled(busy) == []


def test_a_large_suspension_must_be_confirmed_again_only_after_an_answer_that_changes_what_counts(busy):
    def preview():
        return ok(busy.api("POST", "/bm/suspensions?dry_run=true", SUSPEND))["confirmation"]

    fitting, conflicting, emergency = (
        BmUnit(busy, f"NEW{number}").prepare(mel=150 if number else 300) for number in range(3)
    )
    ok(fitting.instruct(*UP))
    ok(conflicting.instruct(*UP, override=True))
    ok(emergency.instruct(*UP, emergency=True))
    codes = [preview()]
    ok(fitting.answer(1, "confirm"))
    busy.wait(150)  # The others' answers become overdue.
    assert preview() == codes[0]
    ok(conflicting.answer(1, "confirm"))
    codes.append(preview())
    busy.database.commit(instructions.vary, "NEW2", 1, [Point(*point) for point in UP[:3]], actor="x", note="")
    assert len({*codes, preview()}) == 3


def test_annulling_is_finished_after_a_crash_even_if_the_suspension_is_called_off(busy):
    with mock.patch.object(annulment.instructions, "annul", side_effect=RuntimeError):
        ok(busy.api("POST", "/bm/suspensions", SUSPEND))
        ok(busy.api("POST", "/bm/suspensions/1/call-off"))
        assert annulled(busy) == []
    follow_ups.run_queued(busy.database, MARKETS.follow_ups)
    assert annulled(busy) == NAMES


def test_an_acceptance_that_is_yet_to_be_annulled_is_not_followed_answered_or_varied(busy):
    waiting = BmUnit(busy, "WAITING").prepare(mel=300)
    ok(waiting.instruct(*UP, emergency=True))
    with mock.patch.object(annulment.instructions, "annul", side_effect=RuntimeError):
        ok(busy.api("POST", "/bm/suspensions", SUSPEND))
        collected = ok(Agent(busy).http("GET", "/instructions"))
        assert (len(collected), [each["unit"] for each in collected if each["counts"]]) == (7, ["EARLY"])
        assert reasons(waiting.answer(1, "confirm")) == ["too_late"]
        points = [Point(*point) for point in UP[:3]]
        with pytest.raises(Refused, match="only an emergency"):
            busy.database.commit(instructions.vary, "WAITING", 1, points, actor="x", note="")
        ok(busy.api("POST", "/bm/units/EARLY/acceptances/1/confirm"))
        assert annulled(busy) == []


def test_annulling_does_not_wait_for_the_work_that_follows_an_import(busy):
    database, other = busy.database, MARKETS.csv_imports["seasons"].follow_up
    database.commit(other.queue, [[]])
    ok(busy.api("POST", "/bm/suspensions", SUSPEND))
    assert annulled(busy) == NAMES
    assert database.query(lambda tx: tx.scalars(select(follow_ups.table.c.kind)).all()) == [other.kind]


def test_price_limits_on_many_acceptances_say_the_same_beforehand_and_notice_a_change(busy, monkeypatch):
    body = {"start": z(at("12:00", -1))}
    exact = ok(busy.api("POST", "/bm/price-limits?dry_run=true", body))
    monkeypatch.setattr(price_limits, "_ACCEPTANCES_READ_AT_ONCE", 2)
    shown = ok(busy.api("POST", "/bm/price-limits?dry_run=true", body))
    assert (shown["consequences"], len(shown["consequences"])) == (exact["consequences"], 7)
    ok(busy.api("POST", "/bm/units/EARLY/acceptances/1/withdraw"))
    assert busy.api("POST", f"/bm/price-limits?confirmation={shown['confirmation']}", body).status_code == 409
    shown = ok(busy.api("POST", "/bm/price-limits?dry_run=true", body))
    ok(busy.api("POST", f"/bm/price-limits?confirmation={shown['confirmation']}", body))


def test_no_dry_run_takes_the_write_lock(platform):
    if not platform.database.is_sqlite:
        pytest.skip("Only SQLite has a single write lock")
    instruct(platform, ["UNIT0"])
    claim(platform, "UNIT0")
    span = {"start": z(at("15:00")), "end": z(at("16:00"))}
    operator = {"kind": "network_operator", "party": "DNO", "day": "2026-01-13", "units": ["UNIT0"]}
    ok(platform.api("POST", "/bm/records", operator))
    ok(platform.api("POST", "/bm/outages", {"start": span["start"]}))
    commands = {
        "records/1/withdraw": None,
        "outages/1/call-off": None,
        "outages/1/end": {"at": span["end"]},
        "suspensions": SUSPEND,
        "warnings": {"kind": "nrapm", "text": "x", **span},
        "price-limits": {"start": span["start"]},
        "claims/errors/1/decision": {"upheld": False},
    }
    with mock.patch.object(Database, "_write_lock", side_effect=AssertionError):
        for path, body in commands.items():
            assert "consequences" in ok(platform.api("POST", f"/bm/{path}?dry_run=true", body))


def test_a_caller_publishes_one_batch_of_a_backlog_and_the_job_the_rest(platform, monkeypatch):
    monkeypatch.setattr(reporting_jobs, "_EVENTS_AT_ONCE", 2)
    database, events = platform.database, [(str(number), at("12:00", -1), "[]") for number in range(5)]
    with mock.patch.object(reporting_jobs, "_publish_some_events", side_effect=RuntimeError):
        database.commit(pending_reports.post_events, "SYSWARN", events[:4])
    database.commit(pending_reports.post_events, "SYSWARN", events[4:])
    assert len(platform.get("/publications?dataset=SYSWARN")) == 2
    reporting_jobs.create_event_job(database, MARKETS.timetable).run()
    assert [each["subject"] for each in platform.get("/publications?dataset=SYSWARN")] == list("01234")


@contextmanager
def statements():
    seen = []

    def note(connection, cursor, statement, *_):
        if "FROM bm_" in statement:
            seen.append(statement)

    event.listen(Engine, "before_cursor_execute", note)
    try:
        yield seen
    finally:
        event.remove(Engine, "before_cursor_execute", note)


def test_more_claims_in_a_list_take_no_more_queries(busy):
    counts = []
    for names in (NAMES[:2], NAMES[2:]):
        singly = [claim(busy, name) for name in names]
        busy.get("/bm/claims/errors")
        with statements() as seen:
            assert busy.get("/bm/claims/errors")[: len(names)] == singly[::-1]
        counts.append(len(seen))
    assert counts[0] == counts[1]

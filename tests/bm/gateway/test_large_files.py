"""A large EDT file is stored in several transactions, and takes effect whole or not at all."""

from unittest import mock

import pytest
from sqlalchemy import func, select

from asdp.bm.gateway.jobs import ValidationWorker
from asdp.bm.submissions import service as submission_service
from asdp.bm.submissions.repository import submissions, unit_data
from asdp.bm.submissions.repository.submissions import Channel
from asdp.core.errors import Unavailable
from asdp.time.span import Span
from tests.support.agent import NOON, pn, sbm
from tests.support.bm import AGENT, BmUnit
from tests.support.xml import at

UNITS = ["A-1", "B-1", "C-1"]
PERIOD = Span(at("10:00"), at("10:30"))
KINDS = {
    "levels": (lambda unit: pn(9, unit=unit), "insert_versions"),
    "bids": (lambda unit: f"RRB,{AGENT},{unit},{PERIOD.start:%Y-%m-%d %H:%M},UP,5,,FALSE,9,A", "add_rr_bids"),
}


@pytest.fixture(params=KINDS)
def insert(request, platform, monkeypatch):
    """A file waits, each of whose rows is a batch. This is the name of the function that inserts them."""
    record, function = KINDS[request.param]
    monkeypatch.setattr(submission_service, "_BYTES_AT_ONCE", submission_service._BYTES_IN_A_ROW)
    for name in UNITS:
        BmUnit(platform, name)
    file = {"agent": AGENT, "channel": Channel.EDT, "name": "A.SBM", "notified": NOON}
    platform.database.commit(submissions.add_submission, sbm(*map(record, UNITS)), **file)
    return function


def in_effect(tx):
    return [*unit_data.prevailing_levels(tx, "PN", PERIOD), *unit_data.prevailing_rr_bids(tx, PERIOD)]


def stored(tx):
    tables = (unit_data.profile_versions_table, unit_data.rr_bids_table)
    return sum(tx.scalar(select(func.count()).select_from(table)) for table in tables)


def validate(platform, insert, before_each_batch):
    original = getattr(unit_data, insert)

    def watched(tx, origin, rows):
        if rows:
            before_each_batch(stored(tx))
        original(tx, origin, rows)

    with mock.patch.object(unit_data, insert, watched):
        ValidationWorker(platform.database).validate_all()


def fail_at_the_third(error):
    def fail(count):
        if count == 2:
            raise error

    return fail


def test_none_of_it_counts_until_all_is_stored(platform, insert):
    store, seen = platform.database, []
    validate(platform, insert, lambda _: seen.append((store.query(stored), store.query(in_effect))))
    assert seen == [(0, []), (1, []), (2, [])]
    assert (store.query(stored), store.query(in_effect)) == (3, UNITS)


def test_a_second_attempt_keeps_nothing_of_the_first(platform, insert):
    store = platform.database
    with pytest.raises(Unavailable):
        validate(platform, insert, fail_at_the_third(Unavailable("it is down")))
    assert (store.query(stored), store.query(in_effect)) == (2, [])
    BmUnit(platform, "A-1", agent="OTHER")
    ValidationWorker(store).validate_all()
    assert (store.query(stored), store.query(in_effect)) == (2, UNITS[1:])


def test_a_file_that_is_rejected_after_a_failure_leaves_nothing(platform, insert):
    validate(platform, insert, fail_at_the_third(ZeroDivisionError()))
    assert (platform.database.query(stored), platform.get("/bm/submissions/1")["outcome"]) == (0, "rejected")

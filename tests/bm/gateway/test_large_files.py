"""A large EDT file or EDT* document is stored in several transactions, and takes effect whole or not at all."""

from unittest import mock

import pytest
from sqlalchemy import func, select

from asdp.bm.gateway.jobs import ValidationWorker
from asdp.bm.submissions import service as submission_service
from asdp.bm.submissions.repository import submissions, unit_data
from asdp.bm.submissions.repository.submissions import Channel
from asdp.core.errors import Unavailable
from asdp.time.span import NEVER, Span
from tests.support.agent import NOON, Agent, pn, sbm
from tests.support.bm import AGENT, BmUnit
from tests.support.xml import at

UNITS = ["A-1", "B-1", "C-1"]
PERIOD = Span(at("10:00"), at("10:30"))
KINDS = {
    "levels": lambda unit: pn(9, unit=unit),
    "bids": lambda unit: f"RRB,{AGENT},{unit},{PERIOD.start:%Y-%m-%d %H:%M},UP,5,,FALSE,9,A",
}


@pytest.fixture(autouse=True)
def each_row_is_a_batch(platform, monkeypatch):
    platform.go_to(NOON)
    monkeypatch.setattr(submission_service, "_BYTES_AT_ONCE", submission_service._BYTES_IN_A_ROW)
    for name in UNITS:
        BmUnit(platform, name)


@pytest.fixture(params=KINDS)
def waiting_file(request, platform):
    file = {"agent": AGENT, "channel": Channel.EDT, "name": "A.SBM", "notified": NOON}
    platform.database.commit(submissions.add_submission, sbm(*map(KINDS[request.param], UNITS)), **file)


def in_effect(tx):
    profiles = unit_data.prevailing_levels(tx, "PN", PERIOD)
    return [*profiles, *unit_data.prevailing_rr_bids(tx, PERIOD), *unit_data.dynamic_values(tx)]


def stored(tx):
    tables = (unit_data.profile_versions_table, unit_data.rr_bids_table, unit_data.dynamics_table)
    return sum(tx.scalar(select(func.count()).select_from(table)) for table in tables)


def before_each_insert(watch):
    original = unit_data.insert_rows

    def watched(tx, table, origin, rows):
        if rows:
            watch(stored(tx))
        original(tx, table, origin, rows)

    return mock.patch.object(unit_data, "insert_rows", watched)


def failing_at_the_third(error):
    def fail(count):
        if count == 2:
            raise error

    return before_each_insert(fail)


def validate(platform):
    ValidationWorker(platform.database).validate_all()


def state(platform):
    return platform.database.query(stored), sorted(platform.database.query(in_effect))


def send_document(platform, record='<Notice Unit="{}" Type="DELIVER_OFFERS" Value="2"/>'):
    header = f'xmlns="urn:asdp:edt-star:1" Date="{PERIOD.start:%Y-%m-%d}" DateTimeIndicator="GMT"'
    document = f"<Submission {header}>{''.join(map(record.format, UNITS))}</Submission>"
    return Agent(platform).http("POST", "/edt-star", document.encode())


def test_none_of_it_counts_until_all_is_stored(platform, waiting_file):
    seen = []
    with before_each_insert(lambda _: seen.append(state(platform))):
        validate(platform)
    assert [*seen, state(platform)] == [(0, []), (1, []), (2, []), (3, UNITS)]


def test_a_second_attempt_stores_only_what_the_first_did_not(platform, waiting_file):
    with pytest.raises(Unavailable), failing_at_the_third(Unavailable("it is down")):
        validate(platform)
    seen = []
    with before_each_insert(seen.append):
        validate(platform)
    assert (seen, state(platform)) == ([2], (3, UNITS))


@pytest.mark.parametrize("moved", UNITS)
def test_a_second_attempt_keeps_nothing_that_it_does_not_accept(platform, waiting_file, moved):
    down = mock.patch.object(submission_service, "apply_waiting", side_effect=Unavailable("it is down"))
    with pytest.raises(Unavailable), down:
        validate(platform)
    assert state(platform) == (3, [])
    BmUnit(platform, moved, agent="OTHER")
    validate(platform)
    assert state(platform) == (2, [name for name in UNITS if name != moved])


def test_a_file_that_is_rejected_after_a_failure_leaves_nothing(platform, waiting_file):
    with failing_at_the_third(ZeroDivisionError()):
        validate(platform)
    assert (state(platform), platform.get("/bm/submissions/1")["outcome"]) == ((0, []), "rejected")


def test_a_document_takes_effect_whole_before_its_reply(platform):
    seen = []
    with before_each_insert(lambda _: seen.append(state(platform))):
        assert send_document(platform).status_code == 200
    assert [*seen, state(platform)] == [(0, []), (1, []), (2, []), (3, UNITS)]


def test_a_documents_stable_limits_hide_older_ones_but_not_themselves(platform):
    for start, mw in (("09:00", 1), ("10:00", 2)):
        times = f'Start="{at(start):%Y-%m-%dT%H:%M:%S}" From="{mw}" To="{mw}"'
        send_document(platform, f'<StableLimit Unit="{{}}" Type="STABLE_EXPORT" {times}/>')
    table = unit_data.profile_versions_table
    hidden = platform.database.query(lambda tx: tx.scalars(select(table.c.hidden_from).order_by(table.c.id)).all())
    assert hidden == [at("10:00")] * 3 + [NEVER] * 3


def test_a_document_that_fails_part_way_is_finished_later_and_has_no_notices(platform):
    with failing_at_the_third(Unavailable("it is down")):
        reply = send_document(platform)
    assert (reply.status_code, state(platform)) == (503, (2, []))
    assert "may have been stored" in reply.text
    validate(platform)
    assert (state(platform), Agent(platform).notices()) == ((3, UNITS), [])


def test_a_documents_reply_never_differs_from_what_another_attempt_saved(platform):
    def finish_first(*_):
        BmUnit(platform, "A-1", agent="OTHER")
        with mock.patch.object(submission_service, "store_in_batches", return_value=False):
            validate(platform)
        return False

    with mock.patch.object(submission_service, "store_in_batches", finish_first):
        reply = send_document(platform)
    assert (reply.status_code, state(platform)) == (503, (2, UNITS[1:]))
